// This is a semaphore as all threads see it. A permit that is given back goes straight to the oldest waiter, so that
// none starves, and none is available while anybody waits.
//
// A permit is an object of its own, which its thread makes and pins before it asks. So the reaper finds a dead thread's
// permits among its pins.

import { cellNumber, setCellNumber } from "../memory/cell.js";
import type { Heap } from "../memory/heap.js";
import { Kind } from "../memory/kind.js";
import { createObject, lockObject, releaseField, retain, unlockObject } from "../memory/objects.js";
import { cellOfNode, enqueue, finishOwn, Outcome, wakeOne } from "../memory/waiter-record.js";

/** The object's lock guards these fields. */
const enum SemaphoreField {
  PERMITS = 6,
  AVAILABLE,
  /** The cell of each node in this queue has the address of its permit. */
  WAITERS,
  SIZE,
}

const enum PermitField {
  SEMAPHORE = 6,
  /** This is 1 while the permit counts as one of the semaphore's, whose lock guards it. */
  GRANTED,
  SIZE,
}

export function createSemaphore(heap: Heap, permits: number): number {
  const semaphore = createObject(heap, SemaphoreField.SIZE, Kind.SEMAPHORE);
  heap.words[semaphore + SemaphoreField.PERMITS] = heap.words[semaphore + SemaphoreField.AVAILABLE] = permits;
  return semaphore;
}

export function permitsOf({ words }: Heap, semaphore: number): number {
  return words[semaphore + SemaphoreField.PERMITS];
}

export function readAvailable(heap: Heap, semaphore: number): number {
  lockObject(heap, semaphore);
  const available = heap.words[semaphore + SemaphoreField.AVAILABLE];
  unlockObject(heap, semaphore);
  return available;
}

/** Returns a permit that this thread owns, and that has not been granted. */
export function createPermit(heap: Heap, semaphore: number): number {
  const permit = createObject(heap, PermitField.SIZE, Kind.PERMIT);
  heap.words[permit + PermitField.SEMAPHORE] = retain(heap, semaphore);
  return permit;
}

/** Grants the permit and returns true if one is available. If none is, and there is a node, it queues that. */
export function offerPermit(heap: Heap, permit: number, node?: number): boolean {
  const { words } = heap;
  const semaphore = words[permit + PermitField.SEMAPHORE];
  lockObject(heap, semaphore);
  const available = words[semaphore + SemaphoreField.AVAILABLE];
  // A cancellation may have decided the waiter already, and the permit then stays available.
  const granted = available > 0 && (node === undefined || finishOwn(heap, node, Outcome.DONE));
  if (granted) {
    heap.write(semaphore + SemaphoreField.AVAILABLE, available - 1);
    heap.write(permit + PermitField.GRANTED, 1);
  } else if (available === 0 && node !== undefined) {
    setCellNumber(heap.floats, cellOfNode(node), permit);
    enqueue(heap, semaphore, semaphore + SemaphoreField.WAITERS, node);
  }
  unlockObject(heap, semaphore);
  return granted;
}

/** Gives a permit back, if it has been granted. Its waiter, if it has one, must be decided. */
export function returnPermit(heap: Heap, permit: number): void {
  const { words } = heap;
  const semaphore = words[permit + PermitField.SEMAPHORE];
  if (semaphore === 0) return;
  const handOver = (node: number): void => {
    heap.write(permit + PermitField.GRANTED, 0);
    heap.write(cellNumber(heap.floats, cellOfNode(node)) + PermitField.GRANTED, 1);
  };
  lockObject(heap, semaphore);
  const granted = words[permit + PermitField.GRANTED] === 1;
  if (granted && !wakeOne(heap, semaphore + SemaphoreField.WAITERS, Outcome.DONE, handOver)) {
    heap.write(permit + PermitField.GRANTED, 0);
    heap.write(semaphore + SemaphoreField.AVAILABLE, words[semaphore + SemaphoreField.AVAILABLE] + 1);
  }
  unlockObject(heap, semaphore);
}

export function emptyPermit(heap: Heap, permit: number): void {
  returnPermit(heap, permit);
  releaseField(heap, permit + PermitField.SEMAPHORE);
}
