// A queue of blocks can have one taken from its middle, as when a queued fiber is cancelled. Closing the gap at once
// would cost the length of the queue each time, so the slot becomes a hole, which holds the number 0. Such a queue has
// no numbers otherwise. The caller of each function here holds both locks, and each step is a transaction of its own.

import { cellTag } from "../../shared/memory/cell.js";
import type { Heap } from "../../shared/memory/heap.js";
import { headOf, holesIn, lengthOf, writeHoleCount } from "./channel-record.js";
import { positionOf, slotPast, writeAdvance } from "./end.js";
import { slotAsCell, writeSlot, writeZeroSlot } from "./ring.js";

/** Returns the block that lies `offset` past the head, or 0 for a hole. */
export function blockAt(heap: Heap, channel: number, offset: number): number {
  const cell = slotAsCell(heap.words, slotPast(heap.words, headOf(channel), offset));
  return cell === 0 ? 0 : cellTag(heap.words, cell);
}

/** Leaves a hole in place of the block that lies `offset` past the head. This thread then owns the block. */
export function punchHole(heap: Heap, channel: number, offset: number): void {
  heap.writeOwner(blockAt(heap, channel, offset), heap.thread);
  writeZeroSlot(heap, slotPast(heap.words, headOf(channel), offset));
  writeHoleCount(heap, channel, 1);
  heap.commit();
}

export function skipLeadingHoles(heap: Heap, channel: number): void {
  while (holesIn(heap, channel) > 0 && blockAt(heap, channel, 0) === 0) {
    writeAdvance(heap, headOf(channel), 1);
    writeHoleCount(heap, channel, -1);
    heap.commit();
  }
}

/** Gets rid of every hole, by sliding the blocks towards the tail. It tells `moved` of each block's new position. */
export function closeHoles(heap: Heap, channel: number, moved?: (block: number, position: number) => void): void {
  const { words } = heap;
  const head = headOf(channel);
  for (let from = lengthOf(heap, channel) - 1, to = from; from >= 0; from--) {
    const block = blockAt(heap, channel, from);
    if (block === 0) continue;
    if (from !== to) {
      writeSlot(heap, slotPast(words, head, from), slotPast(words, head, to));
      writeZeroSlot(heap, slotPast(words, head, from));
      heap.commit();
      moved?.(block, positionOf(words, head) + to);
    }
    to--;
  }
  skipLeadingHoles(heap, channel);
}
