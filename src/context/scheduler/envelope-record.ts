// This is an envelope as all threads see it. Its lock guards its state, and its cell for as long as it is SEALED.

import { discard } from "../../shared/memory/cell.js";
import type { Heap } from "../../shared/memory/heap.js";
import { Kind } from "../../shared/memory/kind.js";
import { createObject, lockObject, unlockObject } from "../../shared/memory/objects.js";
import { Outcome, wakeAll } from "../../shared/memory/waiter-record.js";
import type { Condition } from "../../shared/runtime/condition.js";

const enum EnvelopeField {
  STATE = 6,
  /** A thread that passes on the aborts of signals in the envelope waits in this queue for its end. */
  WATCHERS = 7,
  CELL = 8,
  SIZE = 12,
}

/** An envelope's state only ever moves forward. */
export const enum EnvelopeState {
  SEALED,
  /** A worker has the contents to itself. */
  OPENED,
  /** Its task's signal aborted before it was opened. */
  WITHDRAWN,
  /** Its task has ended, or will never run. */
  DONE,
}

export const ENVELOPE_IS_OVER: Condition = {
  verb: "the end",
  queue: EnvelopeField.WATCHERS,
  holds: (heap, envelope) => envelopeStateOf(heap, envelope) > EnvelopeState.OPENED,
};

export function createEnvelope(heap: Heap): number {
  return createObject(heap, EnvelopeField.SIZE, Kind.ENVELOPE);
}

export function contentsCellOf(envelope: number): number {
  return envelope + EnvelopeField.CELL;
}

export function envelopeStateOf(heap: Heap, envelope: number): EnvelopeState {
  return Atomics.load(heap.words, envelope + EnvelopeField.STATE);
}

/** Moves the envelope on to `next`, unless it is past the state `latest`. Returns false if it was. */
export function advanceEnvelope(heap: Heap, envelope: number, latest: EnvelopeState, next: EnvelopeState): boolean {
  lockObject(heap, envelope);
  const moves = envelopeStateOf(heap, envelope) <= latest;
  if (moves) Atomics.store(heap.words, envelope + EnvelopeField.STATE, next);
  wakeAndUnlock(heap, envelope);
  return moves;
}

export function repairEnvelope(heap: Heap, envelope: number): void {
  lockObject(heap, envelope);
  wakeAndUnlock(heap, envelope);
}

function wakeAndUnlock(heap: Heap, envelope: number): void {
  if (ENVELOPE_IS_OVER.holds(heap, envelope)) wakeAll(heap, envelope + EnvelopeField.WATCHERS, Outcome.DONE);
  unlockObject(heap, envelope);
}

export function emptyEnvelope(heap: Heap, envelope: number): void {
  discard(heap, envelope + EnvelopeField.CELL);
}
