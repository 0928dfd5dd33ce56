// The thread table says which thread slots are in use, and by what sort of thread.

import { LimitError } from "../base/errors.js";
import type { Heap } from "./heap.js";
import { Header, Slot, SlotBounds, slotOf, Table, ThreadId } from "./layout.js";

export const enum Role {
  VACANT,
  /** The thread made the heap. As a rule it is the main thread. */
  ROOT,
  SUPERVISOR,
  /** The thread runs the fibers of one context. */
  POOL,
  /** The thread is an external worker: one that the user started, and that attached a token. */
  EXTERNAL,
  /** The slot is claimed for a pool thread, by a transaction that has not committed. */
  RESERVED,
}

/** Claims the slot with the lowest vacant id, and returns that id. Any thread may call it, and it needs no lock. */
export function claimSlot(heap: Heap, role: Role): number {
  const { words } = heap;
  for (let thread = 1; thread <= ThreadId.MAX; thread++) {
    if (Atomics.compareExchange(words, Table.ROLE + thread, Role.VACANT, role) !== Role.VACANT) continue;
    for (let last = 0; last < thread; ) last = Atomics.compareExchange(words, Header.LAST_THREAD, last, thread);
    return thread;
  }
  throw new LimitError(
    `A program can have ${ThreadId.MAX} threads at once, and all are in use. Close contexts, or lower their max.`,
  );
}

/** Clears the slot of a thread that has been reaped, and leaves it for the next to claim. */
export function vacateSlot({ words }: Heap, thread: number): void {
  words.fill(0, slotOf(thread) + SlotBounds.CLEARED_FROM, slotOf(thread) + SlotBounds.CLEARED_UNTIL);
  Atomics.store(words, Table.ROLE + thread, Role.VACANT);
}

export function roleOf({ words }: Heap, thread: number): Role {
  return Atomics.load(words, Table.ROLE + thread);
}

/** Changes the role of a claimed slot, as part of a transaction. */
export function writeRole(heap: Heap, thread: number, role: Role): void {
  heap.write(Table.ROLE + thread, role);
}

/** Returns the highest id that was ever given out, which bounds every scan of the threads. */
export function lastThread(heap: Heap): number {
  return Atomics.load(heap.words, Header.LAST_THREAD);
}

/** Returns the ids of the slots that are in use. */
export function allThreads(heap: Heap): number[] {
  const threads: number[] = [];
  const last = lastThread(heap);
  for (let thread = 1; thread <= last; thread++) if (roleOf(heap, thread) !== Role.VACANT) threads.push(thread);
  return threads;
}

/**
 * Says whether partners may complete the thread's waiters. They may not before it has started, or once it is ending.
 */
export function isAccepting(heap: Heap, thread: number): boolean {
  return heap.words[Table.ACCEPTING + thread] !== 0;
}

export function setAccepting(heap: Heap, thread: number, accepting: boolean): void {
  Atomics.store(heap.words, Table.ACCEPTING + thread, accepting ? 1 : 0);
}

/** Returns the cell in which a thread leaves its part of a deadlock report. */
export function reportCellOf(thread: number): number {
  return slotOf(thread) + Slot.REPORT_CELL;
}
