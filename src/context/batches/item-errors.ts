// An error that a user's function throws stays as it is, and its stack names the item. One of our own has no such frame
// to tell where it came from, so its message names the item.

import { MillraceError, TimeoutError } from "../../shared/base/errors.js";
import { replaceStack, stackOf, untraced } from "../../shared/base/stacks.js";

const MOST_NAMED = 10;

/** Adds the items that it befell to the message of an error of this package's, and returns it. */
export function nameItems(error: unknown, indexes: number[]): unknown {
  if (!(error instanceof MillraceError)) return error;
  const { message } = error;
  const stack = stackOf(error);
  const named = indexes.slice(0, MOST_NAMED).map((index) => `item ${index}`);
  if (indexes.length > MOST_NAMED) named.push(`${indexes.length - MOST_NAMED} more`);
  error.message = `${message} (for ${named.join(", ")})`;
  if (stack !== undefined)
    replaceStack(
      error,
      stack.replace(message, () => error.message),
    );
  return error;
}

export function itemTimeoutError(index: number, ms: number): TimeoutError {
  return untraced(() => new TimeoutError(`The call for item ${index} timed out after ${ms} ms`));
}
