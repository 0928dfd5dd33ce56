// These functions move runs of values into and out of a channel's buffer, and manage its ring. A buffer starts with no
// ring, grows as it fills, and gives a large ring back when it empties.

import type { CodecContext } from "../../shared/codec/context.js";
import { peek } from "../../shared/codec/decode.js";
import { free } from "../../shared/memory/allocator.js";
import { cellTag, discard, Immediate, writeCellTag } from "../../shared/memory/cell.js";
import type { Heap } from "../../shared/memory/heap.js";
import { batchCell, writeBatchEnd } from "./batch.js";
import { capacityOf, errorCellOf, headOf, lengthOf, tailOf, writeChannelRing } from "./channel-record.js";
import { advance, maskOf, positionOf, ringOf, ringRoomOf, slotAt, writeAdvance } from "./end.js";
import { emptyReturned } from "./returned.js";
import { copySlot, createRing, loadCells, loadNumber, slotAsCell, slotIn, storeCells } from "./ring.js";

const enum RingSlots {
  FIRST = 8,
  /** A ring of more slots than this is given back when it empties. */
  KEPT = 4096,
}

/** Says whether the ring is so large that only the slow path may take its last value, and then give the ring back. */
export function hasLargeRing(words: Int32Array, end: number): boolean {
  return maskOf(words, end) >= RingSlots.KEPT;
}

/**
 * Copies cells to the tail, which has room. It is part of a transaction, in which the caller gives up the originals.
 */
export function appendCells(heap: Heap, channel: number, from: number, count: number): void {
  const { words } = heap;
  const tail = tailOf(channel);
  storeCells(heap, ringOf(words, tail), maskOf(words, tail), positionOf(words, tail), from, count);
  writeAdvance(heap, tail, count);
}

/** Copies values from the head to cells that own nothing yet. It is part of a transaction, in which they come to. */
function removeCells(heap: Heap, channel: number, to: number, count: number): void {
  const { words } = heap;
  const head = headOf(channel);
  loadCells(heap, ringOf(words, head), maskOf(words, head), positionOf(words, head), to, count);
  writeAdvance(heap, head, count);
}

/** Moves the oldest value into an empty cell, as part of a transaction. */
export function removeFirst(heap: Heap, channel: number, cell: number): void {
  // This write puts the cell's tag in the journal, so that an undo empties the cell again.
  writeCellTag(heap, cell, Immediate.NUMBER);
  removeCells(heap, channel, cell, 1);
}

/**
 * Returns a copy of the oldest value, and leaves it there. The buffer must have one, and nobody may receive from it.
 */
export function peekOldest(context: CodecContext, channel: number): unknown {
  const { words, floats } = context.heap;
  const head = headOf(channel);
  const cell = slotAsCell(words, slotAt(words, head));
  return cell === 0
    ? loadNumber(floats, ringOf(words, head), maskOf(words, head), positionOf(words, head))
    : peek(context, cell);
}

/** Moves the oldest `count` values into an empty batch, and commits. */
export function removeIntoBatch(heap: Heap, channel: number, batch: number, count: number): void {
  removeCells(heap, channel, batchCell(batch, 0), count);
  writeBatchEnd(heap, batch, count);
  heap.commit();
}

/**
 * Takes out every message that `matches`. The others go round from the head to the tail, each in a transaction of its
 * own, so a thread that dies here loses none of them, but may leave them in another order.
 */
export function removeWhere(heap: Heap, channel: number, matches: (message: number) => boolean): number[] {
  const { words } = heap;
  const [head, tail] = [headOf(channel), tailOf(channel)];
  const found: number[] = [];
  for (let left = lengthOf(heap, channel); left > 0; left--) {
    const message = cellTag(words, slotAsCell(words, slotAt(words, head)));
    if (matches(message)) {
      heap.writeOwner(message, heap.thread);
      found.push(message);
    } else {
      copySlot(words, slotAt(words, head), slotAt(words, tail));
      writeAdvance(heap, tail, 1);
    }
    writeAdvance(heap, head, 1);
    heap.commit();
  }
  return found;
}

/**
 * Grows the ring, if need be, until `count` more values fit. The caller holds both locks, and the capacity allows that
 * many.
 */
export function makeRoom(heap: Heap, channel: number, count: number): void {
  const { words } = heap;
  const length = lengthOf(heap, channel);
  if (length + count <= ringRoomOf(words, tailOf(channel))) return;
  const wanted = Math.min(capacityOf(heap, channel), Math.max(length + count, length * 2, RingSlots.FIRST));
  const size = 1 << (32 - Math.clz32(wanted - 1));
  const ring = createRing(heap, size);
  const head = headOf(channel);
  for (let index = 0, position = positionOf(words, head); index < length; index++, position++) {
    copySlot(words, slotIn(ringOf(words, head), maskOf(words, head), position), slotIn(ring, size - 1, position));
  }
  heap.writeOwner(ring, 0);
  replaceRing(heap, channel, ring, size);
}

/** Gives back a large ring that has emptied. The caller holds both locks, and no sender is parked. */
export function trimRing(heap: Heap, channel: number): void {
  if (hasLargeRing(heap.words, tailOf(channel)) && lengthOf(heap, channel) === 0) replaceRing(heap, channel, 0, 0);
}

function replaceRing(heap: Heap, channel: number, ring: number, size: number): void {
  const old = ringOf(heap.words, tailOf(channel));
  writeChannelRing(heap, channel, ring, size);
  if (old !== 0) heap.writeOwner(old, heap.thread);
  heap.commit();
  if (old !== 0) free(heap, old);
}

/** Frees the values, the error and the ring of a channel that nobody can reach any more. */
export function emptyChannel(heap: Heap, channel: number): void {
  emptyReturned(heap, channel);
  discard(heap, errorCellOf(heap, channel));
  if (capacityOf(heap, channel) === 0) return;
  const { words } = heap;
  const head = headOf(channel);
  // Without a ring, the positions mean nothing. The channel's maker may have died when it had set only one of them.
  if (ringOf(words, head) === 0) return;
  while (lengthOf(heap, channel) > 0) {
    const cell = slotAsCell(words, slotAt(words, head));
    if (cell !== 0) discard(heap, cell);
    advance(words, head, 1);
  }
  replaceRing(heap, channel, 0, 0);
}
