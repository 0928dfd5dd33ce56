// These functions decide how many threads a pool should have. They only change its membership. The supervisor then
// starts the new members, and the surplus ones leave by themselves.

import { host } from "../../shared/host/index.js";
import type { Heap } from "../../shared/memory/heap.js";
import { withRegistryLock } from "../../shared/memory/registry-lock.js";
import { recordClocks } from "../../shared/memory/shared-clock.js";
import { claimSlot, Role } from "../../shared/memory/threads.js";
import { unpark } from "../../shared/memory/wake-word.js";
import { IdleState, setIdleState, wakeIdleWorkers } from "./idle-workers.js";
import {
  activeMembers,
  countActive,
  isDraining,
  isServing,
  membersOf,
  unparkMembers,
  writeDraining,
  writeLeaving,
  writeNewMember,
} from "./membership.js";
import { isGrowthPaused, maxThreadsOf, minThreadsOf, PoolState, poolStateOf, writeBounds } from "./pool-record.js";
import { announceRoom } from "./room.js";
import { queuedIn } from "./run-queue.js";
import { wakeSupervisor } from "./supervisor-requests.js";
import { loadOn } from "./worker-load.js";

/**
 * Finds a thread for a fiber that has been pushed to the run queue. If each has work, it may ask the supervisor for a
 * new one, and returns true.
 */
export function wakeWorker(heap: Heap, pool: number): boolean {
  if (wakeIdleWorkers(heap, pool)) return false;
  growIfAllowed(heap, pool);
  return true;
}

/** Does the same as `growPool`, but is quick in a pool that has all the threads that it may. */
export function growIfAllowed(heap: Heap, pool: number): void {
  if (maxThreadsOf(heap, pool) > countActive(heap, pool)) growPool(heap, pool);
}

/** Returns how many more active threads the pool should have. It should have one for each fiber, within its bounds. */
function shortfall(heap: Heap, pool: number, atLeast: number): number {
  const state = poolStateOf(heap, pool);
  if (state > PoolState.CLOSING) return 0;
  const active = activeMembers(heap, pool);
  const queued = queuedIn(heap, pool);
  // Another thread would as a rule fail its set-up too, so one is tried only for fibers that have no other.
  if (isGrowthPaused(heap, pool)) return Number(active.length === 0 && (queued > 0 || atLeast > 0));
  // A fiber that has started cannot move, so new threads are of use only to those that are queued.
  const demand = queued === 0 ? 0 : queued + active.filter((thread) => loadOn(heap, thread) > 0).length;
  const least = Math.max(atLeast, state === PoolState.OPEN ? minThreadsOf(heap, pool) : 0);
  return Math.min(maxThreadsOf(heap, pool), Math.max(least, demand)) - active.length;
}

/**
 * Asks the supervisor for the threads that the pool lacks. It throws `LimitError` only if the pool cannot have
 * `atLeast`.
 */
export function growPool(heap: Heap, pool: number, atLeast = 0): void {
  if (shortfall(heap, pool, atLeast) <= 0) return;
  host.shareEnvironment?.();
  try {
    withRegistryLock(heap, () => {
      for (let missing = shortfall(heap, pool, atLeast); missing > 0; missing--) addWorker(heap, pool);
    });
  } catch (error) {
    if ((error as Error).name !== "LimitError" || activeMembers(heap, pool).length < atLeast) throw error;
  }
  wakeSupervisor(heap);
}

/** Takes a draining member back if there is one, and else claims a slot for a new one. */
function addWorker(heap: Heap, pool: number): void {
  const draining = membersOf(heap, pool).find((thread) => isDraining(heap, thread));
  if (draining !== undefined) {
    writeDraining(heap, draining, false);
    heap.commit();
    unpark(heap, draining);
    return;
  }
  recordClocks(heap);
  const thread = claimSlot(heap, Role.RESERVED);
  setIdleState(heap, thread, pool, IdleState.NOT_IDLE);
  writeNewMember(heap, thread, pool);
  heap.commit();
}

export function resizePool(heap: Heap, pool: number, min: number, max: number): void {
  withRegistryLock(heap, () => {
    writeBounds(heap, pool, min, max);
    const busiestFirst = activeMembers(heap, pool).sort((a, b) => loadOn(heap, b) - loadOn(heap, a));
    for (const thread of busiestFirst.slice(max)) {
      writeDraining(heap, thread, true);
      heap.commit();
    }
  });
  unparkMembers(heap, pool);
  growPool(heap, pool);
  announceRoom(heap, pool);
}

/** Says whether the pool needs this thread, which has no fiber. Without the registry lock, it is only a hint. */
export function isNeeded(heap: Heap, pool: number): boolean {
  const least = poolStateOf(heap, pool) === PoolState.OPEN ? minThreadsOf(heap, pool) : 0;
  return isServing(heap, heap.thread) && (activeMembers(heap, pool).length <= least || queuedIn(heap, pool) > 0);
}

/**
 * Marks this thread, which has no fiber, as leaving its pool. Returns false in place of that if the pool still needs
 * it.
 */
export function tryToLeave(heap: Heap, pool: number): boolean {
  return withRegistryLock(heap, () => {
    const needed = isNeeded(heap, pool);
    if (!needed) writeLeaving(heap, heap.thread);
    return !needed;
  });
}
