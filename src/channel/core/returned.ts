// A receiver takes a value under a lock, and rebuilds it afterwards, which can fail for lack of memory. It then returns
// the value to the channel. The buffer may be full again by then, and a rendezvous has none, so returned values wait in
// a list of their own, which receivers look at first. Joining it takes no memory.
//
// An entry is a message, or a batch with the values that a `receiveMany` had not got to. The caller of each function
// here holds the channel's locks.

import { linkOfMessage } from "../../shared/codec/message.js";
import { cellTag, holdsBlock, moveCell, writeCellTag } from "../../shared/memory/cell.js";
import type { Heap } from "../../shared/memory/heap.js";
import { Kind } from "../../shared/memory/kind.js";
import { destroy } from "../../shared/memory/objects.js";
import { leftInBatch, linkOfBatch, nextBatchCell, takeFromBatch } from "./batch.js";
import { returnedOf } from "./channel-record.js";

/**
 * The last entry has this for a link. A message keeps it after it has left the list, to show that it has been there.
 */
const NO_NEXT = -1;

function isBatch(heap: Heap, entry: number): boolean {
  return heap.kindOf(entry) === Kind.BATCH;
}

function linkOfEntry(heap: Heap, entry: number): number {
  return isBatch(heap, entry) ? linkOfBatch(entry) : linkOfMessage(entry);
}

/** Adds a message or a batch that this thread owns, and commits. */
export function addReturned(heap: Heap, channel: number, entry: number): void {
  const { words } = heap;
  let place = returnedOf(heap, channel);
  // A value that came from this list goes back to its front. Any other left the channel after those that are in it.
  const cameFromList = !isBatch(heap, entry) && words[linkOfMessage(entry)] !== 0;
  while (!cameFromList && words[place] > 0) place = linkOfEntry(heap, words[place]);
  heap.write(linkOfEntry(heap, entry), words[place] > 0 ? words[place] : NO_NEXT);
  heap.write(place, entry);
  heap.writeOwner(entry, 0);
  heap.commit();
}

/**
 * Moves the first returned value into an empty cell, as part of a transaction. Returns the batch that this has used up,
 * which the caller frees after it has committed, or 0.
 */
export function takeReturned(heap: Heap, channel: number, cell: number): number {
  const { words } = heap;
  const list = returnedOf(heap, channel);
  const entry = words[list];
  const batch = isBatch(heap, entry) ? entry : 0;
  if (batch === 0) writeCellTag(heap, cell, entry);
  else moveCell(heap, nextBatchCell(heap, batch), cell);
  if (batch === 0 || takeFromBatch(heap, batch, 1)) heap.write(list, Math.max(0, words[linkOfEntry(heap, entry)]));
  if (holdsBlock(heap, cell)) heap.write(linkOfMessage(cellTag(words, cell)), NO_NEXT);
  if (batch === 0 || leftInBatch(heap, batch) > 0) return 0;
  heap.writeOwner(batch, heap.thread);
  return batch;
}

export function countReturned(heap: Heap, channel: number): number {
  let count = 0;
  for (let entry = heap.words[returnedOf(heap, channel)]; entry > 0; entry = heap.words[linkOfEntry(heap, entry)]) {
    count += isBatch(heap, entry) ? leftInBatch(heap, entry) : 1;
  }
  return count;
}

/** Frees the returned values of a channel that nobody can reach any more. */
export function emptyReturned(heap: Heap, channel: number): void {
  const list = returnedOf(heap, channel);
  for (let entry = heap.words[list]; entry !== 0; entry = heap.words[list]) {
    heap.write(list, Math.max(0, heap.words[linkOfEntry(heap, entry)]));
    heap.writeOwner(entry, heap.thread);
    heap.commit();
    destroy(heap, entry);
  }
}
