// A pool thread that has found the run queue empty shows that it is idle, so that a spawner knows whom to wake.
//
// A spawner pushes its fiber first, and then looks for idle threads. A thread shows that it is idle first, and then
// looks at the queue again. So whichever comes second sees the other, and no fiber is left waiting beside a sleeping
// thread.
//
// Invariant: while the queue holds a fiber, either every active member has been unparked or will look at the queue
// before it sleeps, or one that has no fiber has been unparked, and will wake another if it leaves any behind. A
// thread that is at its `fibersPerThread` does not count, and looks when one of its fibers ends.

import { host } from "../../shared/host/index.js";
import type { Heap } from "../../shared/memory/heap.js";
import { Table } from "../../shared/memory/layout.js";
import { lastThread } from "../../shared/memory/threads.js";
import { unparkIfCoreFree } from "../../shared/memory/wake-word.js";
import { isActive, membersOf, poolOf } from "./membership.js";
import { maxThreadsOf } from "./pool-record.js";

/** This says whether a thread wants to be woken for new fibers. Whoever wakes it sets it back to NOT_IDLE. */
export const enum IdleState {
  NOT_IDLE,
  /** It has live fibers or actors, so for all that a spawner knows it may be running one of them. */
  HAS_FIBERS,
  /** It has none. */
  EMPTY,
}

export function setIdleState(heap: Heap, thread: number, state: IdleState): void {
  Atomics.store(heap.words, Table.IDLE_STATE + thread, state);
}

export function isIdle(heap: Heap, thread: number): boolean {
  return Atomics.load(heap.words, Table.IDLE_STATE + thread) !== IdleState.NOT_IDLE;
}

/**
 * Wakes one of the pool's threads that has no fiber, or else all that are idle. Returns true if the pool should grow.
 */
export function wakeIdleWorkers(heap: Heap, pool: number): boolean {
  const last = lastThread(heap);
  let active = 0;
  let anyIdle = false;
  // The lowest id is tried first, so that one thread stays warm and the rest can time out.
  for (let thread = 1; thread <= last; thread++) {
    if (poolOf(heap, thread) !== pool || !isActive(heap, thread)) continue;
    active++;
    const state = Atomics.load(heap.words, Table.IDLE_STATE + thread);
    if (state === IdleState.EMPTY && wakeIf(heap, thread, state)) return false;
    anyIdle ||= state !== IdleState.NOT_IDLE;
  }
  if (anyIdle) for (const thread of membersOf(heap, pool)) wakeIf(heap, thread, IdleState.HAS_FIBERS);
  return active < maxThreadsOf(heap, pool);
}

function wakeIf(heap: Heap, thread: number, state: IdleState): boolean {
  const won = Atomics.compareExchange(heap.words, Table.IDLE_STATE + thread, state, IdleState.NOT_IDLE) === state;
  if (won) unparkIfCoreFree(heap, thread, host.cores());
  return won;
}
