// These functions end a fiber in the heap. They tell its nursery of an error, and return its record to its spawner.
// They need no runtime, because the reaper must be able to end a dead thread's fibers in the same way.

import { CanceledError } from "../../shared/base/errors.js";
import { untraced } from "../../shared/base/stacks.js";
import { Thrown } from "../../shared/base/thrown.js";
import { type CodecContext, dataOnly } from "../../shared/codec/context.js";
import { discard } from "../../shared/memory/cell.js";
import type { Heap } from "../../shared/memory/heap.js";
import { withRegistryLock } from "../../shared/memory/registry-lock.js";
import { createNotice, storeError } from "../../shared/runtime/notice.js";
import { finishClosing } from "../pool/lifecycle.js";
import { addPastTotals, PoolState, poolStateOf } from "../pool/pool-record.js";
import { popFiber, pushFiber } from "../pool/run-queue.js";
import { wakeWorker } from "../pool/scaling.js";
import { countFiberDeath } from "../pool/worker-load.js";
import { cancelScope } from "../scope/cancellation.js";
import { addError, nurseryOf, policyOf } from "../scope/scope-record.js";
import { Policy } from "../scope/scope-state.js";
import {
  beginCall,
  FiberFlag,
  FiberState,
  fiberIdOf,
  fiberOfLink,
  fiberStateOf,
  hasFlag,
  isCanceledFiber,
  labelOf,
  poolOfFiber,
  scopeOfFiber,
  setFiberState,
  setFlag,
  valueCellOf,
  writeFlag,
} from "./fiber-record.js";
import { abandonFiber, returnToSpawner } from "./return.js";

/** These deaths need no further report, as a rule because the awaiter or the nursery of some fiber has been told. */
const reportedDeaths = new WeakSet<Error>();

/** These deaths were brought about by `killAfter`, so a cancelled fiber that they end counts as merely cancelled. */
const kills = new WeakSet<Error>();

export function noteKill(death: Error): void {
  kills.add(death);
}

export function wasReported(death: Error): boolean {
  return reportedDeaths.has(death);
}

export function noteReported(death: Error): void {
  reportedDeaths.add(death);
}

/** Tells the fiber's nursery of the error that ends it, if that wants to know. Returns the notice, or 0 if it made none. */
export function reportToNursery(context: CodecContext, record: number, error: Thrown): number {
  const { heap } = context;
  const nursery = nurseryOf(heap, scopeOfFiber(heap, record));
  if (nursery === 0 || policyOf(heap, nursery) === Policy.IGNORE) return 0;
  const known = hasFlag(heap, record, FiberFlag.REPORTED);
  const notice = known ? 0 : createNotice(context, error);
  // The error is noted first, so that it comes before any that the cancellation causes.
  if (!known) addError(heap, nursery, notice, () => writeFlag(heap, record, FiberFlag.REPORTED));
  if (policyOf(heap, nursery) === Policy.CANCEL) cancelScope(heap, nursery);
  return notice;
}

export function canceledUnstarted(label: string): CanceledError {
  return untraced(() => new CanceledError(`The ${label} was cancelled before it started`));
}

/**
 * Takes the member of a cancelled scope that has this link out of the run queue, if it is there, and returns what ends
 * it. The caller holds the scope's lock. A fiber that is in nobody's queue looks at its scope before it starts.
 */
export function withdrawFiber(heap: Heap, link: number): (() => void) | undefined {
  const record = fiberOfLink(link);
  const pool = poolOfFiber(heap, record);
  if (fiberStateOf(heap, record) !== FiberState.QUEUED || popFiber(heap, pool, record) === 0) return undefined;
  return () => endUnstarted(heap, record);
}

/** Ends a cancelled fiber that this thread owns, and that never started. It needs no memory. */
export function endUnstarted(heap: Heap, record: number): void {
  const pool = poolOfFiber(heap, record);
  discard(heap, valueCellOf(record));
  withRegistryLock(heap, () => {
    addPastTotals(heap, pool, { completed: 1, failed: 0 });
    setFlag(heap, record, FiberFlag.UNSTARTED);
    setFiberState(heap, record, FiberState.CANCELED);
  });
  // The pool may have been kept from closing by this very fiber, before it had asked for a thread to run it.
  if (poolStateOf(heap, pool) !== PoolState.OPEN) finishClosing(heap, pool);
  returnToSpawner(heap, record);
}

