// An error is copied each time that it leaves a fiber, and the code that catches a copy may throw it again. What the
// runtime has to say about a throw goes onto the copy alone, since the original may be shared by many calls.

import { extendStack } from "./stacks.js";

/** This is one throw of a value, on its way into the heap. */
export class Thrown {
  readonly error: unknown;
  /** This is unlike that of any other throw in the program. It has no space in it. */
  readonly id: string;
  /** The stack of each copy ends with this line, which says who threw it. */
  readonly line: string | undefined;

  constructor(error: unknown, id: string, line?: string) {
    this.error = error;
    this.id = id;
    this.line = line;
  }

  /** Returns the lineage that its copies have. */
  lineage(): string[] {
    return [...lineageOf(this.error), this.id].slice(-LONGEST_LINEAGE);
  }
}

/** An error that has climbed through more fibers than this may count twice in a nursery that it began under. */
const LONGEST_LINEAGE = 64;

const lineages = new WeakMap<object, string[]>();

/** Returns the ids of the throws that a value has come by, oldest first. An error keeps them when it is sent. */
export function lineageOf(error: unknown): string[] {
  return lineages.get(error as object) ?? [];
}

/** Notes on a copy how it was thrown. */
export function markCopy(copy: unknown, lineage: string[], line: string | undefined): void {
  if (Object(copy) === copy && lineage.length > 0) lineages.set(copy as object, lineage);
  if (line !== undefined) extendStack(copy, line);
}
