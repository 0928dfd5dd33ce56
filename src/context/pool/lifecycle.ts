// A pool is open until somebody closes it. It is then closing until its queue is empty and its last thread has been
// reaped or abandoned.

import type { Heap } from "../../shared/memory/heap.js";
import { release } from "../../shared/memory/objects.js";
import { withRegistryLock } from "../../shared/memory/registry-lock.js";
import { isAbandoned, membersOf, unparkMembers } from "./membership.js";
import { advancePoolState, PoolState, poolStateOf, wakeClosers, writePoolClosed } from "./pool-record.js";
import { defaultPool, registerPool, setDefaultPool, unregisterPool } from "./registry.js";
import { announceRoom } from "./room.js";
import { closeRunQueue, openRunQueue, wasOpened } from "./run-queue.js";
import { growPool } from "./scaling.js";

/** Opens a new pool's run queue, and lists the pool in the registry. */
export function openPool(heap: Heap, pool: number): void {
  openRunQueue(heap, pool);
  withRegistryLock(heap, () => registerPool(heap, pool));
}

/** Moves the pool on to CLOSING or KILLED, and tells its threads. */
export function beginClosing(heap: Heap, pool: number, state: PoolState.CLOSING | PoolState.KILLED): void {
  withRegistryLock(heap, () => {
    advancePoolState(heap, pool, state);
    if (defaultPool(heap) === pool) setDefaultPool(heap, 0);
  });
  unparkMembers(heap, pool);
  announceRoom(heap, pool);
}

/** Lets the pool finish the fibers that it has, and close after that. */
export function closePool(heap: Heap, pool: number): void {
  beginClosing(heap, pool, PoolState.CLOSING);
  finishClosing(heap, pool);
}

/** Closes a closing pool if its last thread has gone, and does nothing otherwise. The caller keeps the pool alive. */
export function finishClosing(heap: Heap, pool: number): void {
  const closed = withRegistryLock(heap, () => {
    const state = poolStateOf(heap, pool);
    if (state === PoolState.OPEN || state === PoolState.CLOSED) return false;
    if (!membersOf(heap, pool).every((thread) => isAbandoned(heap, thread))) return false;
    // A spawn that saw the pool open may push even now. Either that push fails, or we see its fiber, and the pool
    // closes later, when the thread that runs that fiber has gone.
    if (!closeRunQueue(heap, pool, false)) return false;
    unregisterPool(heap, pool);
    writePoolClosed(heap, pool);
    return true;
  });
  if (closed) release(heap, pool);
  wakeClosers(heap, pool);
}

/** Does what a thread that died while it spawned into the pool, resized it or closed it may have left undone. */
export function repairPool(heap: Heap, pool: number): void {
  if (!wasOpened(heap, pool)) return;
  unparkMembers(heap, pool);
  growPool(heap, pool);
  announceRoom(heap, pool);
  finishClosing(heap, pool);
}
