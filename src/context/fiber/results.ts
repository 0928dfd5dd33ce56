// These functions look at what a user's function has returned.

import { DataCloneError } from "../../shared/base/errors.js";

function tagIn(value: unknown): unknown {
  return (value as Record<symbol, unknown>)[Symbol.toStringTag];
}

export function isGeneratorFunction(fn: unknown): boolean {
  return tagIn(fn) === "GeneratorFunction" || tagIn(fn) === "AsyncGeneratorFunction";
}

/** Throws if the call has only made a generator, and so has run none of the function's code. */
export function refuseGenerator(result: unknown): void {
  if (typeof result !== "object" || result === null) return;
  const tag = tagIn(result);
  if ((tag !== "Generator" && tag !== "AsyncGenerator") || typeof (result as Generator).next !== "function") return;
  throw new DataCloneError(
    `result is ${tag === "Generator" ? "a" : "an"} ${tag}, and none of its code has run. To stream values from a ` +
      "fiber, use context.stream() in place of spawn(). From an actor, use a channel.",
  );
}
