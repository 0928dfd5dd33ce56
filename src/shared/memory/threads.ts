// The thread table, and each thread's doorbell.

import { LimitError } from "../base/errors.js";
import type { Heap } from "./heap.js";
import { Header, Limit, Role, Seat, seatOf, Table } from "./layout.js";

export const enum Bell {
  /** The thread will look at its bell again before it sleeps. */
  AWAKE,
  RUNG,
  ASLEEP,
}

/** Reserves the lowest vacant id. Any thread. */
export function takeSeat(heap: Heap, role: Role): number {
  const { words } = heap;
  for (let thread = 1; thread <= Limit.THREADS; thread++) {
    if (Atomics.compareExchange(words, Table.ROLE + thread, Role.VACANT, role) !== Role.VACANT) continue;
    for (let last = 0; last < thread; ) last = Atomics.compareExchange(words, Header.LAST_THREAD, last, thread);
    return thread;
  }
  throw new LimitError(
    `A program can have ${Limit.THREADS} threads at once, and all are in use. Close contexts, or lower their max.`,
  );
}

/** Wipes the seat of a thread that has ended and been cleaned up after, for the next to use. */
export function vacateSeat({ words }: Heap, thread: number): void {
  const seat = seatOf(thread);
  words.fill(0, seat + Seat.LIVE_FIBERS, seat + Seat.JOURNAL);
  words[Table.ASLEEP + thread] = 0;
  Atomics.store(words, seat + Seat.BELL, Bell.AWAKE);
  Atomics.store(words, Table.ROLE + thread, Role.VACANT);
}

export function roleOf({ words }: Heap, thread: number): Role {
  return Atomics.load(words, Table.ROLE + thread);
}

/** The ids in use. */
export function seatedThreads(heap: Heap): number[] {
  const threads: number[] = [];
  const last = Atomics.load(heap.words, Header.LAST_THREAD);
  for (let thread = 1; thread <= last; thread++) if (roleOf(heap, thread) !== Role.VACANT) threads.push(thread);
  return threads;
}

/**
 * Makes `thread` look at its inbox and its duties. Publish first, then ring. A sleeper sets ASLEEP only by exchange
 * from AWAKE, so either it sees RUNG and stays up, or we see ASLEEP and notify.
 */
export function ring({ words }: Heap, thread: number): void {
  const bell = seatOf(thread) + Seat.BELL;
  if (Atomics.exchange(words, bell, Bell.RUNG) !== Bell.ASLEEP) return;
  words[Table.ASLEEP + thread] = 0;
  Atomics.notify(words, bell);
}

/** Rings every thread, and notifies even those already rung: their ringer may have died before it notified. */
export function ringAll(heap: Heap): void {
  for (const thread of seatedThreads(heap)) {
    ring(heap, thread);
    Atomics.notify(heap.words, seatOf(thread) + Seat.BELL);
  }
}

export function awakeThreads({ words }: Heap): number {
  let awake = 0;
  for (let thread = words[Header.LAST_THREAD]; thread > 0; thread--) {
    if (words[Table.ACCEPTING + thread] !== 0 && words[Table.ASLEEP + thread] === 0) awake++;
  }
  return awake;
}
