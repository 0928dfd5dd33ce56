// A channel's words, and its buffer: a ring with a lock at each end.
//
// Senders work at the tail and receivers at the head, on separate cache lines. Each end remembers where the far end
// was, and looks again only when that is used up. Unlocking an end publishes its new position, so a send or a receive
// is one compare-exchange and one store, and a thread that dies leaves it either done or not done.
//
// Invariants
//   1. The values are the slots from the head's position up to the tail's. Positions wrap.
//   2. An end's FAR is never ahead of the far end's position.
//   3. The ring, the queues and CLOSED change only under both locks (a rendezvous has only the tail's), except that
//      a decided waiter's node may be unlinked under the tail's alone.
//   4. DETOUR is set on an end while both locks are held, and whenever moving that end alone would be wrong: on the
//      tail if anyone is parked or the channel is closed, on the head if a sender is parked. So the fast paths here
//      never need to wake anybody, and never overtake a parked caller.

import { peek } from "../../shared/codec/decode.js";
import { allocate, free } from "../../shared/memory/allocator.js";
import type { Heap } from "../../shared/memory/heap.js";
import { Cell, Immediate, Kind } from "../../shared/memory/layout.js";
import { Lock, lock, Rank, unlock, unlockWith } from "../../shared/memory/lock.js";
import { Batch, batchCell, discard } from "../../shared/memory/objects.js";
import { ringPending } from "../../shared/memory/waiter-record.js";
import { End, loadRun, loadSlot, prefetch, Slot, slotAt, storeRun, storeSlot, tagWordOf } from "./ring.js";

export const enum Chan {
  /** Its lock is the one that every `Shared` object has. */
  TAIL = 4,
  /** How many values fit without growing the ring. */
  ROOM = 11,
  /** At most MOST_VALUES; no heap holds more. */
  CAPACITY = 12,
  RECEIVERS = 13,
  SENDERS = 14,
  CLOSED = 15,
  RENDEZVOUS_SIZE = 16,
  HEAD = 32,
  EXACT_CAPACITY = 40, // a float
  /** A ticker's period and the time of its next tick. */
  PERIOD = 42, // a float
  DUE = 44, // a float
  BUFFERED_SIZE = 48,
}

export const enum Attempt {
  DONE,
  /** Full or empty, at some instant during the call. */
  BLOCKED,
  /** Only the path with both locks can tell. */
  DETOUR,
  /** What was known of the far end is used up, and the caller asked not to look again yet. */
  UNKNOWN,
}

export const enum Ring {
  FIRST_SIZE = 8,
  /** A ring of more slots than this is given back when it empties. */
  KEPT_SIZE = 4096,
  WRAP = 0x3fffffff,
  MOST_VALUES = 1 << 28,
  /** Just short of the wrap, so that every channel that is used at all tests it. */
  FIRST_POSITION = WRAP - 20,
}

export function formatBuffer(heap: Heap, channel: number, capacity: number): void {
  heap.words[channel + Chan.CAPACITY] = Math.min(capacity, Ring.MOST_VALUES);
  heap.floats[(channel + Chan.EXACT_CAPACITY) >> 1] = capacity;
  for (const end of [channel + Chan.TAIL, channel + Chan.HEAD]) {
    heap.words[end + End.POSITION] = heap.words[end + End.FAR] = Ring.FIRST_POSITION;
    heap.words[end] = (Ring.FIRST_POSITION & Lock.POSITION_MASK) << Lock.POSITION_SHIFT;
  }
}

/** Locks one end, unless the fast path must keep out. */
function enter(heap: Heap, rank: Rank, end: number): boolean {
  const { words } = heap;
  if ((words[end] & (Lock.OWNER | Lock.DETOUR)) === Lock.DETOUR) return false;
  lock(heap, rank, end);
  if ((words[end] & Lock.DETOUR) === 0) return true;
  unlock(heap, rank, end);
  return false;
}

