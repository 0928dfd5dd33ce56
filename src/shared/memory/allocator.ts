// The allocator takes small blocks from a cache in the thread's own slot, with no lock. A producer only allocates and a
// consumer only frees, so blocks pass between the threads' caches through a central cache. They go in full magazines,
// at the cost of one lock for each magazine. Larger blocks come straight from the arena.

import { LimitError } from "../base/errors.js";
import {
  arenaWordsOf,
  blocksWhere,
  carve,
  carvedWords,
  giveBack,
  hasTwoPieces,
  loadCarvedWords,
  roundUp,
  smallestFree,
} from "./arena.js";
import type { Heap } from "./heap.js";
import { Kind, mayUseReserve } from "./kind.js";
import { Arena, Header, Slot, slotOf } from "./layout.js";
import { lock, Rank, unlock } from "./lock.js";
import { lastThread } from "./threads.js";

/**
 * A cache starts with the head of one list for each size class: of blocks in a thread's cache, and of magazines in the
 * central one.
 * @private
 */
export const enum CacheList {
  /** Each list's length lies this far behind its head. */
  COUNT = 8,
}

/** A block in a cache has these fields. */
const enum Cached {
  NEXT = 2,
  /** Only the first block of a magazine uses this. */
  NEXT_MAGAZINE = 3,
}

const SIZE_CLASSES = 6;
const LARGEST_CACHED = Arena.SMALLEST_BLOCK << (SIZE_CLASSES - 1);
const MAGAZINE_WORDS = 1024;
const CENTRAL_MAGAZINES = 32;
/** Values leave a sixteenth of the heap alone, and new objects half of that, so a full heap can still be drained. */
const RESERVE_SHIFT = 4;

function classOf(size: number): number {
  return 28 - Math.clz32((size - 1) | (Arena.SMALLEST_BLOCK - 1));
}

/**
 * Returns a block of at least `size` words, header included, that this thread owns. The two words after the header are
 * zero, and the rest are not cleared. It throws `LimitError` if the heap is full.
 */
export function allocate(heap: Heap, size: number, kind: Kind): number {
  if (size > LARGEST_CACHED) return allocateLarge(heap, size, kind);
  const { words } = heap;
  const sizeClass = classOf(size);
  const cache = heap.slot + Slot.THREAD_CACHE + sizeClass;
  const block = words[cache] || refill(heap, sizeClass, kind);
  words[cache] = words[block + Cached.NEXT];
  words[cache + CacheList.COUNT]--;
  // A block's first fields say how much of it is filled in, so they must be clear before it has an owner.
  words[block + Cached.NEXT] = words[block + Cached.NEXT_MAGAZINE] = 0;
  heap.setTag(block, kind, heap.thread);
  return block;
}

/** Does the same as `allocate`, and clears every field before the reaper could take the block for one of its kind. */
export function allocateCleared(heap: Heap, size: number, kind: Kind): number {
  // Small blocks share their caches, so without this check a flood of new objects could use up the reserve.
  const total = arenaWordsOf(heap);
  const limit = total - (total >> (RESERVE_SHIFT + 1));
  if (kind !== Kind.NOTICE && carvedWords(heap) > limit) {
    releaseCaches(heap);
    if (carvedWords(heap) > limit) throw fullHeap(heap, size);
  }
  const block = allocate(heap, size, Kind.RAW);
  heap.format(block, size, kind);
  return block;
}

export function free(heap: Heap, block: number): void {
  const { words } = heap;
  const size = heap.sizeOf(block);
  if (size > LARGEST_CACHED) {
    lockHeap(heap);
    giveBack(heap, block);
    unlockHeap(heap);
    return;
  }
  const sizeClass = classOf(size);
  const cache = heap.slot + Slot.THREAD_CACHE + sizeClass;
  heap.setTag(block, Kind.CACHED, 0);
  words[block + Cached.NEXT] = words[cache];
  words[cache] = block;
  if (++words[cache + CacheList.COUNT] * size >= 2 * MAGAZINE_WORDS) spill(heap, sizeClass);
}

function allocateLarge(heap: Heap, size: number, kind: Kind): number {
  lockHeap(heap);
  const block = carveOrThrow(heap, roundUp(size), kind);
  heap.write(block + Cached.NEXT, 0);
  heap.write(block + Cached.NEXT_MAGAZINE, 0);
  heap.writeTag(block, kind, heap.thread);
  unlockHeap(heap);
  return block;
}

/** Fills this thread's empty cache of one size class, and returns its first block. */
function refill(heap: Heap, sizeClass: number, kind: Kind): number {
  const cache = heap.slot + Slot.THREAD_CACHE + sizeClass;
  const size = Arena.SMALLEST_BLOCK << sizeClass;
  lockHeap(heap);
  let first = popMagazine(heap, sizeClass);
  let total = MAGAZINE_WORDS;
  if (first === 0) {
    // Use up the small gaps between long-lived blocks before cutting into anything larger.
    total = smallestFree(heap, size, MAGAZINE_WORDS);
    first = carveOrThrow(heap, total, kind);
    for (let block = first; block < first + total; block += size) {
      heap.writeSize(block, size);
      heap.writeTag(block, Kind.CACHED, 0);
      heap.write(block + Cached.NEXT, block + size < first + total ? block + size : 0);
    }
  }
  heap.write(cache, first);
  heap.write(cache + CacheList.COUNT, total / size);
  unlockHeap(heap);
  return heap.words[cache];
}

