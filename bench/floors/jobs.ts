// These are the functions of the bare call, outside the programs.

import { Tally } from "../contenders/jobs.js";

export { echo } from "../contenders/jobs.js";

const sums = new Tally();

/** Adds a mark to the actor's sum. A slot holds only a number, so 0, which is no mark, stands for a reset. */
export function tally(mark: number): number {
  if (mark === 0) sums.reset();
  return sums.add(mark);
}
