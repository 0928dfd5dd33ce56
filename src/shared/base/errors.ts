/** The base of this package's errors: a `name` and a stable `code`, both the same on every thread. */
export abstract class MillraceError extends Error {
  /** Never changes between releases, so it is safe to match on. */
  abstract readonly code: string;
  /** Set by `sendMany` only: how many of its values were sent before it failed. */
  declare sent?: number;
}

/** The channel, context, nursery or scheduler is closed. */
export class ClosedError extends MillraceError {
  readonly code = "ERR_MILLRACE_CLOSED";
}

/** A call's `timeout` passed first. The call had no effect. */
export class TimeoutError extends MillraceError {
  readonly code = "ERR_MILLRACE_TIMEOUT";
}

/** The calling fiber, or its nursery, was cancelled. Let it propagate: it is never reported as a failure. */
export class CanceledError extends MillraceError {
  readonly code = "ERR_MILLRACE_CANCELED";
}

/** The main thread waits for something that no thread can ever bring. The message lists who waits for what. */
export class DeadlockError extends MillraceError {
  readonly code = "ERR_MILLRACE_DEADLOCK";
}

/** A thread ended under a fiber, or while it held a `Mutex`. `cause` holds the thread's own error, if it had one. */
export class WorkerDiedError extends MillraceError {
  readonly code = "ERR_MILLRACE_WORKER_DIED";
}

/** An inline function used a name that does not exist on the thread that runs it. */
export class CaptureError extends MillraceError {
  readonly code = "ERR_MILLRACE_CAPTURE";
}

/** A value cannot be copied to another thread. The message gives the path to the part at fault. */
export class DataCloneError extends MillraceError {
  readonly code = "ERR_MILLRACE_DATA_CLONE";
}

/** A limit was passed. The message names the setting. */
export class LimitError extends MillraceError {
  readonly code = "ERR_MILLRACE_LIMIT";
}

/** Lists the classes by name, because a minifier may change a class's own `name`. */
export const errorClasses = {
  ClosedError,
  TimeoutError,
  CanceledError,
  DeadlockError,
  WorkerDiedError,
  CaptureError,
  DataCloneError,
  LimitError,
};

for (const [name, { prototype }] of Object.entries(errorClasses)) {
  Object.defineProperty(prototype, "name", { value: name, writable: true, configurable: true });
}

/** @internal Returns what is reported in place of an error that the heap had no room for. */
export function lostError(): LimitError {
  return new LimitError(
    "Something failed while the shared heap was too full to carry its error. Receive what is queued, or raise the " +
      "limit with configure({ maxHeapBytes }).",
  );
}
