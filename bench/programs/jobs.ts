// These are the tasks of the programs. Every pool loads this same file, and passes each task one argument.

import { readFile } from "node:fs/promises";

/** So many steps take about a millisecond. Jobs count steps, since a clock would run on while a thread lacks a core. */
const STEPS_PER_MS = 420_000;

export function echo(value: unknown): unknown {
  return value;
}

/** Copies the buffer's first word to its last, where a caller that shares the buffer can see it, and returns it. */
export function stamp(buffer: ArrayBufferLike): number {
  const words = new Int32Array(buffer);
  words[words.length - 1] = words[0];
  return words[words.length - 1];
}

export function compute(milliseconds: number): number {
  // With a bound that V8 does not know to be an integer, the loop gets 2.5 times slower after some hundred calls.
  const steps = Math.round(milliseconds * STEPS_PER_MS) | 0;
  let x = 1;
  for (let step = 0; step < steps; step++) {
    x ^= x << 13;
    x ^= x >>> 17;
    x ^= x << 5;
  }
  return x;
}

/** While it waits for the file, its thread looks idle, although it is about to be busy. */
export async function loadAndCompute(milliseconds: number): Promise<number> {
  await readFile(new URL(import.meta.url));
  return compute(milliseconds);
}
