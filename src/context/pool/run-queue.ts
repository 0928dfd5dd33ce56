// A pool's run queue is an unbounded channel of fiber records. Nobody parks on it, because a thread takes fibers only
// when it has time for them.

import type { Search } from "../../channel/core/block-queue.js";
import {
  approximateLengthOf,
  nextPositionOf,
  receiveBlock,
  sendBlock,
  withdrawBlocks,
} from "../../channel/core/block-queue.js";
import { createChannel } from "../../channel/core/channel-record.js";
import { hasBacklog } from "../../channel/core/fast-path.js";
import { closeChannel } from "../../channel/core/slow-path.js";
import type { Heap } from "../../shared/memory/heap.js";
import { adoptRunQueue, runQueueOf } from "./pool-record.js";

export function createRunQueue(heap: Heap, pool: number): void {
  adoptRunQueue(heap, pool, createChannel(heap, Number.POSITIVE_INFINITY));
}

/**
 * Queues a fiber that this thread owns. It returns false if the pool has closed. If it does, or throws, the fiber is
 * still ours.
 */
export function pushFiber(heap: Heap, pool: number, record: number): boolean {
  return sendBlock(heap, runQueueOf(heap, pool), record);
}

/** Returns the oldest queued fiber, which this thread then owns, or 0 if there is none. */
export function popFiber(heap: Heap, pool: number): number {
  return receiveBlock(heap, runQueueOf(heap, pool));
}

/** Returns a position at or shortly before the one that the next fiber will get. */
export function nextQueuePosition(heap: Heap, pool: number): number {
  return nextPositionOf(heap, runQueueOf(heap, pool));
}

/** Takes fibers out of any place in the queue. Returns those that were still there, which this thread then owns. */
export function withdrawFibers(heap: Heap, pool: number, search: Search): number[] {
  return withdrawBlocks(heap, runQueueOf(heap, pool), search);
}

/** Returns how many fibers are queued. It sees every push that came before the call, and is otherwise a hint. */
export function queuedIn(heap: Heap, pool: number): number {
  return approximateLengthOf(heap, runQueueOf(heap, pool));
}

/**
 * Says whether any fiber is queued. It leaves the spawners' cache line alone if it can, and may then wrongly say yes.
 */
export function hasQueued(heap: Heap, pool: number): boolean {
  return hasBacklog(heap, runQueueOf(heap, pool), 1) || queuedIn(heap, pool) > 0;
}

/** Makes every later push fail. */
export function closeRunQueue(heap: Heap, pool: number): void {
  closeChannel(heap, runQueueOf(heap, pool));
}
