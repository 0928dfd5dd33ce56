// A channel's buffer has two ends. Senders work at the tail and receivers at the head, on separate cache lines.
//
// Each end is a lock with a position. It remembers where the far end was, and looks again only when that knowledge is
// used up. Unlocking an end publishes its new position, so a send or a receive is one compare-exchange and one store,
// and a thread that dies leaves it either done or not done.
//
// Invariants
//   1. The values are in the slots from the head's position up to the tail's. Positions wrap around.
//   2. An end's FAR is never ahead of the far end's position.

import type { Heap } from "../../shared/memory/heap.js";
import { formatPosition, Published, publishedPosition } from "../../shared/memory/lock.js";
import { loadNumber, prefetch, slotIn, storeNumber, worthPrefetching } from "./ring.js";

/** An end starts with its lock. */
const enum End {
  /** This is the second word of the lock, which unlocking publishes. */
  POSITION = 1,
  /** The far end was at this position when this end last looked. */
  FAR = 2,
  /** Each end has its own copy of the ring's address and mask, so that it need not read the other's cache line. */
  RING = 3,
  MASK = 4,
  /** This thread was the last to use this end. It is only a hint, for deciding whether to spin. */
  USER = 5,
  /** The far end had moved this far, the last time that it had. It is only a hint, for deciding how long to pause. */
  GAIN = 6,
  /** At the tail, this many values fit without growing the ring. At the head it stays 0. */
  ROOM = 7,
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

export function positionOf(words: Int32Array, end: number): number {
  return words[end + End.POSITION];
}

/** Returns how many values lie between the two ends. It is exact only under both locks. */
export function distanceBetween(words: Int32Array, head: number, tail: number): number {
  return (words[tail + End.POSITION] - words[head + End.POSITION]) & Position.WRAP;
}

/** Returns how many values the head knows to be there, without looking across. */
export function knownValues(words: Int32Array, head: number): number {
  return (words[head + End.FAR] - words[head + End.POSITION]) & Position.WRAP;
}

/** Returns how many more values the tail knows to fit, without looking across. */
export function knownRoom(words: Int32Array, tail: number): number {
  return words[tail + End.ROOM] - ((words[tail + End.POSITION] - words[tail + End.FAR]) & Position.WRAP);
}

/** Moves a locked end on in one plain store. That is enough where no block changes hands. */
export function advance(words: Int32Array, end: number, count: number): void {
  words[end + End.POSITION] = (words[end + End.POSITION] + count) & Position.WRAP;
}

/** Moves a locked end on as part of a transaction. */
export function writeAdvance(heap: Heap, end: number, count: number): void {
  heap.write(end + End.POSITION, (heap.words[end + End.POSITION] + count) & Position.WRAP);
}

/** Stores a number other than NaN at a locked tail that has room, and moves the tail on. */
export function appendNumber({ words, floats }: Heap, tail: number, value: number): void {
  const position = words[tail + End.POSITION];
  storeNumber(floats, words[tail + End.RING], words[tail + End.MASK], position, value);
  words[tail + End.POSITION] = (position + 1) & Position.WRAP;
}

/**
 * Takes the number at a locked head that has a value. If the value is anything else, it stays, and the result is NaN.
 */
export function removeNumber({ words, floats }: Heap, head: number): number {
  const position = words[head + End.POSITION];
  const value = loadNumber(floats, words[head + End.RING], words[head + End.MASK], position);
  if (!Number.isNaN(value)) words[head + End.POSITION] = (position + 1) & Position.WRAP;
  return value;
}

/** Returns how many values fit in the ring that the tail has now. */
export function ringRoomOf(words: Int32Array, tail: number): number {
  return words[tail + End.ROOM];
}

export function writeRingRoom(heap: Heap, tail: number, room: number): void {
  heap.write(tail + End.ROOM, room);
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
  return slotIn(words[end + End.RING], words[end + End.MASK], words[end + End.POSITION]);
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
  words[head + End.FAR] = words[tail + End.POSITION];
  words[tail + End.FAR] = words[head + End.POSITION];
}

/** Brings what a locked end knows of the far end up to date, and returns DONE if that has moved. */
export function lookAcross(heap: Heap, end: number, farEnd: number): Attempt {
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
      // The slots that an end has gained start ROOM past where it last saw the other. The tail comes first in a
      // channel.
      prefetch(heap, ringOf(words, end), maskOf(words, end), known + words[end + End.ROOM], moved, end < farEnd);
    }
    return Attempt.DONE;
  }
  // The far end may be exactly whole laps ahead. The atomic load above orders this plain read after the write that it
  // published.
  return ((positionOf(words, farEnd) - known) & Position.WRAP) > Published.MASK ? Attempt.SLOW_PATH : Attempt.BLOCKED;
}
