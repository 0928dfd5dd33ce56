// This is a channel as all threads see it: the two ends of its buffer, its two queues of parked callers, and its flags.
//
// Invariants
//   1. The ring, the queues and STATE change only under the locks of both ends. A rendezvous has only the tail's. The
//      one exception is that the node of a decided waiter may be unlinked under the tail's lock alone.
//   2. An end has SLOW_PATH set while both locks are held, and whenever moving that end alone would be wrong: the tail
//      if anyone is parked or the channel is closed, and the head if a sender is parked or a value has been returned.
//      So the fast path never needs to wake anybody, and never overtakes a parked caller.
//   3. STATE leaves OPEN once, by one store that no undo takes back. The error is committed to its cell before the
//      store of FAILED, and never changes after it. So whoever reads FAILED may read the error without a lock.
//   4. In any other state the cell means nothing. It may own the error of a thread that died between those two steps.

import { holdsBlock, moveCell, takeBlock } from "../../shared/memory/cell.js";
import type { Heap } from "../../shared/memory/heap.js";
import { Kind } from "../../shared/memory/kind.js";
import { firstLink } from "../../shared/memory/list.js";
import { lockForSlowPath, Rank, unlockEnd } from "../../shared/memory/lock.js";
import { createObject, lockObject, unlockObject } from "../../shared/memory/objects.js";
import { unparkPending } from "../../shared/memory/wake-word.js";
import { distanceBetween, formatEnd, synchronizeEnds, writeRing, writeRingRoom } from "./end.js";

const enum Chan {
  /** The tail's lock is the one that every object has. */
  TAIL = 4,
  /** A rendezvous has the cell for its error here, in four words of the tail that only a buffer would use. */
  RENDEZVOUS_ERROR = 6,
  /** Its list of returned values is in that cell's spare word. */
  RENDEZVOUS_RETURNED = 7,
  /** This is the capacity, but no more than `MOST_VALUES`. */
  CAPACITY = 12,
  RECEIVERS = 13,
  SENDERS = 14,
  STATE = 15,
  /** A rendezvous has no buffer, and ends here. */
  RENDEZVOUS_SIZE = 16,
  /** This is the cell for the error of a channel with a buffer. It lies in the gap that keeps the ends apart. */
  ERROR = 20,
  HEAD = 32,
  EXACT_CAPACITY = 40, // a float
  /** A ticker has a period, and the time of its next tick on the shared clock. */
  PERIOD = 42, // a float
  DUE = 44, // a float
  /** This is the list of the values that receivers have returned. */
  RETURNED = 46,
  BUFFERED_SIZE = 48,
}

const enum State {
  OPEN,
  CLOSED,
  /** The channel is closed, and has an error. */
  FAILED,
}

/** No heap has room for more values than this. */
const MOST_VALUES = 1 << 28;

export function createChannel(heap: Heap, capacity: number): number {
  const channel = createObject(heap, capacity === 0 ? Chan.RENDEZVOUS_SIZE : Chan.BUFFERED_SIZE, Kind.CHANNEL);
  if (capacity === 0) return channel;
  heap.words[channel + Chan.CAPACITY] = Math.min(capacity, MOST_VALUES);
  heap.floats[(channel + Chan.EXACT_CAPACITY) >> 1] = capacity;
  formatEnd(heap.words, tailOf(channel));
  formatEnd(heap.words, headOf(channel));
  return channel;
}

export function tailOf(channel: number): number {
  return channel + Chan.TAIL;
}

export function headOf(channel: number): number {
  return channel + Chan.HEAD;
}

export function receiversOf(channel: number): number {
  return channel + Chan.RECEIVERS;
}

export function sendersOf(channel: number): number {
  return channel + Chan.SENDERS;
}

/** Returns the address of the list that returned.ts keeps. */
export function returnedOf(heap: Heap, channel: number): number {
  return channel + (capacityOf(heap, channel) === 0 ? Chan.RENDEZVOUS_RETURNED : Chan.RETURNED);
}

/** Says whether a value that a receiver has returned is waiting. Without the locks, the answer is only a hint. */
export function hasReturned(heap: Heap, channel: number): boolean {
  return heap.words[returnedOf(heap, channel)] !== 0;
}

/** Says whether any receiver is queued. Without the locks, the answer is only a hint. */
export function hasReceivers(heap: Heap, channel: number): boolean {
  return firstLink(heap, channel + Chan.RECEIVERS) !== 0;
}

/** Says whether any sender is queued. Without the locks, the answer is only a hint. */
export function hasSenders(heap: Heap, channel: number): boolean {
  return firstLink(heap, channel + Chan.SENDERS) !== 0;
}

/** Returns the capacity as a 32-bit number, which is 0 for a rendezvous. */
export function capacityOf(heap: Heap, channel: number): number {
  return heap.words[channel + Chan.CAPACITY];
}

/** Returns the capacity as the user gave it, which may be `Infinity`. */
export function exactCapacityOf(heap: Heap, channel: number): number {
  return capacityOf(heap, channel) === 0 ? 0 : heap.floats[(channel + Chan.EXACT_CAPACITY) >> 1];
}