/** Brings a locked end's FAR up to date. */
export function lookAcross(heap: Heap, end: number, farEnd: number): Attempt {
  const { words } = heap;
  words[end + End.USER] = heap.thread;
  const word = Atomics.load(words, farEnd);
  if (word & Lock.DETOUR) return Attempt.DETOUR;
  // The word has only the low bits of the position, so this may fall short by whole laps of them, but never overshoots.
  const known = words[end + End.FAR];
  const moved = ((word >> Lock.POSITION_SHIFT) - known) & Lock.POSITION_MASK;
  words[end + End.FAR] = (known + moved) & Ring.WRAP;
  if (moved > 0) {
    words[end + End.GAIN] = moved;
    if (moved > 2 * Slot.PER_LINE && words[farEnd + End.USER] !== heap.thread) {
      // The tail's room ends ROOM slots past the head.
      const isTail = end < farEnd;
      prefetch(heap, end, isTail ? known + words[end - Chan.TAIL + Chan.ROOM] : known, moved, isTail);
    }
    return Attempt.DONE;
  }
  // The load above orders this plain read after the write that it published.
  return ((words[farEnd + End.POSITION] - known) & Ring.WRAP) > Lock.POSITION_MASK ? Attempt.DETOUR : Attempt.BLOCKED;
}

export function roomAtTail(words: Int32Array, channel: number): number {
  const tail = channel + Chan.TAIL;
  return words[channel + Chan.ROOM] - ((words[tail + End.POSITION] - words[tail + End.FAR]) & Ring.WRAP);
}

export function readyAtHead(words: Int32Array, head: number): number {
  return (words[head + End.FAR] - words[head + End.POSITION]) & Ring.WRAP;
}

/** Whether the head of a buffer knows of `count` values without looking across. Only a hint. */
export function hasBacklog(words: Int32Array, channel: number, count = 1): boolean {
  return readyAtHead(words, channel + Chan.HEAD) >= count;
}

export function findRoom(heap: Heap, channel: number): Attempt {
  const found = lookAcross(heap, channel + Chan.TAIL, channel + Chan.HEAD);
  const mayGrow = heap.words[channel + Chan.ROOM] < heap.words[channel + Chan.CAPACITY];
  return found === Attempt.BLOCKED && mayGrow ? Attempt.DETOUR : found;
}

/** Moves the value in `cell` into the buffer. Any thread. */
export function push(heap: Heap, channel: number, cell: number, look = true): Attempt {
  const { words } = heap;
  const tail = channel + Chan.TAIL;
  if (!look && roomAtTail(words, channel) <= 0) return Attempt.UNKNOWN;
  if (!enter(heap, Rank.OBJECT, tail)) return Attempt.DETOUR;
  const attempt = roomAtTail(words, channel) > 0 ? Attempt.DONE : findRoom(heap, channel);
  if (attempt === Attempt.DONE) {
    const position = words[tail + End.POSITION];
    const tag = storeSlot(words, heap.floats, slotAt(words, tail, position), cell);
    if (tag > 0) heap.write(cell + Cell.TAG, Immediate.NUMBER);
    advance(heap, tail, position, tag > 0);
  }
  unlockWith(heap, Rank.OBJECT, tail, 0);
  return attempt;
}

/** Moves the oldest value into the empty `cell`. Any thread. */
export function pop(heap: Heap, channel: number, cell: number, look = true): Attempt {
  const { words } = heap;
  const head = channel + Chan.HEAD;
  if (!look && readyAtHead(words, head) === 0) return Attempt.UNKNOWN;
  if (!enter(heap, Rank.CHANNEL_HEAD, head)) return Attempt.DETOUR;
  let attempt = readyAtHead(words, head) > 0 ? Attempt.DONE : lookAcross(heap, head, channel + Chan.TAIL);
  if (words[head + End.MASK] >= Ring.KEPT_SIZE && mayEmpty(words, channel, 1)) attempt = Attempt.DETOUR;
  if (attempt === Attempt.DONE) {
    const position = words[head + End.POSITION];
    const tag = loadSlot(words, heap.floats, slotAt(words, head, position), cell);
    if (tag > 0) heap.write(cell + Cell.TAG, tag);
    else words[cell + Cell.TAG] = tag;
    advance(heap, head, position, tag > 0);
  }
  unlockWith(heap, Rank.CHANNEL_HEAD, head, 0);
  return attempt;
}

