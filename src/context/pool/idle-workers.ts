// A pool thread that has found the run queue empty shows that it is idle, so that a spawner knows whom to wake.
//
// A spawner pushes its fiber first, and then looks for idle threads. A thread shows that it is idle first, and then
// looks at the queue again. So whichever comes second sees the other, and no fiber is left waiting beside a sleeping
// thread.
//
// Invariant: while the queue holds a fiber, either every active member has been unparked or will look at the queue
// before it sleeps, or one that has no fiber has been unparked, and will wake another if it leaves any behind. A
// thread that is at its `fibersPerThread` does not count, and looks when one of its fibers ends.

import type { Heap } from "../../shared/memory/heap.js";
import { Table } from "../../shared/memory/layout.js";
import { lastThread } from "../../shared/memory/threads.js";
import { unpark } from "../../shared/memory/wake-word.js";
import { isActive } from "./membership.js";

/** This says whether a thread wants to be woken for new fibers. Whoever wakes it sets it back to NOT_IDLE. */
export const enum IdleState {
  NOT_IDLE,
  /** It has live fibers or actors, so for all that a spawner knows it may be running one of them. */
  HAS_FIBERS,
  /** It has none. */
  EMPTY,
}

/** The word holds the state and the pool's address together, so that a spawner's scan reads only this table. */
export function setIdleState(heap: Heap, thread: number, pool: number, state: IdleState): void {
  Atomics.store(heap.words, Table.IDLE_STATE + thread, state && pool + state);
}

export function isIdle(heap: Heap, thread: number): boolean {
  return Atomics.load(heap.words, Table.IDLE_STATE + thread) !== IdleState.NOT_IDLE;
}

/** Wakes one of the pool's threads that has no fiber, and returns true. If there is none, it wakes all that are idle. */
export function wakeIdleWorkers(heap: Heap, pool: number): boolean {
  const { words } = heap;
  const last = lastThread(heap);
  for (let state = IdleState.EMPTY; state !== IdleState.NOT_IDLE; state--) {
    const idle = pool + state;
    // The lowest id is tried first, so that one thread stays warm and the rest can time out.
    for (let thread = 1; thread <= last; thread++) {
      const word = Table.IDLE_STATE + thread;
      if (Atomics.load(words, word) !== idle || !isActive(heap, thread)) continue;
      if (Atomics.compareExchange(words, word, idle, IdleState.NOT_IDLE) !== idle) continue;
      unpark(heap, thread);
      if (state === IdleState.EMPTY) return true;
    }
  }
  return false;
}
