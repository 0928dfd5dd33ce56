// These functions end a fiber in the heap. They tell its nursery of an error, and return its record to its spawner.
// They need no runtime, because the reaper must be able to end a dead thread's fibers in the same way.

import { type CodecContext, dataOnly } from "../../shared/codec/context.js";
import { encodeError } from "../../shared/codec/encode.js";
import { discard } from "../../shared/memory/cell.js";
import type { Heap } from "../../shared/memory/heap.js";
import { commitAndUnlockMailboxes, lockMailbox, post, postLocally } from "../../shared/memory/mailbox.js";
import { destroy } from "../../shared/memory/objects.js";
import { withRegistryLock } from "../../shared/memory/registry-lock.js";
import { unparkPending } from "../../shared/memory/wake-word.js";
import { createNotice, raiseCellOnRoot } from "../../shared/runtime/notice.js";
import { addPastTotals } from "../pool/pool-record.js";
import { popFiber, pushFiber } from "../pool/run-queue.js";
import { wakeWorker } from "../pool/scaling.js";
import { countFiberDeath } from "../pool/worker-load.js";
import {
  clearFlag,
  FiberFlag,
  FiberState,
  fiberStateOf,
  hasFlag,
  labelOf,
  leaveScope,
  poolOfFiber,
  scopeOfFiber,
  setFiberState,
  setFlag,
  spawnerIsAlive,
  spawnerOf,
  valueCellOf,
  writeFiberState,
  writeFlag,
} from "./fiber-record.js";
import { addError, cancelScope, nurseryOf, Policy, policyOf } from "./scope-record.js";

/** These deaths need no further report, as a rule because the awaiter or the nursery of some fiber has been told. */
const reportedDeaths = new WeakSet<Error>();

export function wasReported(death: Error): boolean {
  return reportedDeaths.has(death);
}

export function noteReported(death: Error): void {
  reportedDeaths.add(death);
}

/** Frees the record of a fiber that was never queued. */
export function abandonFiber(heap: Heap, record: number): void {
  leaveScope(heap, record);
  destroy(heap, record);
}

/**
 * Tells the fiber's nursery of its error, if it has one that wants to know. Returns the notice, or 0 if it made none.
 */
export function reportToNursery(context: CodecContext, record: number, error: unknown): number {
  const { heap } = context;
  const nursery = nurseryOf(heap, scopeOfFiber(heap, record));
  if (nursery === 0 || policyOf(heap, nursery) === Policy.IGNORE) return 0;
  const notice = hasFlag(heap, record, FiberFlag.REPORTED) ? 0 : createNotice(context, error);
  // The error is noted first, so that it comes before any that the cancellation causes.
  if (notice !== 0) addError(heap, nursery, notice, () => writeFlag(heap, record, FiberFlag.REPORTED));
  if (policyOf(heap, nursery) === Policy.CANCEL) cancelScope(heap, nursery);
  return notice;
}

/**
 * Takes an ended fiber out of its scope, and posts it to its spawner. If that thread is gone, it frees the record and
 * returns false.
 */
export function returnToSpawner(heap: Heap, record: number): boolean {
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

/** Carries on with a fiber whose owner has died. One that had not started goes back to its run queue. */
export function reclaimFiber(heap: Heap, record: number, death: Error): void {
  const state = fiberStateOf(heap, record);
  const pool = poolOfFiber(heap, record);
  if (state === FiberState.BUILDING) abandonFiber(heap, record);
  else if (state === FiberState.QUEUED && requeue(heap, pool, record)) wakeWorker(heap, pool);
  else if (state === FiberState.DIED) returnDead(heap, record, death);
  else if (state > FiberState.RUNNING) returnToSpawner(heap, record);
  else {
    countOnce(heap, record, () => countFiberDeath(heap));
    killFiber(heap, record, death);
  }
}

/** Fails every fiber in a pool's run queue with `death`. */
export function failQueued(heap: Heap, pool: number, death: Error): void {
  for (let record = popFiber(heap, pool); record !== 0; record = popFiber(heap, pool)) {
    withRegistryLock(heap, () => countOnce(heap, record, () => addPastTotals(heap, pool, { completed: 0, failed: 1 })));
    killFiber(heap, record, death);
  }
}

/**
 * Puts a fiber that has not started back in its run queue. Returns false if that is closed, or the heap is too full.
 */
export function requeue(heap: Heap, pool: number, record: number): boolean {
  try {
    return pushFiber(heap, pool, record);
  } catch (error) {
    if ((error as Error).name === "LimitError") return false;
    throw error;
  }
}

/** Calls `count` only the first time for each fiber, since the reaper may start over. */
function countOnce(heap: Heap, record: number, count: () => void): void {
  if (!hasFlag(heap, record, FiberFlag.COUNTED)) count();
  setFlag(heap, record, FiberFlag.COUNTED);
}

/** Ends a fiber that this thread owns, and that will run no further. */
function killFiber(heap: Heap, record: number, death: Error): void {
  const error = Object.create(Object.getPrototypeOf(death), Object.getOwnPropertyDescriptors(death));
  const stack = `${death.name}: ${death.message}\n    in ${labelOf(heap, record)}`;
  Object.defineProperty(error, "stack", { value: stack });
  reportToNursery(dataOnly(heap), record, error);
  discard(heap, valueCellOf(record));
  clearFlag(heap, record, FiberFlag.ATTACHMENTS);
  encodeError(dataOnly(heap), valueCellOf(record), error);
  setFiberState(heap, record, FiberState.DIED);
  returnDead(heap, record, death);
}

function returnDead(heap: Heap, record: number, death: Error): void {
  const owned = hasFlag(heap, record, FiberFlag.OWNED);
  if (returnToSpawner(heap, record) || owned) noteReported(death);
}
