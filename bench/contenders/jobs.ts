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

/** Computes several times as long as `crunch`. */
export function crunchMany(mark: number, rounds: number): number {
  let sum = 0;
  for (let round = 0; round < rounds; round++) sum = (sum + crunch(mark + round)) | 0;
  return sum;
}

/** This is the class of the actor. Its answers depend on all the calls before them. */
export class Tally {
  private sum = 0;

  add(mark: number): number {
    this.sum = (this.sum + mark) | 0;
    return this.sum;
  }

  reset(): void {
    this.sum = 0;
  }
}

export function jobOf({ kind }: Work): typeof echo {
  return kind === "cpu" ? crunch : echo;
}
