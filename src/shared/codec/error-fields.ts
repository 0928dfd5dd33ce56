// An error travels as the name of a class that every thread knows, and a list of its fields.

import { errorClasses } from "../base/errors.js";
import { stackless } from "../base/stacks.js";
import { DROPPED, type Salvage } from "./salvage.js";

/** Older engines lack `SuppressedError`, and so its entry is undefined there. */
const ERROR_TYPES: Record<string, (new (...args: never[]) => Error) | undefined> = {
  ...errorClasses,
  TypeError,
  RangeError,
  ReferenceError,
  SyntaxError,
  EvalError,
  URIError,
  AggregateError,
  SuppressedError: globalThis.SuppressedError,
  Error,
};

/** Returns the name of the nearest class in `ERROR_TYPES`. An error of another realm goes by its own name. */
export function errorTypeOf(error: Error): string {
  const foreign: boolean = !(error instanceof Error);
  for (const name in ERROR_TYPES) {
    const type = ERROR_TYPES[name];
    if (type !== undefined && (foreign ? error.name === name : error instanceof type)) return name;
  }
  return "Error";
}

/** Returns an error of the named class, with no fields yet. A thread that lacks the class keeps at least its name. */
export function emptyError(name: string): Error {
  const type = ERROR_TYPES[name];
  if (type !== undefined) return stackless(() => Reflect.construct(Error, [], type));
  return Object.defineProperty(new Error(), "name", { value: name, writable: true, configurable: true });
}

interface ErrorFields {
  keys: string[];
  values: unknown[];
  /** This many of the fields come first, and are not enumerable. */
  hiddenCount: number;
}

/** Returns what can be sent of the fields of an error that will arrive as an instance of `type`. */
export function errorFields(error: Error, type: string, salvage: Salvage): ErrorFields {
  const fields = error as unknown as Record<string, unknown>;
  const visible = Object.keys(error);
  // `name`, `message` and `stack` may be inherited or accessors, and the prototype does not travel.
  const inherited = (error.name ?? type) === type ? ["stack"] : ["stack", "name"];
  if (error.message !== "" && error.message !== undefined) inherited.push("message");
  const hidden = [...new Set([...inherited, ...Object.getOwnPropertyNames(error)])].filter(
    (key) => !visible.includes(key),
  );
  const keys: string[] = [];
  const values: unknown[] = [];
  let hiddenCount = 0;
  for (const key of [...hidden, ...visible]) {
    try {
      const original = fields[key];
      let field = salvage.keep(original);
      // One thrown value that cannot be sent must not take the other errors of its list with it, nor leave a hole.
      if ((key === "suppressed" || key === "errors") && Array.isArray(original) && field !== original)
        field = original.map((error) => salvage.keep(error)).filter((error) => error !== DROPPED);
      if (field === DROPPED) continue;
      keys.push(key);
      values.push(field);
      if (hidden.includes(key)) hiddenCount++;
    } catch {
      // Its getter threw.
    }
  }
  return { keys, values, hiddenCount };
}
