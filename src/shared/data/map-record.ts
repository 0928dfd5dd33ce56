// This is a shared map as all threads see it: a table of entries, each of which holds one key and its value.
//
// Writers take the object's lock, and only to link or unlink an entry. Readers take none, and write nothing that they
// share. They go by a sequence number, which is odd from before a writer's first change until after its commit. A reader
// that finds the same even number before and after its look has seen a whole table, and none of a transaction that a
// death will undo. Any other looks again under the lock, so that writers cannot starve it.

import { discard, takeBlock } from "../memory/cell.js";
import { beginRead, endRead } from "../memory/hazard.js";
import type { Heap } from "../memory/heap.js";
import { Kind } from "../memory/kind.js";
import { abandonTransaction } from "../memory/lock.js";
import { createObject, destroy, lockObject, unlockObject } from "../memory/objects.js";
import { finishOwn, Outcome } from "../memory/waiter-record.js";
import { dismissWaiters, offerClaim, passClaim, passClaimIfHeld } from "./claims.js";
import { Head, type Key, packKey } from "./key.js";
import { Chained, Cursor, countIn, END, insertBlock, linkTo, removeBlock, replaceBlock } from "./table.js";

const enum MapField {
  SEED = 6, // two words
  SEQUENCE = 8,
  /** These two cells hold a table each. */
  ENTRIES,
  CLAIMS,
  SIZE,
}

/** An entry's stamp is the sequence number of its write, and so is odd. A write may also expect one of these. */
export const enum Stamp {
  NO_ENTRY = 0,
  ANY = 2,
}

export function createMap(heap: Heap): number {
  const seed = crypto.getRandomValues(new Int32Array(2));
  const map = createObject(heap, MapField.SIZE, Kind.MAP);
  heap.words.set(seed, map + MapField.SEED);
  return map;
}

export function emptyMap(heap: Heap, map: number): void {
  discard(heap, map + MapField.ENTRIES);
  discard(heap, map + MapField.CLAIMS);
}

/** Returns the head for a key of this map, which is valid until the next call. */
export function headFor({ words }: Heap, map: number, key: Key): Int32Array {
  return packKey(words, map + MapField.SEED, key);
}

export function stampOf({ words }: Heap, entry: number): number {
  return entry && words[entry + Chained.HEAD + Head.STAMP];
}

/** Runs `work` under the lock, and commits. It leaves the sequence number even, although a death may have left it odd. */
function locked<R>(heap: Heap, map: number, work: () => R): R {
  const { words } = heap;
  try {
    lockObject(heap, map);
    const result = work();
    heap.commit();
    if (words[map + MapField.SEQUENCE] & 1) Atomics.add(words, map + MapField.SEQUENCE, 1);
    unlockObject(heap, map);
    return result;
  } catch (error) {
    abandonTransaction(heap);
    throw error;
  }
}

/** Makes the sequence number odd, and returns it. No undo takes that back, or a reader could miss the whole write. */
function beginWrite({ words }: Heap, map: number): number {
  return Atomics.or(words, map + MapField.SEQUENCE, 1) | 1;
}

/** A look finds something in the table of entries, and changes nothing in the heap. */
type Look<A> = (words: Int32Array, cell: number, argument: A) => number;

/** Returns the entry that `look` finds at one instant, or 0, and begins to read it. `endRead` must follow. */
function read<A>(heap: Heap, map: number, look: Look<A>, argument: A): number {
  const { words } = heap;
  const sequence = Atomics.load(words, map + MapField.SEQUENCE);
  if ((sequence & 1) === 0) {
    const entry = look(words, map + MapField.ENTRIES, argument);
    // Name the entry first, then look again. A writer changes the number first, and then looks for readers.
    beginRead(heap, entry);
    if (Atomics.load(words, map + MapField.SEQUENCE) === sequence) return entry;
    endRead(heap);
  }
  return readUnderLock(heap, map, look, argument);
}

function readUnderLock<A>(heap: Heap, map: number, look: Look<A>, argument: A): number {
  return locked(heap, map, () => {
    const entry = look(heap.words, map + MapField.ENTRIES, argument);
    beginRead(heap, entry);
    return entry;
  });
}

