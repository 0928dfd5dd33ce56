// These contenders do the rows about lists on bare workers, which all have the whole list and take one item at a time
// by a shared counter. No thread is idle while an item waits, so they show what the machine's cores can give.

import { once } from "node:events";
import { Worker } from "node:worker_threads";
import { type FilePart, splitFile, splitRange } from "millrace";
import type { Contender } from "../contenders/contender.js";
import type { Work } from "../plan/work.js";
import type { Roles } from "./bare-worker.js";
import { aggregation, type Driver, filtering, slowItems, smoothing } from "./drivers.js";
import { merge, type Summaries } from "./jobs.js";

type ArgumentsOf<Role> = Role extends (next: Int32Array, ...args: infer Args) => unknown ? Args : never;

function askAll<Role extends keyof Roles>(
  workers: Worker[],
  role: Role,
  ...args: ArgumentsOf<Roles[Role]>
): Promise<ReturnType<Roles[Role]>[]> {
  const next = new Int32Array(new SharedArrayBuffer(4));
  for (const worker of workers) worker.postMessage([role, next, ...args]);
  return Promise.all(workers.map(async (worker) => (await once(worker, "message"))[0]));
}

function driverOf(workers: Worker[], work: Work): Driver {
  async function exertAll(efforts: number[]): Promise<number[]> {
    const results = new Int32Array(new SharedArrayBuffer(4 * efforts.length));
    await askAll(workers, "exert", Float64Array.from(efforts), results);
    return Array.from(results);
  }
  async function summariseAll(path: string): Promise<Summaries> {
    const parts: FilePart[] = [];
    for await (const part of splitFile(path)) parts.push(part);
    return (await askAll(workers, "summarise", parts)).reduce(merge);
  }
  async function filterAll(numbers: Float64Array, limit: number): Promise<Float64Array[]> {
    const parts = (await askAll(workers, "filter", [...splitRange(numbers.length)], numbers, limit)).flat();
    return parts.sort(([a], [b]) => a - b).map(([, kept]) => kept);
  }
  if (work.kind === "smooth")
    return smoothing((...args) => askAll(workers, "smooth", [...splitRange(args[0].length)], ...args));
  if (work.kind === "aggregate") return aggregation(work, summariseAll);
  return work.kind === "filter" ? filtering(filterAll) : slowItems(exertAll);
}

export function prepare(work: Work): Contender {
  const workers = Array.from({ length: work.threads }, () => new Worker(new URL("./bare-worker.js", import.meta.url)));
  return { ...driverOf(workers, work), close: () => Promise.all(workers.map((worker) => worker.terminate())) };
}
