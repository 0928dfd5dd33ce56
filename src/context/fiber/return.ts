// A fiber's record ends its round here. These functions need no runtime, so the reaper can use them too.

import type { Heap } from "../../shared/memory/heap.js";
import { postTo } from "../../shared/memory/mailbox.js";
import { destroy } from "../../shared/memory/objects.js";
import { raiseCellOnRoot } from "../../shared/runtime/notice.js";
import { accountForEnd } from "./accounts.js";
import {
  FiberFlag,
  FiberState,
  fiberStateOf,
  hasDues,
  hasFlag,
  leaveScope,
  spawnerOf,
  valueCellOf,
  writeFiberState,
} from "./fiber-record.js";

function settleDues(heap: Heap, record: number): void {
  accountForEnd(heap, record);
  leaveScope(heap, record);
}

/** Frees the record of a fiber that was never queued. */
export function abandonFiber(heap: Heap, record: number): void {
  settleDues(heap, record);
  destroy(heap, record);
}

/**
 * Takes an ended fiber out of its scope, and posts it to its spawner. If that thread is gone, it frees the record and
 * returns false.
 */
export function returnToSpawner(heap: Heap, record: number): boolean {
  if (hasDues(heap, record)) settleDues(heap, record);
  if (postTo(heap, spawnerOf(heap, record), record)) return true;
  // Nobody is left to await the error, so it becomes an unhandled rejection. The change of state keeps that from
  // happening twice.
  if (fiberStateOf(heap, record) === FiberState.FAILED && !hasFlag(heap, record, FiberFlag.OWNED)) {
    raiseCellOnRoot(heap, valueCellOf(record), () => writeFiberState(heap, record, FiberState.DONE));
  }
  destroy(heap, record);
  return false;
}
