// A channel's buffer has two ends. Senders work at the tail and receivers at the head, on separate cache lines.
//
// Each end is a lock with a position. It remembers where the far end was, and looks again only when that knowledge is used
// up. Unlocking an end publishes its new position, so a send or a receive is one compare-exchange and one store, and a
// thread that dies leaves it either done or not done.
//
// Invariants
//   1. The values are in the slots from the head's position up to the tail's. Positions wrap around.
//   2. An end's FAR is never ahead of the far end's position.

import type { Heap } from "../../shared/memory/heap.js";
import {
  formatPosition,
  Published,
  positionOf,
  publishedPosition,
  setPosition,
  writePosition,
} from "../../shared/memory/lock.js";
import { prefetch, slotIn, worthPrefetching } from "./ring.js";

/** An end starts with the two words of its lock, which hold its position. */
const enum End {
  /** The far end was at this position when this end last looked. */
  FAR = 2,
  /** Each end has its own copy of the ring's address and mask, so that it need not read the other's cache line. */
  RING = 3,
  MASK = 4,
  /** This thread was the last to use this end. It is only a hint, for deciding whether to spin. */
  USER = 5,
  /** The far end had moved this far, the last time that it had. It is only a hint, for deciding how long to pause. */
  GAIN = 6,
}

const enum Position {
  WRAP = 0x3fffffff,
  /** Positions start just short of the wrap, so that every channel that is used at all tests it. */
  FIRST = WRAP - 20,
}

/** This is the result of trying something with the lock of one end only. */
export const enum Attempt {
  DONE,
  /** The buffer was full, or empty, at some instant during the call. */
  BLOCKED,
  /** Only the slow path, which takes both locks, can tell. */
  SLOW_PATH,
  /** What was known of the far end is used up, and the caller asked not to look again yet. */
  UNKNOWN,
}

export function formatEnd(words: Int32Array, end: number): void {
  formatPosition(words, end, Position.FIRST);
  words[end + End.FAR] = Position.FIRST;
}

/** Returns how many values lie between the two ends. It is exact only under both locks. */
export function distanceBetween(words: Int32Array, head: number, tail: number): number {
  return (positionOf(words, tail) - positionOf(words, head)) & Position.WRAP;
}

/** Returns how many values the head knows to be there, without looking across. */
export function knownValues(words: Int32Array, head: number): number {
  return (words[head + End.FAR] - positionOf(words, head)) & Position.WRAP;
}

/** Returns how many slots the tail must take to be in use, without looking across. */
export function assumedInUse(words: Int32Array, tail: number): number {
  return (positionOf(words, tail) - words[tail + End.FAR]) & Position.WRAP;
}

/** Moves a locked end on in one plain store. That is enough where no block changes hands. */
export function advance(words: Int32Array, end: number, count: number): void {
  setPosition(words, end, (positionOf(words, end) + count) & Position.WRAP);
}

/** Moves a locked end on as part of a transaction. */
export function writeAdvance(heap: Heap, end: number, count: number): void {
  writePosition(heap, end, (positionOf(heap.words, end) + count) & Position.WRAP);
}

export function ringOf(words: Int32Array, end: number): number {
  return words[end + End.RING];
}

export function maskOf(words: Int32Array, end: number): number {
  return words[end + End.MASK];
}

/** Points an end at a ring of `size` slots, or at none, as part of a transaction. */
export function writeRing(heap: Heap, end: number, ring: number, size: number): void {
  heap.write(end + End.RING, ring);
  heap.write(end + End.MASK, Math.max(0, size - 1));
}

/** Returns the slot at an end's position. */
export function slotAt(words: Int32Array, end: number): number {
  return slotIn(words[end + End.RING], words[end + End.MASK], positionOf(words, end));
}

export function lastUserOf(words: Int32Array, end: number): number {
  return words[end + End.USER];
}

export function noteUser(heap: Heap, end: number): void {
  heap.words[end + End.USER] = heap.thread;
}

export function lastGainOf(words: Int32Array, end: number): number {
  return words[end + End.GAIN];
}

/** Tells each end exactly where the other is. The caller holds both locks. */
export function synchronizeEnds(words: Int32Array, head: number, tail: number): void {
  words[head + End.FAR] = positionOf(words, tail);
  words[tail + End.FAR] = positionOf(words, head);
}

/**
 * Brings what a locked end knows of the far end up to date, and returns DONE if that has moved. For the tail, `room` is how
 * many values the ring holds. For the head it is 0.
 */
export function lookAcross(heap: Heap, end: number, farEnd: number, room: number): Attempt {
  const { words } = heap;
  noteUser(heap, end);
  const published = publishedPosition(words, farEnd);
  if (published === Published.SLOW_PATH) return Attempt.SLOW_PATH;
  // Only the position's low bits are published, so this may fall short by whole laps of them, but it never overshoots.
  const known = words[end + End.FAR];
  const moved = (published - known) & Published.MASK;
  words[end + End.FAR] = (known + moved) & Position.WRAP;
  if (moved > 0) {
    words[end + End.GAIN] = moved;
    if (worthPrefetching(moved) && lastUserOf(words, farEnd) !== heap.thread) {
      // The slots that the tail has gained start `room` past where it last saw the head. The tail comes first in a channel.
      prefetch(heap, ringOf(words, end), maskOf(words, end), known + room, moved, end < farEnd);
    }
    return Attempt.DONE;
  }
  // The far end may be exactly whole laps ahead. The atomic load above orders this plain read after the write that it published.
  return ((positionOf(words, farEnd) - known) & Position.WRAP) > Published.MASK ? Attempt.SLOW_PATH : Attempt.BLOCKED;
}
