// These are the tasks that every pool runs.

import type { Work } from "../plan/work.js";

const STEPS = 2_000_000;

export function echo(mark: number): number {
  return mark;
}

/** Computes a few milliseconds of xorshift, from one of four seeds. */
export function crunch(mark: number): number {
  let x = (mark & 3) + 1;
  for (let step = 0; step < STEPS; step++) {
    x ^= x << 13;
    x ^= x >>> 17;
    x ^= x << 5;
  }
  return x;
}

export function jobOf({ kind }: Work): typeof echo {
  return kind === "cpu" ? crunch : echo;
}
