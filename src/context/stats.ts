// These figures are read straight from shared memory, so they need nothing from a thread that is busy.

import { bytesUsed } from "../shared/memory/allocator.js";
import type { Heap } from "../shared/memory/heap.js";
import { lockObject, unlockObject } from "../shared/memory/objects.js";
import { withRegistryLock } from "../shared/memory/registry-lock.js";
import { allThreads } from "../shared/memory/threads.js";
import { existingRuntime } from "../shared/runtime/current.js";
import { utilizationOf } from "../shared/runtime/utilization.js";
import { type Durations, summarize } from "./pool/histogram-record.js";
import { membersOf, poolOf } from "./pool/membership.js";
import { Feature, featuresOf, histogramsOf, pastTotalsOf } from "./pool/pool-record.js";
import { openPools } from "./pool/registry.js";
import { queuedIn } from "./pool/run-queue.js";
import { liveFibersOn, totalsOf } from "./pool/worker-load.js";

/**
 * One thread's part of `ContextStats`.
 *
 * @example
 * ```ts
 * const pool = new Concurrent("work");
 * await pool.spawn(() => {});
 * const [{ id, live, utilization }] = pool.stats().perThread;
 * console.log(typeof id, live, utilization <= 1); // number 0 true
 * ```
 */
export interface ThreadStats {
  /** A number that no other thread has at the moment. */
  id: number;
  /** How many fibers have started on it and not ended. */
  live: number;
  /** The share of its life that it has not spent waiting, from 0 to 1. */
  utilization: number;
}

/**
 * What `context.stats` gives.
 *
 * @example
 * ```ts
 * const pool = new Parallel("work", { min: 1, max: 1, timing: true });
 * await pool.spawn(() => {});
 * const { threads, queued, live, completed, failed, perThread, waitTime, runTime } = pool.stats();
 * console.log(threads, queued, live, completed, failed); // 1 0 0 1 0
 * console.log(perThread.length, waitTime?.count, runTime?.count); // 1 1 1
 * ```
 */
export interface ContextStats {
  /** How many threads it has, which is its `size`. */
  threads: number;
  /** How many fibers no thread has taken yet. */
  queued: number;
  /** How many fibers have started and not ended. */
  live: number;
  /** How many fibers have returned, or were ended by a cancellation or a time-out. */
  completed: number;
  /** How many fibers have thrown, or lost their thread, as by `killAfter`. A spawn that was refused counts nowhere. */
  failed: number;
  /** The figures of each thread. */
  perThread: ThreadStats[];
  /** How long fibers have waited from their spawn to their start. Only a context with `timing: true` has it. */
  waitTime?: Durations;
  /** How long fibers have taken from their start to their end. Only a context with `timing: true` has it. */
  runTime?: Durations;
}

/**
 * What `runtimeStats` gives.
 *
 * @example
 * ```ts
 * new Channel(8).trySend("a value");
 * const { heapBytesUsed, threads, fibers }: RuntimeStats = runtimeStats();
 * console.log(heapBytesUsed > 0, threads, fibers); // true 0 0
 * ```
 */
export interface RuntimeStats {
  /**
   * The bytes of shared memory that hold channels, values and fibers. A handle's part comes back once it has been
   * garbage-collected. Each thread's own JavaScript heap is not counted.
   */
  heapBytesUsed: number;
  /** How many threads all contexts have together. */
  threads: number;
  /** How many fibers are queued or live, anywhere. */
  fibers: number;
}

function sum(items: number[], figure: (item: number) => number): number {
  return items.reduce((total, item) => total + figure(item), 0);
}

/** @internal */
export function statsOf(heap: Heap, pool: number): ContextStats {
  return withRegistryLock(heap, () => {
    const members = membersOf(heap, pool);
    const past = pastTotalsOf(heap, pool);
    return {
      threads: members.length,
      queued: queuedIn(heap, pool),
      live: sum(members, (thread) => liveFibersOn(heap, thread)),
      completed: past.completed + sum(members, (thread) => totalsOf(heap, thread).completed),
      failed: past.failed + sum(members, (thread) => totalsOf(heap, thread).failed),
      perThread: members.map((id) => ({ id, live: liveFibersOn(heap, id), utilization: utilizationOf(heap, id) })),
      ...timingsOf(heap, pool),
    };
  });
}

function timingsOf(heap: Heap, pool: number): Pick<ContextStats, "waitTime" | "runTime"> {
  if ((featuresOf(heap, pool) & Feature.TIMING) === 0) return {};
  const { waitTime, runTime } = histogramsOf(pool);
  lockObject(heap, pool);
  const timings = { waitTime: summarize(heap, waitTime), runTime: summarize(heap, runTime) };
  unlockObject(heap, pool);
  return timings;
}

/**
 * Gives figures for the whole program. They are exact at rest, and close while other threads work.
 *
 * @example
 * ```ts
 * spawn(() => new Channel().receive());
 * console.log(runtimeStats().fibers); // 1
 * ```
 */
export function runtimeStats(): RuntimeStats {
  const heap = existingRuntime()?.heap;
  if (heap === undefined) return { heapBytesUsed: 0, threads: 0, fibers: 0 };
  return withRegistryLock(heap, () => {
    const threads = allThreads(heap);
    const queued = sum(openPools(heap), (pool) => queuedIn(heap, pool));
    return {
      heapBytesUsed: bytesUsed(heap),
      threads: threads.filter((thread) => poolOf(heap, thread) !== 0).length,
      fibers: queued + sum(threads, (thread) => liveFibersOn(heap, thread)),
    };
  });
}
