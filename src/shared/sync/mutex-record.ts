// This is a mutex as all threads see it. Unlocking passes it straight to the oldest waiter, so that none starves.

import type { Heap } from "../memory/heap.js";
import { Kind } from "../memory/kind.js";
import { createObject, lockObject, unlockObject } from "../memory/objects.js";
import {
  enqueue,
  finishOwn,
  Outcome,
  outcomeOfNode,
  scratchNode,
  waiterOf,
  wakeAll,
  wakeOne,
} from "../memory/waiter-record.js";
import type { Condition } from "../runtime/condition.js";

/** The object's lock guards these fields. */
const enum MutexField {
  /** This is the id of the holder's thread, or one of `Holder`. */
  HOLDER = 6,
  WAITERS,
  /** A holder that has no handle of its own any more waits in this queue for the next unlock. */
  WATCHERS,
  SIZE,
}

const enum Holder {
  NOBODY = 0,
  /** Nobody holds it, and the next taker has yet to be told that the last holder died. */
  DEAD = -1,
}

export const HELD_ELSEWHERE: Condition = {
  verb: "unlock",
  queue: MutexField.WATCHERS,
  holds: (heap, mutex) => !isHeldHere(heap, mutex),
};

export function isHeldHere(heap: Heap, mutex: number): boolean {
  return Atomics.load(heap.words, mutex + MutexField.HOLDER) === heap.thread;
}

export function createMutex(heap: Heap): number {
  return createObject(heap, MutexField.SIZE, Kind.MUTEX);
}

export function isLocked(heap: Heap, mutex: number): boolean {
  return Atomics.load(heap.words, mutex + MutexField.HOLDER) > Holder.NOBODY;
}

/**
 * Decides the node's waiter and returns true if the mutex is free. If it is not, and `park` is set, it queues the node.
 */
export function offerLock(heap: Heap, mutex: number, node: number, park: boolean): boolean {
  lockObject(heap, mutex);
  const holder = heap.words[mutex + MutexField.HOLDER];
  const free = holder <= Holder.NOBODY;
  // A cancellation may have decided the waiter already, and the mutex then stays free.
  const decided = free && finishOwn(heap, node, holder === Holder.DEAD ? Outcome.POISONED : Outcome.DONE);
  if (decided) heap.write(mutex + MutexField.HOLDER, holder === Holder.DEAD ? Holder.NOBODY : heap.thread);
  else if (!free && park) enqueue(heap, mutex, mutex + MutexField.WAITERS, node);
  unlockObject(heap, mutex);
  return decided;
}

/** Takes the mutex if it is free. Returns WAITING if it is not. */
export function tryLockMutex(heap: Heap, mutex: number): Outcome {
  const node = scratchNode(heap);
  offerLock(heap, mutex, node, false);
  return outcomeOfNode(heap, node);
}

/** Returns false, and changes nothing, if the mutex was not locked. */
export function unlockMutex(heap: Heap, mutex: number): boolean {
  lockObject(heap, mutex);
  const locked = heap.words[mutex + MutexField.HOLDER] > Holder.NOBODY;
  if (locked) {
    heap.words[mutex + MutexField.HOLDER] = Holder.NOBODY;
    passOn(heap, mutex);
  }
  unlockObject(heap, mutex);
  return locked;
}

export function repairMutex(heap: Heap, mutex: number): void {
  lockObject(heap, mutex);
  if (heap.words[mutex + MutexField.HOLDER] === heap.thread) heap.words[mutex + MutexField.HOLDER] = Holder.DEAD;
  passOn(heap, mutex);
  unlockObject(heap, mutex);
}

/** Gives a mutex that has no holder to its oldest waiter. */
function passOn(heap: Heap, mutex: number): void {
  const { words } = heap;
  const [holder, waiters] = [mutex + MutexField.HOLDER, mutex + MutexField.WAITERS];
  wakeAll(heap, mutex + MutexField.WATCHERS, Outcome.DONE);
  if (words[holder] === Holder.DEAD) wakeOne(heap, waiters, Outcome.POISONED, () => heap.write(holder, Holder.NOBODY));
  if (words[holder] !== Holder.NOBODY) return;
  wakeOne(heap, waiters, Outcome.DONE, (node) => heap.write(holder, heap.ownerOf(waiterOf(heap, node))));
}
