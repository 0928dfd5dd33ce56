// These functions take keys and values into a map, and out again. They are not methods, since a user's subclass of the
// map would be likely to have some of the same names.

import { decodeEntry, encodeEntry } from "../codec/entry.js";
import { destroy } from "../memory/objects.js";
import type { Handle } from "../runtime/handle.js";
import { headSizeOf, type Key } from "./key.js";
import { findEntry, headFor, nextEntry, putEntry, Stamp } from "./map-record.js";
import { Chained, Cursor } from "./table.js";

/** Returns a key's entry or 0, and begins to read it. */
export function find({ runtime, heap, address }: Handle, key: Key): number {
  runtime.noteLook();
  return findEntry(heap, address, headFor(heap, address, key));
}

/** Returns the value of the entry that is being read, and ends the read. */
export function copyOf({ runtime, heap }: Handle, entry: number): unknown {
  return entry === 0 ? undefined : decodeEntry(runtime, entry, headSizeOf(heap.words, entry + Chained.HEAD));
}

function entryFor({ runtime, heap, address }: Handle, key: Key, value: unknown): number {
  const head = headFor(heap, address, key);
  return encodeEntry(runtime, value, head, headSizeOf(head, 0));
}

export function put(map: Handle, key: Key, value: unknown, expected: number): boolean {
  return map.runtime.perform(putEntry, map.address, entryFor(map, key, value), expected);
}

/** Stores a value unless its key has one. If it does, it returns the copy that any reader would get. */
export function putIfMissing(map: Handle, key: Key, value: unknown): { copy: unknown } | undefined {
  const entry = entryFor(map, key, value);
  let copy: unknown;
  try {
    copy = copyOf(map, entry);
  } catch (error) {
    destroy(map.heap, entry);
    throw error;
  }
  return map.runtime.perform(putEntry, map.address, entry, Stamp.NO_ENTRY) ? { copy } : undefined;
}

/** `take` gets each entry while that is being read, and ends the read. */
export function* walk<T>(map: Handle, take: (entry: number) => T): Generator<T, undefined> {
  map.runtime.noteLook();
  for (const cursor = new Cursor(); ; ) {
    const entry = nextEntry(map.heap, map.address, cursor);
    if (entry === 0) return;
    yield take(entry);
  }
}
