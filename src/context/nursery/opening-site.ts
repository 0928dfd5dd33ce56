// The error that a nursery throws gains lines that say where the nursery was opened. One that its body has thrown is no
// copy, and may be a memoised rejection that many calls share. So the lines are taken off an error again as soon as it
// turns up in a nursery that the last one did not throw it to.

import { extendStack, replaceStack, stackOf } from "../../shared/base/stacks.js";

interface Journey {
  /** The error had this stack before any nursery added to it. */
  ownStack: string;
  /** The last nursery threw it into this scope. An error that is known to be shared has none. */
  thrownInto: object | undefined;
}

const journeys = new WeakMap<object, Journey>();

/** Adds the frames of `trace`, where `nursery` was opened, to an error that it is about to throw into `outer`. */
export function addOpeningSite(error: unknown, trace: Error, nursery: { title(): string }, outer?: object): void {
  const stack = stackOf(error);
  if (stack === undefined) return;
  const journey = journeys.get(error as object);
  const ownStack = journey?.ownStack ?? stack;
  if (journey !== undefined && journey.thrownInto !== nursery) {
    replaceStack(error, ownStack);
    journey.thrownInto = undefined;
    return;
  }
  journeys.set(error as object, { ownStack, thrownInto: outer });
  // Only V8 starts a stack with the error's name. The first two frames are this package's own.
  const lines = String(trace.stack).trimEnd().split("\n");
  const frames = lines.slice(lines[0].startsWith("Error") ? 3 : 2).join("\n");
  extendStack(error, `    in the ${nursery.title()} opened\n${frames}`);
}
