// This is a large result that a task moves to its caller.

import { type Contender, inLanes } from "../contenders/contender.js";

const BYTES = 64 * 2 ** 20;

let previous: ArrayBuffer | undefined;

/**
 * Makes a result that is filled with the mark, or that is `blank` but for its ends. Throws if this thread still has the
 * one before it.
 */
export function resultOf(mark: number, blank = false): ArrayBuffer {
  if (previous?.byteLength) throw new Error("the result was copied, and not moved");
  previous = new ArrayBuffer(BYTES);
  new Int32Array(previous).fill(mark, 0, blank ? 1 : undefined).fill(mark, -1);
  return previous;
}

export function resultCalls(ask: (mark: number) => PromiseLike<ArrayBuffer>): Contender["run"] {
  return (count) =>
    inLanes(count, 1, async (mark) => {
      const words = new Int32Array(await ask(mark));
      return words[0] === words[BYTES / 4 - 1] ? words[0] : 0;
    });
}
