// These programs keep several threads computing. Each result is weighted by its job's mark, so the checksum also
// notices a result that reaches the wrong caller.

import { nanosecondsSince, total } from "../contenders/contender.js";
import { markOf } from "../contenders/payloads.js";
import { quantile } from "../measure/quantile.js";
import { EFFORTS, QUICK_JOBS, UNEVEN_BATCH } from "../plan/programs.js";
import type { Driver } from "./driver.js";
import type { Pool } from "./pools.js";

async function weighted(pool: Pool, program: "uneven" | "behind-long" | "memory", job: number): Promise<number> {
  const result = await pool.call(program === "memory" ? "compute" : "loadAndCompute", EFFORTS[program](job));
  return Math.imul(result, markOf(job));
}

async function together(first: number, length: number, start: (job: number) => Promise<number>): Promise<number> {
  return (await total(Array.from({ length }, (_, offset) => start(first + offset)))).checksum;
}

export function uneven(): Driver {
  return {
    async run(pool, count) {
      let checksum = 0;
      for (let first = 0; first < count; first += UNEVEN_BATCH) {
        const length = Math.min(UNEVEN_BATCH, count - first);
        checksum = (checksum + (await together(first, length, (job) => weighted(pool, "uneven", job)))) | 0;
      }
      return { checksum };
    },
  };
}

export function behindLong(): Driver {
  return {
    async run(pool, rounds) {
      const waits: number[] = [];
      async function timed(job: number): Promise<number> {
        const start = performance.now();
        const result = await weighted(pool, "behind-long", job);
        waits.push(nanosecondsSince(start));
        return result;
      }
      let checksum = 0;
      for (let round = 0; round < rounds; round++) {
        const long = round * (QUICK_JOBS + 1);
        const sums = await total([weighted(pool, "behind-long", long), together(long + 1, QUICK_JOBS, timed)]);
        checksum = (checksum + sums.checksum) | 0;
      }
      return { checksum, cost: quantile(waits, 0.9) };
    },
  };
}

export function memory(): Driver {
  return {
    async run(pool, count) {
      const checksum = await together(0, count, (job) => weighted(pool, "memory", job));
      return { checksum, cost: process.memoryUsage.rss() };
    },
  };
}