const BY_HEAD: Look<Int32Array> = (words, cell, head) => words[linkTo(words, cell, head, 0)];
const BY_CURSOR: Look<Cursor> = (words, cell, cursor) => cursor.look(words, cell);

/** Begins to read the entry that has the key of `head`, and returns it, or 0. */
export function findEntry(heap: Heap, map: number, head: Int32Array): number {
  return read(heap, map, BY_HEAD, head);
}

/** Begins to read the cursor's next entry, and returns it, or 0 at the end. */
export function nextEntry(heap: Heap, map: number, cursor: Cursor): number {
  let entry = 0;
  while (entry === 0 && cursor.position < END) {
    entry = read(heap, map, BY_CURSOR, cursor);
    cursor.advance(heap.words, entry);
  }
  return entry;
}

export function sizeOfMap(heap: Heap, map: number): number {
  let size = 0;
  const count: Look<void> = (words, cell) => {
    size = countIn(words, cell);
    return 0;
  };
  read(heap, map, count, undefined);
  return size;
}

/**
 * Puts an entry that this thread owns in the map, if its key has the `expected` stamp, and says whether it did. It frees
 * whichever entry is left over, also when it throws.
 */
export function putEntry(heap: Heap, map: number, entry: number, expected: number): boolean {
  const { words } = heap;
  const head = entry + Chained.HEAD;
  let spare = entry;
  try {
    return locked(heap, map, () => {
      const link = linkTo(words, map + MapField.ENTRIES, words, head);
      const old = words[link];
      if (expected !== Stamp.ANY && expected !== stampOf(heap, old)) return false;
      words[head + Head.STAMP] = beginWrite(heap, map);
      if (old === 0) insertBlock(heap, map + MapField.ENTRIES, entry);
      else replaceBlock(heap, link, entry);
      heap.commit();
      spare = old;
      if (old === 0) dismissWaiters(heap, map + MapField.CLAIMS, head);
      return true;
    });
  } finally {
    if (spare !== 0) destroy(heap, spare);
  }
}

export function deleteEntry(heap: Heap, map: number, head: Int32Array): boolean {
  const entry = locked(heap, map, () => {
    const link = linkTo(heap.words, map + MapField.ENTRIES, head, 0);
    if (heap.words[link] === 0) return 0;
    beginWrite(heap, map);
    return removeBlock(heap, map + MapField.ENTRIES, link);
  });
  if (entry !== 0) destroy(heap, entry);
  return entry !== 0;
}

/** Takes the whole table out in one step, and frees it outside the lock. */
export function clearMap(heap: Heap, map: number): void {
  const table = locked(heap, map, () => {
    beginWrite(heap, map);
    return heap.words[map + MapField.ENTRIES] && takeBlock(heap, map + MapField.ENTRIES);
  });
  if (table !== 0) destroy(heap, table);
}

/**
 * Offers a node for the right to compute a key's value. Its waiter is decided as DONE when it has that, and as CLOSED
 * when the key has a value. Returns true if that has happened at once.
 */
export function offerToCompute(heap: Heap, map: number, head: Int32Array, node: number): boolean {
  const { words } = heap;
  return locked(heap, map, () =>
    BY_HEAD(words, map + MapField.ENTRIES, head) === 0
      ? offerClaim(heap, map, map + MapField.CLAIMS, head, node)
      : finishOwn(heap, node, Outcome.CLOSED),
  );
}

/** Gives up the right to compute a key's value. */
export function endComputing(heap: Heap, map: number, head: Int32Array): void {
  locked(heap, map, () => passClaim(heap, map + MapField.CLAIMS, head, 0));
}

/**
 * Passes on the claims of the view's thread, which has died, and wakes those who wait for a key that it may have set. It
 * takes the lock anew for each claim, since there may be many.
 */
export function repairMap(heap: Heap, map: number): void {
  const { words } = heap;
  const claims = map + MapField.CLAIMS;
  for (const cursor = new Cursor(); cursor.position < END; ) {
    locked(heap, map, () => {
      const claim = cursor.look(words, claims);
      cursor.advance(words, claim);
      if (claim === 0) return;
      const head = claim + Chained.HEAD;
      if (words[linkTo(words, map + MapField.ENTRIES, words, head)] !== 0) dismissWaiters(heap, claims, head);
      passClaimIfHeld(heap, claims, claim);
    });
  }
}