/** Whether taking `count` values may leave nothing: then a large ring is for the locked path to give back. */
function mayEmpty(words: Int32Array, channel: number, count: number): boolean {
  return readyAtHead(words, channel + Chan.HEAD) <= count && lengthOf(words, channel) <= count;
}

/** A value in a block changes hands together with the move; any other needs no journal. */
function advance(heap: Heap, end: number, position: number, journaled: boolean): void {
  if (journaled) {
    heap.write(end + End.POSITION, (position + 1) & Ring.WRAP);
    heap.commit();
  } else heap.words[end + End.POSITION] = (position + 1) & Ring.WRAP;
}

/** Moves as much of a batch into the buffer as fits. DONE only if that was all of it. */
export function pushBatch(heap: Heap, channel: number, batch: number): Attempt {
  const { words } = heap;
  const tail = channel + Chan.TAIL;
  if (!enter(heap, Rank.OBJECT, tail)) return Attempt.DETOUR;
  const next = words[batch + Batch.NEXT];
  const left = words[batch + Batch.END] - next;
  const found = roomAtTail(words, channel) >= left ? Attempt.DONE : findRoom(heap, channel);
  const count = Math.min(left, roomAtTail(words, channel));
  appendCells(heap, channel, batchCell(batch, next), count);
  heap.write(batch + Batch.NEXT, next + count);
  heap.commit();
  unlockWith(heap, Rank.OBJECT, tail, 0);
  if (count === left) return Attempt.DONE;
  return found === Attempt.DETOUR ? found : Attempt.BLOCKED;
}

/** Fills an empty batch with up to `most` values. DONE if it found any. */
export function popBatch(heap: Heap, channel: number, batch: number, most: number): Attempt {
  const { words } = heap;
  const head = channel + Chan.HEAD;
  if (!enter(heap, Rank.CHANNEL_HEAD, head)) return Attempt.DETOUR;
  let found = readyAtHead(words, head) >= most ? Attempt.DONE : lookAcross(heap, head, channel + Chan.TAIL);
  if (words[head + End.MASK] >= Ring.KEPT_SIZE && mayEmpty(words, channel, most)) found = Attempt.DETOUR;
  const count = found === Attempt.DETOUR ? 0 : Math.min(most, readyAtHead(words, head));
  removeCells(heap, channel, batchCell(batch, 0), count);
  heap.write(batch + Batch.END, count);
  heap.commit();
  unlockWith(heap, Rank.CHANNEL_HEAD, head, 0);
  return count > 0 ? Attempt.DONE : found;
}

/** Exact under both locks; otherwise a hint, which may even be nonsense. */
export function lengthOf(words: Int32Array, channel: number): number {
  if (words[channel + Chan.CAPACITY] === 0) return 0;
  return (words[channel + Chan.TAIL + End.POSITION] - words[channel + Chan.HEAD + End.POSITION]) & Ring.WRAP;
}

/** Copies cells to the tail, which has room. Part of a transaction, in which the caller gives up the originals. */
export function appendCells(heap: Heap, channel: number, from: number, count: number): void {
  const { words } = heap;
  const tail = channel + Chan.TAIL;
  const position = words[tail + End.POSITION];
  storeRun(heap, tail, position, from, count);
  heap.write(tail + End.POSITION, (position + count) & Ring.WRAP);
}

/** Copies values from the head to cells that do not count yet. Part of a transaction, in which they come to. */
export function removeCells(heap: Heap, channel: number, to: number, count: number): void {
  const { words } = heap;
  const head = channel + Chan.HEAD;
  const position = words[head + End.POSITION];
  loadRun(heap, head, position, to, count);
  heap.write(head + End.POSITION, (position + count) & Ring.WRAP);
}

/** Moves the oldest value into an empty cell. Part of a transaction. */
export function removeFirst(heap: Heap, channel: number, cell: number): void {
  heap.write(cell + Cell.TAG, Immediate.NUMBER);
  removeCells(heap, channel, cell, 1);
}

