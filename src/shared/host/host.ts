import type { Endpoint } from "comlink";

/** Heap limits for a context's threads, as in Node's `Worker`. Other hosts ignore them. */
export interface ResourceLimits {
  maxOldGenerationSizeMb?: number;
  maxYoungGenerationSizeMb?: number;
  codeRangeSizeMb?: number;
  stackSizeMb?: number;
}

/** Where a thread's code comes from. */
export interface WorkerScript {
  source: string;
  url: string | undefined;
}

export interface ThreadOptions {
  script: WorkerScript;
  /** Reaches the new thread's `onBoot` without a handshake. */
  data: unknown;
  name: string;
  resourceLimits?: ResourceLimits;
  /** Called once, when the thread has stopped for certain: it runs no further instruction. */
  onExit(exitCode: number | undefined, error: unknown): void;
}

/** A thread, as its creator sees it. It does not hold the creator's event loop. */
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

/** An `import()` with a home. */
export type Importer = (specifier: string, options?: ImportCallOptions) => Promise<Record<string, unknown>>;

/** The workers that the user's own code started from this thread. */
export interface UserWorkers {
  readonly running: number;
  readonly everStarted: boolean;
  onExit(listener: (hostId: number) => void): void;
}

/** All that the runtime needs from Node or a browser. */
export interface Host {
  /** Bytes to skip in a new `SharedArrayBuffer` to reach the start of a cache line. */
  readonly cacheLineOffset: number;
  /** False on a page's main thread. */
  readonly canBlock: boolean;
  /** Throws one clear error if shared memory cannot be used here. */
  checkSupport(): void;
  cores(): number;
  environment(name: string): string | undefined;

  /** Runs `task` once the microtask queue has drained, and where the host can, without a turn of the event loop. */
  afterMicrotasks(task: () => void): void;
  /** Runs `task` after the event loop has had a turn. */
  nextTurn(task: () => void): void;
  /** `ms` is below 2³¹. Only a timer that `holds` keeps the event loop alive. */
  timer(task: () => void, ms: number, holds: boolean): Timer;
  /** A switch that keeps the event loop alive while it is on. */
  keepAlive(): (on: boolean) => void;
  /** Calls `listener` whenever the event loop has nothing left to wait for. Absent where the host cannot tell. */
  onIdle?(listener: () => void): void;
  /** How long this thread's event loop has been idle in all, where the host knows. */
  idleTime?(): number;
  /** A function that runs `task` in the async context of this call, whatever that of its own caller. */
  bindContext(task: () => void): () => void;
  asyncStorage<T>(): AsyncStorage<T> | undefined;

  startThread(options: ThreadOptions): HostThread;
  /** In a thread that `startThread` made: gives its data, and the line to its creator. */
  onBoot(listener: (data: unknown, creator: Endpoint) => void): void;
  /** In a pool thread: sends its output straight to the process's, and its stray rejections to `listener`. */
  adoptThread(onUnhandledRejection: (reason: unknown) => void): void;
  /** Takes a message from `line` without a turn of the event loop, and says if there was one. Absent in browsers. */
  takeBroadcast?(line: BroadcastChannel): boolean;
  exitThread(): void;
  /** Calls `listener` just before this thread ends, unless it is stopped by force. */
  onExit(listener: () => void): void;
  /** The host's id for this thread; 0 on the main thread. */
  threadId(): number;
  /** This thread's id, and then those of the workers above it that use this package. Empty on the main thread. */
  lineage(): number[];
  readonly userWorkers: UserWorkers;

  /** Compiles `(…names) => expression`, which was written in the file `base`. */
  compile(names: string[], expression: string, base: string): (...values: unknown[]) => unknown;
  /** Resolves as from the file `base`. If `served`, Vite has rewritten the paths for its server. */
  importerAt(base: string, served: boolean): Importer;
  importModule(url: string): Promise<Record<string, unknown>>;

  /** Copies a string in, as one byte a unit or, if `wide`, two. Lone surrogates survive. */
  writeText(bytes: Uint8Array, offset: number, text: string, wide: boolean): void;
  readText(bytes: Uint8Array, offset: number, length: number, wide: boolean): string;
  /** Copies between shared and private memory, in either direction. */
  copyBytes(from: Uint8Array, to: Uint8Array): void;
  /** An `ArrayBuffer` that the caller will fill completely. */
  newArrayBuffer(length: number): ArrayBuffer;
  isBuffer(view: ArrayBufferView): boolean;
  /** A `Buffer` where the host has them, else a `Uint8Array`. */
  bufferView(buffer: ArrayBufferLike, offset: number, length: number): Uint8Array;
}
