// Short cuts for plain numbers, which own nothing and so need no cell, no batch and no journal: they go straight between
// JavaScript and the ring. Each tries its end's lock once, and leaves all that is less than simple to the usual path.
// That includes NaN, which is what a slot that holds a tag reads as.

import type { Heap } from "../../shared/memory/heap.js";
import { Rank, tryLockEnd, unlockWith } from "../../shared/memory/lock.js";
import { Attempt, Chan, findRoom, lookAcross, Ring, readyAtHead, roomAtTail } from "./fast-path.js";
import { End, Slot, slotAt } from "./ring.js";

/** False if it has sent nothing. The number must not be NaN, and the channel must have a buffer. */
export function pushNumber(heap: Heap, channel: number, value: number): boolean {
  const { words } = heap;
  const tail = channel + Chan.TAIL;
  if (roomAtTail(words, channel) <= 0 || !tryLockEnd(heap, Rank.OBJECT, tail)) return false;
  const fits = roomAtTail(words, channel) > 0;
  if (fits) {
    const position = words[tail + End.POSITION];
    heap.floats[slotAt(words, tail, position) >> 1] = value;
    words[tail + End.POSITION] = (position + 1) & Ring.WRAP;
  }
  unlockWith(heap, Rank.OBJECT, tail, 0);
  return fits;
}

/** NaN if it has received nothing. The channel must have a buffer. */
export function popNumber(heap: Heap, channel: number): number {
  const { words, floats } = heap;
  const head = channel + Chan.HEAD;
  // The last value is left to `pop`, which gives back a large ring.
  if (readyAtHead(words, head) <= 1 || !tryLockEnd(heap, Rank.CHANNEL_HEAD, head)) return Number.NaN;
  const position = words[head + End.POSITION];
  const value = readyAtHead(words, head) > 1 ? floats[slotAt(words, head, position) >> 1] : Number.NaN;
  if (!Number.isNaN(value)) words[head + End.POSITION] = (position + 1) & Ring.WRAP;
  unlockWith(heap, Rank.CHANNEL_HEAD, head, 0);
  return value;
}

/** Sends all of a typed array, or none. */
export function pushNumbers(heap: Heap, channel: number, values: ArrayLike<number>, count: number): Attempt {
  const { words, floats } = heap;
  const tail = channel + Chan.TAIL;
  if (!tryLockEnd(heap, Rank.OBJECT, tail)) return Attempt.DETOUR;
  let attempt = roomAtTail(words, channel) >= count ? Attempt.DONE : findRoom(heap, channel);
  if (attempt === Attempt.DONE && roomAtTail(words, channel) < count) attempt = Attempt.BLOCKED;
  if (attempt === Attempt.DONE) {
    const position = words[tail + End.POSITION];
    const slots = (words[tail + End.RING] + Slot.FIRST) >> 1;
    const mask = words[tail + End.MASK];
    for (let index = 0; index < count; index++) {
      const value = values[index];
      if (Number.isNaN(value)) attempt = Attempt.DETOUR;
      floats[slots + ((position + index) & mask)] = value;
    }
    if (attempt === Attempt.DONE) words[tail + End.POSITION] = (position + count) & Ring.WRAP;
  }
  unlockWith(heap, Rank.OBJECT, tail, 0);
  return attempt;
}

/** Stores a whole number as one, or the engine would make the array one of floats, which is slower to count with. */
export function putNumber(values: unknown[], index: number, value: number): void {
  const whole = value | 0;
  if (whole === value && (whole !== 0 || Object.is(value, 0))) values[index] = whole;
  else values[index] = value;
}

/** Receives up to `most` numbers into `values`, from `at` on, and says how many. */
export function popNumbers(heap: Heap, channel: number, values: unknown[], at: number, most: number): number {
  const { words, floats } = heap;
  const head = channel + Chan.HEAD;
  if (!tryLockEnd(heap, Rank.CHANNEL_HEAD, head)) return 0;
  if (readyAtHead(words, head) < most) lookAcross(heap, head, channel + Chan.TAIL);
  const position = words[head + End.POSITION];
  const slots = (words[head + End.RING] + Slot.FIRST) >> 1;
  const mask = words[head + End.MASK];
  const ready = Math.min(most, readyAtHead(words, head) - (mask >= Ring.KEPT_SIZE ? 1 : 0));
  let count = 0;
  for (; count < ready; count++) {
    const value = floats[slots + ((position + count) & mask)];
    if (Number.isNaN(value)) break;
    putNumber(values, at + count, value);
  }
  words[head + End.POSITION] = (position + count) & Ring.WRAP;
  unlockWith(heap, Rank.CHANNEL_HEAD, head, 0);
  return count;
}