/** The oldest value, of a channel that has one and that nobody receives from. */
export function peekFirst(heap: Heap, channel: number): unknown {
  const { words } = heap;
  const slot = slotAt(words, channel + Chan.HEAD, words[channel + Chan.HEAD + End.POSITION]);
  return tagWordOf(words, slot) === 0 ? heap.floats[slot >> 1] : peek(heap, tagWordOf(words, slot));
}

/** Under both locks: grows the ring, if need be, until `count` more values fit. The capacity must allow them. */
export function makeRoom(heap: Heap, channel: number, count: number): void {
  const { words } = heap;
  const length = lengthOf(words, channel);
  if (length + count <= words[channel + Chan.ROOM]) return;
  const wanted = Math.min(words[channel + Chan.CAPACITY], Math.max(length + count, length * 2, Ring.FIRST_SIZE));
  const size = 1 << (32 - Math.clz32(wanted - 1));
  const ring = allocate(heap, Slot.FIRST + size * Slot.SIZE, Kind.RING);
  const head = channel + Chan.HEAD;
  for (let index = 0, position = words[head + End.POSITION]; index < length; index++, position++) {
    const from = slotAt(words, head, position);
    const to = ring + Slot.FIRST + (position & (size - 1)) * Slot.SIZE;
    words[to] = words[from];
    words[to + 1] = words[from + 1];
  }
  heap.setOwner(ring, 0);
  replaceRing(heap, channel, ring, size);
}

/** Under both locks, with no sender parked: gives back a large ring that has emptied. */
export function trimRing(heap: Heap, channel: number): void {
  const { words } = heap;
  if (words[channel + Chan.TAIL + End.MASK] >= Ring.KEPT_SIZE && lengthOf(words, channel) === 0) {
    replaceRing(heap, channel, 0, 0);
  }
}

function replaceRing(heap: Heap, channel: number, ring: number, size: number): void {
  const old = heap.words[channel + Chan.TAIL + End.RING];
  for (const end of [channel + Chan.TAIL, channel + Chan.HEAD]) {
    heap.write(end + End.RING, ring);
    heap.write(end + End.MASK, Math.max(0, size - 1));
  }
  heap.write(channel + Chan.ROOM, Math.min(size, heap.words[channel + Chan.CAPACITY]));
  if (old !== 0) heap.setOwner(old, heap.thread);
  heap.commit();
  if (old !== 0) free(heap, old);
}

/** For a channel that nobody can reach any more. */
export function emptyBuffer(heap: Heap, channel: number): void {
  if (heap.words[channel + Chan.CAPACITY] === 0) return;
  while (lengthOf(heap.words, channel) > 0) {
    const head = channel + Chan.HEAD;
    const tagWord = tagWordOf(heap.words, slotAt(heap.words, head, heap.words[head + End.POSITION]));
    if (tagWord !== 0) discard(heap, tagWord);
    advance(heap, head, heap.words[head + End.POSITION], false);
  }
  replaceRing(heap, channel, 0, 0);
}

export function lockChannel(heap: Heap, channel: number): void {
  lock(heap, Rank.OBJECT, channel + Chan.TAIL, Lock.DETOUR);
  if (heap.words[channel + Chan.CAPACITY] !== 0) lock(heap, Rank.CHANNEL_HEAD, channel + Chan.HEAD, Lock.DETOUR);
}

export function unlockChannel(heap: Heap, channel: number): void {
  const { words } = heap;
  const tail = channel + Chan.TAIL;
  const senders = words[channel + Chan.SENDERS];
  heap.commit();
  if (words[channel + Chan.CAPACITY] !== 0) {
    const head = channel + Chan.HEAD;
    words[head + End.FAR] = words[tail + End.POSITION];
    words[tail + End.FAR] = words[head + End.POSITION];
    unlockWith(heap, Rank.CHANNEL_HEAD, head, senders === 0 ? 0 : Lock.DETOUR);
  }
  const detour = (senders | words[channel + Chan.RECEIVERS] | words[channel + Chan.CLOSED]) !== 0;
  unlockWith(heap, Rank.OBJECT, tail, detour ? Lock.DETOUR : 0);
  ringPending(heap);
}
