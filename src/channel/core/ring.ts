// A ring is the memory of a channel's buffer: a block with a power of two of slots. A position names a slot by its low
// bits, so these functions take the ring's `mask`, which is its size less one. The caller holds the lock of the end
// that it works at.
//
// A slot is half the size of a cell, because passing cache lines between cores is most of what a stream of numbers
// costs. It holds a float, or else a NaN that no number is stored as, with a cell's tag in its low word.

import { allocate } from "../../shared/memory/allocator.js";
import { CellSize, cellNumber, cellTag, Immediate, setCellNumber, setCellTag } from "../../shared/memory/cell.js";
import type { Heap } from "../../shared/memory/heap.js";
import { Kind } from "../../shared/memory/kind.js";
import { keepReads } from "../../shared/memory/pause.js";

const enum RingSlot {
  /** A ring's slots begin at this offset. */
  FIRST = 4,
  SIZE = 2,
  PER_LINE = 8,
  /** This is the high word of a slot that holds a tag. */
  TAGGED = 0x7ff90000,
  /** This is the high word of the one NaN that stands for the number NaN. */
  NAN = 0x7ff80000,
}

const LONGEST_PREFETCH = 1024;
const PREFETCHED_MESSAGES = 256;
const LINE_WORDS = 16;

/** This says which word of a float is the high one. In the number 1, only the low one is zero. */
const HIGH = new Int32Array(Float64Array.of(1).buffer).indexOf(0) ^ 1;

/** Returns a ring of `size` slots that this thread owns. */
export function createRing(heap: Heap, size: number): number {
  return allocate(heap, RingSlot.FIRST + size * RingSlot.SIZE, Kind.RING);
}

export function slotIn(ring: number, mask: number, position: number): number {
  return ring + RingSlot.FIRST + (position & mask) * RingSlot.SIZE;
}

export function copySlot(words: Int32Array, from: number, to: number): void {
  words[to] = words[from];
  words[to + 1] = words[from + 1];
}

/** Returns the number at a position. A slot that holds anything else reads as NaN. */
export function loadNumber(floats: Float64Array, ring: number, mask: number, position: number): number {
  return floats[((ring + RingSlot.FIRST) >> 1) + (position & mask)];
}

/** Stores a number other than NaN at a position. */
export function storeNumber(floats: Float64Array, ring: number, mask: number, position: number, value: number): void {
  floats[((ring + RingSlot.FIRST) >> 1) + (position & mask)] = value;
}

/** Copies a cell into a slot, and returns the cell's tag. */
export function storeSlot(words: Int32Array, floats: Float64Array, slot: number, cell: number): number {
  const tag = cellTag(words, cell);
  const number = cellNumber(floats, cell);
  if (tag === Immediate.NUMBER && !Number.isNaN(number)) floats[slot >> 1] = number;
  else {
    words[slot + HIGH] = tag === Immediate.NUMBER ? RingSlot.NAN : RingSlot.TAGGED;
    words[slot + (HIGH ^ 1)] = tag;
  }
  return tag;
}

/** Copies a slot's number into a cell. It returns the slot's tag, and leaves it to the caller to write that. */
export function loadSlot(words: Int32Array, floats: Float64Array, slot: number, cell: number): number {
  if (words[slot + HIGH] === RingSlot.TAGGED) return words[slot + (HIGH ^ 1)];
  setCellNumber(floats, cell, floats[slot >> 1]);
  return Immediate.NUMBER;
}

/** Copies `count` consecutive cells into the slots from `position` on. */
export function storeCells(
  { words, floats }: Heap,
  ring: number,
  mask: number,
  position: number,
  cells: number,
  count: number,
): void {
  const slots = ring + RingSlot.FIRST;
  for (let index = 0; index < count; index++) {
    storeSlot(words, floats, slots + ((position + index) & mask) * RingSlot.SIZE, cells + index * CellSize.WORDS);
  }
}

/** Copies the slots from `position` on into `count` consecutive cells. */
export function loadCells(
  { words, floats }: Heap,
  ring: number,
  mask: number,
  position: number,
  cells: number,
  count: number,
): void {
  const slots = ring + RingSlot.FIRST;
  for (let index = 0, cell = cells; index < count; index++, cell += CellSize.WORDS) {
    setCellTag(words, cell, loadSlot(words, floats, slots + ((position + index) & mask) * RingSlot.SIZE, cell));
  }
}

/**
 * Copies numbers into the slots from `position` on. Returns false if one was NaN, and those slots must then not count.
 */
export function storeNumbers(
  { floats }: Heap,
  ring: number,
  mask: number,
  position: number,
  values: ArrayLike<number>,
  count: number,
): boolean {
  const slots = (ring + RingSlot.FIRST) >> 1;
  let plain = true;
  for (let index = 0; index < count; index++) {
    const value = values[index];
    if (Number.isNaN(value)) plain = false;
    floats[slots + ((position + index) & mask)] = value;
  }
  return plain;
}

/**
 * Copies up to `most` slots into `values`, from `at` on. It stops at one that is no plain number, and says how many it
 * took.
 */
export function loadNumbers(
  { floats }: Heap,
  ring: number,
  mask: number,
  position: number,
  values: unknown[],
  at: number,
  most: number,
): number {
  const slots = (ring + RingSlot.FIRST) >> 1;
  let count = 0;
  for (; count < most; count++) {
    const value = floats[slots + ((position + count) & mask)];
    if (Number.isNaN(value)) break;
    putNumber(values, at + count, value);
  }
  return count;
}

/** Stores a whole number as one, or the engine would make the array one of floats, which is slower to count with. */
export function putNumber(values: unknown[], index: number, value: number): void {
  const whole = value | 0;
  if (whole === value && (whole !== 0 || Object.is(value, 0))) values[index] = whole;
  else values[index] = value;
}

/** Returns the address of a slot's tag, which can be used as a cell. For a slot that holds a number it returns 0. */
export function slotAsCell(words: Int32Array, slot: number): number {
  return words[slot + HIGH] === RingSlot.TAGGED ? slot + (HIGH ^ 1) : 0;
}

/** Says whether `count` slots span so many cache lines that `prefetch` pays. */
export function worthPrefetching(count: number): boolean {
  return count > 2 * RingSlot.PER_LINE;
}

/**
 * Fetches the slots that the far end has just finished with, all at once. One by one, each cache line would stall a
 * call.
 */
export function prefetch(heap: Heap, ring: number, mask: number, first: number, count: number, toWrite: boolean): void {
  const { words } = heap;
  // The last cache line is left alone, because the far end may still be using it.
  const last = Math.min(count, LONGEST_PREFETCH) - RingSlot.PER_LINE;
  let sum = 0;
  for (let offset = 0; offset < last; offset += RingSlot.PER_LINE) {
    if (toWrite) words[slotIn(ring, mask, first + offset)] = 0;
    else sum |= words[slotIn(ring, mask, first + offset)];
  }
  // If messages are coming, the first two lines of each are fetched too. They have been published, so we may read them.
  if (!toWrite && slotAsCell(words, slotIn(ring, mask, first)) !== 0) {
    for (let offset = 0; offset < Math.min(count, PREFETCHED_MESSAGES); offset++) {
      const cell = slotAsCell(words, slotIn(ring, mask, first + offset));
      if (cell !== 0 && words[cell] > 0) sum |= words[words[cell]] | words[words[cell] + LINE_WORDS];
    }
  }
  keepReads(heap, sum);
}
