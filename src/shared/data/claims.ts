// A claim is the right to compute the value of one key. It lies in a table of its own while some thread has it, and the
// other callers for that key wait in its queue. The map's lock guards all of this, and the caller holds it.

import { allocate, free } from "../memory/allocator.js";
import type { Heap } from "../memory/heap.js";
import { Kind } from "../memory/kind.js";
import { enqueue, finishOwn, Outcome, waiterOf, wakeAll, wakeOne } from "../memory/waiter-record.js";
import { headSizeOf } from "./key.js";
import { Chained, insertBlock, linkTo, removeBlock } from "./table.js";

const enum ClaimField {
  /** This is the id of the thread that has the claim. */
  HOLDER = 2,
  WAITERS,
}

/** Gives the node's waiter the claim to a key and returns true, or queues the node if another has that. */
export function offerClaim(heap: Heap, map: number, claims: number, head: Int32Array, node: number): boolean {
  const { words } = heap;
  const held = words[linkTo(words, claims, head, 0)];
  if (held !== 0) {
    enqueue(heap, map, held + ClaimField.WAITERS, node);
    return false;
  }
  const size = headSizeOf(head, 0);
  const claim = allocate(heap, Chained.HEAD + size, Kind.CLAIM);
  words.set(head.subarray(0, size), claim + Chained.HEAD);
  words[claim + ClaimField.HOLDER] = heap.thread;
  try {
    insertBlock(heap, claims, claim);
  } catch (error) {
    heap.rollBack();
    free(heap, claim);
    throw error;
  }
  heap.commit();
  // A cancellation may have decided the waiter already.
  const decided = finishOwn(heap, node, Outcome.DONE);
  if (!decided) passClaim(heap, claims, head, 0);
  return decided;
}

/** Hands the claim to the key of the head at `at` to its oldest waiter, or frees it if it has none. */
export function passClaim(heap: Heap, claims: number, head: Int32Array, at: number): void {
  const link = linkTo(heap.words, claims, head, at);
  const claim = heap.words[link];
  const handOver = (node: number): void => heap.write(claim + ClaimField.HOLDER, heap.ownerOf(waiterOf(heap, node)));
  if (!wakeOne(heap, claim + ClaimField.WAITERS, Outcome.DONE, handOver)) free(heap, removeBlock(heap, claims, link));
}

export function passClaimIfHeld(heap: Heap, claims: number, claim: number): void {
  if (heap.words[claim + ClaimField.HOLDER] === heap.thread) passClaim(heap, claims, heap.words, claim + Chained.HEAD);
}

/** Tells all who wait for the key of the head at `at` in the heap that it has a value now. */
export function dismissWaiters(heap: Heap, claims: number, at: number): void {
  const { words } = heap;
  const claim = words[linkTo(words, claims, words, at)];
  if (claim !== 0) wakeAll(heap, claim + ClaimField.WAITERS, Outcome.CLOSED);
}
