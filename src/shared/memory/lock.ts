// These are short locks that name their owner, so that the reaper can free those of a dead thread.
//
// A lock is two words. Only the ends of a channel's buffer use the position and the flag.
//   word 0   bits 0-9: the owner, or 0 · bit 10: SLOW_PATH · bits 11-29: the position's low bits at the last unlock
//   word 1   the position, which the lock's holder may change. Unlocking copies it into word 0, so one store both
//            publishes a move and frees the lock.
//
// No user code runs under a lock, and no thread parks while it holds one. An error can still be thrown there, in three
// ways, and none of them leaves the lock held for good:
//   1. An allocation, or a claim of a thread slot, throws `LimitError`. That happens between transactions, so nothing
//      is half done, and the caller unlocks on its way out. `offerSend` and `withRegistryLock` are those callers.
//   2. A thread gives up on a further lock, with `LockBusy` or `WorkerDiedError`. It first undoes its transaction and
//      frees all its locks, so whoever catches the error must not unlock.
//   3. The stack overflows, which can happen anywhere. The thread's next lock of that rank cleans up, or else
//      `recoverFromOverflow` does.

import { WorkerDiedError } from "../base/errors.js";
import { Patience } from "../base/patience.js";
import { EXTERNAL_LOCK_TIMEOUT_MS, LOCK_SLEEP_MS, LOCK_SPIN_ROUNDS } from "../base/tuning.js";
import { host } from "../host/index.js";
import type { Heap } from "./heap.js";
import { Slot } from "./layout.js";
import { isUsersWorker } from "./lineage.js";
import { pause } from "./pause.js";

/** @private */
export const enum LockWord {
  OWNER = (1 << 10) - 1,
  /** This flag tells a channel's fast path to keep out. */
  SLOW_PATH = 1 << 10,
  POSITION_SHIFT = 11,
}

const enum LockField {
  POSITION = 1,
}

export const enum Published {
  /** Unlocking publishes only these bits of the position. */
  MASK = (1 << 19) - 1,
  /** `publishedPosition` returns this in place of a position while the fast path must keep out. */
  SLOW_PATH = -1,
}

/** A thread takes locks in this order, and holds at most one of each rank. */
export const enum Rank {
  REGISTRY,
  OBJECT,
  CHANNEL_HEAD,
  RUN_QUEUE,
  /** Where two mailboxes are needed, this is the one of the thread with the lower id. */
  MAILBOX,
  SECOND_MAILBOX,
  HEAP,
  COUNT,
}

/** A view with a `lockTimeout` throws this, since the holder may be dead. Only `retryWhenLockBusy` may catch it. */
export class LockBusy extends Error {}

/** Records the lock that this thread is about to take, so that a death just after taking it leaves a trace. */
function recordIntent(heap: Heap, rank: Rank, address: number): void {
  const held = heap.slot + Slot.HELD_LOCKS + rank;
  // If a lock of this rank is still recorded, a stack overflow has kept it from being released.
  if (heap.words[held] !== 0) abandonTransaction(heap, rank);
  heap.words[held] = address;
}

export function lock(heap: Heap, rank: Rank, address: number): void {
  const { words } = heap;
  recordIntent(heap, rank, address);
  // This plain read is only a guess, which the exchange checks.
  const unowned = words[address] & ~LockWord.OWNER;
  if (Atomics.compareExchange(words, address, unowned, unowned | heap.thread) !== unowned) contend(heap, address, 0);
}

/** Locks a channel's end, and sets SLOW_PATH in the same step. */
export function lockForSlowPath(heap: Heap, rank: Rank, address: number): void {
  const { words } = heap;
  recordIntent(heap, rank, address);
  const unowned = words[address] & ~LockWord.OWNER;
  const owned = unowned | LockWord.SLOW_PATH | heap.thread;
  if (Atomics.compareExchange(words, address, unowned, owned) !== unowned) contend(heap, address, LockWord.SLOW_PATH);
}

/** Takes a lock that has no position and no flag. It need not be read first, which saves a trip of its cache line. */
export function lockPlain(heap: Heap, rank: Rank, address: number): void {
  const { words } = heap;
  const held = heap.slot + Slot.HELD_LOCKS + rank;
  if (words[held] === 0) words[held] = address;
  else recordIntent(heap, rank, address);
  if (Atomics.compareExchange(words, address, 0, heap.thread) !== 0) contend(heap, address, 0);
}

export function unlockPlain({ words, slot }: Heap, rank: Rank, address: number): void {
  Atomics.store(words, address, 0);
  words[slot + Slot.HELD_LOCKS + rank] = 0;
}

/** Locks a channel's end, and waits for that if need be. Returns false, without the lock, if SLOW_PATH is set. */
export function lockForFastPath(heap: Heap, rank: Rank, address: number): boolean {
  const { words } = heap;
  if ((words[address] & (LockWord.OWNER | LockWord.SLOW_PATH)) === LockWord.SLOW_PATH) return false;
  lock(heap, rank, address);
  if ((words[address] & LockWord.SLOW_PATH) === 0) return true;
  unlock(heap, rank, address);
  return false;
}

