// The reaper can find a dead thread's blocks only by walking the whole heap, under the lock that all allocation needs.
// A thread that ends in good order spares it that, by leaving a list of what it owns.

import { allocate } from "./allocator.js";
import type { Heap } from "./heap.js";
import { Kind } from "./kind.js";
import { Slot } from "./layout.js";

const enum Inventory {
  LENGTH = 2,
  BLOCKS = 4,
}

/** Lists the blocks that this thread owns, as it ends. If the heap is full, the reaper will walk it after all. */
export function leaveInventory(heap: Heap, blocks: number[]): void {
  const { words } = heap;
  const field = heap.slot + Slot.INVENTORY;
  let inventory: number;
  try {
    inventory = allocate(heap, Inventory.BLOCKS + blocks.length, Kind.RAW);
  } catch {
    return;
  }
  words[inventory + Inventory.LENGTH] = blocks.length;
  words.set(blocks, inventory + Inventory.BLOCKS);
  // The user's `exit` listeners may still use the heap, and the list would then be wrong.
  heap.beforeEachChange(() => Atomics.store(words, field, 0));
  Atomics.store(words, field, inventory);
}

/** Returns the list that the view's thread has left, with the list's own block, if there is one. It works only once. */
export function takeInventory({ words, slot }: Heap): number[] | undefined {
  const inventory = Atomics.exchange(words, slot + Slot.INVENTORY, 0);
  if (inventory === 0) return undefined;
  const first = inventory + Inventory.BLOCKS;
  return [inventory, ...words.subarray(first, first + words[inventory + Inventory.LENGTH])];
}
