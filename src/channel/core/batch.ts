// A batch is a block of cells outside any channel, on their way into or out of one. Values are copied between
// JavaScript and the batch under no lock, and then move between the batch and the buffer under one.

import { allocate, free } from "../../shared/memory/allocator.js";
import { CellSize, discard } from "../../shared/memory/cell.js";
import type { Heap } from "../../shared/memory/heap.js";
import { Kind } from "../../shared/memory/kind.js";

/** The cells from NEXT up to END are filled, and the batch owns what they hold. */
const enum Batch {
  NEXT = 2,
  END = 3,
  CELLS = 4,
  /** A channel chains the batch through the spare word of its first cell if a receiver gives it back. */
  LINK = 5,
}

/** No more values than this are received, or sent as plain numbers, under one lock. */
export const LARGEST_RUN = 512;

/**
 * Returns an empty batch. One of a few hundred cells is too large for the allocator's caches, so each thread keeps its
 * last.
 */
export function borrowBatch(heap: Heap, cells: number): number {
  const size = Batch.CELLS + cells * CellSize.WORDS;
  const spare = heap.spareBatch;
  if (spare === 0 || heap.sizeOf(spare) < size) return allocate(heap, size, Kind.BATCH);
  heap.spareBatch = 0;
  return spare;
}

/** Takes back a batch whose values have all been taken. */
export function returnBatch(heap: Heap, batch: number): void {
  const { words } = heap;
  words[batch + Batch.END] = 0;
  words[batch + Batch.NEXT] = 0;
  if (heap.sizeOf(batch) > 2 * LARGEST_RUN * CellSize.WORDS) free(heap, batch);
  else {
    if (heap.spareBatch !== 0) free(heap, heap.spareBatch);
    heap.spareBatch = batch;
  }
}

export function linkOfBatch(batch: number): number {
  return batch + Batch.LINK;
}

export function batchCell(batch: number, index: number): number {
  return batch + Batch.CELLS + index * CellSize.WORDS;
}

/** Returns the first cell that is still filled. */
export function nextBatchCell(heap: Heap, batch: number): number {
  return batchCell(batch, takenFromBatch(heap, batch));
}

export function takenFromBatch(heap: Heap, batch: number): number {
  return heap.words[batch + Batch.NEXT];
}

export function leftInBatch({ words }: Heap, batch: number): number {
  return words[batch + Batch.END] - words[batch + Batch.NEXT];
}

/** Marks the first `count` cells as filled in one plain store, for a batch that no other thread can reach. */
export function setBatchEnd(heap: Heap, batch: number, count: number): void {
  heap.words[batch + Batch.END] = count;
}

/** Marks the first `count` cells as filled, as part of a transaction. */
export function writeBatchEnd(heap: Heap, batch: number, count: number): void {
  heap.write(batch + Batch.END, count);
}

/** Gives up the next `count` values, as part of the transaction that moves them. Returns true if none is left. */
export function takeFromBatch(heap: Heap, batch: number, count: number): boolean {
  heap.write(batch + Batch.NEXT, takenFromBatch(heap, batch) + count);
  return leftInBatch(heap, batch) === 0;
}

export function emptyBatch(heap: Heap, batch: number): void {
  const { words } = heap;
  for (let i = words[batch + Batch.NEXT]; i < words[batch + Batch.END]; i++) discard(heap, batchCell(batch, i));
}
