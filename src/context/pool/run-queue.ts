// A pool's run queue is a doubly linked list of fiber records, under a lock of its own. It needs no memory, and a fiber
// that is cancelled leaves it in one step. Nobody parks on it, because a thread takes fibers only when it has time.
//
// Invariant: a fiber's record has no owner exactly while it is queued.

import type { Heap } from "../../shared/memory/heap.js";
import { lockPlain, Rank, unlockPlain } from "../../shared/memory/lock.js";
import { RUN_QUEUE } from "./pool-record.js";

const enum Queue {
  LOCK = 0,
  FIRST = 2,
  LAST,
  LENGTH,
  /** This counts the fibers that have ever been pushed. */
  PUSHES,
  STATE,
}

const enum QueueState {
  UNOPENED,
  OPEN,
  CLOSED,
}

/** A record keeps these two words free while it is queued. The first record's PREVIOUS means nothing. */
const enum QueueLink {
  NEXT = 3,
  PREVIOUS = 15,
}

export function openRunQueue({ words }: Heap, pool: number): void {
  words[pool + RUN_QUEUE + Queue.STATE] = QueueState.OPEN;
}

export function wasOpened({ words }: Heap, pool: number): boolean {
  return words[pool + RUN_QUEUE + Queue.STATE] !== QueueState.UNOPENED;
}

/** Queues a fiber that this thread owns. If the queue has been closed, it returns false, and the fiber is still ours. */
export function pushFiber(heap: Heap, pool: number, record: number): boolean {
  const { words } = heap;
  const queue = pool + RUN_QUEUE;
  lockPlain(heap, Rank.RUN_QUEUE, queue + Queue.LOCK);
  const open = words[queue + Queue.STATE] === QueueState.OPEN;
  if (open) {
    const length = words[queue + Queue.LENGTH];
    const last = words[queue + Queue.LAST];
    // The last record's NEXT means nothing, and nor do the ends of an empty queue, so these stores need no undo.
    words[record + QueueLink.PREVIOUS] = last;
    words[length === 0 ? queue + Queue.FIRST : last + QueueLink.NEXT] = record;
    words[queue + Queue.PUSHES]++;
    heap.writeOwner(record, 0);
    heap.write(queue + Queue.LAST, record);
    heap.write(queue + Queue.LENGTH, length + 1);
    heap.commit();
  }
  unlockPlain(heap, Rank.RUN_QUEUE, queue + Queue.LOCK);
  return open;
}

/**
 * Takes a fiber out of the queue, and returns its record, which this thread then owns. It takes the `wanted` one, which
 * the caller keeps from being freed, or else the oldest. It returns 0 if there is no such fiber in the queue.
 */
export function popFiber(heap: Heap, pool: number, wanted = 0): number {
  const { words } = heap;
  const queue = pool + RUN_QUEUE;
  lockPlain(heap, Rank.RUN_QUEUE, queue + Queue.LOCK);
  const length = words[queue + Queue.LENGTH];
  const first = words[queue + Queue.FIRST];
  const record = length === 0 || (wanted !== 0 && heap.ownerOf(wanted) !== 0) ? 0 : wanted || first;
  if (record !== 0) {
    const next = words[record + QueueLink.NEXT];
    const previous = words[record + QueueLink.PREVIOUS];
    if (record === first) heap.write(queue + Queue.FIRST, next);
    else if (record === words[queue + Queue.LAST]) heap.write(queue + Queue.LAST, previous);
    else {
      heap.write(previous + QueueLink.NEXT, next);
      heap.write(next + QueueLink.PREVIOUS, previous);
    }
    heap.writeOwner(record, heap.thread);
    heap.write(queue + Queue.LENGTH, length - 1);
    heap.commit();
  }
  unlockPlain(heap, Rank.RUN_QUEUE, queue + Queue.LOCK);
  return record;
}

/** Returns how many fibers are queued. It sees every push that came before the call, and is otherwise a hint. */
export function queuedIn({ words }: Heap, pool: number): number {
  // This load makes visible all that was done before the last unlock.
  Atomics.load(words, pool + RUN_QUEUE + Queue.LOCK);
  return words[pool + RUN_QUEUE + Queue.LENGTH];
}

/** Returns a number that changes with every push. It is as fresh as the last `queuedIn`. */
export function pushesTo({ words }: Heap, pool: number): number {
  return words[pool + RUN_QUEUE + Queue.PUSHES];
}

/** Makes every later push fail, and returns true. Unless it is `forced`, it does neither while a fiber is queued. */
export function closeRunQueue(heap: Heap, pool: number, forced: boolean): boolean {
  const queue = pool + RUN_QUEUE;
  lockPlain(heap, Rank.RUN_QUEUE, queue + Queue.LOCK);
  const closes = forced || heap.words[queue + Queue.LENGTH] === 0;
  if (closes) heap.words[queue + Queue.STATE] = QueueState.CLOSED;
  unlockPlain(heap, Rank.RUN_QUEUE, queue + Queue.LOCK);
  return closes;
}
