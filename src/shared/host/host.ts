import type { Endpoint } from "comlink";

/**
 * Limits on each of a context's threads, as Node's `Worker` takes them. A thread that passes a limit on its heap dies,
 * and its fibers reject with `WorkerDiedError`. If it had none at that moment, the death is only a warning.
 *
 * Other hosts ignore the limits, and Node's own flags for the heap, such as `--max-old-space-size`, override them. Either
 * gives a warning.
 *
 * @example
 * ```ts
 * const resourceLimits: ResourceLimits = {
 *   maxOldGenerationSizeMb: 256,
 *   maxYoungGenerationSizeMb: 32,
 *   codeRangeSizeMb: 64,
 *   stackSizeMb: 4,
 * };
 * console.log(await new Parallel("bounded", { resourceLimits }).spawn(() => "it fits")); // it fits
 * ```
 */
export interface ResourceLimits {
  /** The most megabytes for the main part of the thread's JavaScript heap. */
  maxOldGenerationSizeMb?: number;
  /** The most megabytes for objects that were made lately. */
  maxYoungGenerationSizeMb?: number;
  /** The megabytes that are set aside for compiled code. */
  codeRangeSizeMb?: number;
  /** The most megabytes for the thread's stack. */
  stackSizeMb?: number;
}

/** This says where a thread's code comes from. */
export interface WorkerScript {
  source: string;
  url: string | undefined;
}

/** This is the thread that a new supervisor is going to start first, which has no `resourceLimits`. */
export interface FirstThread {
  id: number;
  name: string;
}

export interface ThreadOptions {
  /** This tells the thread from every other one that has not been reaped. */
  id: number;
  script: WorkerScript;
  /** This reaches the new thread's `onBoot` without a handshake. */
  data: unknown;
  name: string;
  resourceLimits?: ResourceLimits;
  /** This is true for the supervisor, which is the thread that starts all the others. */
  supervises?: boolean;
  /** A host may begin to start this thread while the supervisor itself is still starting. */
  firstThread?: FirstThread;
  /** This is true if the thread is to run the modules that the host was told to preload. */
  preloads?: boolean;
  /** This is called once, when the thread has stopped for certain and will run no further instruction. */
  onExit(exitCode: number | undefined, error: unknown): void;
}

/** This is a thread as its creator sees it. It does not hold the creator's event loop. */
export interface HostThread {
  endpoint: Endpoint;
  terminate(): void;
}

/** This says what keeps a thread's event loop from running dry. */
export const enum Activity {
  /** Work is in flight that will end, such as a write. */
  WORKING,
  /** There are only things that wait, such as timers and open sockets. */
  WAITING,
  /** The host lists nothing, as for a job of `crypto` or of an addon. */
  UNKNOWN,
  /** It lists nothing, and is known to leave out many things that only wait. */
  DOUBTFUL,
}

export interface Timer {
  cancel(): void;
}

export interface AsyncStorage<T> {
  getStore(): T | undefined;
  run<R>(store: T, body: () => R): R;
  disable(): void;
}

/** These are the workers that the user's own code has started from this thread. */
export interface UserWorkers {
  readonly running: number;
  readonly everStarted: boolean;
  /** Begins to keep count. Workers that were started before this call are never seen. */
  watch(): void;
  onExit(listener: (hostId: number) => void): void;
}

/** A host gives the runtime all that it needs from Node or a browser. */
export interface Host {
  /** A cache line starts this many bytes into a new `SharedArrayBuffer`. */
  readonly cacheLineOffset: number;
  /** This is false on a page's main thread. */
  readonly canBlock: boolean;
  /** This is true if a thread that is told to stop runs no more JavaScript, even if it cannot end yet. */
  readonly stopsAtOnce: boolean;
  /** Throws one clear error if shared memory cannot be used here. */
  checkSupport(): void;
  cores(): number;
  environment(name: string): string | undefined;
  /** Returns how many more bytes of address space the process may take, or `Infinity` if no limit is known. */
  addressSpaceLeft(): number;
  /** Says why a thread will not be held to this one of its `resourceLimits`, or returns `undefined` if it will. */
  whyLimitIsIgnored(limit: keyof ResourceLimits): string | undefined;
  /** Gives a warning in the host's usual way. No listener is called before this has returned. */
  warn(message: string, code: string): void;

