// Every way to spawn ends here. `launch` turns the user's arguments into a fiber record, puts that in a run queue, and
// wakes a thread for it.

import { ClosedError } from "../../shared/base/errors.js";
import { quote, show } from "../../shared/base/text.js";
import { host } from "../../shared/host/index.js";
import type { Heap } from "../../shared/memory/heap.js";
import { ThreadId } from "../../shared/memory/layout.js";
import { lastThread } from "../../shared/memory/threads.js";
import { RESOLVED, type Runtime } from "../../shared/runtime/runtime.js";
import { ownPool } from "../pool/membership.js";
import { Feature, PoolState, poolStateOf, setGrowthPaused, settingsOf, spawnFeaturesOf } from "../pool/pool-record.js";
import { pushFiber } from "../pool/run-queue.js";
import { growPool, wakeWorker } from "../pool/scaling.js";
import { isCanceling } from "../scope/scope-record.js";
import { AdapterKind } from "../task/adapter.js";
import type { Callable } from "../task/load.js";
import { currentStores, NO_STORES } from "../task/propagation.js";
import { taskOf } from "../task/task.js";
import { admitFiber, queueFullError, startTiming } from "./accounts.js";
import { areFewNumbers, storeArguments } from "./arguments.js";
import { SpawnedFiber } from "./fiber.js";
import { callNameIn, createFiberRecord, FiberFlag, FiberState, setFiberState, storeTask } from "./fiber-record.js";
import { checkNursery, endQueuedMembers, joinScopes } from "./joining.js";
import { useReservation } from "./reservation.js";
import { abandonFiber } from "./return.js";
import { Runner } from "./runner.js";
import type { SpawnRequest } from "./spawn-request.js";

/** Starts a fiber in `pool`, as a member of `nursery` unless that is 0. If it throws, nothing was started. */
export function launch(runtime: Runtime, pool: number, nursery: number, request: SpawnRequest): SpawnedFiber<unknown> {
  const { heap } = runtime;
  const { options, args, adapter, output, post } = request;
  // The nursery is checked before the context, which may have closed because the nursery ended.
  if (nursery !== 0) checkNursery(runtime, nursery);
  const flags = nursery === 0 ? request.flags : request.flags | FiberFlag.OWNED;
  const scoped = nursery !== 0 || options.signal !== undefined || options.timeout !== undefined || output !== undefined;
  if (options.sameThread === true) return launchHere(runtime, pool, nursery, request, flags, scoped);

  const features = post === undefined ? spawnFeaturesOf(heap, pool) : 0;
  if (features & Feature.CLOSING) checkPoolIsOpen(heap, pool);
  // Once every slot has been used, the pool may have no thread and be unable to get one, and the spawn must then fail.
  if (post === undefined && lastThread(heap) === ThreadId.MAX) growPool(heap, pool, 1);

  const { code, captured } = taskOf(request.fn);
  const stores = request.stores ?? currentStores();
  const bare = captured === undefined && adapter === undefined && stores === NO_STORES && !options.transfer;
  const numbers = bare && areFewNumbers(args) ? args : undefined;
  const record = createFiberRecord(heap, pool, flags, scoped || features !== 0, numbers);
  const fiber = new SpawnedFiber(runtime, record, post === undefined ? options.name : callNameIn(code), nursery, false);
  let scope = 0;
  try {
    if (features !== 0) applyFeatures(heap, pool, record, features);
    const adapted = adapter === undefined ? code : adapter.kind + code;
    storeTask(heap, record, options.name, stores === NO_STORES ? adapted : AdapterKind.STORES + adapted);
    const attachments = numbers ? undefined : storeArguments(runtime, fiber, request, captured, stores);
    if (scoped) scope = joinScopes(runtime, fiber, pool, nursery, request);
    // This comes last, since a transfer cannot be undone.
    attachments?.send();
    // The fiber may print at once, so it must know by then if the spawner has replaced a stream's `write`.
    host.relayOutput?.(false);
    fiber.away = true;
    if (post !== undefined) post(record);
    else {
      setFiberState(heap, record, FiberState.QUEUED);
      if (!pushFiber(heap, pool, record)) throw contextClosedError(heap, pool);
    }
  } catch (error) {
    throw abandon(runtime, fiber, error);
  }

  // Push first, then look. A cancellation marks the scope first, and then looks in the queue, so one of us ends the fiber.
  if (scope !== 0 && isCanceling(heap, scope)) runtime.perform(endQueuedMembers, scope);
  if (post === undefined && wakeWorker(heap, pool)) runtime.supervisor.startIfWanted();
  if (!runtime.loop.scheduled) runtime.loop.schedule();
  return fiber;
}

/** Starts a `sameThread` fiber. It has a record like any other, but its function and its arguments stay as they are. */
function launchHere(
  runtime: Runtime,
  pool: number,
  nursery: number,
  request: SpawnRequest,
  flags: number,
  scoped: boolean,
): SpawnedFiber<unknown> {
  const { options, fn, args, adapter, output } = request;
  if (typeof fn !== "function") throw new TypeError(`sameThread needs a function, but got ${show(fn)}`);
  const record = createFiberRecord(runtime.heap, pool, flags, scoped);
  const fiber = new SpawnedFiber(runtime, record, options.name, nursery, true);
  try {
    storeTask(runtime.heap, record, options.name, undefined);
    if (scoped) joinScopes(runtime, fiber, pool, nursery, request);
  } catch (error) {
    throw abandon(runtime, fiber, error);
  }
  const runner = new Runner(runtime, record, fiber);
  const loaded = { fn: adapter?.wrap({ fn: fn as Callable }) ?? (fn as Callable) };
  RESOLVED.then(() => runner.call(loaded, undefined, output === undefined ? args : [...args, output]));
  runtime.loop.schedule();
  return fiber;
}

/** Undoes a spawn that has failed, and returns its error. */
function abandon(runtime: Runtime, fiber: SpawnedFiber<unknown>, error: unknown): unknown {
  fiber.detach();
  runtime.perform(abandonFiber, fiber.record);
  return error;
}

function contextClosedError(heap: Heap, pool: number): ClosedError {
  const { name } = settingsOf(heap, pool);
  return new ClosedError(`The context ${quote(name)} is closed, and takes no more fibers. Spawn into another.`);
}

/** Throws unless the pool takes spawns from this thread. One that is closing still takes those of its own fibers. */
export function checkPoolIsOpen(heap: Heap, pool: number): void {
  const state = poolStateOf(heap, pool);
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
