// Spawning: from the user's arguments to a record in a run queue.

import { ClosedError, quote, show } from "../../shared/base/errors.js";
import { peek } from "../../shared/codec/decode.js";
import { encode } from "../../shared/codec/encode.js";
import type { Heap } from "../../shared/memory/heap.js";
import { Header, Limit, Table } from "../../shared/memory/layout.js";
import type { Runtime } from "../../shared/runtime/runtime.js";
import { checkSignal } from "../../shared/runtime/signals.js";
import { Pool, type PoolSettings, PoolState, pushFiber, replenish, summon } from "../pool/pool-record.js";
import { startSupervisorIfWanted } from "../supervisor/client.js";
import { nameCaptured, withCaptured } from "../task/closure.js";
import { intern } from "../task/intern.js";
import type { Callable } from "../task/load.js";
import { isSpawnable, taskOf } from "../task/task.js";
import { ArgumentLuggage } from "./attachments.js";
import { CancelScope, placeScope, refusalError } from "./cancel-scope.js";
import { SpawnedFiber } from "./fiber.js";
import { abandonRecord, type Details, FiberState, Flag, Record } from "./fiber-record.js";
import { Run } from "./runner.js";
import { endBody, join, openScope, Policy, refusalOf, Scope } from "./scope-record.js";

/** What may come before the function in any `spawn`. */
export interface SpawnOptions {
  /** Shown in errors and deadlock reports. */
  name?: string;
  /** Cancels this one fiber: it does not start, or its waits reject with `CanceledError`. */
  signal?: AbortSignal;
  /** Buffers and ports among the arguments to move, and not copy. */
  transfer?: readonly object[];
  /** Runs any closure on the calling thread, and copies neither its arguments nor its result. */
  sameThread?: boolean;
}

/** The arguments of a `spawn`, told apart. */
export interface Request {
  options: SpawnOptions;
  fn: unknown;
  args: unknown[];
  /** Extra bits of `Flag`. */
  flags: number;
}

const NO_OPTIONS: SpawnOptions = {};
const RESOLVED = Promise.resolve();

export function requestOf(first: unknown, rest: unknown[]): Request {
  if (isSpawnable(first) || typeof first !== "object" || first === null || first instanceof Promise) {
    return { options: NO_OPTIONS, fn: first, args: rest, flags: 0 };
  }
  const { name, signal, transfer } = first as SpawnOptions;
  if (name !== undefined && typeof name !== "string")
    throw new TypeError(`name must be a string, but got ${show(name)}`);
  if (transfer !== undefined && !Array.isArray(transfer)) {
    throw new TypeError(`transfer must be an array, but got ${show(transfer)}`);
  }
  checkSignal(signal);
  return { options: first, fn: rest[0], args: rest.slice(1), flags: 0 };
}

export function poolOfThread(heap: Heap): number {
  return heap.words[Table.CONTEXT + heap.thread];
}

function closedError(heap: Heap, pool: number): ClosedError {
  const { name } = peek(heap, pool + Pool.SETTINGS) as PoolSettings;
  return new ClosedError(`The context ${quote(name)} is closed, and takes no more fibers. Spawn into another.`);
}

