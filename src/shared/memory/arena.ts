// The arena is a buddy allocator. Freed neighbours merge, so memory that held small values can later hold large ones.
// Every function here that changes it needs the heap lock, and leaves the commit to its caller.
//
// A free block's size is a power of two, and it is aligned to that size. A block in use starts on such a boundary too,
// but gives back its unused tail, so a value of just over 64 MiB does not cost 128.
//
// There is a list of free blocks for each power of two. A bitmap has one bit for every smallest block, which is set
// where a free block starts.

import type { Heap } from "./heap.js";
import { Arena, Header } from "./layout.js";
import { firstLink, nextLink, prepend, remove } from "./list.js";

/** A free block has its link in the free list at this offset. */
const FREE_LINK = 2;
const LARGEST_ORDER = 29;

/** Returns the exponent of the highest power of two that is no more than `size`. */
export function orderOf(size: number): number {
  return 31 - Math.clz32(size);
}

export function arenaWordsOf(heap: Heap): number {
  return heap.words[Header.ARENA_SIZE];
}

/**
 * Returns how many words have been carved out, those in the allocator's caches included. Without the lock it is a hint.
 */
export function carvedWords(heap: Heap): number {
  return heap.words[Header.ARENA_USED];
}

/** Returns the same as `carvedWords`, by an atomic load, so that it is exact while all threads are at rest. */
export function loadCarvedWords(heap: Heap): number {
  return Atomics.load(heap.words, Header.ARENA_USED);
}

/** Rounds a large request up to eighths of a power of two, which keeps the tail to three pieces. */
export function roundUp(size: number): number {
  const step = 1 << (orderOf(size) - 3);
  return (size + step - 1) & -step;
}

/** Takes `size` words, which is a power of two or comes from `roundUp`. Returns 0 if no free block is large enough. */
export function carve(heap: Heap, size: number): number {
  for (let order = orderOf(size - 1) + 1; order <= LARGEST_ORDER; order++) {
    const link = firstLink(heap, Header.FREE_LISTS + order);
    if (link === 0) continue;
    const block = link - FREE_LINK;
    removeFree(heap, block, 1 << order);
    heap.writeSize(block, size);
    for (let offset = size; offset < 1 << order; offset += offset & -offset) {
      addFree(heap, block + offset, offset & -offset);
    }
    heap.write(Header.ARENA_USED, carvedWords(heap) + size);
    return block;
  }
  return 0;
}

/** Returns the size of the smallest free block of at least `least` words, or `most` if that is less. */
export function smallestFree(heap: Heap, least: number, most: number): number {
  let size = least;
  while (size < most && firstLink(heap, Header.FREE_LISTS + orderOf(size)) === 0) size *= 2;
  return size;
}

/** Says whether `carve` could take two blocks of `size` words. */
export function hasTwoPieces(heap: Heap, size: number): boolean {
  const least = orderOf(size - 1) + 1;
  for (let order = LARGEST_ORDER; order >= least; order--) {
    const link = firstLink(heap, Header.FREE_LISTS + order);
    if (link !== 0) return order > least || nextLink(heap, Header.FREE_LISTS + order, link) !== 0;
  }
  return false;
}

export function giveBack(heap: Heap, block: number): void {
  const size = heap.sizeOf(block);
  heap.write(Header.ARENA_USED, carvedWords(heap) - size);
  for (let end = size; end > 0; end -= end & -end) merge(heap, block + end - (end & -end), end & -end);
}

/** Makes the whole of a new arena free. */
export function formatArena(heap: Heap, size: number): void {
  heap.words[Header.ARENA_SIZE] = size;
  for (let end = size; end > 0; end -= end & -end) addFree(heap, Arena.START + end - (end & -end), end & -end);
  heap.commit();
}

function merge(heap: Heap, piece: number, pieceSize: number): void {
  let offset = piece - Arena.START;
  let size = pieceSize;
  for (; isFree(heap, Arena.START + (offset ^ size), size); offset &= ~size, size *= 2) {
    removeFree(heap, Arena.START + (offset ^ size), size);
  }
  addFree(heap, Arena.START + offset, size);
}

/**
 * Asks the bitmap first, because a buddy's address may lie inside a block in use, where user data could pass for a
 * header.
 */
function isFree(heap: Heap, block: number, size: number): boolean {
  return (heap.words[bitmapWord(block)] & bitmapBit(block)) !== 0 && heap.sizeOf(block) === -size;
}

function bitmapWord(block: number): number {
  return Arena.FREE_BITMAP + ((block - Arena.START) >>> 9);
}

function bitmapBit(block: number): number {
  return 1 << (((block - Arena.START) >>> 4) & 31);
}

function addFree(heap: Heap, block: number, size: number): void {
  heap.writeSize(block, -size);
  heap.write(bitmapWord(block), heap.words[bitmapWord(block)] | bitmapBit(block));
  // The newest block is used first, since its pages are resident and its cache lines are warm.
  prepend(heap, Header.FREE_LISTS + orderOf(size), block + FREE_LINK);
}

function removeFree(heap: Heap, block: number, size: number): void {
  heap.write(bitmapWord(block), heap.words[bitmapWord(block)] & ~bitmapBit(block));
  remove(heap, Header.FREE_LISTS + orderOf(size), block + FREE_LINK);
}

/** Returns every block that `matches`. It takes time in proportion to all the blocks in use. */
export function blocksWhere(heap: Heap, matches: (block: number) => boolean): number[] {
  const found: number[] = [];
  const end = Arena.START + arenaWordsOf(heap);
  for (let block = Arena.START; block < end; block += Math.abs(heap.sizeOf(block))) {
    if (heap.sizeOf(block) > 0 && matches(block)) found.push(block);
  }
  return found;
}
