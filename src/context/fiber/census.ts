// A census lists the fibers in the heap without the help of their threads, which may never yield.
//
// A record may be freed and used again while it is read. So its words are read first, and trusted only if it is still
// the same fiber afterwards. Ids are not used twice, and nothing that was read changes while a fiber lives.

import { dataOnly } from "../../shared/codec/context.js";
import { Decoder } from "../../shared/codec/decoder.js";
import { allocate, findBlocks, free } from "../../shared/memory/allocator.js";
import { cellTag } from "../../shared/memory/cell.js";
import type { Heap } from "../../shared/memory/heap.js";
import { internedAt } from "../../shared/memory/intern.js";
import { Kind } from "../../shared/memory/kind.js";
import {
  callNameIn,
  detailsCellOf,
  type FiberDetails,
  FiberFlag,
  FiberState,
  fiberIdOf,
  fiberStateOf,
  hasFlag,
  internedCodeOf,
  poolOfFiber,
} from "./fiber-record.js";

export interface CountedFiber {
  id: number;
  name: string | undefined;
  pool: number;
  /** This is 0 for a fiber in a run queue. */
  thread: number;
  started: boolean;
  /** Its function has been called, and has returned a promise. */
  suspended: boolean;
}

function isLive(heap: Heap, block: number): boolean {
  const kind = heap.kindOf(block);
  if (heap.sizeOf(block) <= 0 || (kind !== Kind.FIBER && kind !== Kind.CALL)) return false;
  return fiberStateOf(heap, block) === FiberState.QUEUED || fiberStateOf(heap, block) === FiberState.RUNNING;
}

/**
 * Returns every fiber that is queued or live for the whole of the call, and perhaps some that start or end meanwhile.
 */
export function takeCensus(heap: Heap): CountedFiber[] {
  const ids: number[] = [];
  const records = findBlocks(heap, (block) => isLive(heap, block) && ids.push(fiberIdOf(heap, block)) > 0);
  return records.flatMap((record, index) => read(heap, record, ids[index]) ?? []);
}

function read(heap: Heap, record: number, id: number): CountedFiber | undefined {
  const isSame = (): boolean => {
    heap.fence();
    return isLive(heap, record) && fiberIdOf(heap, record) === id;
  };
  const started = fiberStateOf(heap, record) === FiberState.RUNNING;
  const isCall = hasFlag(heap, record, FiberFlag.CALL);
  const thread = started || isCall ? heap.ownerOf(record) : 0;
  const suspended = hasFlag(heap, record, FiberFlag.SUSPENDED);
  const pool = poolOfFiber(heap, record);
  const code = internedCodeOf(heap, record);
  const message = cellTag(heap.words, detailsCellOf(record));
  const size = message > 0 ? heap.sizeOf(message) : 0;
  if (!isSame()) return undefined;
  let details: FiberDetails | undefined;
  if (size > 0) {
    const copy = allocate(heap, size, Kind.RAW);
    heap.copyFields(message, copy, size);
    if (isSame()) details = new Decoder(dataOnly(heap), copy, undefined).read() as FiberDetails;
    free(heap, copy);
    if (details === undefined) return undefined;
  }
  const name = isCall ? callNameIn(details?.code ?? internedAt(heap, code)) : details?.name;
  return { id, name, pool, thread, started, suspended };
}
