// A channel with a buffer can also serve as a queue of blocks, which change hands without being copied. These functions
// never wait and need no runtime, so the reaper can use them too. A context's run queue is such a channel.

import { holdsBlock, putBlock, takeBlock } from "../../shared/memory/cell.js";
import type { Heap } from "../../shared/memory/heap.js";
import { publishedPosition } from "../../shared/memory/lock.js";
import { Outcome, outcomeOfNode, scratchNode } from "../../shared/memory/waiter-record.js";
import { headOf, holesIn, lengthOf, lockChannel, tailOf } from "./channel-record.js";
import { Attempt, offsetOf, positionOf } from "./end.js";
import { pop, push } from "./fast-path.js";
import { blockAt, closeHoles, punchHole, skipLeadingHoles } from "./holes.js";
import { exactLengthOf, offerReceive, offerSend, refillAndUnlock } from "./slow-path.js";

/** Queues a block that this thread owns. If it returns false, or throws, the thread still owns the block. */
export function sendBlock(heap: Heap, channel: number, block: number): boolean {
  putBlock(heap, heap.scratchCell, block);
  try {
    if (push(heap, channel, heap.scratchCell) === Attempt.DONE) return true;
    const node = scratchNode(heap);
    offerSend(heap, channel, node, false);
    return outcomeOfNode(heap, node) === Outcome.DONE;
  } finally {
    if (holdsBlock(heap, heap.scratchCell)) takeBlock(heap, heap.scratchCell);
  }
}

/** Returns the oldest block, which this thread then owns, or 0 if there is none. */
export function receiveBlock(heap: Heap, channel: number): number {
  if (pop(heap, channel, heap.scratchCell) === Attempt.SLOW_PATH) offerReceive(heap, channel, scratchNode(heap), false);
  return holdsBlock(heap, heap.scratchCell) ? takeBlock(heap, heap.scratchCell) : 0;
}

/**
 * Returns the queue's length, as a rule without taking a lock. It sees every send that came before the call, and is
 * otherwise a hint.
 */
export function approximateLengthOf(heap: Heap, channel: number): number {
  // These two loads make visible all that was done before each end was last unlocked.
  publishedPosition(heap.words, headOf(channel));
  publishedPosition(heap.words, tailOf(channel));
  if (holesIn(heap, channel) !== 0) return exactLengthOf(heap, channel);
  const length = lengthOf(heap, channel);
  // Without the locks, the head may seem to be past the tail.
  return length > 1 << 29 ? 0 : length;
}

/** Returns a position at or shortly before the one that the next block will get. */
export function nextPositionOf(heap: Heap, channel: number): number {
  return positionOf(heap.words, tailOf(channel));
}

/** This says which blocks to take out of a queue, and where to look for them. */
export interface Search {
  /** There is one position for each block, at or shortly before which it was when last seen. */
  positions: number[];
  matches(block: number): boolean;
  /** Hears the new position of a block that stays in the queue. */
  moved(block: number, position: number): void;
}

/** Takes blocks out of any place in the queue. Returns those that were still there, which this thread then owns. */
export function withdrawBlocks(heap: Heap, channel: number, { positions, matches, moved }: Search): number[] {
  const found: number[] = [];
  lockChannel(heap, channel);
  const length = lengthOf(heap, channel);
  const offsets = positions.map((position) => offsetOf(heap.words, headOf(channel), position));
  let offset = offsets.reduce((first, next) => Math.min(first, next < length ? next : 0), length);
  // A position is only a hint, so the search goes right round if need be.
  for (let left = length; left > 0 && found.length < positions.length; left--, offset = (offset + 1) % length) {
    const block = blockAt(heap, channel, offset);
    if (block === 0 || !matches(block)) continue;
    punchHole(heap, channel, offset);
    found.push(block);
  }
  skipLeadingHoles(heap, channel);
  if (2 * holesIn(heap, channel) > lengthOf(heap, channel)) closeHoles(heap, channel, moved);
  refillAndUnlock(heap, channel);
  return found;
}

/** Does the same for every block that `matches`. It leaves no hole, so it serves a channel that receivers wait on. */
export function withdrawAll(heap: Heap, channel: number, matches: (block: number) => boolean): number[] {
  const found: number[] = [];
  lockChannel(heap, channel);
  for (let offset = 0; offset < lengthOf(heap, channel); offset++) {
    const block = blockAt(heap, channel, offset);
    if (!matches(block)) continue;
    punchHole(heap, channel, offset);
    found.push(block);
  }
  closeHoles(heap, channel);
  refillAndUnlock(heap, channel);
  return found;
}
