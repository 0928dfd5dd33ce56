// A batch is some items of a list, as all threads see them: one message that holds them all, and a slot for the outcome
// of each. Any fiber of the list may read the message, so whoever is free can take the items that nobody has begun.
//
// A slot is a cell, whose spare word says what has become of the item. That word needs no lock, and only ever changes so:
//
//   FREE  →  the id of the fiber that has claimed the item  →  DONE, FAILED or LATE  →  COLLECTED
//
// The fiber fills the cell before it publishes an outcome, and the caller reads the cell only after that. The caller may
// also seize an item, straight to COLLECTED, if its fiber has died or its time is over. Whoever changes the word first
// wins, and a cell that nobody reads is freed with the batch. Items are claimed in order, so no FREE slot lies before
// one that is not.

import { CellSize, discard } from "../../shared/memory/cell.js";
import type { Heap } from "../../shared/memory/heap.js";
import { Kind } from "../../shared/memory/kind.js";
import { createObject } from "../../shared/memory/objects.js";

const enum ItemBatch {
  /** This link is in its list's chain. */
  LINK = 6,
  /** This is the index of its first item. */
  FIRST = 8, // a float
  /** Its first item began at this time on the shared clock, and a fiber last left it at that. Each is 0 until then. */
  BEGAN_AT = 10, // a float
  LEFT_AT = 12, // a float
  COUNT = 14,
  /** This is 1 if a slot has changed since the caller last looked. */
  CHANGED,
  /** This one-word cell holds the items. */
  ITEMS,
  /** The list has had this many batches before it. */
  NUMBER,
  SLOTS,
}

export const enum ItemState {
  FREE = 0,
  DONE = -1,
  FAILED = -2,
  /** It has failed after it was cancelled. */
  LATE = -3,
  COLLECTED = -4,
}

export const SLOT_BYTES: number = CellSize.WORDS * 4;

/** A slot's state lies this far into its cell. */
const STATE = 1;

/** Returns a batch that this thread owns. Its cell for the items is empty. */
export function createItemBatch(heap: Heap, number: number, first: number, count: number): number {
  const batch = createObject(heap, ItemBatch.SLOTS + count * CellSize.WORDS, Kind.ITEM_BATCH);
  heap.floats[(batch + ItemBatch.FIRST) >> 1] = first;
  heap.words[batch + ItemBatch.COUNT] = count;
  heap.words[batch + ItemBatch.NUMBER] = number;
  return batch;
}

export function emptyItemBatch(heap: Heap, batch: number): void {
  discard(heap, batch + ItemBatch.ITEMS);
  for (let at = itemCountOf(heap, batch) - 1; at >= 0; at--) discard(heap, slotAt(batch, at));
}

export function linkOfBatch(batch: number): number {
  return batch + ItemBatch.LINK;
}

export function batchOfLink(link: number): number {
  return link && link - ItemBatch.LINK;
}

export function itemsCellOf(batch: number): number {
  return batch + ItemBatch.ITEMS;
}

export function firstIndexOf(heap: Heap, batch: number): number {
  return heap.floats[(batch + ItemBatch.FIRST) >> 1];
}

export function itemCountOf(heap: Heap, batch: number): number {
  return heap.words[batch + ItemBatch.COUNT];
}

export function batchNumberOf(heap: Heap, batch: number): number {
  return heap.words[batch + ItemBatch.NUMBER];
}

/** Returns the cell for the outcome of the item at a place in the batch. */
export function slotAt(batch: number, at: number): number {
  return batch + ItemBatch.SLOTS + at * CellSize.WORDS;
}

/** Returns an `ItemState`, or the id of the fiber that runs the item. */
export function itemStateOf(words: Int32Array, slot: number): number {
  return Atomics.load(words, slot + STATE);
}

/**
 * Returns the place of the first slot from `from` on whose item is not DONE. The caller may then read the cells before that.
 * One fence serves them all, where an atomic load for each would cost more than the rest of collecting a number.
 */
export function endOfDone(heap: Heap, batch: number, from: number): number {
  const { words } = heap;
  const count = itemCountOf(heap, batch);
  let at = from;
  while (at < count && words[slotAt(batch, at) + STATE] === ItemState.DONE) at++;
  heap.fence();
  return at;
}

/** Changes a slot's state if it is still `from`, and says whether it was. */
export function advanceItem(words: Int32Array, slot: number, from: number, to: number): boolean {
  return Atomics.compareExchange(words, slot + STATE, from, to) === from;
}

/** Marks an outcome that the caller has seen. No fiber changes such a slot again. */
export function markCollected(words: Int32Array, slot: number): void {
  words[slot + STATE] = ItemState.COLLECTED;
}

/** Says whether the batch has an item that nobody has claimed, with an index below `gate`. */
export function hasFreeItem(heap: Heap, batch: number, gate: number): boolean {
  const count = Math.min(itemCountOf(heap, batch), gate - firstIndexOf(heap, batch));
  return count > 0 && itemStateOf(heap.words, slotAt(batch, count - 1)) === ItemState.FREE;
}

/**
 * Follows a change of a slot, and returns true if it is the first since the caller's last look. The caller clears the
 * mark first, and then looks at the slots, so it either sees the change or is told again.
 */
export function markChanged(words: Int32Array, batch: number): boolean {
  return Atomics.load(words, batch + ItemBatch.CHANGED) === 0 && !Atomics.exchange(words, batch + ItemBatch.CHANGED, 1);
}

export function takeChanged(words: Int32Array, batch: number): boolean {
  return Atomics.exchange(words, batch + ItemBatch.CHANGED, 0) === 1;
}

export function beganAtOf(heap: Heap, batch: number): number {
  return heap.floats[(batch + ItemBatch.BEGAN_AT) >> 1];
}

export function setBeganAt(heap: Heap, batch: number, time: number): void {
  heap.floats[(batch + ItemBatch.BEGAN_AT) >> 1] = time;
}

export function leftAtOf(heap: Heap, batch: number): number {
  return heap.floats[(batch + ItemBatch.LEFT_AT) >> 1];
}

export function setLeftAt(heap: Heap, batch: number, time: number): void {
  heap.floats[(batch + ItemBatch.LEFT_AT) >> 1] = time;
}
