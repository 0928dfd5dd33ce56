// Figures read straight from shared memory, so they need nothing from a thread that is busy.

import { bytesUsed } from "../shared/memory/allocator.js";
import type { Heap } from "../shared/memory/heap.js";
import { Header, Seat, seatOf, Table } from "../shared/memory/layout.js";
import { linksOf } from "../shared/memory/list.js";
import { seatedThreads } from "../shared/memory/threads.js";
import { sharedNow } from "../shared/runtime/clock.js";
import { existingRuntime } from "../shared/runtime/current.js";
import { liveOn, membersOf, Pool, queuedIn, withRoster } from "./pool/pool-record.js";

/** One thread's part of `ContextStats`. */
export interface ThreadStats {
  /** Unique among the threads that exist now. */
  id: number;
  /** Fibers that have started on it and not ended. */
  live: number;
  /** The share of its life that it has not spent waiting, from 0 to 1. */
  utilization: number;
}

/** What `context.stats()` gives. */
export interface ContextStats {
  /** The same as `size`. */
  threads: number;
  /** Fibers that no thread has taken yet. */
  queued: number;
  /** Fibers that have started and not ended. */
  live: number;
  /** Fibers that have returned, or were cancelled. */
  completed: number;
  /** Fibers that have thrown, or whose thread died. */
  failed: number;
  perThread: ThreadStats[];
}

/** What `runtimeStats()` gives. */
export interface RuntimeStats {
  /** Shared memory that holds channels, values and fibers. A handle's part comes back once it is garbage-collected. */
  heapBytesUsed: number;
  /** The threads of all contexts. */
  threads: number;
  /** Fibers that are queued or live, anywhere. */
  fibers: number;
}

function sum(items: number[], figure: (item: number) => number): number {
  return items.reduce((total, item) => total + figure(item), 0);
}

function floatOf({ floats }: Heap, thread: number, field: Seat): number {
  return floats[(seatOf(thread) + field) >> 1];
}

function utilizationOf(heap: Heap, thread: number): number {
  const now = sharedNow();
  const startedAt = floatOf(heap, thread, Seat.STARTED_AT);
  const asleep = heap.words[Table.ASLEEP + thread] === 0 ? 0 : now - floatOf(heap, thread, Seat.ASLEEP_SINCE);
  const busy = 1 - (floatOf(heap, thread, Seat.IDLE_MS) + asleep) / (now - startedAt);
  return startedAt > 0 && busy > 0 ? Math.min(busy, 1) : 0;
}

/** @internal */
export function statsOf(heap: Heap, pool: number): ContextStats {
  return withRoster(heap, () => {
    const members = membersOf(heap, pool);
    const total = (past: Pool, current: Seat): number =>
      heap.floats[(pool + past) >> 1] + sum(members, (thread) => floatOf(heap, thread, current));
    return {
      threads: members.length,
      queued: queuedIn(heap, pool),
      live: sum(members, (thread) => liveOn(heap, thread)),
      completed: total(Pool.COMPLETED, Seat.COMPLETED),
      failed: total(Pool.FAILED, Seat.FAILED),
      perThread: members.map((id) => ({ id, live: liveOn(heap, id), utilization: utilizationOf(heap, id) })),
    };
  });
}

/** Figures for the whole program. Exact at rest, and close while other threads work. */
export function runtimeStats(): RuntimeStats {
  const heap = existingRuntime()?.heap;
  if (heap === undefined) return { heapBytesUsed: 0, threads: 0, fibers: 0 };
  return withRoster(heap, () => {
    const threads = seatedThreads(heap);
    const queued = sum(linksOf(heap, Header.CONTEXTS), (link) => queuedIn(heap, link - Pool.LINK));
    return {
      heapBytesUsed: bytesUsed(heap),
      threads: threads.filter((thread) => heap.words[Table.CONTEXT + thread] !== 0).length,
      fibers: queued + sum(threads, (thread) => liveOn(heap, thread)),
    };
  });
}