  /** Returns the milliseconds on this thread's clock, which never goes back, and which no test can replace. */
  now(): number;
  /** Returns the time on the wall clock at which `now()` was 0, as far as this thread knows. */
  timeOrigin(): number;
  /** Runs `task` once the microtask queue has drained, and where the host can, without a turn of the event loop. */
  afterMicrotasks(task: () => void): void;
  /** Runs `task` after the event loop has had a turn. */
  nextTurn(task: () => void): void;
  /** Sets a timer, for an `ms` below 2³¹. Only a timer that `holds` keeps the event loop alive. */
  timer(task: () => void, ms: number, holds: boolean): Timer;
  /** Returns a switch that keeps the event loop alive while it is on. */
  keepAlive(): (on: boolean) => void;
  /** Calls `listener` whenever the event loop has nothing left to wait for. A host that cannot tell lacks this. */
  onIdle?(listener: () => void): void;
  /** Says what holds the event loop of a thread that `adoptThread` was called on. Browsers lack this. */
  activity?(): Activity;
  /**
   * Says whether a child process holds this thread's event loop, and if so calls `listener` when that one has ended.
   * Browsers lack this.
   */
  awaitChild?(listener: () => void): boolean;
  /** Returns how long this thread's event loop has been idle in all. A host that does not know lacks this. */
  idleTime?(): number;
  /** Returns a function that runs `task` in the async context of this call, whatever that of its own caller is. */
  bindContext(task: () => void): () => void;
  /** Calls `body` in a copy of the present async context, so that what it enters does not outlast it. */
  inOwnContext<R>(body: () => R): R;
  asyncStorage<T>(): AsyncStorage<T> | undefined;

  startThread(options: ThreadOptions): HostThread;
  /** Begins to start the supervisor, which the caller is about to ask for. If it does not, that thread ends again. */
  prepareSupervisor?(name: string): void;
  /** Makes sure that the threads which start from now on see the root's environment. Elsewhere it does nothing. */
  shareEnvironment?(): void;
  /** Gives a thread that `startThread` made its data, and its connection to its creator. */
  onBoot(listener: (data: unknown, creator: Endpoint) => void): void;
  /** Starts the thread's own copy of the package if a preload is loading this one, and says whether it did. */
  bootFromPreload?(): boolean;
  /** Says whether this is a pool thread that a preload has started, and whose preloads have not ended. */
  isPreloading(): boolean;
  /** Runs `task` once this pool thread's preloads have ended, which as a rule is at once. */
  afterPreloads(task: () => void): void;
  /** Makes this a pool thread, whose unhandled rejections go to the listener. */
  adoptThread(onUnhandledRejection: (reason: unknown) => void): void;
  /**
   * Keeps the other threads' output going where this thread's does. If it `mayWrite`, it also writes what they have
   * sent here, which may run the user's code. Browsers lack this.
   */
  relayOutput?(mayWrite: boolean): void;
  /**
   * Takes a message from a channel without a turn of the event loop, and says whether there was one. Browsers lack
   * this.
   */
  takeBroadcast?(channel: BroadcastChannel): boolean;
  exitThread(): void;
  /**
   * Calls `listener` just before this thread ends, unless it is stopped by force. A listener that is added again moves
   * behind the others.
   */
  onExit(listener: () => void): void;
  /** Calls the user's listeners for this thread's end, and forgets them. The thread goes on. Browsers lack this. */
  announceExit?(): void;
  /** Returns the host's id for this thread, which is 0 on the main thread. */
  threadId(): number;
  /**
   * Returns this thread's id, and then those of the workers above it that use this package. On the main thread it is
   * empty.
   */
  lineage(): number[];
  readonly userWorkers: UserWorkers;

  /** Returns the URL for an absolute path. On a page that is a path from the site's root, and elsewhere a file's. */
  urlOfPath(path: string): string;
  /** Returns the `Error` class of a new realm, which is not frozen even if this one's is. Browsers lack this. */
  spareErrorClass?(): ErrorConstructor;
  /** Gives the shared buffers among `items`, which came through a port, this realm's class. Only Jest needs this. */
  adoptBuffers?(items: unknown[]): void;

  /** Copies a string in, as one byte a unit or, if `wide`, two. Lone surrogates survive. */
  writeText(bytes: Uint8Array, offset: number, text: string, wide: boolean): void;
  readText(bytes: Uint8Array, offset: number, length: number, wide: boolean): string;
  /** Has the engine write out many strings at once. A host lacks this pair if that is no quicker than a loop. */
  packStrings?(strings: string[]): Uint8Array;
  unpackStrings?(bytes: Uint8Array): string[];
  /**
   * Returns `(parameter) => expression`, or undefined if code generation is forbidden. Browsers lack this, because a
   * page's policy reports even the attempt.
   */
  generate?(parameter: string, expression: string): ((argument: never) => unknown) | undefined;
  /** Copies between shared and private memory, in either direction. */
  copyBytes(from: Uint8Array, to: Uint8Array): void;
  /** Returns an `ArrayBuffer` that may not be cleared, so the caller must fill it completely. */
  newArrayBuffer(length: number): ArrayBuffer;
  /** Says whether an object is a map, a set or a buffer, whatever its prototype. Browsers have no quick way to tell. */
  isCollection?(value: object): boolean;
  /** Says whether a port delivers an object with this tag. A host lacks this if they take all that it can clone. */
  canPost?(tag: string): boolean;
  isBuffer(view: ArrayBufferView): boolean;
  /** Returns a `Buffer` where the host has them, and else a `Uint8Array`. */
  bufferView(buffer: ArrayBufferLike, offset: number, length: number): Uint8Array;
}
