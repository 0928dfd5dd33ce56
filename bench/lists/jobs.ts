// These are the functions of the rows about lists. millrace and its rivals call the very same ones.

import type { FilePart, RangePart } from "millrace";
import { textOf } from "../contenders/file-part.js";
import { compute } from "../programs/jobs.js";

/** The readings of one name, in tenths, so that their sum is the same in any order. */
export interface Summary {
  min: number;
  max: number;
  sum: number;
  count: number;
}

export type Summaries = Map<string, Summary>;

export function double(value: number): number {
  return 2 * value;
}

/** Computes for as many nominal milliseconds as the item says, which for most items is none. */
export function exert(effort: number, index: number): number {
  return effort === 0 ? index : compute(effort) ^ index;
}

export function summarise(part: FilePart): Summaries {
  const summaries: Summaries = new Map();
  const text = textOf(part);
  for (let start = 0; start < text.length; ) {
    const semicolon = text.indexOf(";", start);
    const end = text.indexOf("\n", semicolon);
    const name = text.slice(start, semicolon);
    const tenths = Math.round(10 * Number(text.slice(semicolon + 1, end)));
    const summary = summaries.get(name);
    if (summary === undefined) summaries.set(name, { min: tenths, max: tenths, sum: tenths, count: 1 });
    else {
      summary.min = Math.min(summary.min, tenths);
      summary.max = Math.max(summary.max, tenths);
      summary.sum += tenths;
      summary.count++;
    }
    start = end + 1;
  }
  return summaries;
}

export function merge(into: Summaries, from: Summaries): Summaries {
  for (const [name, other] of from) {
    const summary = into.get(name);
    if (summary === undefined) into.set(name, other);
    else {
      summary.min = Math.min(summary.min, other.min);
      summary.max = Math.max(summary.max, other.max);
      summary.sum += other.sum;
      summary.count += other.count;
    }
  }
  return into;
}

export function above({ start, end }: RangePart, _index: number, numbers: Float64Array, limit: number): Float64Array {
  // On one thread, this loop is several times as quick as a typed array's own `filter`.
  const kept: number[] = [];
  for (let at = start; at < end; at++) if (numbers[at] > limit) kept.push(numbers[at]);
  return Float64Array.from(kept);
}

/** Gives the sum of a number and its four neighbours on each side, as far as there are any. */
export function windowAt(numbers: Float64Array, at: number): number {
  let sum = 0;
  for (let near = Math.max(at - 4, 0); near < Math.min(at + 5, numbers.length); near++) sum += numbers[near];
  return sum;
}

export function smooth(part: RangePart, _index: number, from: Float64Array, to: Float64Array, gain: number): void {
  for (let at = part.start; at < part.end; at++) to[at] = gain * windowAt(from, at);
}
