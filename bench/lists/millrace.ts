// These are millrace's contenders in the rows about lists. Every call and every size of a part is on its defaults.

import { Parallel, splitFile, splitRange, tasks } from "millrace";
import type { Contender } from "../contenders/contender.js";
import type { ListKind, Work } from "../plan/work.js";
import { aggregation, type Driver, filtering, slowItems, smoothing, trivialItems } from "./drivers.js";

const jobs = tasks<typeof import("./jobs.js")>(new URL("./jobs.js", import.meta.url));

const DRIVERS: Record<ListKind, (pool: Parallel, work: Work) => Driver> = {
  "list-map": (pool) => trivialItems((items) => pool.map(items, jobs.double)),
  "list-stream": (pool) => trivialItems((items) => pool.mapStream(items, jobs.double)),
  "slow-map": (pool) => slowItems((efforts) => pool.map(efforts, jobs.exert)),
  "slow-stream": (pool) => slowItems((efforts) => pool.mapStream(efforts, jobs.exert)),
  aggregate: (pool, work) => aggregation(work, (path) => pool.reduce(splitFile(path), jobs.summarise, jobs.merge)),
  smooth: (pool) => smoothing((...args) => pool.forEach(splitRange(args[0].length), jobs.smooth, { args })),
  filter: (pool) =>
    filtering((numbers, limit) => pool.map(splitRange(numbers.length), jobs.above, { args: [numbers, limit] })),
};

export function prepare(work: Work): Contender {
  const pool = new Parallel("bench", { min: work.threads, max: work.threads });
  return { ...DRIVERS[work.kind as ListKind](pool, work), close: () => pool.close() };
}
