// A task's code is written to the heap once, and fibers carry its address. So each thread compiles it once, and a
// spawn copies no text. The keys of a shape that many messages have are kept in the same way.
//
// Interned text is never freed. Past a fixed budget, fibers and messages carry their own.

import { LimitError } from "../base/errors.js";
import { host } from "../host/index.js";
import { allocate } from "./allocator.js";
import { arenaWordsOf } from "./arena.js";
import type { Heap } from "./heap.js";
import { Kind } from "./kind.js";
import { Header } from "./layout.js";
import { holdsAnyLock } from "./lock.js";
import { withRegistryLock } from "./registry-lock.js";

/** The heap's header has the list of entries, and their total size. Both change under the registry lock. */
const enum Interned {
  FIRST,
  WORDS,
}

const enum Code {
  NEXT = 2,
  LENGTH = 3,
  HASH = 4,
  TEXT = 6,
}

const BUDGET_WORDS = 256 * 1024;
/** In a small heap, the budget is no more than the heap's size shifted right by this much. */
const BUDGET_SHIFT = 5;
/** Optional text is taken only up to the budget shifted right by this much. */
const OPTIONAL_SHIFT = 4;

const tables = new WeakMap<Heap, Map<string, number>>();
let last = { heap: undefined as Heap | undefined, code: "", address: 0 };

/** Returns the address of `code` in the heap, or 0 if the budget is used up. */
export function intern(heap: Heap, code: string): number {
  if (code === last.code && heap === last.heap) return last.address;
  const table = tables.get(heap) ?? new Map<string, number>();
  tables.set(heap, table);
  const address = table.get(code) ?? withRegistryLock(heap, () => findOrAdd(heap, code, 0));
  if (address !== 0) table.set(code, address);
  last = { heap, code, address };
  return address;
}

/**
 * Does the same for a text that is only quicker to intern. So it leaves most of the budget to code, and also returns 0
 * if the heap is full, or this thread holds a lock.
 */
export function internIfCheap(heap: Heap, text: string): number {
  if (holdsAnyLock(heap) || heap.inTransaction()) return 0;
  try {
    return withRegistryLock(heap, () => findOrAdd(heap, text, OPTIONAL_SHIFT));
  } catch (error) {
    if (error instanceof LimitError) return 0;
    throw error;
  }
}

export function internedAt(heap: Heap, address: number): string {
  return host.readText(heap.bytes, (address + Code.TEXT) * 4, heap.words[address + Code.LENGTH], true);
}

function findOrAdd(heap: Heap, code: string, budgetShift: number): number {
  const { words } = heap;
  let hash = 0;
  for (let unit = 0; unit < code.length; unit++) hash = Math.imul(hash ^ code.charCodeAt(unit), 0x01000193);
  for (let entry = words[Header.INTERNED_CODE + Interned.FIRST]; entry !== 0; entry = words[entry + Code.NEXT]) {
    if (words[entry + Code.HASH] === hash && internedAt(heap, entry) === code) return entry;
  }
  const size = Code.TEXT + ((code.length + 1) >> 1);
  const budget = Math.min(BUDGET_WORDS, arenaWordsOf(heap) >> BUDGET_SHIFT) >> budgetShift;
  if (words[Header.INTERNED_CODE + Interned.WORDS] + size > budget) return 0;
  const entry = allocate(heap, size, Kind.CODE);
  words[entry + Code.NEXT] = words[Header.INTERNED_CODE + Interned.FIRST];
  words[entry + Code.LENGTH] = code.length;
  words[entry + Code.HASH] = hash;
  host.writeText(heap.bytes, (entry + Code.TEXT) * 4, code, true);
  heap.writeOwner(entry, 0);
  heap.write(Header.INTERNED_CODE + Interned.FIRST, entry);
  heap.write(Header.INTERNED_CODE + Interned.WORDS, words[Header.INTERNED_CODE + Interned.WORDS] + size);
  return entry;
}
