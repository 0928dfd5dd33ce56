// These are short cuts for plain numbers. A number owns nothing, so it needs no cell, no batch and no journal, and goes
// straight between JavaScript and the ring. Each function tries its end's lock once, and leaves every case that is not
// simple to the usual path. One of those is NaN, because a slot that holds a tag also reads as NaN.
//
// The channel must have a buffer.

import type { Heap } from "../../shared/memory/heap.js";
import { Rank, tryLockForFastPath, unlockEnd } from "../../shared/memory/lock.js";
import { hasLargeRing } from "./buffer.js";
import { headOf, tailOf } from "./channel-record.js";
import {
  Attempt,
  advance,
  appendNumber,
  knownRoom,
  knownValues,
  maskOf,
  positionOf,
  removeNumber,
  ringOf,
} from "./end.js";
import { findRoom, findValues } from "./fast-path.js";
import { loadNumbers, storeNumbers } from "./ring.js";

/** Sends a number other than NaN. Returns false if it has sent nothing. */
export function pushNumber(heap: Heap, channel: number, value: number): boolean {
  const { words } = heap;
  const tail = tailOf(channel);
  if (knownRoom(words, tail) <= 0 || !tryLockForFastPath(heap, Rank.OBJECT, tail)) return false;
  const fits = knownRoom(words, tail) > 0;
  if (fits) appendNumber(heap, tail, value);
  unlockEnd(heap, Rank.OBJECT, tail, false);
  return fits;
}

/** Receives a number. Returns NaN if it has received nothing. */
export function popNumber(heap: Heap, channel: number): number {
  const { words } = heap;
  const head = headOf(channel);
  // The last value is left to `pop`, which sees to it that a large ring is given back.
  if (knownValues(words, head) <= 1 || !tryLockForFastPath(heap, Rank.CHANNEL_HEAD, head)) return Number.NaN;
  const value = knownValues(words, head) > 1 ? removeNumber(heap, head) : Number.NaN;
  unlockEnd(heap, Rank.CHANNEL_HEAD, head, false);
  return value;
}

/** Sends all of a typed array, or none of it. */
export function pushNumbers(heap: Heap, channel: number, values: ArrayLike<number>, count: number): Attempt {
  const { words } = heap;
  const tail = tailOf(channel);
  if (!tryLockForFastPath(heap, Rank.OBJECT, tail)) return Attempt.SLOW_PATH;
  let attempt = knownRoom(words, tail) >= count ? Attempt.DONE : findRoom(heap, channel);
  if (attempt === Attempt.DONE && knownRoom(words, tail) < count) attempt = Attempt.BLOCKED;
  if (attempt === Attempt.DONE) {
    const stored = storeNumbers(heap, ringOf(words, tail), maskOf(words, tail), positionOf(words, tail), values, count);
    if (stored) advance(words, tail, count);
    else attempt = Attempt.SLOW_PATH;
  }
  unlockEnd(heap, Rank.OBJECT, tail, false);
  return attempt;
}

/** Receives up to `most` numbers into `values`, from `at` on, and returns how many. */
export function popNumbers(heap: Heap, channel: number, values: unknown[], at: number, most: number): number {
  const { words } = heap;
  const head = headOf(channel);
  if (!tryLockForFastPath(heap, Rank.CHANNEL_HEAD, head)) return 0;
  if (knownValues(words, head) < most) findValues(heap, channel);
  const ready = Math.min(most, knownValues(words, head) - (hasLargeRing(words, head) ? 1 : 0));
  const count = loadNumbers(heap, ringOf(words, head), maskOf(words, head), positionOf(words, head), values, at, ready);
  advance(words, head, count);
  unlockEnd(heap, Rank.CHANNEL_HEAD, head, false);
  return count;
}