/** Starts a fiber in `pool`, as a member of `nursery` unless that is 0. If it throws, nothing was started. */
export function launch(runtime: Runtime, pool: number, nursery: number, request: Request): SpawnedFiber<unknown> {
  const { heap } = runtime;
  const { words } = heap;
  const { options, fn, args } = request;
  const local = options.sameThread === true;
  // Before the context, which may have closed because the nursery ended.
  if (nursery !== 0 && refusalOf(heap, nursery) !== 0) throw refusalError(heap, nursery, refusalOf(heap, nursery));
  const state: PoolState = words[pool + Pool.STATE];
  if (!local && state !== PoolState.OPEN && (state > PoolState.CLOSING || poolOfThread(heap) !== pool)) {
    throw closedError(heap, pool);
  }
  if (local && typeof fn !== "function") throw new TypeError(`sameThread needs a function, but got ${show(fn)}`);
  // Throws if the pool has no thread and can get none, which is possible only once every seat has been used.
  if (!local && words[Header.LAST_THREAD] === Limit.THREADS) replenish(heap, pool, 1);
  const task = local ? undefined : taskOf(fn);
  const code = task?.code ?? "";
  const captured = task?.captured;

  const fiber = new SpawnedFiber(runtime, options.name, nursery, nursery !== 0 || options.signal !== undefined, local);
  const { record } = fiber;
  try {
    words[record + Record.POOL] = pool;
    words[record + Record.FLAGS] = request.flags | (nursery === 0 ? 0 : Flag.OWNED);
    const details: Details | undefined = options.name === undefined ? undefined : { name: options.name };
    if (!local) words[record + Record.CODE] = intern(heap, code);
    if (!local && words[record + Record.CODE] === 0) encode(heap, record + Record.DETAILS, { ...details, code });
    else if (details !== undefined) encode(heap, record + Record.DETAILS, details);
    if (!local) pack(fiber, heap, captured ? withCaptured(args, captured) : args, options.transfer);
    if (options.signal !== undefined) joinOwnScope(fiber, runtime, pool, nursery, options.signal);
    else if (nursery !== 0) joinScope(heap, nursery, record);
    // Last, since a transfer cannot be undone.
    fiber.deposited = fiber.luggage?.dispatch(runtime, fiber.id) === true;
    if (fiber.deposited) words[record + Record.FLAGS] |= Flag.ATTACHMENTS;
    if (fiber.luggage?.linked === false) fiber.luggage = undefined;
    if (!local) {
      words[record + Record.STATE] = FiberState.QUEUED;
      if (!pushFiber(heap, pool, record)) throw closedError(heap, pool);
    }
  } catch (error) {
    fiber.withdraw();
    abandonRecord(heap, record);
    runtime.flush();
    throw captured ? nameCaptured(error, captured, args.length) : error;
  }

  if (local) {
    const run = new Run(runtime, record, fiber);
    RESOLVED.then(() => run.start({ fn: fn as Callable }, undefined, args));
  } else {
    summon(heap, pool);
    startSupervisorIfWanted(runtime);
  }
  runtime.schedule();
  return fiber;
}

function pack(fiber: SpawnedFiber<unknown>, heap: Heap, args: unknown[], transfer: SpawnOptions["transfer"]): void {
  const { record } = fiber;
  const single = args.length === 1;
  if (args.length === 0 && transfer === undefined) return;
  if (!single || typeof args[0] !== "number" || transfer !== undefined) {
    fiber.luggage = new ArgumentLuggage(single ? "arguments[0]" : "arguments", !single, transfer);
  }
  encode(heap, record + Record.CELL, single ? args[0] : args, fiber.luggage);
  heap.words[record + Record.FLAGS] |= single ? Flag.ONE_ARGUMENT : Flag.ARGUMENT_LIST;
}

function joinScope(heap: Heap, scope: number, record: number): void {
  const refusal = join(heap, scope, Scope.FIBERS, record + Record.LINK, record + Record.SCOPE);
  if (refusal !== 0) throw refusalError(heap, scope, refusal);
}

function joinOwnScope(
  fiber: SpawnedFiber<unknown>,
  runtime: Runtime,
  pool: number,
  nursery: number,
  signal: AbortSignal,
): void {
  const { heap } = runtime;
  const scope = new CancelScope(placeScope(runtime, pool, nursery, Policy.PASS_ON));
  const refusal = openScope(heap, scope.address, nursery);
  if (refusal !== 0) throw refusalError(heap, nursery, refusal);
  try {
    joinScope(heap, scope.address, fiber.record);
  } finally {
    endBody(heap, scope.address, true);
  }
  const luggage = (fiber.luggage as ArgumentLuggage | undefined) ?? new ArgumentLuggage("", false);
  fiber.luggage = luggage;
  if (signal.aborted) scope.cancel();
  else luggage.watch(runtime, signal, () => scope.cancel());
}
