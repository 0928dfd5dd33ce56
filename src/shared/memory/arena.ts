// The arena: a buddy allocator. Freed neighbours merge, so memory that held small values can later hold large ones.
// Every function here needs the heap lock, and leaves the commit to its caller.
//
// A free block's size is a power of two, and it is aligned to it. A block in use starts on such a boundary too, but
// gives back its unused tail, so a value just over 64 MiB does not cost 128.

import type { Heap } from "./heap.js";
import { Arena, Block, Header } from "./layout.js";
import { append, Link, remove } from "./list.js";

const FREE_LINK = 2;
const LARGEST_ORDER = 29;

function orderOf(powerOfTwo: number): number {
  return 31 - Math.clz32(powerOfTwo);
}

/** Rounds a large request up to eighths of a power of two, which keeps the tail to three pieces. */
export function roundUp(size: number): number {
  const step = 1 << (orderOf(size) - 3);
  return (size + step - 1) & -step;
}

/** Takes `size` words, as given by `roundUp` or a power of two. Returns 0 if no free block is large enough. */
export function carve(heap: Heap, size: number): number {
  const { words } = heap;
  for (let order = orderOf(size - 1) + 1; order <= LARGEST_ORDER; order++) {
    const link = words[Header.FREE_LISTS + order];
    if (link === 0) continue;
    const block = link - FREE_LINK;
    delist(heap, block, 1 << order);
    heap.write(block + Block.SIZE, size);
    for (let offset = size; offset < 1 << order; offset += offset & -offset) {
      enlist(heap, block + offset, offset & -offset);
    }
    heap.write(Header.USED_WORDS, words[Header.USED_WORDS] + size);
    return block;
  }
  return 0;
}

/** The size of the smallest free block of at least `least` words, or `most` if that is less. */
export function smallestFree({ words }: Heap, least: number, most: number): number {
  let size = least;
  while (size < most && words[Header.FREE_LISTS + orderOf(size)] === 0) size *= 2;
  return size;
}

export function giveBack(heap: Heap, block: number): void {
  const size = heap.words[block + Block.SIZE];
  heap.write(Header.USED_WORDS, heap.words[Header.USED_WORDS] - size);
  for (let end = size; end > 0; end -= end & -end) merge(heap, block + end - (end & -end), end & -end);
}

/** Makes the whole of a new arena free. */
export function formatArena(heap: Heap, size: number): void {
  heap.words[Header.ARENA_WORDS] = size;
  for (let end = size; end > 0; end -= end & -end) enlist(heap, Arena.START + end - (end & -end), end & -end);
  heap.commit();
}

function merge(heap: Heap, piece: number, pieceSize: number): void {
  let offset = piece - Arena.START;
  let size = pieceSize;
  for (; isFree(heap, Arena.START + (offset ^ size), size); offset &= ~size, size *= 2) {
    delist(heap, Arena.START + (offset ^ size), size);
  }
  enlist(heap, Arena.START + offset, size);
}

// A buddy's address may lie inside a trimmed block, where user data could pass for a header. Hence the bitmap.
function isFree(heap: Heap, block: number, size: number): boolean {
  return (heap.words[bitmapWord(block)] & bitmapBit(block)) !== 0 && heap.words[block + Block.SIZE] === -size;
}

function bitmapWord(block: number): number {
  return Arena.FREE_BITMAP + ((block - Arena.START) >>> 9);
}

function bitmapBit(block: number): number {
  return 1 << (((block - Arena.START) >>> 4) & 31);
}

function enlist(heap: Heap, block: number, size: number): void {
  const list = Header.FREE_LISTS + orderOf(size);
  // `append` keeps no undo of the link, which here overwrites a block that an undo would bring back.
  heap.write(block + FREE_LINK + Link.NEXT, 0);
  heap.write(block + FREE_LINK + Link.PREVIOUS, 0);
  heap.write(block + Block.SIZE, -size);
  heap.write(bitmapWord(block), heap.words[bitmapWord(block)] | bitmapBit(block));
  append(heap, list, block + FREE_LINK);
  heap.write(list, block + FREE_LINK); // Newest first: its pages are resident and its lines warm.
}

function delist(heap: Heap, block: number, size: number): void {
  heap.write(bitmapWord(block), heap.words[bitmapWord(block)] & ~bitmapBit(block));
  remove(heap, Header.FREE_LISTS + orderOf(size), block + FREE_LINK);
}

/** Every block that `thread` owns. Takes time in proportion to all blocks in use. */
export function blocksOwnedBy(heap: Heap, thread: number): number[] {
  const { words } = heap;
  const owned: number[] = [];
  const end = Arena.START + words[Header.ARENA_WORDS];
  for (let block = Arena.START; block < end; block += Math.abs(words[block + Block.SIZE])) {
    if (words[block + Block.SIZE] > 0 && heap.ownerOf(block) === thread) owned.push(block);
  }
  return owned;
}
