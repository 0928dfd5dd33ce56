// A fiber's record ends its round here. These functions need no runtime, so the reaper can use them too.

import type { Heap } from "../../shared/memory/heap.js";
import { commitAndUnlockMailboxes, lockMailbox, post, postLocally } from "../../shared/memory/mailbox.js";
import { destroy } from "../../shared/memory/objects.js";
import { unparkPending } from "../../shared/memory/wake-word.js";
import { raiseCellOnRoot } from "../../shared/runtime/notice.js";
import { accountForEnd } from "./accounts.js";
import {
  FiberFlag,
  FiberState,
  fiberStateOf,
  hasFlag,
  leaveScope,
  spawnerIsAlive,
  spawnerOf,
  valueCellOf,
  writeFiberState,
} from "./fiber-record.js";

/** Frees the record of a fiber that was never queued. */
export function abandonFiber(heap: Heap, record: number): void {
  accountForEnd(heap, record);
  leaveScope(heap, record);
  destroy(heap, record);
}

/**
 * Takes an ended fiber out of its scope, and posts it to its spawner. If that thread is gone, it frees the record and
 * returns false.
 */
export function returnToSpawner(heap: Heap, record: number): boolean {
  accountForEnd(heap, record);
  leaveScope(heap, record);
  const spawner = spawnerOf(heap, record);
  if (spawner === heap.thread && spawnerIsAlive(heap, record)) {
    postLocally(heap, record);
    return true;
  }
  lockMailbox(heap, spawner);
  const alive = spawnerIsAlive(heap, record);
  if (alive) {
    heap.writeOwner(record, spawner);
    post(heap, spawner, record);
  }
  commitAndUnlockMailboxes(heap);
  unparkPending(heap);
  if (alive) return true;
  // Nobody is left to await the error, so it becomes an unhandled rejection. The change of state keeps that from
  // happening twice.
  if (fiberStateOf(heap, record) === FiberState.FAILED && !hasFlag(heap, record, FiberFlag.OWNED)) {
    raiseCellOnRoot(heap, valueCellOf(record), () => writeFiberState(heap, record, FiberState.DONE));
  }
  destroy(heap, record);
  return false;
}
