import type { Endpoint } from "comlink";

/** Heap limits for a context's threads, as in Node's `Worker`. Other hosts ignore them. */
export interface ResourceLimits {
  maxOldGenerationSizeMb?: number;
  maxYoungGenerationSizeMb?: number;
  codeRangeSizeMb?: number;
  stackSizeMb?: number;
}

/** This says where a thread's code comes from. */
export interface WorkerScript {
  source: string;
  url: string | undefined;
}

export interface ThreadOptions {
  script: WorkerScript;
  /** This reaches the new thread's `onBoot` without a handshake. */
  data: unknown;
  name: string;
  resourceLimits?: ResourceLimits;
  /** This is called once, when the thread has stopped for certain and will run no further instruction. */
  onExit(exitCode: number | undefined, error: unknown): void;
}

/** This is a thread as its creator sees it. It does not hold the creator's event loop. */
export interface HostThread {
  endpoint: Endpoint;
  terminate(): void;
}

export interface Timer {
  cancel(): void;
}

export interface AsyncStorage<T> {
  getStore(): T | undefined;
  run<R>(store: T, body: () => R): R;
  disable(): void;
}

/** This is an `import()` that resolves from a given file. */
export type Importer = (specifier: string, options?: ImportCallOptions) => Promise<Record<string, unknown>>;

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
  /** Throws one clear error if shared memory cannot be used here. */
  checkSupport(): void;
  cores(): number;
  environment(name: string): string | undefined;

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
  /** Returns how long this thread's event loop has been idle in all. A host that does not know lacks this. */
  idleTime?(): number;
  /** Returns a function that runs `task` in the async context of this call, whatever that of its own caller is. */
  bindContext(task: () => void): () => void;
  asyncStorage<T>(): AsyncStorage<T> | undefined;

  startThread(options: ThreadOptions): HostThread;
  /** Gives a thread that `startThread` made its data, and its connection to its creator. */
  onBoot(listener: (data: unknown, creator: Endpoint) => void): void;
  /** Sends a pool thread's output straight to the process's, and its unhandled rejections to the listener. */
  adoptThread(onUnhandledRejection: (reason: unknown) => void): void;
  /**
   * Takes a message from a channel without a turn of the event loop, and says whether there was one. Browsers lack
   * this.
   */
  takeBroadcast?(channel: BroadcastChannel): boolean;
  exitThread(): void;
  /** Calls `listener` just before this thread ends, unless it is stopped by force. */
  onExit(listener: () => void): void;
  /** Returns the host's id for this thread, which is 0 on the main thread. */
  threadId(): number;
  /**
   * Returns this thread's id, and then those of the workers above it that use this package. On the main thread it is
   * empty.
   */
  lineage(): number[];
  readonly userWorkers: UserWorkers;

  /** Compiles `(…names) => expression`, which was written in the file `base`. */
  compile(names: string[], expression: string, base: string): (...values: unknown[]) => unknown;
  /**
   * Returns an `import()` that resolves from the file `base`. If `served`, Vite has rewritten the paths for its server.
   */
  importerAt(base: string, served: boolean): Importer;
  importModule(url: string): Promise<Record<string, unknown>>;

  /** Copies a string in, as one byte a unit or, if `wide`, two. Lone surrogates survive. */
  writeText(bytes: Uint8Array, offset: number, text: string, wide: boolean): void;
  readText(bytes: Uint8Array, offset: number, length: number, wide: boolean): string;
  /** Copies between shared and private memory, in either direction. */
  copyBytes(from: Uint8Array, to: Uint8Array): void;
  /** Returns an `ArrayBuffer` that may not be cleared, so the caller must fill it completely. */
  newArrayBuffer(length: number): ArrayBuffer;
  isBuffer(view: ArrayBufferView): boolean;
  /** Returns a `Buffer` where the host has them, and else a `Uint8Array`. */
  bufferView(buffer: ArrayBufferLike, offset: number, length: number): Uint8Array;
}
