// These functions tell what kind of thing an object is. Their tests also hold for objects of another realm, such as a
// test runner's.

import { errorClasses } from "../base/errors.js";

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

/** Returns the name of the nearest class that every thread knows. */
export function errorTypeOf(error: Error): string {
  if (!(error instanceof Error))
    return Object.hasOwn(ERROR_TYPES, (error as Error).name) ? (error as Error).name : "Error";
  for (const name in ERROR_TYPES) if (error instanceof (ERROR_TYPES[name] as typeof Error)) return name;
  return "Error";
}

/** Returns `Date`, `Map`, `Blob` and so on, or `Object` for plain objects and for instances of users' classes. */
export function tagOf(value: object): string {
  if (value instanceof Error) return value instanceof DOMException ? "DOMException" : "Error";
  if (value instanceof Map) return "Map";
  if (value instanceof Set) return "Set";
  if (value instanceof Date) return "Date";
  if (value instanceof RegExp) return "RegExp";
  return Object.prototype.toString.call(value).slice(8, -1);
}

const NEVER_DATA =
  /^(Promise|Fiber|Weak\w+|FinalizationRegistry|(Async)?Generator|Module|KeyObject|Arguments)$|^Iterator | Iterator$|\./;

/** Says whether an object of no familiar kind is the host's or the engine's, and not an instance of a user's class. */
export function isOpaque(value: object, tag: string): boolean {
  const type: unknown = (globalThis as Record<string, unknown>)[tag];
  if (tag !== "Object" && (NEVER_DATA.test(tag) || (typeof type === "function" && value instanceof type))) return true;
  // Node's own classes keep their state under symbols, and would arrive empty. Ask the host about any such object.
  if (Object.keys(value).length > 0 || Object.getOwnPropertySymbols(value).length === 0) return false;
  try {
    return structuredClone(value).constructor.name !== "Object";
  } catch {
    return true;
  }
}

const typedArrayTag = Object.getOwnPropertyDescriptor(Object.getPrototypeOf(Uint8Array.prototype), Symbol.toStringTag);

/** Returns the built-in type of a view, whatever a subclass calls itself. */
export function viewTypeOf(view: ArrayBufferView): string {
  return typedArrayTag?.get?.call(view) ?? "DataView";
}

/** Says whether an array has an element at every index, and no other property. `values` is its `Object.values`. */
export function isDense(array: unknown[], values: unknown[]): boolean {
  if (values.length !== array.length) return false;
  for (let index = 0; index < values.length; index++) if (!(index in array)) return false;
  return true;
}

export function withArticle(noun: string): string {
  return `${/^[AEIO]/i.test(noun) ? "an" : "a"} ${noun}`;
}
