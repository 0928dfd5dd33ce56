// A nursery, a scheduler or a `map` may meet several errors, and can throw only one. These functions see to it that the
// others can be reached from that one, on any thread.

import { CanceledError } from "./errors.js";

/**
 * Says whether an error is a cancellation's own, perhaps wrapped by a Node function that was given the signal. Such an
 * error is never reported, so it must never be the one that carries others.
 */
export function isCancellation(error: unknown): boolean {
  return (
    error instanceof CanceledError ||
    (error instanceof Error && error.name === "AbortError" && error.cause instanceof CanceledError)
  );
}

/** Returns the errors that have been attached to one. */
export function suppressedBy(error: unknown): unknown[] {
  const list = Object(error) === error ? (error as { suppressed?: unknown }).suppressed : undefined;
  return Array.isArray(list) ? list : [];
}

/** Returns the errors that matter, which are the cancellations only if there are no others. */
export function withoutCancellations(errors: unknown[]): unknown[] {
  const failures = errors.filter((error) => !isCancellation(error));
  return failures.length > 0 ? failures : errors;
}

/**
 * Returns the first error, with the later ones in its `suppressed`. If it cannot carry them, it returns an
 * `AggregateError` of them all.
 */
export function combineErrors([first, ...later]: unknown[]): unknown {
  if (attachLater(first, later) || later.length === 0) return first;
  const all = new AggregateError([first, ...later], `${later.length + 1} errors were thrown. See this one's errors.`, {
    cause: first,
  });
  attachLater(all, later);
  return all;
}

function attachLater(first: unknown, later: unknown[]): boolean {
  // A map, a date and the like would lose the field on their way to another thread.
  const carries = first instanceof Error || /^\[object (Object|Error)\]$/.test(Object.prototype.toString.call(first));
  if (!carries) return false;
  // A `SuppressedError` has its root cause under the same name.
  if ("suppressed" in (first as object) && !Array.isArray((first as { suppressed: unknown }).suppressed)) return false;
  const value = [...new Set([...suppressedBy(first), ...later])];
  const field = { value, enumerable: value.length > 0, configurable: true };
  return Reflect.defineProperty(first as object, "suppressed", field);
}
