// Allocation. Small blocks come from a cache in the thread's own seat, with no lock. A producer only allocates and a
// consumer only frees, so full magazines of blocks pass between the caches through a depot, one lock for each
// magazine. Larger blocks come straight from the arena.

import { LimitError } from "../base/errors.js";
import { blocksOwnedBy, carve, giveBack, roundUp, smallestFree } from "./arena.js";
import type { Heap } from "./heap.js";
import { Block, Header, Kind, Seat, seatOf } from "./layout.js";
import { lock, Rank, unlock } from "./lock.js";

/** A block in a cache. */
const enum Cached {
  NEXT = 2,
  /** In a magazine's first block only. */
  NEXT_MAGAZINE = 3,
}

const SIZE_CLASSES = 6;
const LARGEST_CACHED = Block.MIN_WORDS << (SIZE_CLASSES - 1);
const MAGAZINE_WORDS = 1024;
const DEPOT_MAGAZINES = 32;
/** Values leave a sixteenth of the heap alone, and new objects half of that, so a full heap can still be drained. */
const RESERVE_SHIFT = 4;

function classOf(size: number): number {
  return 28 - Math.clz32((size - 1) | (Block.MIN_WORDS - 1));
}

function blocksPerMagazine(sizeClass: number): number {
  return (MAGAZINE_WORDS / Block.MIN_WORDS) >> sizeClass;
}

/** A block of at least `size` words, header included, that this thread owns. The rest of it is not cleared. */
export function allocate(heap: Heap, size: number, kind: Kind): number {
  if (size > LARGEST_CACHED) return allocateLarge(heap, size, kind);
  const { words, seat } = heap;
  const sizeClass = classOf(size);
  const block = words[seat + Seat.CACHE + sizeClass] || refill(heap, sizeClass, kind);
  words[seat + Seat.CACHE + sizeClass] = words[block + Cached.NEXT];
  words[seat + Seat.CACHE_COUNT + sizeClass]--;
  // A block's first fields say how much of it is filled in, so they must be clear before it has an owner.
  words[block + Cached.NEXT] = words[block + Cached.NEXT_MAGAZINE] = 0;
  words[block + Block.TAG] = (kind << Block.KIND_SHIFT) | heap.thread;
  return block;
}

/** As `allocate`, with every field zero before a death could find the block. */
export function allocateCleared(heap: Heap, size: number, kind: Kind): number {
  const { words } = heap;
  // Small blocks share their caches, so without this a flood of new objects could use up the reserve.
  const total = words[Header.ARENA_WORDS];
  if (kind !== Kind.NOTICE && words[Header.USED_WORDS] > total - (total >> (RESERVE_SHIFT + 1))) {
    lockHeap(heap);
    consolidate(heap);
    unlockHeap(heap);
    if (words[Header.USED_WORDS] > total - (total >> (RESERVE_SHIFT + 1))) throw fullHeap(heap, size);
  }
  const block = allocate(heap, size, Kind.RAW);
  for (let word = block + size - 1; word > block + Block.TAG; word--) words[word] = 0;
  words[block + Block.TAG] = (kind << Block.KIND_SHIFT) | heap.thread;
  return block;
}

export function free(heap: Heap, block: number): void {
  const { words, seat } = heap;
  const size = words[block + Block.SIZE];
  if (size > LARGEST_CACHED) {
    lockHeap(heap);
    giveBack(heap, block);
    unlockHeap(heap);
    return;
  }
  const sizeClass = classOf(size);
  words[block + Block.TAG] = Kind.CACHED;
  words[block + Cached.NEXT] = words[seat + Seat.CACHE + sizeClass];
  words[seat + Seat.CACHE + sizeClass] = block;
  if (++words[seat + Seat.CACHE_COUNT + sizeClass] >= 2 * blocksPerMagazine(sizeClass)) spill(heap, sizeClass);
}

function allocateLarge(heap: Heap, size: number, kind: Kind): number {
  lockHeap(heap);
  const block = carveOrThrow(heap, roundUp(size), kind);
  heap.write(block + Cached.NEXT, 0);
  heap.write(block + Cached.NEXT_MAGAZINE, 0);
  heap.write(block + Block.TAG, (kind << Block.KIND_SHIFT) | heap.thread);
  unlockHeap(heap);
  return block;
}

function refill(heap: Heap, sizeClass: number, kind: Kind): number {
  const { words, seat } = heap;
  const size = Block.MIN_WORDS << sizeClass;
  lockHeap(heap);
  let first = popMagazine(heap, sizeClass);
  let total = MAGAZINE_WORDS;
  if (first === 0) {
    // Use up the crumbs between blocks that have stayed, before cutting into anything larger.
    total = smallestFree(heap, size, MAGAZINE_WORDS);
    first = carveOrThrow(heap, total, kind);
    for (let block = first; block < first + total; block += size) {
      heap.write(block + Block.SIZE, size);
      heap.write(block + Block.TAG, Kind.CACHED);
      heap.write(block + Cached.NEXT, block + size < first + total ? block + size : 0);
    }
  }
  heap.write(seat + Seat.CACHE + sizeClass, first);
  heap.write(seat + Seat.CACHE_COUNT + sizeClass, total / size);
  unlockHeap(heap);
  return words[seat + Seat.CACHE + sizeClass];
}

