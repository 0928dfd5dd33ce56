// A channel with a buffer can also serve as a queue of blocks, which change hands without being copied. These functions
// never wait and need no runtime, so the reaper can use them too. A context's run queue is such a channel.

import { holdsBlock, putBlock, takeBlock } from "../../shared/memory/cell.js";
import type { Heap } from "../../shared/memory/heap.js";
import { publishedPosition } from "../../shared/memory/lock.js";
import { Outcome, outcomeOfNode, scratchNode } from "../../shared/memory/waiter-record.js";
import { headOf, lengthOf, tailOf } from "./channel-record.js";
import { Attempt } from "./end.js";
import { pop, push } from "./fast-path.js";
import { offerReceive, offerSend } from "./slow-path.js";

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
 * Returns the queue's length without taking a lock. It sees every send that came before the call, and is otherwise a
 * hint.
 */
export function approximateLengthOf(heap: Heap, channel: number): number {
  // These two loads make visible all that was done before each end was last unlocked.
  publishedPosition(heap.words, headOf(channel));
  publishedPosition(heap.words, tailOf(channel));
  const length = lengthOf(heap, channel);
  // Without the locks, the head may seem to be past the tail.
  return length > 1 << 29 ? 0 : length;
}
