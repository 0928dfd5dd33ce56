// This is a worker of bare.ts. It gets one message for a whole list, and gives one answer.

import { parentPort } from "node:worker_threads";
import type { FilePart, RangePart } from "millrace";
import { above, exert, merge, type Summaries, smooth, summarise } from "./jobs.js";

/** Gives the indexes that this thread takes. The one word of `next` is the first that no thread has taken. */
function* claimed(next: Int32Array, length: number): Generator<number> {
  for (let index = Atomics.add(next, 0, 1); index < length; index = Atomics.add(next, 0, 1)) yield index;
}

const ROLES = {
  exert: (next: Int32Array, efforts: Float64Array, results: Int32Array): void => {
    for (const index of claimed(next, efforts.length)) results[index] = exert(efforts[index], index);
  },
  summarise: (next: Int32Array, parts: FilePart[]): Summaries => {
    let summaries: Summaries = new Map();
    for (const index of claimed(next, parts.length)) summaries = merge(summaries, summarise(parts[index]));
    return summaries;
  },
  smooth: (next: Int32Array, parts: RangePart[], from: Float64Array, to: Float64Array, gain: number): void => {
    for (const index of claimed(next, parts.length)) smooth(parts[index], index, from, to, gain);
  },
  filter: (next: Int32Array, parts: RangePart[], numbers: Float64Array, limit: number): [number, Float64Array][] =>
    Array.from(claimed(next, parts.length), (index) => [index, above(parts[index], index, numbers, limit)]),
};

export type Roles = typeof ROLES;

parentPort?.on("message", ([role, ...args]: [keyof Roles, ...unknown[]]) => {
  parentPort?.postMessage((ROLES[role] as (...args: unknown[]) => unknown)(...args));
});
