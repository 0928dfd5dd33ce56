// The host reports the exit of a user's worker only to its parent, and ends the workers below it without a word. So
// each such worker records its lineage in its slot: its own host id, then those of the workers above it, up to a 0.
// Whoever hears of one exit can then find all the threads that have ended with it.

import type { Heap } from "./heap.js";
import { Slot, slotOf } from "./layout.js";

const LONGEST_LINEAGE = 8;

export function recordHostId(heap: Heap, hostId: number): void {
  heap.words[heap.slot + Slot.HOST_ID] = hostId;
}

export function hostIdOf(heap: Heap, thread: number): number {
  return heap.words[slotOf(thread) + Slot.HOST_ID];
}

export function recordLineage(heap: Heap, lineage: number[]): void {
  for (const [index, id] of lineage.slice(0, LONGEST_LINEAGE).entries()) {
    Atomics.store(heap.words, heap.slot + Slot.LINEAGE + index, id);
  }
}

/** Says whether the user started the thread. It may be an external worker, or one that made the heap itself. */
export function isUsersWorker(heap: Heap, thread: number): boolean {
  return heap.words[slotOf(thread) + Slot.LINEAGE] !== 0;
}

/**
 * Says whether the thread has ended together with the one that the host calls `hostId`, and this caller is to reap it.
 * Several threads may hear of one exit, so the first marks the lineage by negating its first id.
 */
export function claimToReap({ words }: Heap, thread: number, hostId: number): boolean {
  const lineage = slotOf(thread) + Slot.LINEAGE;
  if (!words.subarray(lineage, lineage + LONGEST_LINEAGE).includes(hostId)) return false;
  const own = Atomics.load(words, lineage);
  return own > 0 && Atomics.compareExchange(words, lineage, own, -own) === own;
}
