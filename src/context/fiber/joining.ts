// A new fiber joins its nursery here. One that can be cancelled alone first gets a scope of its own, under that.

import type { Heap } from "../../shared/memory/heap.js";
import { release } from "../../shared/memory/objects.js";
import { AbortGuard } from "../../shared/runtime/guard.js";
import { newObject } from "../../shared/runtime/handle.js";
import type { Runtime } from "../../shared/runtime/runtime.js";
import { CancelScope } from "../scope/cancel-scope.js";
import { createScope, endBody, openScope, refusalOf, visitMembers } from "../scope/scope-record.js";
import { Policy } from "../scope/scope-state.js";
import { TimeLimit } from "../scope/time-limit.js";
import { withdrawFiber } from "./completion.js";
import type { SpawnedFiber } from "./fiber.js";
import { joinScope } from "./fiber-record.js";
import type { SpawnRequest } from "./spawn-request.js";

function refusalError(runtime: Runtime, scope: number): Error {
  return (runtime.handles.handleAt(scope) as CancelScope).refusalError();
}

/** Throws if the nursery takes no more fibers. */
export function checkNursery(runtime: Runtime, nursery: number): void {
  if (refusalOf(runtime.heap, nursery) !== 0) throw refusalError(runtime, nursery);
}

function joinOrThrow(runtime: Runtime, record: number, scope: number): number {
  if (joinScope(runtime.heap, record, scope) !== 0) throw refusalError(runtime, scope);
  return scope;
}

/** Returns the scope that the fiber has become a member of. */
export function joinScopes(
  runtime: Runtime,
  fiber: SpawnedFiber<unknown>,
  pool: number,
  nursery: number,
  { options: { signal, timeout }, output }: SpawnRequest,
): number {
  if ((signal ?? timeout ?? output) === undefined) return joinOrThrow(runtime, fiber.record, nursery);
  const timed = timeout !== undefined && Number.isFinite(timeout);
  // A fiber without an output goes on if this thread dies, but then needs a new timer.
  const options = { timeout, outlivesOwner: output === undefined };
  const scope = new CancelScope(newObject(runtime, createScope, pool, nursery, Policy.PASS_ON, options));
  fiber.ownScope = scope;
  if (openScope(runtime.heap, scope.address, nursery) !== 0) throw refusalError(runtime, nursery);
  try {
    joinOrThrow(runtime, fiber.record, scope.address);
  } finally {
    runtime.perform(endBody, scope.address, output === undefined && !timed);
  }
  if (timed) fiber.timeLimit = new TimeLimit(fiber, scope, timeout);
  if (signal?.aborted) scope.cancel();
  else if (signal !== undefined) fiber.signalGuard = new AbortGuard(runtime, signal, scope.cancel.bind(scope));
  return scope.address;
}

/** Ends the fibers that were queued after their scope's cancellation had passed them. */
export function endQueuedMembers(heap: Heap, scope: number): void {
  const endings: ReturnType<typeof withdrawFiber>[] = [];
  for (const child of visitMembers(heap, scope, (link) => endings.push(withdrawFiber(heap, link))))
    release(heap, child);
  for (const end of endings) end?.();
}
