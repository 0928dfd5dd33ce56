// A pool with a `maxQueue` admits a fiber only if there is room. Room is the bound, plus the fibers that its threads
// are about to take, minus those that have been admitted and have not started.
//
// A fiber leaves the admitted ones, and joins its thread's live ones, under the pool's lock. So whoever holds that lock
// counts it exactly once. Whoever makes room in another way takes the lock afterwards, to wake those who wait for it.

import type { Heap } from "../../shared/memory/heap.js";
import { firstLink } from "../../shared/memory/list.js";
import { lockObject, unlockObject } from "../../shared/memory/objects.js";
import { Outcome, wakeOne } from "../../shared/memory/waiter-record.js";
import type { Condition } from "../../shared/runtime/condition.js";
import { isIdle } from "./idle-workers.js";
import { activeMembers } from "./membership.js";
import {
  admittedTo,
  Feature,
  featuresOf,
  fibersPerThreadOf,
  maxQueueOf,
  maxThreadsOf,
  PoolState,
  poolStateOf,
  ROOM_WAITERS,
} from "./pool-record.js";
import { liveFibersOn } from "./worker-load.js";

export const QUEUE_HAS_ROOM: Condition = {
  verb: "room in the queue (maxQueue)",
  queue: ROOM_WAITERS,
  holds: (heap, pool) => roomIn(heap, pool) > 0 || poolStateOf(heap, pool) > PoolState.CLOSING,
};

export function hasBoundedQueue(heap: Heap, pool: number): boolean {
  return (featuresOf(heap, pool) & Feature.BOUNDED_QUEUE) !== 0;
}

/** Returns how many more fibers may be admitted. The caller holds the pool's lock. */
export function roomIn(heap: Heap, pool: number): number {
  const limit = fibersPerThreadOf(heap, pool);
  const unlimited = limit === Number.POSITIVE_INFINITY;
  const active = activeMembers(heap, pool);
  // Without a limit, a free thread is sure to take only one fiber, since that one may never yield.
  let places = Math.max(0, maxThreadsOf(heap, pool) - active.length) * (unlimited ? 1 : limit);
  for (const thread of active) {
    const live = liveFibersOn(heap, thread);
    places += unlimited ? Number(live === 0 || isIdle(heap, thread)) : Math.max(0, limit - live);
  }
  return maxQueueOf(heap, pool) + places - admittedTo(heap, pool);
}

/**
 * Wakes as many callers of `ready()` as there is room for, or all if the pool is closing. The caller holds its lock.
 */
export function wakeForRoom(heap: Heap, pool: number): void {
  if (firstLink(heap, pool + ROOM_WAITERS) === 0) return;
  let room = poolStateOf(heap, pool) === PoolState.OPEN ? roomIn(heap, pool) : Number.POSITIVE_INFINITY;
  while (room > 0 && wakeOne(heap, pool + ROOM_WAITERS, Outcome.DONE)) room--;
}

/** Follows any change that may have made room. */
export function announceRoom(heap: Heap, pool: number): void {
  if (!hasBoundedQueue(heap, pool)) return;
  lockObject(heap, pool);
  wakeForRoom(heap, pool);
  unlockObject(heap, pool);
}
