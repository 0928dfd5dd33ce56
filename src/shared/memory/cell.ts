// A cell is four words that hold one value. Its tag is either the address of a block, which the cell then owns, or one
// of the immediates. A cell that holds an immediate owns nothing, and so counts as empty.
//
// The second word is not used, and the record around a cell may keep a field there. A cell that never holds a number
// needs only its first word.

import type { Heap } from "./heap.js";
import { destroy } from "./objects.js";

const enum Cell {
  TAG = 0,
  NUMBER = 2, // a float
}

/** This is an enum so that the bundler inlines it, in the loops that step from cell to cell. */
export const enum CellSize {
  WORDS = 4,
}

export const enum Immediate {
  NUMBER = 0,
  UNDEFINED = -1,
  NULL = -2,
  TRUE = -3,
  FALSE = -4,
  /** The cell belongs to a later case of a `sendFirst`, whose one copy of the value is in the first case. */
  AS_FIRST_CASE = -5,
  /** The cell stands for an error that the heap had no room for. */
  LOST_ERROR = -6,
}

// The four functions for a cell's tag and number take a view, and not the heap, so that a loop can keep that in a
// local.

export function cellTag(words: Int32Array, cell: number): number {
  return words[cell + Cell.TAG];
}

export function cellNumber(floats: Float64Array, cell: number): number {
  return floats[(cell + Cell.NUMBER) >> 1];
}

export function holdsBlock(heap: Heap, cell: number): boolean {
  return heap.words[cell + Cell.TAG] > 0;
}

/** Returns how much of the heap a cell's value takes beyond the cell. */
export function bytesIn(heap: Heap, cell: number): number {
  return holdsBlock(heap, cell) ? heap.sizeOf(heap.words[cell + Cell.TAG]) * 4 : 0;
}

/** Changes a cell's tag in one plain store, where no block changes hands, or where the cell does not count yet. */
export function setCellTag(words: Int32Array, cell: number, tag: number): void {
  words[cell + Cell.TAG] = tag;
}

/** Changes a cell's tag as part of a transaction. */
export function writeCellTag(heap: Heap, cell: number, tag: number): void {
  heap.write(cell + Cell.TAG, tag);
}

/** Stores the number of a cell, and leaves its tag to the caller. */
export function setCellNumber(floats: Float64Array, cell: number, value: number): void {
  floats[(cell + Cell.NUMBER) >> 1] = value;
}

/** Gives a block that this thread owns to an empty cell. */
export function putBlock(heap: Heap, cell: number, block: number): void {
  heap.write(cell + Cell.TAG, block);
  heap.writeOwner(block, 0);
  heap.commit();
}

/** Empties a cell that holds a block, and makes this thread the block's owner. */
export function takeBlock(heap: Heap, cell: number): number {
  const block = heap.words[cell + Cell.TAG];
  heap.write(cell + Cell.TAG, Immediate.NUMBER);
  heap.writeOwner(block, heap.thread);
  heap.commit();
  return block;
}

/** Frees what a cell holds. */
export function discard(heap: Heap, cell: number): void {
  if (heap.words[cell + Cell.TAG] > 0) destroy(heap, takeBlock(heap, cell));
}

/** Moves a value into an empty cell, as part of a transaction. */
export function moveCell(heap: Heap, from: number, to: number): void {
  const { words, floats } = heap;
  const tag = words[from + Cell.TAG];
  if (tag > 0) {
    heap.write(to + Cell.TAG, tag);
    heap.write(from + Cell.TAG, Immediate.NUMBER);
  } else {
    words[to + Cell.TAG] = tag;
    floats[(to + Cell.NUMBER) >> 1] = floats[(from + Cell.NUMBER) >> 1];
  }
}
