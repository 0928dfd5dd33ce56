// This is a wait group as all threads see it. Nobody stays queued while its count is zero.

import type { Heap } from "../memory/heap.js";
import { Kind } from "../memory/kind.js";
import { createObject, lockObject, unlockObject } from "../memory/objects.js";
import { Outcome, wakeAll } from "../memory/waiter-record.js";
import type { Condition } from "../runtime/condition.js";

/** The object's lock guards both fields. */
const enum Group {
  COUNT = 6, // a float
  WAITERS = 8,
  SIZE,
}

export const COUNT_IS_ZERO: Condition = {
  verb: "wait",
  queue: Group.WAITERS,
  holds: (heap, group) => countOf(heap, group) === 0,
};

function countOf({ floats }: Heap, group: number): number {
  return floats[(group + Group.COUNT) >> 1];
}

export function createWaitGroup(heap: Heap, count: number): number {
  const group = createObject(heap, Group.SIZE, Kind.WAIT_GROUP);
  addToCount(heap, group, count);
  return group;
}

export function readCount(heap: Heap, group: number): number {
  lockObject(heap, group);
  const count = countOf(heap, group);
  unlockObject(heap, group);
  return count;
}

/** Returns the count that adding `n` gives, and stores it only if it is in range. */
export function addToCount(heap: Heap, group: number, n: number): number {
  lockObject(heap, group);
  // A thread may have died halfway through waking the waiters.
  if (countOf(heap, group) === 0) wakeAll(heap, group + Group.WAITERS, Outcome.DONE);
  const count = countOf(heap, group) + n;
  if (count >= 0 && count <= Number.MAX_SAFE_INTEGER) heap.floats[(group + Group.COUNT) >> 1] = count;
  if (count === 0) wakeAll(heap, group + Group.WAITERS, Outcome.DONE);
  unlockObject(heap, group);
  return count;
}

export function repairWaitGroup(heap: Heap, group: number): void {
  addToCount(heap, group, 0);
}
