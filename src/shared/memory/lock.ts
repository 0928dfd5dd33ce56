// Short locks that name their owner, so that a dead thread's can be freed.
//
// A lock is two words:
//   word 0   bits 0-9: the owner, or 0 · bit 10: DETOUR · bits 11-29: the low bits of word 1 at the last unlock
//   word 1   a position. Only a channel's ends use it: unlocking then publishes the move in the same store.
//
// No user code runs under a lock, and no thread parks while it holds one.

import { WorkerDiedError } from "../base/errors.js";
import { host } from "../host/index.js";
import type { Heap } from "./heap.js";
import { Seat, seatOf } from "./layout.js";

export const enum Lock {
  POSITION = 1,
  OWNER = (1 << 10) - 1,
  /** Tells a channel's fast path to keep out. */
  DETOUR = 1 << 10,
  POSITION_SHIFT = 11,
  POSITION_MASK = (1 << 19) - 1,
}

/** Locks are taken in this order, at most one of each rank. */
export const enum Rank {
  ROSTER,
  OBJECT,
  CHANNEL_HEAD,
  /** The desk of the thread with the lower id, where two are needed. */
  DESK,
  SECOND_DESK,
  HEAP,
  COUNT,
}

/** Sends an impatient view's thread back to its event loop, since the holder may be dead. Only `persist` may catch it. */
export class LockBusy extends Error {}

const SPINS = 12;
const NAP_MS = 0.05;
const GUEST_PATIENCE_MS = 5000;

/** Says which lock first: a death just after the exchange must leave a trace. One that is there is an overflow's. */
function announce(heap: Heap, rank: Rank, address: number): void {
  const held = heap.seat + Seat.HELD + rank;
  if (heap.words[held] !== 0) abandonTransaction(heap, rank);
  heap.words[held] = address;
}

export function lock(heap: Heap, rank: Rank, address: number, flags = 0): void {
  const { words } = heap;
  announce(heap, rank, address);
  const free = words[address] & ~Lock.OWNER; // A guess, which the exchange checks.
  if (Atomics.compareExchange(words, address, free, free | flags | heap.thread) !== free) contend(heap, address, flags);
}

/** For a lock with no position and no flags. Not reading it first saves a trip of its cache line. */
export function lockPlain(heap: Heap, rank: Rank, address: number): void {
  const { words } = heap;
  announce(heap, rank, address);
  if (Atomics.compareExchange(words, address, 0, heap.thread) !== 0) contend(heap, address, 0);
}

/** For a channel's end. False, at once, if it is held or has DETOUR set. */
export function tryLockEnd(heap: Heap, rank: Rank, address: number): boolean {
  const { words, seat } = heap;
  const free = words[address];
  if ((free & (Lock.OWNER | Lock.DETOUR)) !== 0) return false;
  announce(heap, rank, address);
  if (Atomics.compareExchange(words, address, free, free | heap.thread) === free) return true;
  words[seat + Seat.HELD + rank] = 0;
  return false;
}

/** Leaves DETOUR as it is. */
export function unlock(heap: Heap, rank: Rank, address: number): void {
  unlockWith(heap, rank, address, heap.words[address] & Lock.DETOUR);
}

export function unlockWith(heap: Heap, rank: Rank, address: number, flags: number): void {
  const { words } = heap;
  const position = words[address + Lock.POSITION] & Lock.POSITION_MASK;
  Atomics.store(words, address, (position << Lock.POSITION_SHIFT) | flags);
  words[heap.seat + Seat.HELD + rank] = 0;
}

function contend(heap: Heap, address: number, flags: number): void {
  const { words } = heap;
  const spins = host.cores() > 1 ? SPINS : 0;
  let since = 0;
  let last = 0;
  for (let round = 0; ; round++) {
    const word = Atomics.load(words, address);
    if ((word & Lock.OWNER) === 0) {
      if (Atomics.compareExchange(words, address, word, word | flags | heap.thread) === word) return;
    } else if (round < spins) {
      pause(heap, 4 << Math.min(round, 8));
    } else {
      // The holder has lost its core, or is dead. Unlocking sends no wake-up, which would cost every operation a
      // system call, so give the core away for a moment. A page's main thread may not, and keeps spinning.
      const now = performance.now();
      if (since === 0 || (word !== last && heap.patience === 0)) since = now;
      last = word;
      checkPatience(heap, word & Lock.OWNER, now - since);
      if (host.canBlock) Atomics.wait(words, address, word, NAP_MS);
    }
  }
}

/** Giving up undoes the transaction first, or a `finally` on the way out could commit or unlock half of it. */
function checkPatience(heap: Heap, holder: number, waited: number): void {
  if (heap.patience !== 0 && waited > heap.patience) {
    abandonTransaction(heap);
    throw new LockBusy();
  }
  // Only the parent of a user's worker hears of its death, and that parent may be this thread.
  if (waited > GUEST_PATIENCE_MS && heap.words[seatOf(holder) + Seat.LINEAGE] !== 0) {
    abandonTransaction(heap);
    throw new WorkerDiedError(
      "A worker of your own was stopped in the middle of an operation, and its exit has not been seen yet. " +
        "Await worker.terminate() before using what you shared with it, then try again.",
    );
  }
}

/** Undoes the view's unfinished transaction and frees its locks, from the rank `first` on. Never waits. */
export function abandonTransaction(heap: Heap, first = Rank.ROSTER): void {
  const { words, seat } = heap;
  heap.rollBack();
  for (let rank = Rank.COUNT - 1; rank >= first; rank--) {
    const address = words[seat + Seat.HELD + rank];
    if (address !== 0 && (Atomics.load(words, address) & Lock.OWNER) === heap.thread) unlock(heap, rank, address);
    words[seat + Seat.HELD + rank] = 0;
  }
}

/**
 * No error of ours is thrown under a lock, but the engine's stack overflow can be. Called where no lock should be held,
 * this undoes what one has cut short.
 */
export function recoverFromOverflow(heap: Heap): void {
  const { words, seat } = heap;
  let held = words[seat + Seat.JOURNAL_LENGTH];
  for (let rank = 0; rank < Rank.COUNT; rank++) held |= words[seat + Seat.HELD + rank];
  if (held !== 0) abandonTransaction(heap);
}

/** Burns a few nanoseconds a step, touching no line that another thread uses. */
export function pause(heap: Heap, steps: number): void {
  const { words, seat } = heap;
  for (let step = 0; step < steps; step++) Atomics.load(words, seat + Seat.JOURNAL_LENGTH);
}
