// These functions check arguments. Each error names the argument, and says what it must be.

import { show } from "./text.js";

/** Returns `value` if it is a whole number from `least` to `most`, and throws a `RangeError` if not. */
export function wholeNumber(what: string, value: unknown, least: number, most = Number.MAX_SAFE_INTEGER): number {
  if (Number.isInteger(value) && (value as number) >= least && (value as number) <= most) return value as number;
  const range = most === Number.MAX_SAFE_INTEGER ? `of at least ${least}` : `from ${least} to ${most}`;
  throw new RangeError(`${what} must be a whole number ${range}, but got ${show(value)}`);
}

/** Does the same as `wholeNumber` for a bound, which may also be `Infinity`. */
export function bound(what: string, value: unknown, least: number): number {
  if (value === Number.POSITIVE_INFINITY || (Number.isInteger(value) && (value as number) >= least)) {
    return value as number;
  }
  throw new RangeError(`${what} must be a whole number of at least ${least}, or Infinity, but got ${show(value)}`);
}

/** Returns `value` if it is `true` or `false`, and throws a `TypeError` if not. */
export function trueOrFalse(what: string, value: unknown): boolean {
  if (typeof value === "boolean") return value;
  throw new TypeError(`${what} must be true or false, but got ${show(value)}`);
}

/** Returns `value` if it is a time in milliseconds, `Infinity` included, and throws a `RangeError` if not. */
export function duration(what: string, value: unknown): number {
  if (typeof value === "number" && value >= 0) return value;
  throw new RangeError(`${what} must be a number of milliseconds, 0 or more, but got ${show(value)}`);
}

export function abortSignal(what: string, value: unknown): void {
  if (typeof (value as AbortSignal | null)?.addEventListener === "function") return;
  throw new TypeError(`${what} must be an AbortSignal, such as controller.signal, but got ${show(value)}`);
}

export function isThenable(value: unknown): value is PromiseLike<unknown> {
  const isObject = typeof value === "function" || (typeof value === "object" && value !== null);
  return isObject && typeof (value as PromiseLike<unknown>).then === "function";
}

/** Returns the result of the function of an `update`, which cannot wait for a promise. */
export function refusePromise<T>(result: T): T {
  if (!isThenable(result)) return result;
  throw new TypeError("The function of update() must be synchronous, but gave a promise. Await what it needs first.");
}

/** A check throws if `value` will not do as the argument or the option `what`. */
export type Check = (what: string, value: unknown) => unknown;

/** Makes a check that throws a `TypeError` for a value that fails `test`. `kind` says what the value must be. */
export function mustBe(kind: string, test: (value: unknown) => boolean): Check {
  return (what, value) => {
    if (!test(value)) throw new TypeError(`${what} must be ${kind}, but got ${show(value)}`);
  };
}

export const aString: Check = mustBe("a string", (value) => typeof value === "string");
export const aFunction: Check = mustBe("a function", (value) => typeof value === "function");

/** This stands in a table for an option whose value is checked where it is used. */
export const checkedLater: Check = () => {};
