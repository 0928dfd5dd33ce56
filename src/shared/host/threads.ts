/** This is one end of the connection between a thread and its creator. */
export interface Endpoint {
  postMessage(message: unknown, transfer: Transferable[]): void;
  addEventListener(type: "message", listener: (event: { data: unknown }) => void): void;
}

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

/** These are the workers that the user's own code has started from this thread. */
export interface UserWorkers {
  readonly running: number;
  readonly everStarted: boolean;
  /** Begins to keep count. Workers that were started before this call are never seen. */
  watch(): void;
  onExit(listener: (hostId: number) => void): void;
}

/** This is how a host starts and ends threads, and what a thread can know of itself. */
export interface Threads {
  /** This is true if a thread that is told to stop runs no more JavaScript, even if it cannot end yet. */
  readonly stopsAtOnce: boolean;
  /** Says why a thread will not be held to this one of its `resourceLimits`, or returns `undefined` if it will. */
  whyLimitIsIgnored(limit: keyof ResourceLimits): string | undefined;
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
}
