// A task's code is written to the heap once, and fibers carry its address. So each thread compiles it once, and a
// spawn copies no text. Interned code is never freed; past a fixed budget, fibers carry their own.

import { host } from "../../shared/host/index.js";
import { allocate } from "../../shared/memory/allocator.js";
import type { Heap } from "../../shared/memory/heap.js";
import { Header, Kind } from "../../shared/memory/layout.js";
import { withRoster } from "../pool/pool-record.js";

const enum Code {
  NEXT = 2,
  LENGTH = 3,
  HASH = 4,
  TEXT = 6,
}

const BUDGET_WORDS = 256 * 1024;
/** Of a small heap, no more than this share. */
const BUDGET_SHIFT = 5;

const tables = new WeakMap<Heap, Map<string, number>>();
let last = { heap: undefined as Heap | undefined, code: "", address: 0 };

/** The address of `code`, or 0 if the budget is used up. */
export function intern(heap: Heap, code: string): number {
  if (code === last.code && heap === last.heap) return last.address;
  const table = tables.get(heap) ?? new Map<string, number>();
  tables.set(heap, table);
  const address = table.get(code) ?? withRoster(heap, () => findOrAdd(heap, code));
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
  for (let entry = words[Header.CODE]; entry !== 0; entry = words[entry + Code.NEXT]) {
    if (words[entry + Code.HASH] === hash && codeAt(heap, entry) === code) return entry;
  }
  const size = Code.TEXT + ((code.length + 1) >> 1);
  if (words[Header.CODE_WORDS] + size > Math.min(BUDGET_WORDS, words[Header.ARENA_WORDS] >> BUDGET_SHIFT)) return 0;
  const entry = allocate(heap, size, Kind.CODE);
  words[entry + Code.NEXT] = words[Header.CODE];
  words[entry + Code.LENGTH] = code.length;
  words[entry + Code.HASH] = hash;
  host.writeText(heap.bytes, (entry + Code.TEXT) * 4, code, true);
  heap.setOwner(entry, 0);
  heap.write(Header.CODE, entry);
  heap.write(Header.CODE_WORDS, words[Header.CODE_WORDS] + size);
  return entry;
}
