// Every way to spawn ends here. `launch` turns the user's arguments into a fiber record, puts that in a run queue, and
// wakes a thread for it.

import { ClosedError } from "../../shared/base/errors.js";
import { quote, show } from "../../shared/base/text.js";
import { host } from "../../shared/host/index.js";
import type { Heap } from "../../shared/memory/heap.js";
import { AbortGuard } from "../../shared/runtime/guard.js";
import { newObject } from "../../shared/runtime/handle.js";
import { RESOLVED, type Runtime } from "../../shared/runtime/runtime.js";
import { ownPool } from "../pool/membership.js";
import { Feature, featuresOf, PoolState, poolStateHint, setGrowthPaused, settingsOf } from "../pool/pool-record.js";
import { nextQueuePosition, pushFiber } from "../pool/run-queue.js";
import { ensureWorker, wakeWorker } from "../pool/scaling.js";
import type { Callable } from "../task/load.js";
import { taskOf } from "../task/task.js";
import { admitFiber, queueFullError, startTiming } from "./accounts.js";
import { sendAttachments, storeArguments } from "./arguments.js";
import { CancelScope } from "./cancel-scope.js";
import { endQueued } from "./cancellation.js";
import { SpawnedFiber } from "./fiber.js";
import {
  createFiberRecord,
  FiberFlag,
  FiberState,
  joinScope,
  setFiberState,
  setQueuePosition,
  storeTask,
} from "./fiber-record.js";
import { useReservation } from "./reservation.js";
import { abandonFiber } from "./return.js";
import { Runner } from "./runner.js";
import { createScope, endBody, isCanceling, openScope, refusalOf } from "./scope-record.js";
import { Policy } from "./scope-state.js";
import type { SpawnRequest } from "./spawn-request.js";
import { TimeLimit } from "./time-limit.js";

function contextClosedError(heap: Heap, pool: number): ClosedError {
  const { name } = settingsOf(heap, pool);
  return new ClosedError(`The context ${quote(name)} is closed, and takes no more fibers. Spawn into another.`);
}

function refusalError(runtime: Runtime, scope: number): Error {
  return (runtime.handles.handleAt(scope) as CancelScope).refusalError();
}

/** Starts a fiber in `pool`, as a member of `nursery` unless that is 0. If it throws, nothing was started. */
export function launch(runtime: Runtime, pool: number, nursery: number, request: SpawnRequest): SpawnedFiber<unknown> {
  const { heap } = runtime;
  const { options, fn, args } = request;
  const local = options.sameThread === true;
  // The nursery is checked before the context, which may have closed because the nursery ended.
  if (nursery !== 0 && refusalOf(heap, nursery) !== 0) throw refusalError(runtime, nursery);
  if (!local) {
    checkPoolIsOpen(heap, pool);
    ensureWorker(heap, pool);
  } else if (typeof fn !== "function") throw new TypeError(`sameThread needs a function, but got ${show(fn)}`);
  const task = local ? undefined : taskOf(fn);
  const features = local ? 0 : featuresOf(heap, pool);
  const alone = options.signal !== undefined || options.timeout !== undefined || request.output !== undefined;

  const flags = request.flags | (nursery === 0 ? 0 : FiberFlag.OWNED);
  const record = createFiberRecord(heap, pool, flags, nursery !== 0 || alone || features !== 0);
  const fiber = new SpawnedFiber(runtime, record, options.name, nursery, local);
  let scope = nursery;
  let position = 0;
  try {
    if (features !== 0) applyFeatures(heap, pool, record, features);
    storeTask(heap, record, options.name, task?.code);
    if (!local) storeArguments(runtime, fiber, request, task?.captured);
    if (alone) scope = joinOwnScope(runtime, fiber, pool, nursery, request);
    else if (nursery !== 0) joinOrThrow(runtime, record, nursery);
    sendAttachments(runtime, fiber);
    if (!local) {
      if (scope !== 0) {
        position = nextQueuePosition(heap, pool);
        setQueuePosition(heap, record, position);
      }
      // The fiber may print at once, so it must know by then if the spawner has replaced a stream's `write`.
      host.relayOutput?.(false);
      setFiberState(heap, record, FiberState.QUEUED);
      fiber.away = true;
      if (!pushFiber(heap, pool, record)) throw contextClosedError(heap, pool);
    }
  } catch (error) {
    fiber.detach();
    runtime.perform(abandonFiber, record);
    throw error;
  }

  if (local) {
    const runner = new Runner(runtime, record, fiber);
    const all = request.output === undefined ? args : [...args, request.output];
    RESOLVED.then(() => runner.start({ fn: fn as Callable }, undefined, all));
  } else {
    // Push first, then look. A cancellation marks the scope first, and then searches the queue, so one of us ends the
    // fiber.
    if (scope !== 0 && isCanceling(heap, scope)) runtime.perform(endQueued, scope, [position]);
    wakeWorker(heap, pool);
    runtime.supervisor.startIfWanted();
  }
  runtime.loop.schedule();
  return fiber;
}

/** Throws unless the pool takes spawns from this thread. One that is closing still takes those of its own fibers. */
export function checkPoolIsOpen(heap: Heap, pool: number): void {
  // A stale state does no harm, because a push to a pool that has finished closing fails.
  const state = poolStateHint(heap, pool);
  if (state !== PoolState.OPEN && (state > PoolState.CLOSING || ownPool(heap) !== pool)) {
    throw contextClosedError(heap, pool);
  }
}

/** Does what the options of its pool ask for a new fiber. It throws if the queue is full. */
function applyFeatures(heap: Heap, pool: number, record: number, features: number): void {
  if (features & Feature.BOUNDED_QUEUE && !useReservation(heap, pool, record) && !admitFiber(heap, record)) {
    throw queueFullError(heap, pool);
  }
  if (features & Feature.TIMING) startTiming(heap, record);
  if (features & Feature.SETUP) setGrowthPaused(heap, pool, false);
}

function joinOrThrow(runtime: Runtime, record: number, scope: number): void {
  const refusal = joinScope(runtime.heap, record, scope);
  if (refusal !== 0) throw refusalError(runtime, scope);
}

/** Gives a fiber a scope of its own, under `nursery`, so that it can be cancelled alone. Returns that scope. */
function joinOwnScope(
  runtime: Runtime,
  fiber: SpawnedFiber<unknown>,
  pool: number,
  nursery: number,
  { options: { signal, timeout }, output }: SpawnRequest,
): number {
  const { heap } = runtime;
  const timed = timeout !== undefined && Number.isFinite(timeout);
  // Only this thread can read a stream, so its death cancels that. Another fiber goes on, but then needs a new timer.
  const options = { timeout, outlivesOwner: output === undefined };
  const scope = new CancelScope(newObject(runtime, createScope, pool, nursery, Policy.PASS_ON, options));
  fiber.ownScope = scope;
  const refusal = openScope(heap, scope.address, nursery);
  if (refusal !== 0) throw refusalError(runtime, nursery);
  try {
    joinOrThrow(runtime, fiber.record, scope.address);
  } finally {
    runtime.perform(endBody, scope.address, output === undefined && !timed);
  }
  if (timed) fiber.timeLimit = new TimeLimit(fiber, scope, timeout);
  if (signal === undefined) return scope.address;
  if (signal.aborted) scope.cancel();
  else fiber.signalGuard = new AbortGuard(runtime, signal, scope.cancel.bind(scope));
  return scope.address;
}