function spill(heap: Heap, sizeClass: number): void {
  const { words, seat } = heap;
  const count = blocksPerMagazine(sizeClass);
  const first = words[seat + Seat.CACHE + sizeClass];
  let last = first;
  for (let i = 1; i < count && last !== 0; i++) last = words[last + Cached.NEXT];
  lockHeap(heap);
  // With the depot full, blocks go back to the arena, where they can merge. So do those of a cache that a death has
  // left shorter than its count.
  if (words[Header.DEPOT_HEIGHT + sizeClass] === DEPOT_MAGAZINES || last === 0) emptyCache(heap, sizeClass);
  else {
    heap.write(seat + Seat.CACHE + sizeClass, words[last + Cached.NEXT]);
    heap.write(seat + Seat.CACHE_COUNT + sizeClass, words[seat + Seat.CACHE_COUNT + sizeClass] - count);
    heap.write(last + Cached.NEXT, 0);
    heap.write(first + Cached.NEXT_MAGAZINE, words[Header.DEPOT + sizeClass]);
    heap.write(Header.DEPOT + sizeClass, first);
    heap.write(Header.DEPOT_HEIGHT + sizeClass, words[Header.DEPOT_HEIGHT + sizeClass] + 1);
  }
  unlockHeap(heap);
}

function popMagazine(heap: Heap, sizeClass: number): number {
  const { words } = heap;
  const first = words[Header.DEPOT + sizeClass];
  if (first !== 0) {
    heap.write(Header.DEPOT + sizeClass, words[first + Cached.NEXT_MAGAZINE]);
    heap.write(Header.DEPOT_HEIGHT + sizeClass, words[Header.DEPOT_HEIGHT + sizeClass] - 1);
  }
  return first;
}

function emptyCache(heap: Heap, sizeClass: number): void {
  const { words, seat } = heap;
  const cache = seat + Seat.CACHE + sizeClass;
  for (let block = words[cache]; block !== 0; block = words[cache]) {
    heap.write(cache, words[block + Cached.NEXT]);
    heap.write(seat + Seat.CACHE_COUNT + sizeClass, words[seat + Seat.CACHE_COUNT + sizeClass] - 1);
    giveBack(heap, block);
    heap.commit();
  }
  words[seat + Seat.CACHE_COUNT + sizeClass] = 0;
}

/** Returns this thread's caches and the whole depot to the arena. */
function consolidate(heap: Heap): void {
  for (let sizeClass = 0; sizeClass < SIZE_CLASSES; sizeClass++) {
    do {
      emptyCache(heap, sizeClass);
      heap.write(heap.seat + Seat.CACHE + sizeClass, popMagazine(heap, sizeClass));
    } while (heap.words[heap.seat + Seat.CACHE + sizeClass] !== 0);
    heap.commit();
  }
}

function carveWithinLimit(heap: Heap, size: number, kind: Kind): number {
  const total = heap.words[Header.ARENA_WORDS];
  const limit = kind > Kind.LAST_BULK ? total : total - (total >> RESERVE_SHIFT);
  return heap.words[Header.USED_WORDS] + size > limit ? 0 : carve(heap, size);
}

function carveOrThrow(heap: Heap, size: number, kind: Kind): number {
  let block = carveWithinLimit(heap, size, kind);
  if (block !== 0) return block;
  consolidate(heap);
  block = carveWithinLimit(heap, size, kind);
  if (block !== 0) return block;
  unlockHeap(heap);
  throw fullHeap(heap, size);
}

function fullHeap(heap: Heap, size: number): LimitError {
  return new LimitError(
    `The shared heap has no room for ${size * 4} more bytes: ${bytesUsed(heap)} are in use, and maxHeapBytes is ` +
      `${heap.words[Header.ARENA_WORDS] * 4}. Receive what is queued, give channels a smaller capacity, or raise ` +
      "the limit with configure({ maxHeapBytes }). A thread that never awaits frees no handle: let it await now and then.",
  );
}

function lockHeap(heap: Heap): void {
  lock(heap, Rank.HEAP, Header.HEAP_LOCK);
}

function unlockHeap(heap: Heap): void {
  heap.commit();
  unlock(heap, Rank.HEAP, Header.HEAP_LOCK);
}

/** For a thread that has ended: the blocks it owned. */
export function ownedBlocks(heap: Heap): number[] {
  lockHeap(heap);
  const blocks = blocksOwnedBy(heap, heap.thread);
  unlockHeap(heap);
  return blocks;
}

/** For a thread that has ended. */
export function releaseCaches(heap: Heap): void {
  lockHeap(heap);
  consolidate(heap);
  unlockHeap(heap);
}

/** Bytes that hold something; cached blocks do not count. Takes no lock, so it is exact only at rest. */
export function bytesUsed(heap: Heap): number {
  const { words } = heap;
  let used = Atomics.load(words, Header.USED_WORDS);
  for (let sizeClass = 0; sizeClass < SIZE_CLASSES; sizeClass++) {
    used -= words[Header.DEPOT_HEIGHT + sizeClass] * MAGAZINE_WORDS;
    for (let thread = 1; thread <= words[Header.LAST_THREAD]; thread++) {
      used -= words[seatOf(thread) + Seat.CACHE_COUNT + sizeClass] * (Block.MIN_WORDS << sizeClass);
    }
  }
  return Math.max(0, used) * 4;
}
