// These are piscina and tinypool as contenders. The second is a fork of the first, and takes the same options.

import type { Work } from "../plan/work.js";
import { type Contender, inLanes } from "./contender.js";
import { jobOf } from "./jobs.js";

interface Options {
  filename: string;
  name: string;
  minThreads: number;
  maxThreads: number;
  concurrentTasksPerWorker: number;
  recordTiming: boolean;
}

type Pool = new (options: Options) => { run(task: number): Promise<number>; destroy(): Promise<unknown> };

export function prepareWith(Pool: Pool, work: Work): Contender {
  const pool = new Pool({
    filename: new URL("./jobs.js", import.meta.url).href,
    name: jobOf(work).name,
    minThreads: work.threads,
    maxThreads: work.threads,
    recordTiming: false,
    // With the default of 1, a worker sleeps between tasks until the main thread has seen its answer.
    concurrentTasksPerWorker: work.kind === "cpu" ? 2 : Math.ceil(work.inFlight / work.threads),
  });
  return { run: (count) => inLanes(count, work.inFlight, (mark) => pool.run(mark)), close: () => pool.destroy() };
}
