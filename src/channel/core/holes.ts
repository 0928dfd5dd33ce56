// A buffer of messages can have some taken from its middle. Each slot first becomes a hole, which holds the number 0, and
// the holes are then closed together. Such a buffer has no numbers otherwise. The caller of each function here holds
// both locks, and each step is a transaction of its own, so a thread that dies may leave holes behind.

import { cellTag } from "../../shared/memory/cell.js";
import type { Heap } from "../../shared/memory/heap.js";
import { headOf, holesIn, lengthOf, writeHoleCount } from "./channel-record.js";
import { slotPast, writeAdvance } from "./end.js";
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

/** Gets rid of every hole, by sliding the blocks towards the tail. */
export function closeHoles(heap: Heap, channel: number): void {
  const { words } = heap;
  const head = headOf(channel);
  for (let from = lengthOf(heap, channel) - 1, to = from; from >= 0; from--) {
    const block = blockAt(heap, channel, from);
    if (block === 0) continue;
    if (from !== to) {
      writeSlot(heap, slotPast(words, head, from), slotPast(words, head, to));
      writeZeroSlot(heap, slotPast(words, head, from));
      heap.commit();
    }
    to--;
  }
  skipLeadingHoles(heap, channel);
}
