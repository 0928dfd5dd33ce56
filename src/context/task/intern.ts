// A task's code is written to the heap once, and fibers carry its address. So each thread compiles it once, and a
// spawn copies no text. Interned code is never freed; past a fixed budget, fibers carry their own.

import { host } from "../../shared/host/index.js";
import { allocate } from "../../shared/memory/allocator.js";
import { arenaWordsOf } from "../../shared/memory/arena.js";
import type { Heap } from "../../shared/memory/heap.js";
import { Kind } from "../../shared/memory/kind.js";
import { Header } from "../../shared/memory/layout.js";
import { withRegistryLock } from "../../shared/memory/registry-lock.js";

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

const tables = new WeakMap<Heap, Map<string, number>>();
let last = { heap: undefined as Heap | undefined, code: "", address: 0 };

/** Returns the address of `code` in the heap, or 0 if the budget is used up. */
export function intern(heap: Heap, code: string): number {
  if (code === last.code && heap === last.heap) return last.address;
  const table = tables.get(heap) ?? new Map<string, number>();
  tables.set(heap, table);
  const address = table.get(code) ?? withRegistryLock(heap, () => findOrAdd(heap, code));
  if (address !== 0) table.set(code, address);
  last = { heap, code, address };
  return address;
}

export function codeAt(heap: Heap, address: number): string {
  return host.readText(heap.bytes, (address + Code.TEXT) * 4, heap.words[address + Code.LENGTH], true);
}

function findOrAdd(heap: Heap, code: string): number {
  const { words } = heap;
  let hash = 0;
  for (let unit = 0; unit < code.length; unit++) hash = Math.imul(hash ^ code.charCodeAt(unit), 0x01000193);
  for (let entry = words[Header.INTERNED_CODE + Interned.FIRST]; entry !== 0; entry = words[entry + Code.NEXT]) {
    if (words[entry + Code.HASH] === hash && codeAt(heap, entry) === code) return entry;
  }
  const size = Code.TEXT + ((code.length + 1) >> 1);
  if (words[Header.INTERNED_CODE + Interned.WORDS] + size > Math.min(BUDGET_WORDS, arenaWordsOf(heap) >> BUDGET_SHIFT))
    return 0;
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
