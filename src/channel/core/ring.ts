// The memory of a channel's buffer: a power of two of slots. The caller holds the lock of the end that it names.
//
// A slot is half a cell, because passing cache lines between cores is most of what a stream of numbers costs. It holds a
// float, or else a NaN that no number is stored as, with a cell's tag in its low word.

import { floatBox, floatWords } from "../../shared/codec/format.js";
import type { Heap } from "../../shared/memory/heap.js";
import { Cell, Immediate, Seat } from "../../shared/memory/layout.js";

export const enum End {
  // Words 0 and 1 are the lock.
  POSITION = 1,
  FAR = 2,
  /** Each end has its own copy of where the ring is, and of its size less one. */
  RING = 3,
  MASK = 4,
  /** The thread that last used this end. Only a hint, for deciding whether to spin. */
  USER = 5,
  /** How far the far end had moved, the last time it had. Only a hint, for deciding how long to leave it alone. */
  GAIN = 6,
}

export const enum Slot {
  /** Where a ring's slots begin. */
  FIRST = 4,
  SIZE = 2,
  PER_LINE = 8,
  /** The high word of a slot that holds a tag; and of the one NaN that is a number. */
  TAGGED = 0x7ff90000,
  NAN = 0x7ff80000,
}

const LONGEST_PREFETCH = 1024;
const PREFETCHED_MESSAGES = 256;
const LINE_WORDS = 16;

floatBox[0] = 1;
/** Which word of a float is the high one. */
const HIGH = floatWords.indexOf(0) ^ 1;

export function slotAt(words: Int32Array, end: number, position: number): number {
  return words[end + End.RING] + Slot.FIRST + (position & words[end + End.MASK]) * Slot.SIZE;
}

/** Copies a cell into a slot, and returns its tag. */
export function storeSlot(words: Int32Array, floats: Float64Array, slot: number, cell: number): number {
  const tag = words[cell + Cell.TAG];
  const number = floats[(cell + Cell.NUMBER) >> 1];
  if (tag === Immediate.NUMBER && !Number.isNaN(number)) floats[slot >> 1] = number;
  else {
    words[slot + HIGH] = tag === Immediate.NUMBER ? Slot.NAN : Slot.TAGGED;
    words[slot + (HIGH ^ 1)] = tag;
  }
  return tag;
}

/** Copies a slot's number into a cell, and returns the tag, which it leaves to the caller to write. */
export function loadSlot(words: Int32Array, floats: Float64Array, slot: number, cell: number): number {
  if (words[slot + HIGH] === Slot.TAGGED) return words[slot + (HIGH ^ 1)];
  floats[(cell + Cell.NUMBER) >> 1] = floats[slot >> 1];
  return Immediate.NUMBER;
}

export function storeRun({ words, floats }: Heap, end: number, position: number, cells: number, count: number): void {
  const slots = words[end + End.RING] + Slot.FIRST;
  const mask = words[end + End.MASK];
  for (let index = 0; index < count; index++) {
    storeSlot(words, floats, slots + ((position + index) & mask) * Slot.SIZE, cells + index * Cell.SIZE);
  }
}

export function loadRun({ words, floats }: Heap, end: number, position: number, cells: number, count: number): void {
  const slots = words[end + End.RING] + Slot.FIRST;
  const mask = words[end + End.MASK];
  for (let index = 0, cell = cells; index < count; index++, cell += Cell.SIZE) {
    words[cell + Cell.TAG] = loadSlot(words, floats, slots + ((position + index) & mask) * Slot.SIZE, cell);
  }
}

/** The word that holds a slot's tag, which can stand for a cell where that is a block's address. 0 for a number. */
export function tagWordOf(words: Int32Array, slot: number): number {
  return words[slot + HIGH] === Slot.TAGGED ? slot + (HIGH ^ 1) : 0;
}

/** Fetches slots that the far end has just finished with, all at once. One by one, each line would stall a call. */
export function prefetch(heap: Heap, end: number, first: number, count: number, toWrite: boolean): void {
  const { words } = heap;
  // Not the last line, which the far end may still be using.
  const last = Math.min(count, LONGEST_PREFETCH) - Slot.PER_LINE;
  let sum = 0;
  for (let offset = 0; offset < last; offset += Slot.PER_LINE) {
    if (toWrite) words[slotAt(words, end, first + offset)] = 0;
    else sum |= words[slotAt(words, end, first + offset)];
  }
  // And the start of each message, if that is what is coming. They are published, and ours to read.
  if (!toWrite && tagWordOf(words, slotAt(words, end, first)) !== 0) {
    for (let offset = 0; offset < Math.min(count, PREFETCHED_MESSAGES); offset++) {
      const tagWord = tagWordOf(words, slotAt(words, end, first + offset));
      if (tagWord !== 0 && words[tagWord] > 0) sum |= words[words[tagWord]] | words[words[tagWord] + LINE_WORDS];
    }
  }
  words[heap.seat + Seat.SINK] = sum;
}
