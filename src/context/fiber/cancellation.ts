// To cancel a scope is to fail every wait under it, and to end at once those of its fibers that are still queued.

import { CanceledError } from "../../shared/base/errors.js";
import { untraced } from "../../shared/base/stacks.js";
import { discard } from "../../shared/memory/cell.js";
import type { Heap } from "../../shared/memory/heap.js";
import { disown, release, retain } from "../../shared/memory/objects.js";
import { withRegistryLock } from "../../shared/memory/registry-lock.js";
import { finishClosing, repairPool } from "../pool/lifecycle.js";
import { addPastTotals, Feature, featuresOf, PoolState, poolStateOf } from "../pool/pool-record.js";
import { withdrawFibers } from "../pool/run-queue.js";
import {
  clearFlag,
  FiberFlag,
  FiberState,
  fiberOfLink,
  fiberStateOf,
  poolOfFiber,
  queuePositionOf,
  scopeOfFiber,
  setFiberState,
  setFlag,
  setQueuePosition,
  valueCellOf,
} from "./fiber-record.js";
import { returnToSpawner } from "./return.js";
import {
  endBody,
  lockAndWakeWaiters,
  markCanceled,
  markIfExpired,
  markScope,
  outlivesOwner,
  parentOf,
  poolOfScope,
  retireIfEnded,
  scopeStateOf,
} from "./scope-record.js";
import { ScopeState } from "./scope-state.js";
import { watchScope } from "./watch-list.js";

/**
 * Cancels a scope and all below it. When this returns, no partner can find a call parked under any of them. Unless it
 * `endsQueued`, their queued fibers end only when a thread takes them.
 */
export function cancelScope(heap: Heap, root: number, endsQueued = true): void {
  // Nothing joins a cancelled scope, so there is no more to do once a cancellation has gone all the way through it.
  if (scopeStateOf(heap, root) & ScopeState.SWEPT) return;
  // One reference is for the walk, and one keeps the root until it has been marked.
  const scopes = [retain(heap, retain(heap, root))];
  const unstarted: { scope: number; positions: number[] }[] = [];
  for (let scope = scopes.pop(); scope !== undefined; scope = scopes.pop()) {
    const positions: number[] = [];
    let running = false;
    // A runner marks its fiber as running, and then looks at the scope. So a fiber that we see as queued never starts.
    const children = markCanceled(heap, scope, (link) => {
      const record = fiberOfLink(link);
      const state = fiberStateOf(heap, record);
      if (state === FiberState.QUEUED && endsQueued) positions.push(queuePositionOf(heap, record));
      running ||= state === FiberState.RUNNING;
    });
    if ((running || positions.length > 0) && featuresOf(heap, poolOfScope(heap, scope)) & Feature.KILLS) {
      if (positions.length > 0) markScope(heap, scope, ScopeState.UNSERVED);
      watchScope(heap, scope);
    }
    for (const child of children) scopes.push(child);
    if (positions.length === 0) release(heap, scope);
    else unstarted.push({ scope, positions });
  }
  // The fibers end only now, so that whoever hears of that finds every scope cancelled.
  for (const { scope, positions } of unstarted) {
    endQueued(heap, scope, positions);
    release(heap, scope);
  }
  if (endsQueued) markScope(heap, root, ScopeState.SWEPT);
  release(heap, root);
}

/**
 * Takes the fibers of a cancelled scope out of the run queue, and ends them. Each was last seen at one of `positions`.
 */
export function endQueued(heap: Heap, scope: number, positions: number[]): void {
  const pool = poolOfScope(heap, scope);
  // A record is known by what it says while it is in the queue, since its address may have gone to another meanwhile.
  const records = withdrawFibers(heap, pool, {
    positions,
    matches: (record) => scopeOfFiber(heap, record) === scope,
    moved: (record, position) => setQueuePosition(heap, record, position),
  });
  for (const record of records) endUnstarted(heap, record);
  // The pool may have been kept from closing by these very fibers, before it had asked for a thread to run them.
  if (records.length > 0 && poolStateOf(heap, pool) !== PoolState.OPEN) finishClosing(heap, pool);
}

export function canceledUnstarted(label: string): CanceledError {
  return untraced(() => new CanceledError(`The ${label} was cancelled before it started`));
}

/** Ends a cancelled fiber that this thread owns, and that never started. It needs no memory. */
export function endUnstarted(heap: Heap, record: number): void {
  discard(heap, valueCellOf(record));
  clearFlag(heap, record, FiberFlag.ATTACHMENTS);
  withRegistryLock(heap, () => {
    addPastTotals(heap, poolOfFiber(heap, record), { completed: 1, failed: 0 });
    setFlag(heap, record, FiberFlag.UNSTARTED);
    setFiberState(heap, record, FiberState.CANCELED);
  });
  returnToSpawner(heap, record);
}

/** Cancels each scope, from this one upwards, whose own time is over at `now`. */
export function expireScopes(heap: Heap, first: number, now: number): void {
  for (let scope = first; scope !== 0; scope = parentOf(heap, scope)) {
    if (markIfExpired(heap, scope, now)) cancelScope(heap, scope);
  }
}

/** Cancels a scope as if its own time were over. */
export function expireNow(heap: Heap, scope: number): void {
  markIfExpired(heap, scope, Number.POSITIVE_INFINITY);
  cancelScope(heap, scope);
}

/** Carries on for a dead thread that owned the scope, because it had opened it or was retiring it. */
export function reclaimScope(heap: Heap, scope: number): void {
  // Only a stand-in for an ended scope has no pool. It was never opened, so it holds no reference to itself to give up.
  if (poolOfScope(heap, scope) === 0) disown(heap, scope);
  else if (!retireIfEnded(heap, scope)) {
    if (outlivesOwner(heap, scope)) watchScope(heap, scope);
    else cancelScope(heap, scope);
    endBody(heap, scope, true);
  }
}

export function repairScope(heap: Heap, scope: number): void {
  if (scopeStateOf(heap, scope) & ScopeState.CANCELED) cancelScope(heap, scope);
  lockAndWakeWaiters(heap, scope);
  // A thread can spawn through a nursery without having a handle to its context, which would then not be repaired.
  const pool = poolOfScope(heap, scope);
  if (pool !== 0) repairPool(heap, pool);
}