/** Carries on with a fiber whose owner has died. One that had not started goes back to its run queue. */
export function reclaimFiber(heap: Heap, record: number, death: Error): void {
  const state = fiberStateOf(heap, record);
  const pool = poolOfFiber(heap, record);
  if (state === FiberState.BUILDING) abandonFiber(heap, record);
  else if (state === FiberState.QUEUED && isCanceledFiber(heap, record)) endUnstarted(heap, record);
  else if (state === FiberState.QUEUED && pushFiber(heap, pool, record)) wakeWorker(heap, pool);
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
    countFailedInQueue(heap, pool, record);
    killFiber(heap, record, death);
  }
}

/** Fails every fiber in a pool's run queue as if it had thrown `error`, whose stack gains `line`. */
export function rejectQueued(context: CodecContext, pool: number, error: unknown, line: string): void {
  const { heap } = context;
  // The queue is emptied first, or a spawn that follows one rejection would be rejected too.
  const records: number[] = [];
  for (let record = popFiber(heap, pool); record !== 0; record = popFiber(heap, pool)) records.push(record);
  for (const record of records) {
    if (isCanceledFiber(heap, record)) endUnstarted(heap, record);
    else {
      countFailedInQueue(heap, pool, record);
      const thrown = new Thrown(error, `${fiberIdOf(heap, record)}`, line);
      reportToNursery(context, record, thrown);
      replaceOutcome(context, record, thrown, FiberState.FAILED);
      returnToSpawner(heap, record);
    }
  }
}

function countFailedInQueue(heap: Heap, pool: number, record: number): void {
  withRegistryLock(heap, () => countOnce(heap, record, () => addPastTotals(heap, pool, { completed: 0, failed: 1 })));
}

/** Carries on with a call whose actor's thread has died before it began the call. */
export function reclaimCall(heap: Heap, record: number, death: Error): void {
  beginCall(heap, record);
  reclaimFiber(heap, record, death);
}

/** Calls `count` only the first time for each fiber, since the reaper may start over. */
function countOnce(heap: Heap, record: number, count: () => void): void {
  if (!hasFlag(heap, record, FiberFlag.COUNTED)) count();
  setFlag(heap, record, FiberFlag.COUNTED);
}

/** Ends a fiber that this thread owns, and that will run no further. */
function killFiber(heap: Heap, record: number, death: Error): void {
  if (kills.has(death) && isCanceledFiber(heap, record)) {
    const error = new CanceledError(`The ${labelOf(heap, record)} was cancelled, and killAfter ended its thread`);
    replaceOutcome(dataOnly(heap), record, error, FiberState.CANCELED);
    returnToSpawner(heap, record);
    return;
  }
  const error = Object.create(Object.getPrototypeOf(death), Object.getOwnPropertyDescriptors(death));
  const stack = `${death.name}: ${death.message}\n    in ${labelOf(heap, record)}`;
  Object.defineProperty(error, "stack", { value: stack });
  // The id is the same if the reaper starts over, and unlike those of the errors that the fiber has thrown itself.
  const thrown = new Thrown(error, `${fiberIdOf(heap, record)}`);
  reportToNursery(dataOnly(heap), record, thrown);
  replaceOutcome(dataOnly(heap), record, thrown, FiberState.DIED);
  returnDead(heap, record, death);
}

function replaceOutcome(context: CodecContext, record: number, error: unknown, state: FiberState): void {
  const { heap } = context;
  discard(heap, valueCellOf(record));
  storeError(context, valueCellOf(record), error);
  setFiberState(heap, record, state);
}

function returnDead(heap: Heap, record: number, death: Error): void {
  const owned = hasFlag(heap, record, FiberFlag.OWNED);
  if (returnToSpawner(heap, record) || owned) noteReported(death);
}
