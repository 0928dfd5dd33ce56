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

/** This is a host's time, its event loop, and the async contexts that follow work through that loop. */
export interface Clock {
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
  /** Returns how many events of input and output this thread's event loop has handled. Only Node itself can tell. */
  eventCount?(): number;
  /** Returns a function that runs `task` in the async context of this call, whatever that of its own caller is. */
  bindContext(task: () => void): () => void;
  /** Calls `body` in a copy of the present async context, so that what it enters does not outlast it. */
  inOwnContext<R>(body: () => R): R;
  asyncStorage<T>(): AsyncStorage<T> | undefined;
}
