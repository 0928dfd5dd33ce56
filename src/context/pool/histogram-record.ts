// A histogram counts durations in buckets whose width grows with them, so that a quantile is off by about 2% at most,
// from a microsecond to three days. All its fields are floats. The caller holds the lock of the object that it lies in.

import type { Heap } from "../../shared/memory/heap.js";

/** These are offsets in floats. */
const enum Histogram {
  COUNT,
  SUM,
  MAX,
  BUCKETS,
}

const enum Buckets {
  PER_DOUBLING = 16,
  COUNT = 38 * PER_DOUBLING,
}

export const HISTOGRAM_WORDS: number = 2 * (Histogram.BUCKETS + Buckets.COUNT);

/** The first bucket starts here, in milliseconds, and also takes all that is shorter. */
const SHORTEST = 0.001;

/**
 * A summary of durations over a context's life, in milliseconds. All are 0 while `count` is. A fiber of `map` or
 * its like runs any number of items. Calls of actors and `sameThread` fibers are not counted.
 *
 * @example
 * ```ts
 * const pool = new Parallel("work", { timing: true });
 * await pool.spawn(() => sleep(20));
 * const { count, mean, p50, p99, max } = pool.stats().runTime as Durations;
 * console.log(count, Math.min(mean, p50, p99, max) > 10); // 1 true
 * ```
 */
export interface Durations {
  /** How many fibers were timed. */
  count: number;
  /** The average duration. */
  mean: number;
  /** The median, to within about 2%. */
  p50: number;
  /** The duration that 99 fibers in 100 stayed under, to within about 2%. */
  p99: number;
  /** The longest duration. */
  max: number;
}

/** @internal */
export function addDuration({ floats }: Heap, histogram: number, ms: number): void {
  const at = histogram >> 1;
  const bucket = Math.floor(Math.log2(Math.max(ms / SHORTEST, 1)) * Buckets.PER_DOUBLING);
  floats[at + Histogram.MAX] = Math.max(floats[at + Histogram.MAX], ms);
  floats[at + Histogram.BUCKETS + Math.min(bucket, Buckets.COUNT - 1)]++;
  floats[at + Histogram.SUM] += Math.max(ms, 0);
  floats[at + Histogram.COUNT]++;
}

/** @internal */
export function summarize({ floats }: Heap, histogram: number): Durations {
  const at = histogram >> 1;
  const count = floats[at + Histogram.COUNT];
  const max = floats[at + Histogram.MAX];
  const quantile = (share: number): number => {
    let bucket = 0;
    for (let below = 0; bucket < Buckets.COUNT - 1; bucket++) {
      below += floats[at + Histogram.BUCKETS + bucket];
      if (below >= share * count) break;
    }
    return Math.min(SHORTEST * 2 ** ((bucket + 0.5) / Buckets.PER_DOUBLING), max);
  };
  const mean = count === 0 ? 0 : Math.min(floats[at + Histogram.SUM] / count, max);
  return { count, mean, p50: quantile(0.5), p99: quantile(0.99), max };
}
