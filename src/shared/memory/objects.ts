// The life of blocks: cells that own values, counted objects, and what freeing each kind involves.
//
// An object is counted once for each thread that has a handle to it (a pin), and once for each message that carries
// it. A count goes up before its holder is recorded and down after, so a death in between leaks, and never frees twice.

import { allocate, allocateCleared, free } from "./allocator.js";
import type { Heap } from "./heap.js";
import { Cell, Immediate, Kind, Shared } from "./layout.js";

/**
 * What a kind of block needs beyond `free`. Each hook may be cut short by a death and run again, so it clears a
 * pointer as it lets go of the target.
 */
export interface KindHooks {
  /** Lets go of what the block holds. */
  empty?(heap: Heap, block: number): void;
  /** Called in place of freeing when the block's owner has died. */
  inherit?(heap: Heap, block: number, death: Error): void;
  /** Called on each object that a dead thread had pinned, to finish what it may have left half done. */
  repair?(heap: Heap, object: number): void;
}

export const kinds: (KindHooks | undefined)[] = [];

export const enum Pin {
  OBJECT = 2,
}

/** A value that is not an immediate. */
export const enum Message {
  /** How many of the handles, from the first, hold a count. */
  HANDLE_COUNT = 2,
  /** Where the handles' addresses are, in words from the start of the block. */
  HANDLES_AT = 3,
}

/** Cells outside any channel, on their way into or out of one. Those from NEXT up to END are filled. */
export const enum Batch {
  NEXT = 2,
  END = 3,
  CELLS = 4,
}

kinds[Kind.PIN] = { empty: (heap, pin) => releaseField(heap, pin + Pin.OBJECT) };

kinds[Kind.MESSAGE] = kinds[Kind.URGENT_MESSAGE] = {
  empty(heap, message) {
    const { words } = heap;
    while (words[message + Message.HANDLE_COUNT] > 0) {
      release(heap, words[message + words[message + Message.HANDLES_AT] + --words[message + Message.HANDLE_COUNT]]);
    }
  },
};

kinds[Kind.BATCH] = {
  empty(heap, batch) {
    const { words } = heap;
    for (let i = words[batch + Batch.NEXT]; i < words[batch + Batch.END]; i++) discard(heap, batchCell(batch, i));
  },
};

export function batchCell(batch: number, index: number): number {
  return batch + Batch.CELLS + index * Cell.SIZE;
}

/** Blocks waiting to be freed. A chain of channels that hold each other would overflow a recursion. */
let doomed: number[] | undefined;

/** Frees a block that this thread owns, and all that only it held. */
export function destroy(heap: Heap, block: number): void {
  kinds[heap.kindOf(block)]?.empty?.(heap, block);
  free(heap, block);
}

export function retain(heap: Heap, object: number): number {
  Atomics.add(heap.words, object + Shared.REFERENCES, 1);
  return object;
}

export function release(heap: Heap, object: number): void {
  if (Atomics.sub(heap.words, object + Shared.REFERENCES, 1) !== 1) return;
  heap.setOwner(object, heap.thread);
  heap.commit();
  if (doomed !== undefined) {
    doomed.push(object);
    return;
  }
  doomed = [object];
  try {
    for (let next = doomed.pop(); next !== undefined; next = doomed.pop()) destroy(heap, next);
  } finally {
    doomed = undefined;
  }
}

/** Clears a word that holds a counted reference, or none. */
export function releaseField(heap: Heap, field: number): void {
  const object = heap.words[field];
  if (object === 0) return;
  heap.words[field] = 0;
  release(heap, object);
}

/** A cleared object with no references yet, owned by this thread until `pin` gives it one. */
export function createObject(heap: Heap, size: number, kind: Kind): number {
  const object = allocateCleared(heap, size, kind);
  heap.words[object + Shared.ID] = heap.newId();
  return object;
}

/** Records in the heap that this thread holds `object`, so that its death lets go. Undo with `destroy`. */
export function pin(heap: Heap, object: number): number {
  const record = allocate(heap, Pin.OBJECT + 1, Kind.PIN);
  heap.words[record + Pin.OBJECT] = retain(heap, object);
  return record;
}

/** Gives a block that this thread owns to an empty cell. */
export function putBlock(heap: Heap, cell: number, block: number): void {
  heap.write(cell + Cell.TAG, block);
  heap.setOwner(block, 0);
  heap.commit();
}

/** Empties a cell that points at a block, and makes this thread the block's owner. */
export function takeBlock(heap: Heap, cell: number): number {
  const block = heap.words[cell + Cell.TAG];
  heap.write(cell + Cell.TAG, Immediate.NUMBER);
  heap.setOwner(block, heap.thread);
  heap.commit();
  return block;
}

/** Frees what a cell holds. */
export function discard(heap: Heap, cell: number): void {
  if (heap.words[cell + Cell.TAG] > 0) destroy(heap, takeBlock(heap, cell));
}

/** Moves a value into an empty cell. Part of a transaction. */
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
