import { expect } from "chai";

/** The error that `action` (a promise, or a function of either form) fails with. Fails the test if it succeeds. */
export async function failureOf(action) {
  let value;
  try {
    value = await (typeof action === "function" ? action() : action);
  } catch (error) {
    return error;
  }
  expect.fail(`expected a failure, but got ${String(value)}`);
}

/** Checks the class and the message of a failure, and returns it. */
export async function fails(action, type, message = /./) {
  const error = await failureOf(action);
  expect(error).to.be.instanceOf(type);
  expect(error.message).to.match(message);
  return error;
}

/** Waits for a state that nothing announces, such as a context's size. */
export async function until(condition, deadline = 15_000) {
  const end = performance.now() + deadline;
  while (!(await condition())) {
    if (performance.now() > end) expect.fail(`still false after ${deadline} ms: ${condition}`);
    await new Promise((resolve) => setTimeout(resolve, 2));
  }
}

export const range = (length) => Array.from({ length }, (_, index) => index);

/** Reads an async iterable to its end, and returns its `values`, and its `error` if it threw one. */
export async function drain(iterable) {
  const values = [];
  try {
    for await (const value of iterable) values.push(value);
  } catch (error) {
    return { values, error };
  }
  return { values };
}
