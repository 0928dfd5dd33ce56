// What kind of thing an object is, by tests that also hold for objects of another realm, such as a test runner's.

import { errorClasses } from "../errors.js";

export const ERROR_TYPES: Record<string, (new (...args: never[]) => Error) | undefined> = {
  ...errorClasses,
  TypeError,
  RangeError,
  ReferenceError,
  SyntaxError,
  EvalError,
  URIError,
  AggregateError,
  Error,
};

/** The name of the nearest class that every thread knows. */
export function errorTypeOf(error: Error): string {
  if (!(error instanceof Error))
    return Object.hasOwn(ERROR_TYPES, (error as Error).name) ? (error as Error).name : "Error";
  for (const name in ERROR_TYPES) if (error instanceof (ERROR_TYPES[name] as typeof Error)) return name;
  return "Error";
}

/** `Date`, `Map`, `Blob` and so on; `Object` for plain objects and instances of users' classes. */
export function tagOf(value: object): string {
  if (value instanceof Error) return value instanceof DOMException ? "DOMException" : "Error";
  if (value instanceof Map) return "Map";
  if (value instanceof Set) return "Set";
  return Object.prototype.toString.call(value).slice(8, -1);
}

const NEVER_DATA = /^(Promise|Weak\w+|FinalizationRegistry|(Async)?Generator|Module|KeyObject|Arguments)$|Iterator|\./;

/** Whether an object with an unfamiliar tag is a host's or the engine's, and not a user's with a tag of its own. */
export function isOpaque(value: object, tag: string): boolean {
  const type: unknown = (globalThis as Record<string, unknown>)[tag];
  return NEVER_DATA.test(tag) || (typeof type === "function" && value instanceof type);
}

/** Whether an array has an element at every index, and no other property. `values` is its `Object.values`. */
export function isDense(array: unknown[], values: unknown[]): boolean {
  if (values.length !== array.length) return false;
  for (let index = 0; index < values.length; index++) if (!(index in array)) return false;
  return true;
}

export function withArticle(noun: string): string {
  return `${/^[AEIO]/i.test(noun) ? "an" : "a"} ${noun}`;
}