/** Moves one magazine from this thread's cache to the central one. */
function spill(heap: Heap, sizeClass: number): void {
  const { words } = heap;
  const cache = heap.slot + Slot.THREAD_CACHE + sizeClass;
  const central = Header.CENTRAL_CACHE + sizeClass;
  const count = (MAGAZINE_WORDS / Arena.SMALLEST_BLOCK) >> sizeClass;
  const first = words[cache];
  let last = first;
  for (let i = 1; i < count && last !== 0; i++) last = words[last + Cached.NEXT];
  lockHeap(heap);
  // When the central cache is full, the blocks go back to the arena, where they can merge. So do the blocks of a cache
  // that a death has left shorter than its count.
  if (words[central + CacheList.COUNT] === CENTRAL_MAGAZINES || last === 0) emptyCache(heap, sizeClass);
  else {
    heap.write(cache, words[last + Cached.NEXT]);
    heap.write(cache + CacheList.COUNT, words[cache + CacheList.COUNT] - count);
    heap.write(last + Cached.NEXT, 0);
    heap.write(first + Cached.NEXT_MAGAZINE, words[central]);
    heap.write(central, first);
    heap.write(central + CacheList.COUNT, words[central + CacheList.COUNT] + 1);
  }
  unlockHeap(heap);
}

function popMagazine(heap: Heap, sizeClass: number): number {
  const { words } = heap;
  const central = Header.CENTRAL_CACHE + sizeClass;
  const first = words[central];
  if (first !== 0) {
    heap.write(central, words[first + Cached.NEXT_MAGAZINE]);
    heap.write(central + CacheList.COUNT, words[central + CacheList.COUNT] - 1);
  }
  return first;
}

function emptyCache(heap: Heap, sizeClass: number): void {
  const { words } = heap;
  const cache = heap.slot + Slot.THREAD_CACHE + sizeClass;
  for (let block = words[cache]; block !== 0; block = words[cache]) {
    heap.write(cache, words[block + Cached.NEXT]);
    heap.write(cache + CacheList.COUNT, words[cache + CacheList.COUNT] - 1);
    giveBack(heap, block);
    heap.commit();
  }
  words[cache + CacheList.COUNT] = 0;
}

/** Returns this thread's caches and the whole central cache to the arena. The caller holds the heap lock. */
function consolidate(heap: Heap): void {
  for (let sizeClass = 0; sizeClass < SIZE_CLASSES; sizeClass++) {
    const cache = heap.slot + Slot.THREAD_CACHE + sizeClass;
    do {
      emptyCache(heap, sizeClass);
      heap.write(cache, popMagazine(heap, sizeClass));
    } while (heap.words[cache] !== 0);
    heap.commit();
  }
}

function carveWithinLimit(heap: Heap, size: number, kind: Kind): number {
  const total = arenaWordsOf(heap);
  const limit = mayUseReserve(kind) ? total : total - (total >> RESERVE_SHIFT);
  return carvedWords(heap) + size > limit ? 0 : carve(heap, size);
}

/** Carves a block under the heap lock, which it releases before it throws. */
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
      `${arenaWordsOf(heap) * 4}, of which up to half may be in pieces that are too small. ` +
      `Receive what is queued, give channels a smaller capacity, clear the ` +
      "SharedMaps that you are done with, or raise the limit with configure({ maxHeapBytes }). A thread that never " +
      "awaits frees no handle: let it await now and then.",
  );
}

function lockHeap(heap: Heap): void {
  lock(heap, Rank.HEAP, Header.HEAP_LOCK);
}

function unlockHeap(heap: Heap): void {
  heap.commit();
  unlock(heap, Rank.HEAP, Header.HEAP_LOCK);
}

/** Returns the blocks that the view's thread owns. The reaper calls it for a thread that has ended. */
export function ownedBlocks(heap: Heap, owner = heap.thread): number[] {
  return findBlocks(heap, (block) => heap.ownerOf(block) === owner);
}

/** Returns the blocks that match. Those of a live thread may have changed hands, or been freed, by then. */
export function findBlocks(heap: Heap, matches: (block: number) => boolean): number[] {
  lockHeap(heap);
  const blocks = blocksWhere(heap, matches);
  unlockHeap(heap);
  return blocks;
}

/** Returns this thread's caches and the whole central cache to the arena. */
export function releaseCaches(heap: Heap): void {
  lockHeap(heap);
  consolidate(heap);
  unlockHeap(heap);
}

/** Says whether two values of about this size would fit. What is free may be in pieces that are too small. */
export function hasRoomForTwo(heap: Heap, bytes: number): boolean {
  lockHeap(heap);
  const fits = 2 * bytes < bytesFree(heap) && hasTwoPieces(heap, (bytes >>> 2) + LARGEST_CACHED);
  unlockHeap(heap);
  return fits;
}

/** Returns about how many more bytes of values the heap has room for. */
export function bytesFree(heap: Heap): number {
  const total = arenaWordsOf(heap);
  return Math.max(0, total - (total >> RESERVE_SHIFT) - carvedWords(heap)) * 4;
}

/**
 * Returns how many bytes hold something, which leaves out cached blocks. It takes no lock, so it is exact only at rest.
 */
export function bytesUsed(heap: Heap): number {
  const { words } = heap;
  let used = loadCarvedWords(heap);
  const last = lastThread(heap);
  for (let sizeClass = 0; sizeClass < SIZE_CLASSES; sizeClass++) {
    const count = CacheList.COUNT + sizeClass;
    used -= words[Header.CENTRAL_CACHE + count] * MAGAZINE_WORDS;
    for (let thread = 1; thread <= last; thread++) {
      used -= words[slotOf(thread) + Slot.THREAD_CACHE + count] * (Arena.SMALLEST_BLOCK << sizeClass);
    }
  }
  return Math.max(0, used) * 4;
}