/** Gives the channel a ring of `size` slots, or none, as part of a transaction. The caller holds both locks. */
export function writeChannelRing(heap: Heap, channel: number, ring: number, size: number): void {
  writeRing(heap, tailOf(channel), ring, size);
  writeRing(heap, headOf(channel), ring, size);
  writeRingRoom(heap, tailOf(channel), Math.min(size, capacityOf(heap, channel)));
}

/**
 * Returns how many values are in the buffer. It is exact under both locks, and otherwise a hint that may even be
 * nonsense.
 */
export function lengthOf(heap: Heap, channel: number): number {
  return capacityOf(heap, channel) === 0 ? 0 : distanceBetween(heap.words, channel + Chan.HEAD, channel + Chan.TAIL);
}

/** Says whether the channel is closed, with an error or without. It needs no lock. */
export function isClosed(heap: Heap, channel: number): boolean {
  return Atomics.load(heap.words, channel + Chan.STATE) !== State.OPEN;
}

/** Says the same by a plain read, which is exact under the locks, and otherwise a hint. */
export function readsClosed(heap: Heap, channel: number): boolean {
  return heap.words[channel + Chan.STATE] !== State.OPEN;
}

/** Says whether the channel was closed with an error. It needs no lock. */
export function isFailed(heap: Heap, channel: number): boolean {
  return Atomics.load(heap.words, channel + Chan.STATE) === State.FAILED;
}

/** Returns the cell that has the error of a failed channel. */
export function errorCellOf(heap: Heap, channel: number): number {
  return channel + (capacityOf(heap, channel) === 0 ? Chan.RENDEZVOUS_ERROR : Chan.ERROR);
}

/** Closes an open channel. The caller holds both locks. */
export function markClosed(heap: Heap, channel: number): void {
  Atomics.store(heap.words, channel + Chan.STATE, State.CLOSED);
}

/**
 * Closes an open channel with the error that it takes from `cell`. The caller holds both locks. Returns the block that
 * a dead thread had left in the error's place, or 0. This thread then owns that, and destroys it after it has unlocked.
 */
export function markFailed(heap: Heap, channel: number, cell: number): number {
  const place = errorCellOf(heap, channel);
  const stale = holdsBlock(heap, place) ? takeBlock(heap, place) : 0;
  moveCell(heap, cell, place);
  heap.commit();
  Atomics.store(heap.words, channel + Chan.STATE, State.FAILED);
  return stale;
}

/** Takes the locks of both ends. */
export function lockChannel(heap: Heap, channel: number): void {
  lockForSlowPath(heap, Rank.OBJECT, channel + Chan.TAIL);
  if (capacityOf(heap, channel) !== 0) lockForSlowPath(heap, Rank.CHANNEL_HEAD, channel + Chan.HEAD);
}

/** Commits, unlocks both ends so that invariant 2 holds, and then unparks whoever was sent mail under the locks. */
export function unlockChannel(heap: Heap, channel: number): void {
  const senders = hasSenders(heap, channel);
  heap.commit();
  if (capacityOf(heap, channel) !== 0) {
    synchronizeEnds(heap.words, channel + Chan.HEAD, channel + Chan.TAIL);
    unlockEnd(heap, Rank.CHANNEL_HEAD, channel + Chan.HEAD, senders || heap.words[channel + Chan.RETURNED] !== 0);
  }
  unlockEnd(
    heap,
    Rank.OBJECT,
    channel + Chan.TAIL,
    senders || hasReceivers(heap, channel) || readsClosed(heap, channel),
  );
  unparkPending(heap);
}

/** Makes a ticker of a new channel with a buffer. */
export function makeTicker(heap: Heap, channel: number, period: number, now: number): void {
  heap.floats[(channel + Chan.PERIOD) >> 1] = period;
  heap.floats[(channel + Chan.DUE) >> 1] = now + period;
}

export function isTicker(heap: Heap, channel: number): boolean {
  return capacityOf(heap, channel) !== 0 && heap.floats[(channel + Chan.PERIOD) >> 1] > 0;
}

/** Returns when a ticker's next tick is due, on the shared clock. */
export function tickDueAt(heap: Heap, channel: number): number {
  lockObject(heap, channel);
  const due = heap.floats[(channel + Chan.DUE) >> 1];
  unlockObject(heap, channel);
  return due;
}

/**
 * Returns how long a tick has been due, which is negative if none is. If one is, the caller is the one to send it, and
 * the next is due at the first period after `now`.
 */
export function claimTick(heap: Heap, channel: number, now: number): number {
  const period = heap.floats[(channel + Chan.PERIOD) >> 1];
  lockObject(heap, channel);
  const due = heap.floats[(channel + Chan.DUE) >> 1];
  if (due <= now) heap.floats[(channel + Chan.DUE) >> 1] = due + (Math.floor((now - due) / period) + 1) * period;
  unlockObject(heap, channel);
  return now - due;
}
