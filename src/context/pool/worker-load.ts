// Each thread keeps counts of its fibers in its slot. Only the thread itself changes them, and after its death the
// reaper. Any thread may read them.

import type { Heap } from "../../shared/memory/heap.js";
import { Slot, slotOf } from "../../shared/memory/layout.js";
import type { FiberTotals } from "./pool-record.js";

const enum Load {
  /** This many fibers have started on the thread and have not ended. */
  LIVE = 0,
  /**
   * The heartbeat changes whenever the thread looks for fibers to start. It is negative while the thread loads code.
   */
  HEARTBEAT = 1,
  COMPLETED = 2, // a float
  FAILED = 4, // a float
}

const enum Residents {
  ACTORS = 0,
  /** This many task modules are on their way in, whether or not a fiber still waits for them. */
  LOADING = 1,
  /** The newest actor was made at this time on the shared clock. */
  NEWEST_ACTOR = 2, // a float
}

export function liveFibersOn(heap: Heap, thread: number): number {
  return Atomics.load(heap.words, slotOf(thread) + Slot.WORKER_LOAD + Load.LIVE);
}

export function actorsOn(heap: Heap, thread: number): number {
  return Atomics.load(heap.words, slotOf(thread) + Slot.RESIDENTS + Residents.ACTORS);
}

/** Returns when the newest of a thread's actors was made, or 0 if it has none. */
export function newestActorOn(heap: Heap, thread: number): number {
  return actorsOn(heap, thread) === 0
    ? 0
    : heap.floats[(slotOf(thread) + Slot.RESIDENTS + Residents.NEWEST_ACTOR) >> 1];
}

export function publishActors(heap: Heap, count: number, newest: number): void {
  heap.floats[(heap.slot + Slot.RESIDENTS + Residents.NEWEST_ACTOR) >> 1] = newest;
  Atomics.store(heap.words, heap.slot + Slot.RESIDENTS + Residents.ACTORS, count);
}

export function isLoading(heap: Heap, thread: number): boolean {
  return Atomics.load(heap.words, slotOf(thread) + Slot.RESIDENTS + Residents.LOADING) > 0;
}

/** Shows this thread as loading a module until `load` has settled. */
export function showLoading(heap: Heap, load: Promise<unknown>): void {
  const count = (change: number): number =>
    Atomics.add(heap.words, heap.slot + Slot.RESIDENTS + Residents.LOADING, change);
  const end = (): number => count(-1);
  count(1);
  load.then(end, end);
}

/** Returns what placement evens out. An actor weighs as much as a fiber, since a call of it may come at any time. */
export function loadOn(heap: Heap, thread: number): number {
  return liveFibersOn(heap, thread) + actorsOn(heap, thread);
}

/** Shows that this thread may hold a fiber which is neither queued nor counted as live, or that it no longer does. */
export function showTaking(heap: Heap, taking: boolean): void {
  Atomics.store(heap.words, heap.slot + Slot.TAKING, Number(taking));
}

/** Says whether a thread has a fiber. Whoever finds the queue empty first, and then asks this, misses none. */
export function holdsFiber(heap: Heap, thread: number): boolean {
  return Atomics.load(heap.words, slotOf(thread) + Slot.TAKING) === 1 || liveFibersOn(heap, thread) > 0;
}

/** Counts a fiber as live, after which the thread is no longer taking it. */
export function countFiberStart({ words, slot }: Heap): void {
  Atomics.add(words, slot + Slot.WORKER_LOAD + Load.LIVE, 1);
  Atomics.store(words, slot + Slot.TAKING, 0);
}

/** Counts the end of one of this thread's fibers. */
export function countFiberEnd(heap: Heap, failed: boolean): void {
  heap.floats[(heap.slot + Slot.WORKER_LOAD + (failed ? Load.FAILED : Load.COMPLETED)) >> 1]++;
  Atomics.sub(heap.words, heap.slot + Slot.WORKER_LOAD + Load.LIVE, 1);
}

/** Changes nothing, but falls either before or after each `countFiberEnd` of the thread, and is seen as they are. */
export function touchLiveCount(heap: Heap, thread: number): void {
  Atomics.add(heap.words, slotOf(thread) + Slot.WORKER_LOAD + Load.LIVE, 0);
}

/** Counts a fiber that has died with the view's thread. */
export function countFiberDeath(heap: Heap): void {
  heap.floats[(heap.slot + Slot.WORKER_LOAD + Load.FAILED) >> 1]++;
}

export function totalsOf({ floats }: Heap, thread: number): FiberTotals {
  const counts = slotOf(thread) + Slot.WORKER_LOAD;
  return { completed: floats[(counts + Load.COMPLETED) >> 1], failed: floats[(counts + Load.FAILED) >> 1] };
}

export function heartbeatOf(heap: Heap, thread: number): number {
  return Atomics.load(heap.words, slotOf(thread) + Slot.WORKER_LOAD + Load.HEARTBEAT);
}

/** The store is atomic, so that the threads that are unparked next are sure to see it. */
export function setHeartbeat(heap: Heap, heartbeat: number): void {
  Atomics.store(heap.words, heap.slot + Slot.WORKER_LOAD + Load.HEARTBEAT, heartbeat);
}
