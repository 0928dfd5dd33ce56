// To cancel a scope is to fail every wait under it, and to end at once those of its fibers that are still queued.

import type { Heap } from "../../shared/memory/heap.js";
import { Kind } from "../../shared/memory/kind.js";
import { disown, release, retain } from "../../shared/memory/objects.js";
import { repairPool } from "../pool/lifecycle.js";
import { Feature, featuresOf } from "../pool/pool-record.js";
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
  const endings: (() => void)[] = [];
  for (let scope = scopes.pop(); scope !== undefined; scope = scopes.pop()) {
    const endedBefore = endings.length;
    let hasFibers = false;
    const children = markCanceled(heap, scope, (link) => {
      hasFibers = true;
      const end = endsQueued ? heap.kinds[Kind.FIBER].withdraw?.(heap, link) : undefined;
      if (end !== undefined) endings.push(end);
    });
    if (hasFibers && featuresOf(heap, poolOfScope(heap, scope)) & Feature.KILLS) {
      if (endings.length > endedBefore) markScope(heap, scope, ScopeState.UNSERVED);
      watchScope(heap, scope);
    }
    for (const child of children) scopes.push(child);
    release(heap, scope);
  }
  // The fibers end only now, so that whoever hears of that finds every scope cancelled.
  for (const end of endings) end();
  if (endsQueued) markScope(heap, root, ScopeState.SWEPT);
  release(heap, root);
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
