// These contenders do the rows about lists on the main thread. They take only the cuts from millrace, so that the same
// function gets the same parts.

import { splitFile, splitRange } from "millrace";
import type { Contender } from "../contenders/contender.js";
import type { Work } from "../plan/work.js";
import { aggregation, type Driver, filtering, smoothing, trivialItems } from "./drivers.js";
import { above, double, merge, type Summaries, smooth, summarise } from "./jobs.js";

async function* doubled(items: number[]): AsyncGenerator<number> {
  for (const item of items) yield double(item);
}

async function summariseAll(path: string): Promise<Summaries> {
  let summaries: Summaries = new Map();
  for await (const part of splitFile(path)) summaries = merge(summaries, summarise(part));
  return summaries;
}

async function filterAll(numbers: Float64Array, limit: number): Promise<Float64Array[]> {
  return Array.from(splitRange(numbers.length), (part, index) => above(part, index, numbers, limit));
}

async function smoothAll(from: Float64Array, to: Float64Array, gain: number): Promise<void> {
  for (const part of splitRange(from.length)) smooth(part, 0, from, to, gain);
}

function driverOf(work: Work): Driver {
  if (work.kind === "list-map") return trivialItems(async (items) => items.map(double));
  if (work.kind === "list-stream") return trivialItems(doubled);
  if (work.kind === "smooth") return smoothing(smoothAll);
  return work.kind === "aggregate" ? aggregation(work, summariseAll) : filtering(filterAll);
}

export function prepare(work: Work): Contender {
  return { ...driverOf(work), close: async () => {} };
}
