// Every way to spawn ends here. `launch` turns the user's arguments into a fiber record, puts that in a run queue, and
// wakes a thread for it.

import { ClosedError } from "../../shared/base/errors.js";
import { quote, show } from "../../shared/base/text.js";
import { encode } from "../../shared/codec/encode.js";
import { host } from "../../shared/host/index.js";
import type { Heap } from "../../shared/memory/heap.js";
import { newObject } from "../../shared/runtime/handle.js";
import type { Runtime } from "../../shared/runtime/runtime.js";
import { ownPool } from "../pool/membership.js";
import { PoolState, poolStateHint, settingsOf } from "../pool/pool-record.js";
import { nextQueuePosition, pushFiber } from "../pool/run-queue.js";
import { ensureWorker, wakeWorker } from "../pool/scaling.js";
import { nameCaptured, withCaptured } from "../task/closure.js";
import type { Callable } from "../task/load.js";
import { taskOf } from "../task/task.js";
import { ArgumentAttachments } from "./attachments.js";
import { CancelScope } from "./cancel-scope.js";
import { endQueued } from "./cancellation.js";
import { SpawnedFiber } from "./fiber.js";
import {
  createFiberRecord,
  FiberFlag,
  FiberState,
  joinScope,
  setFiberState,
  setFlag,
  setQueuePosition,
  storeTask,
  valueCellOf,
} from "./fiber-record.js";
import { abandonFiber } from "./return.js";
import { Runner } from "./runner.js";
import { createScope, endBody, isCanceling, openScope, Policy, refusalOf } from "./scope-record.js";
import type { SpawnOptions, SpawnRequest } from "./spawn-request.js";

const RESOLVED = Promise.resolve();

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
  if (!local) checkPool(heap, pool);
  else if (typeof fn !== "function") throw new TypeError(`sameThread needs a function, but got ${show(fn)}`);
  const task = local ? undefined : taskOf(fn);
  const captured = task?.captured;

  const flags = request.flags | (nursery === 0 ? 0 : FiberFlag.OWNED);
  const record = createFiberRecord(heap, pool, flags, nursery !== 0 || options.signal !== undefined);
  const fiber = new SpawnedFiber(runtime, record, options.name, nursery, local);
  let scope = nursery;
  let position = 0;
  try {
    storeTask(heap, record, options.name, task?.code);
    if (!local) storeArguments(runtime, fiber, captured ? withCaptured(args, captured) : args, options.transfer);
    if (options.signal !== undefined) scope = joinOwnScope(runtime, fiber, pool, nursery, options.signal);
    else if (nursery !== 0) joinOrThrow(runtime, record, nursery);
    // The attachments go last, since a transfer cannot be undone.
    fiber.sentAttachments = fiber.attachments?.send(fiber.id) === true;
    if (fiber.sentAttachments) setFlag(heap, record, FiberFlag.ATTACHMENTS);
    if (fiber.attachments?.watching === false) fiber.attachments = undefined;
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
    throw captured ? nameCaptured(error, captured, args.length) : error;
  }

  if (local) {
    const runner = new Runner(runtime, record, fiber);
    RESOLVED.then(() => runner.start({ fn: fn as Callable }, undefined, args));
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

/** Throws unless the pool can run one more fiber. A pool that is closing still takes the spawns of its own fibers. */
function checkPool(heap: Heap, pool: number): void {
  // A stale state does no harm, because a push to a pool that has finished closing fails.
  const state = poolStateHint(heap, pool);
  if (state !== PoolState.OPEN && (state > PoolState.CLOSING || ownPool(heap) !== pool)) {
    throw contextClosedError(heap, pool);
  }
  ensureWorker(heap, pool);
}

function storeArguments(
  runtime: Runtime,
  fiber: SpawnedFiber<unknown>,
  args: unknown[],
  transfer: SpawnOptions["transfer"],
): void {
  const single = args.length === 1;
  if (args.length === 0 && transfer === undefined) return;
  const cell = valueCellOf(fiber.record);
  if (single && typeof args[0] === "number" && transfer === undefined) encode(runtime, cell, args[0]);
  else {
    fiber.attachments = new ArgumentAttachments(runtime, single ? "arguments[0]" : "arguments", !single, transfer);
    fiber.attachments.encode(cell, single ? args[0] : args);
  }
  setFlag(runtime.heap, fiber.record, single ? FiberFlag.ONE_ARGUMENT : FiberFlag.ARGUMENT_LIST);
}

function joinOrThrow(runtime: Runtime, record: number, scope: number): void {
  const refusal = joinScope(runtime.heap, record, scope);
  if (refusal !== 0) throw refusalError(runtime, scope);
}

/**
 * Gives a fiber a scope of its own, under `nursery`, so that `signal` can cancel that one fiber. Returns that scope.
 */
function joinOwnScope(
  runtime: Runtime,
  fiber: SpawnedFiber<unknown>,
  pool: number,
  nursery: number,
  signal: AbortSignal,
): number {
  const { heap } = runtime;
  const scope = new CancelScope(newObject(runtime, createScope, pool, nursery, Policy.PASS_ON, {}));
  fiber.ownScope = scope;
  const refusal = openScope(heap, scope.address, nursery);
  if (refusal !== 0) throw refusalError(runtime, nursery);
  try {
    joinOrThrow(runtime, fiber.record, scope.address);
  } finally {
    runtime.perform(endBody, scope.address, true);
  }
  fiber.attachments ??= new ArgumentAttachments(runtime, "", false);
  if (signal.aborted) scope.cancel();
  else fiber.attachments.watch(runtime, signal, () => scope.cancel());
  return scope.address;
}
