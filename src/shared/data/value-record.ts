// A shared value is two objects. The state has the entry, its version, and the waiters for the next. The users' handles
// count the other, which only holds the state. A thread that keeps a copy pins the state alone, so it does not keep the
// value alive, and is told when that is freed as it is told of a new version.

import { beginRead } from "../memory/hazard.js";
import type { Heap } from "../memory/heap.js";
import { Kind } from "../memory/kind.js";
import { abandonTransaction } from "../memory/lock.js";
import { hasLocalMail } from "../memory/mailbox.js";
import {
  createObject,
  destroy,
  lockObject,
  releaseField,
  unlockObject,
  writeFirstReference,
} from "../memory/objects.js";
import { Outcome, offerCondition, wakeAll } from "../memory/waiter-record.js";
import { unpark } from "../memory/wake-word.js";

const enum Value {
  STATE = 6,
  SIZE,
}

/** The object's lock guards these fields. */
const enum State {
  /** These two are the version's remainder and quotient by `LOW_RANGE`. */
  LOW = 6,
  HIGH,
  ENTRY,
  WAITERS,
  /** This is 1 from a write until all who waited for it have been woken. */
  UNANNOUNCED,
  SIZE,
}

const LOW_RANGE = 2 ** 30;
/** A state has this version before its first entry, and after its last. */
const NO_VALUE = -1;

/** Returns a value that has no entry yet. */
export function createValue(heap: Heap): number {
  const value = createObject(heap, Value.SIZE, Kind.VALUE);
  try {
    const state = createObject(heap, State.SIZE, Kind.VALUE_STATE);
    heap.words[state + State.LOW] = NO_VALUE;
    heap.write(value + Value.STATE, state);
    writeFirstReference(heap, state);
    heap.commit();
  } catch (error) {
    destroy(heap, value);
    throw error;
  }
  return value;
}

export function valueStateOf({ words }: Heap, value: number): number {
  return words[value + Value.STATE];
}

export function emptyValue(heap: Heap, value: number): void {
  const state = valueStateOf(heap, value);
  if (state === 0) return;
  putValue(heap, state, 0, undefined);
  // An object can be freed anywhere, and there may be nobody to deliver what this thread has sent itself.
  if (hasLocalMail(heap)) unpark(heap, heap.thread);
  releaseField(heap, value + Value.STATE);
}

export function repairValue(heap: Heap, value: number): void {
  readVersion(heap, valueStateOf(heap, value));
}

function versionOf({ words }: Heap, state: number): number {
  return words[state + State.HIGH] * LOW_RANGE + words[state + State.LOW];
}

/** Wakes the waiters for the last write, if its thread has not. The caller holds the lock. */
function announce(heap: Heap, state: number): void {
  if (heap.words[state + State.UNANNOUNCED] === 0) return;
  wakeAll(heap, state + State.WAITERS, Outcome.DONE);
  heap.words[state + State.UNANNOUNCED] = 0;
}

/** Says, with no lock, whether a version that was read earlier is still the current one. It may say no too soon. */
export function isCurrent({ words }: Heap, state: number, version: number): boolean {
  return Atomics.load(words, state + State.LOW) === version % LOW_RANGE;
}

export function readVersion(heap: Heap, state: number): number {
  lockObject(heap, state);
  announce(heap, state);
  const version = versionOf(heap, state);
  unlockObject(heap, state);
  return version;
}

/** Begins to read the current entry, and returns it with its version. */
export function readValue(heap: Heap, state: number): { entry: number; version: number } {
  lockObject(heap, state);
  const current = { entry: heap.words[state + State.ENTRY], version: versionOf(heap, state) };
  beginRead(heap, current.entry);
  unlockObject(heap, state);
  return current;
}

/**
 * Makes an entry that this thread owns the next version, unless the current one is not the `expected`, and says whether
 * it did. It frees whichever entry is left over. With no entry, it ends the value.
 */
export function putValue(heap: Heap, state: number, entry: number, expected: number | undefined): boolean {
  let spare = entry;
  try {
    lockObject(heap, state);
    const old = heap.words[state + State.ENTRY];
    const matches = expected === undefined || expected === versionOf(heap, state);
    if (matches) {
      const version = entry === 0 ? NO_VALUE : versionOf(heap, state) + 1;
      if (old !== 0) heap.writeOwner(old, heap.thread);
      if (entry !== 0) heap.writeOwner(entry, 0);
      heap.write(state + State.ENTRY, entry);
      heap.write(state + State.UNANNOUNCED, 1);
      heap.write(state + State.HIGH, Math.trunc(version / LOW_RANGE));
      heap.publish(state + State.LOW, version % LOW_RANGE);
      heap.commit();
      spare = old;
      announce(heap, state);
    }
    unlockObject(heap, state);
    return matches;
  } catch (error) {
    abandonTransaction(heap);
    throw error;
  } finally {
    if (spare !== 0) destroy(heap, spare);
  }
}

/** Decides the node's waiter and returns true if the version is another by now, and queues the node if not. */
export function offerChange(heap: Heap, state: number, node: number, version: number): boolean {
  return offerCondition(heap, state, state + State.WAITERS, node, () => {
    announce(heap, state);
    return versionOf(heap, state) !== version;
  });
}
