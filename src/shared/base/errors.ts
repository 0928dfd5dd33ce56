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

/** By name, since minifiers rename classes. */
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

/** Quotes a user's text for a message, with control characters escaped so that a terminal shows them as text. */
export function quote(text: string): string {
  return JSON.stringify(text).replace(/[\u007f-\u009f]/g, (char) => `\\u00${char.charCodeAt(0).toString(16)}`);
}

/** A few words for a bad argument. Runs none of the value's own code. */
export function show(value: unknown): string {
  if (typeof value === "string") return quote(value.length > 40 ? `${value.slice(0, 40)}…` : value);
  if (typeof value === "function") return "a function";
  if (typeof value === "bigint") return `${value}n`;
  if (typeof value !== "object" || value === null) return String(value);
  if (value instanceof Promise) return "a promise";
  return Array.isArray(value) ? "an array" : "an object";
}

/** Returns `value` if it is a whole number from `least` to `most`; throws a `RangeError` that names `what` if not. */
export function wholeNumber(what: string, value: unknown, least: number, most = Number.MAX_SAFE_INTEGER): number {
  if (Number.isInteger(value) && (value as number) >= least && (value as number) <= most) return value as number;
  const range = most === Number.MAX_SAFE_INTEGER ? `of at least ${least}` : `from ${least} to ${most}`;
  throw new RangeError(`${what} must be a whole number ${range}, but got ${show(value)}`);
}

/** Returns `value` if it is a time in milliseconds, `Infinity` included. */
export function duration(what: string, value: unknown): number {
  if (typeof value === "number" && value >= 0) return value;
  throw new RangeError(`${what} must be a number of milliseconds, 0 or more, but got ${show(value)}`);
}

/** Records the call stack. The cost is in the frames; turning them into text is put off until `stack` is read. */
export function traceHere(frames: number): Error {
  const limit = Error.stackTraceLimit;
  Error.stackTraceLimit = frames;
  const trace = new Error();
  Error.stackTraceLimit = limit;
  return trace;
}

const LONGEST_STACK = 16_384;

/** An error's stack, if it has one that can be read. */
export function stackOf(error: unknown): string | undefined {
  try {
    const stack = error instanceof Error ? error.stack : undefined;
    return typeof stack === "string" ? stack : undefined;
  } catch {
    return undefined;
  }
}

/** Adds lines to an error's stack, if it has one that can be changed. */
export function extendStack(error: unknown, lines: string): void {
  const stack = stackOf(error);
  if (stack === undefined || stack.length > LONGEST_STACK) return;
  Reflect.defineProperty(error as Error, "stack", { value: `${stack}\n${lines}`, writable: true, configurable: true });
}

/** Adds `later` errors to the `suppressed` list of the one that is about to be thrown. */
export function addSuppressed(first: unknown, later: unknown[]): void {
  if (Object(first) !== first) return;
  const { suppressed } = first as { suppressed?: unknown };
  const value = [...(Array.isArray(suppressed) ? suppressed : []), ...later];
  Reflect.defineProperty(first as object, "suppressed", { value, enumerable: value.length > 0, configurable: true });
}
