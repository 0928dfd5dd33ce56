// The fast path sends or receives under the lock of one end only. It serves a channel with a buffer while nobody is
// parked on it, and any thread may use it. Whatever it cannot settle alone, it leaves to slow-path.ts.

import { Immediate, setCellTag, writeCellTag } from "../../shared/memory/cell.js";
import type { Heap } from "../../shared/memory/heap.js";
import { lockForFastPath, Rank, unlockEnd } from "../../shared/memory/lock.js";
import { leftInBatch, nextBatchCell, takeFromBatch } from "./batch.js";
import { appendCells, hasLargeRing, removeIntoBatch } from "./buffer.js";
import { capacityOf, headOf, lengthOf, tailOf } from "./channel-record.js";
import { Attempt, advance, knownRoom, knownValues, lookAcross, ringRoomOf, slotAt, writeAdvance } from "./end.js";
import { loadSlot, storeSlot } from "./ring.js";

/** Looks across from the locked tail. If the ring is full but may still grow, that is a job for the slow path. */
export function findRoom(heap: Heap, channel: number): Attempt {
  const found = lookAcross(heap, tailOf(channel), headOf(channel));
  const mayGrow = ringRoomOf(heap.words, tailOf(channel)) < capacityOf(heap, channel);
  return found === Attempt.BLOCKED && mayGrow ? Attempt.SLOW_PATH : found;
}

/** Looks across from the locked head. */
export function findValues(heap: Heap, channel: number): Attempt {
  return lookAcross(heap, headOf(channel), tailOf(channel));
}

/** Says whether the head knows of `count` values without looking across. The answer is only a hint. */
export function hasBacklog(heap: Heap, channel: number, count: number): boolean {
  return knownValues(heap.words, headOf(channel)) >= count;
}

/** Moves the value in `cell` into the buffer. Unless it may `look` across, it uses only the room that it knows of. */
export function push(heap: Heap, channel: number, cell: number, look = true): Attempt {
  const { words } = heap;
  const tail = tailOf(channel);
  if (!look && knownRoom(words, tail) <= 0) return Attempt.UNKNOWN;
  if (!lockForFastPath(heap, Rank.OBJECT, tail)) return Attempt.SLOW_PATH;
  const attempt = knownRoom(words, tail) > 0 ? Attempt.DONE : findRoom(heap, channel);
  if (attempt === Attempt.DONE) {
    if (storeSlot(words, heap.floats, slotAt(words, tail), cell) > 0)
      advanceWithBlock(heap, tail, cell, Immediate.NUMBER);
    else advance(words, tail, 1);
  }
  unlockEnd(heap, Rank.OBJECT, tail, false);
  return attempt;
}

/**
 * Moves the oldest value into the empty `cell`. Unless it may `look` across, it takes only a value that it knows of.
 */
export function pop(heap: Heap, channel: number, cell: number, look = true): Attempt {
  const { words } = heap;
  const head = headOf(channel);
  if (!look && knownValues(words, head) === 0) return Attempt.UNKNOWN;
  if (!lockForFastPath(heap, Rank.CHANNEL_HEAD, head)) return Attempt.SLOW_PATH;
  let attempt = knownValues(words, head) > 0 ? Attempt.DONE : findValues(heap, channel);
  if (hasLargeRing(words, head) && mayEmpty(heap, channel, 1)) attempt = Attempt.SLOW_PATH;
  if (attempt === Attempt.DONE) {
    const tag = loadSlot(words, heap.floats, slotAt(words, head), cell);
    if (tag > 0) advanceWithBlock(heap, head, cell, tag);
    else {
      setCellTag(words, cell, tag);
      advance(words, head, 1);
    }
  }
  unlockEnd(heap, Rank.CHANNEL_HEAD, head, false);
  return attempt;
}

/** A block has exactly one holder, so the cell must change in the same transaction as the end's position. */
function advanceWithBlock(heap: Heap, end: number, cell: number, tag: number): void {
  writeCellTag(heap, cell, tag);
  writeAdvance(heap, end, 1);
  heap.commit();
}

/** Says whether taking `count` values may leave the buffer empty. */
function mayEmpty(heap: Heap, channel: number, count: number): boolean {
  return knownValues(heap.words, headOf(channel)) <= count && lengthOf(heap, channel) <= count;
}

/** Moves as much of a batch into the buffer as fits. It returns DONE only if that was all of it. */
export function pushBatch(heap: Heap, channel: number, batch: number): Attempt {
  const { words } = heap;
  const tail = tailOf(channel);
  if (!lockForFastPath(heap, Rank.OBJECT, tail)) return Attempt.SLOW_PATH;
  const left = leftInBatch(heap, batch);
  const found = knownRoom(words, tail) >= left ? Attempt.DONE : findRoom(heap, channel);
  const count = Math.min(left, knownRoom(words, tail));
  appendCells(heap, channel, nextBatchCell(heap, batch), count);
  const finished = takeFromBatch(heap, batch, count);
  heap.commit();
  unlockEnd(heap, Rank.OBJECT, tail, false);
  if (finished) return Attempt.DONE;
  return found === Attempt.SLOW_PATH ? found : Attempt.BLOCKED;
}

/** Fills an empty batch with up to `most` values. It returns DONE if it found any. */
export function popBatch(heap: Heap, channel: number, batch: number, most: number): Attempt {
  const { words } = heap;
  const head = headOf(channel);
  if (!lockForFastPath(heap, Rank.CHANNEL_HEAD, head)) return Attempt.SLOW_PATH;
  let found = knownValues(words, head) >= most ? Attempt.DONE : findValues(heap, channel);
  if (hasLargeRing(words, head) && mayEmpty(heap, channel, most)) found = Attempt.SLOW_PATH;
  const count = found === Attempt.SLOW_PATH ? 0 : Math.min(most, knownValues(words, head));
  removeIntoBatch(heap, channel, batch, count);
  unlockEnd(heap, Rank.CHANNEL_HEAD, head, false);
  return count > 0 ? Attempt.DONE : found;
}
