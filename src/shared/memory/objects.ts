// An object is a block with a reference count and a lock, such as a channel or a mutex.
//
// It is counted once for each thread that has a handle to it, which is called a pin, and once for each message that
// carries it. A count goes up before its holder is recorded, and down after the record is gone. So a death in between
// leaks the object, and never frees it twice.

import { allocate, allocateCleared, free } from "./allocator.js";
import type { Heap } from "./heap.js";
import { Kind } from "./kind.js";
import { lock, Rank, unlock } from "./lock.js";
import { unparkPending } from "./wake-word.js";

/**
 * Every object starts with these fields. Its own follow from word 6.
 * @private
 */
export const enum ObjectHeader {
  REFERENCES = 2,
  /** Messages to the user tell objects apart by this number. */
  ID = 3,
  /** The lock takes two words. It guards the object's wait queues. */
  LOCK = 4,
}

const enum Pin {
  OBJECT = 2,
  SIZE,
}

/** Returns a cleared object with no references yet. This thread owns it until it gives it to a holder. */
export function createObject(heap: Heap, size: number, kind: Kind): number {
  const object = allocateCleared(heap, size, kind);
  heap.words[object + ObjectHeader.ID] = heap.newId();
  return object;
}

export function objectIdOf(heap: Heap, object: number): number {
  return heap.words[object + ObjectHeader.ID];
}

/** Frees a block that this thread owns, and all that only this block held. */
export function destroy(heap: Heap, block: number): void {
  if (heap.kinds[heap.kindOf(block)].empty?.(heap, block) !== true) free(heap, block);
}

/** Gives up this thread's ownership of an object, whose count keeps it alive from now on. It commits. */
export function disown(heap: Heap, object: number): void {
  heap.writeOwner(object, 0);
  heap.commit();
}

/** Gives a new object its first reference in place of its owner, as part of the transaction that records the holder. */
export function writeFirstReference(heap: Heap, object: number): void {
  heap.write(object + ObjectHeader.REFERENCES, 1);
  heap.writeOwner(object, 0);
}

export function isReferenced(heap: Heap, object: number): boolean {
  return heap.words[object + ObjectHeader.REFERENCES] > 0;
}

/** Says whether the caller's reference is the only one, so that no other thread can ever reach the object. */
export function isLastReference(heap: Heap, object: number): boolean {
  return Atomics.load(heap.words, object + ObjectHeader.REFERENCES) === 1;
}

export function retain(heap: Heap, object: number): number {
  Atomics.add(heap.words, object + ObjectHeader.REFERENCES, 1);
  return object;
}

export function release(heap: Heap, object: number): void {
  if (Atomics.sub(heap.words, object + ObjectHeader.REFERENCES, 1) !== 1) return;
  heap.writeOwner(object, heap.thread);
  heap.commit();
  if (heap.doomed !== undefined) {
    heap.doomed.push(object);
    return;
  }
  const doomed = [object];
  heap.doomed = doomed;
  try {
    for (let next = doomed.pop(); next !== undefined; next = doomed.pop()) destroy(heap, next);
  } finally {
    heap.doomed = undefined;
  }
}

/** Clears a word that may hold a counted reference, and releases that. */
export function releaseField(heap: Heap, field: number): void {
  const object = heap.words[field];
  if (object === 0) return;
  heap.words[field] = 0;
  release(heap, object);
}

/** Records in the heap that this thread holds `object`, so that its death lets go. Destroying the pin undoes this. */
export function createPin(heap: Heap, object: number): number {
  const pin = allocate(heap, Pin.SIZE, Kind.PIN);
  heap.words[pin + Pin.OBJECT] = retain(heap, object);
  return pin;
}

/** Returns the object that a pin holds. That is 0 if its thread died while it made or destroyed the pin. */
export function pinnedObject(heap: Heap, pin: number): number {
  return heap.words[pin + Pin.OBJECT];
}

export function emptyPin(heap: Heap, pin: number): void {
  releaseField(heap, pin + Pin.OBJECT);
}

export function lockObject(heap: Heap, object: number): void {
  lock(heap, Rank.OBJECT, object + ObjectHeader.LOCK);
}

/** Commits, unlocks, and then unparks whoever was sent mail under the lock. */
export function unlockObject(heap: Heap, object: number): void {
  heap.commit();
  unlock(heap, Rank.OBJECT, object + ObjectHeader.LOCK);
  unparkPending(heap);
}