/** Does the same as `lockForFastPath`, but also returns false, at once, if another thread holds the lock. */
export function tryLockForFastPath(heap: Heap, rank: Rank, address: number): boolean {
  const { words, slot } = heap;
  const word = words[address];
  if ((word & (LockWord.OWNER | LockWord.SLOW_PATH)) !== 0) return false;
  recordIntent(heap, rank, address);
  if (Atomics.compareExchange(words, address, word, word | heap.thread) === word) return true;
  words[slot + Slot.HELD_LOCKS + rank] = 0;
  return false;
}

/** Unlocks, and leaves SLOW_PATH as it is. */
export function unlock(heap: Heap, rank: Rank, address: number): void {
  unlockEnd(heap, rank, address, (heap.words[address] & LockWord.SLOW_PATH) !== 0);
}

/** Unlocks a channel's end, publishes its position, and sets or clears SLOW_PATH, all in one store. */
export function unlockEnd(heap: Heap, rank: Rank, address: number, slowPath: boolean): void {
  const { words } = heap;
  const position = words[address + LockField.POSITION] & Published.MASK;
  Atomics.store(words, address, (position << LockWord.POSITION_SHIFT) | (slowPath ? LockWord.SLOW_PATH : 0));
  words[heap.slot + Slot.HELD_LOCKS + rank] = 0;
}

/** Returns the address of the lock of that rank that this thread holds, or 0. */
export function heldLock(heap: Heap, rank: Rank): number {
  return heap.words[heap.slot + Slot.HELD_LOCKS + rank];
}

/** Gives a lock that no other thread can see yet its first position. */
export function formatPosition(words: Int32Array, address: number, position: number): void {
  words[address + LockField.POSITION] = position;
  words[address] = (position & Published.MASK) << LockWord.POSITION_SHIFT;
}

/** Returns the position's low bits at the last unlock. The load also makes visible all that was written before that. */
export function publishedPosition(words: Int32Array, address: number): number {
  const word = Atomics.load(words, address);
  return word & LockWord.SLOW_PATH ? Published.SLOW_PATH : word >> LockWord.POSITION_SHIFT;
}

function contend(heap: Heap, address: number, flags: number): void {
  const { words } = heap;
  const spins = host.cores() > 1 ? LOCK_SPIN_ROUNDS : 0;
  let patience: Patience | undefined;
  let last = 0;
  for (let round = 0; ; round++) {
    const word = Atomics.load(words, address);
    if ((word & LockWord.OWNER) === 0) {
      if (Atomics.compareExchange(words, address, word, word | flags | heap.thread) === word) return;
    } else if (round < spins) {
      pause(heap, 4 << Math.min(round, 8));
    } else {
      // The holder has lost its core, or is dead. Unlocking sends no wake-up, which would cost every operation a
      // system call, so give the core away for a moment. A page's main thread may not sleep, and keeps spinning.
      const now = host.now();
      if (patience === undefined || (word !== last && heap.lockTimeout === 0)) {
        patience = new Patience(heap.lockTimeout || EXTERNAL_LOCK_TIMEOUT_MS, now);
      }
      last = word;
      if (patience.nextStep(now) === 0) giveUpIfAllowed(heap, word & LockWord.OWNER);
      if (host.canBlock) Atomics.wait(words, address, word, LOCK_SLEEP_MS);
    }
  }
}

/** Undoes the transaction before it throws, or a `finally` on the way out could commit or unlock half of it. */
function giveUpIfAllowed(heap: Heap, holder: number): void {
  if (heap.lockTimeout !== 0) {
    abandonTransaction(heap);
    throw new LockBusy();
  }
  // Only the parent of a user's worker hears of its death, and that parent may be this thread.
  if (isUsersWorker(heap, holder)) {
    abandonTransaction(heap);
    throw new WorkerDiedError(
      "A worker of your own was stopped in the middle of an operation, and its exit has not been seen yet. " +
        "Await worker.terminate() before using what you shared with it, then try again.",
    );
  }
}

/** Undoes the view's unfinished transaction, and frees its locks from the rank `first` on. It never waits. */
export function abandonTransaction(heap: Heap, first = Rank.REGISTRY): void {
  const { words, slot } = heap;
  heap.rollBack();
  for (let rank = Rank.COUNT - 1; rank >= first; rank--) {
    const address = heldLock(heap, rank);
    if (address !== 0 && (Atomics.load(words, address) & LockWord.OWNER) === heap.thread) unlock(heap, rank, address);
    words[slot + Slot.HELD_LOCKS + rank] = 0;
  }
}

/** Undoes whatever a stack overflow has cut short. Call it only where this thread should hold no lock. */
export function recoverFromOverflow(heap: Heap): void {
  if (holdsAnyLock(heap) || heap.inTransaction()) abandonTransaction(heap);
}

export function holdsAnyLock(heap: Heap): boolean {
  let held = 0;
  for (let rank = 0; rank < Rank.COUNT; rank++) held |= heldLock(heap, rank);
  return held !== 0;
}
