import { wholeNumber } from "../shared/base/checks.js";
import { TimeoutError } from "../shared/base/errors.js";
import { quote, show } from "../shared/base/text.js";
import { PRELOAD_IDLE_TIMEOUT_MS } from "../shared/base/tuning.js";
import { host } from "../shared/host/index.js";
import { destroy } from "../shared/memory/objects.js";
import { withRegistryLock } from "../shared/memory/registry-lock.js";
import { ConditionCall } from "../shared/runtime/condition.js";
import { currentRuntime, existingRuntime } from "../shared/runtime/current.js";
import { Handle, HeapObject, newObject } from "../shared/runtime/handle.js";
import { checkOptions, type WaitOptions } from "../shared/runtime/wait-options.js";
import { type Actor, startActor } from "./actor.js";
import type { Fiber, SpawnedFiber } from "./fiber/fiber.js";
import { killPool } from "./fiber/forced-close.js";
import { launch } from "./fiber/launch.js";
import { requestOf, type SpawnOptions, type SpawnRequest } from "./fiber/spawn-request.js";
import { mapOver } from "./map.js";
import { MapStream, type MapStreamOptions } from "./map-stream.js";
import {
  type ConcurrentOptions,
  checkBounds,
  MOST_THREADS,
  oneThread,
  type ParallelOptions,
  settingsFrom,
} from "./options.js";
import { closePool, openPool } from "./pool/lifecycle.js";
import { membersOf, ownPool } from "./pool/membership.js";
import {
  createPool,
  Flavor,
  flavorOf,
  maxThreadsOf,
  minThreadsOf,
  POOL_IS_CLOSED,
  poolStateOf,
  settingsOf,
  storeSetup,
} from "./pool/pool-record.js";
import { defaultPool, openPools, setDefaultPool } from "./pool/registry.js";
import { growPool, resizePool } from "./pool/scaling.js";
import { waitForRoom } from "./ready.js";
import { type ContextStats, statsOf } from "./stats.js";
import { openStream, type Stream, type StreamOptions } from "./stream.js";
import { expectThread } from "./supervisor/first-thread.js";
import { nameCaptured, withCaptured } from "./task/closure.js";
import type { Miscall, Misplaced } from "./task/miscall.js";
import { type ActorClass, type Spawnable, taskOf } from "./task/task.js";

function create(flavor: Flavor, name: string, options: ParallelOptions, forEveryone = false): HeapObject {
  if (typeof name !== "string") {
    throw new TypeError(`A context's first argument is its name, as in new Parallel("work", 4), but got ${show(name)}`);
  }
  const { min = 0 } = options;
  const { max = Math.max(wholeNumber("min", min, 0), ExecutionContext.defaultWorkersCount) } = options;
  checkBounds(min, max);
  // Every pool thread runs the preloads. So a context that those make keeps no idle thread, and its threads skip them.
  const preloads = forEveryone || !host.isPreloading();
  const settings = settingsFrom(name, options, preloads);
  const setup = options.setup && taskOf(options.setup);
  if (min > 0 || flavor === Flavor.ISOLATED) expectThread();
  const pool = newObject(currentRuntime(), createPool, flavor, preloads ? min : 0, max, settings);
  if (setup === undefined) return pool;
  const { code, captured = {} } = setup;
  try {
    storeSetup(pool.runtime, pool.address, [code, ...withCaptured([], captured)]);
  } catch (error) {
    destroy(pool.runtime.heap, pool.address);
    throw nameCaptured(error, captured, 1);
  }
  return pool;
}

/** Returns the context that runs what preloads spawn. Any other's threads may all be waiting in the same preload. */
function contextForPreloads(): ExecutionContext {
  const name = "preloads";
  const known = ExecutionContext.all().find((context) => context.name === name && !runsPreloads(context));
  return known ?? new Parallel(name, { idleTimeout: PRELOAD_IDLE_TIMEOUT_MS });
}

function runsPreloads({ heap, address }: ExecutionContext): boolean {
  return settingsOf(heap, address).preloads;
}

type AnyIterable<T> = Iterable<T> | AsyncIterable<T>;

let knownDefault: ExecutionContext | undefined;
let own: ExecutionContext | undefined;

/** A set of threads that run fibers. Until a fiber starts, any of them may take it; once started, it stays there. */
export abstract class ExecutionContext extends Handle {
  /** The name it was made with. */
  readonly name: string;

  /** @internal */
  constructor(object: HeapObject) {
    super(object);
    this.name = settingsOf(this.heap, this.address).name;
    if (!object.fresh) return;
    this.publish();
    openPool(this.heap, this.address);
    growPool(this.heap, this.address);
    this.runtime.supervisor.startIfWanted();
  }

  /** The context of the calling fiber. Outside any, `default`. */
  static get current(): ExecutionContext {
    const { heap, handles } = currentRuntime();
    if (own === undefined && ownPool(heap) !== 0) own = handles.handleAt(ownPool(heap)) as ExecutionContext;
    return own ?? ExecutionContext.default;
  }

  /** A `Parallel` of `defaultWorkersCount` threads, made on first use, and again if it has been closed. */
  static get default(): Parallel {
    const { heap, handles } = currentRuntime();
    if (knownDefault?.address === defaultPool(heap)) return knownDefault as Parallel;
    const candidate = defaultPool(heap) === 0 ? new Parallel(create(Flavor.PARALLEL, "default", {}, true)) : undefined;
    knownDefault = withRegistryLock(heap, () => {
      if (defaultPool(heap) === 0) setDefaultPool(heap, candidate?.address ?? 0);
      return defaultPool(heap) === 0 ? undefined : (handles.handleAt(defaultPool(heap)) as Parallel);
    });
    // Another thread may have been quicker.
    if (candidate !== knownDefault) candidate?.closeWhenDone();
    return ExecutionContext.default;
  }

  /** The environment variable `MILLRACE_WORKERS`, or else the number of cores that the process may use. */
  static get defaultWorkersCount(): number {
    const setting = host.environment("MILLRACE_WORKERS")?.trim();
    if (!setting) return Math.min(host.cores(), MOST_THREADS);
    return wholeNumber("MILLRACE_WORKERS", /^\d+$/.test(setting) ? Number(setting) : setting, 1, MOST_THREADS);
  }

  /** Every context that has not closed, oldest first. */
  static all(): ExecutionContext[] {
    const runtime = existingRuntime();
    if (runtime === undefined) return [];
    const { heap, handles } = runtime;
    return withRegistryLock(heap, () => openPools(heap).map((pool) => handles.handleAt(pool) as ExecutionContext));
  }

  /** How many threads have been started and have not ended. */
  get size(): number {
    return membersOf(this.heap, this.address).length;
  }

  /** The most threads it will start. */
  get capacity(): number {
    return maxThreadsOf(this.heap, this.address);
  }

  /** Starts a fiber here, from any thread. It joins no nursery. Arguments and result are copied like channel values. */
  spawn<A extends unknown[], R>(fn: Spawnable<A, R>, ...args: A): Fiber<Awaited<R>>;
  spawn<A extends unknown[], R>(
    options: SpawnOptions | Misplaced<A>,
    fn: Spawnable<A, R>,
    ...args: A
  ): Fiber<Awaited<R>>;
  /** No call fits this overload, which only makes the compiler name a missing argument. */
  spawn<Call extends unknown[] = []>(
    ...call: Miscall<Call, [options: SpawnOptions, fn: Spawnable<unknown[], unknown>, ...args: unknown[]]>
  ): Fiber<unknown>;
  spawn(first: unknown, ...rest: unknown[]): Fiber<unknown> {
    const request = this.requestOf(first, rest);
    return launch(this.runtime, this.spawnTarget().address, 0, request);
  }

  /**
   * Resolves when the queue has room under `maxQueue`, and keeps that room for a spawn that follows at once.
   *
   * ```ts
   * await pool.ready();
   * pool.spawn(jobs.render, page);
   * ```
   */
  ready(options?: WaitOptions): Promise<void> {
    return waitForRoom(this.spawnTarget(), options);
  }

  /**
   * Runs a generator function as a fiber, and gives what it yields, copied like channel values. Its error is thrown
   * after the values before it. Leaving the loop cancels it, and waits for its `finally`.
   *
   * ```ts
   * for await (const row of pool.stream(jobs.readRows, path)) console.log(row);
   * ```
   */
  stream<A extends unknown[], T>(generator: Spawnable<A, AnyIterable<T>>, ...args: A): Stream<Awaited<T>>;
  stream<A extends unknown[], T>(
    options: StreamOptions | Misplaced<A>,
    generator: Spawnable<A, AnyIterable<T>>,
    ...args: A
  ): Stream<Awaited<T>>;
  /** No call fits this overload, which only makes the compiler name a missing argument. */
  stream<Call extends unknown[] = []>(
    ...call: Miscall<
      Call,
      [options: StreamOptions, generator: Spawnable<unknown[], AnyIterable<unknown>>, ...args: unknown[]]
    >
  ): Stream<unknown>;
  stream(first: unknown, ...rest: unknown[]): Stream<unknown> {
    return openStream(this.spawnTarget(), this.requestOf(first, rest));
  }

  /**
   * Is `map` for a source of any length: it gives `fn(item, index)` for each item, in order, and reads only a window
   * ahead of its consumer. An error, a `break` or the signal cancels the rest, waits for it, and returns the source.
   *
   * ```ts
   * for await (const html of pool.mapStream(pages, jobs.render)) await save(html);
   * ```
   */
  mapStream<T, R>(
    source: AnyIterable<T>,
    fn: Spawnable<[item: Awaited<T>, index: number], R>,
    options?: MapStreamOptions,
  ): Stream<Awaited<R>> {
    return new MapStream(this.spawnTarget(), source, fn, options);
  }

  /**
   * Makes an instance of a task module's class on one of these threads, where it stays until it is disposed.
   *
   * ```ts
   * await using index = await pool.actor(jobs.Index, "en");
   * await index.add("a text");
   * ```
   */
  actor<A extends unknown[], I>(Class: ActorClass<A, I>, ...args: A): Promise<Actor<I>> {
    return startActor(this.spawnTarget(), Class, args) as Promise<Actor<I>>;
  }

  /**
   * Calls `fn(item, index)` for each item, on these threads, and gives the results in order. The first error stops the
   * rest.
   */
  map<T, R>(items: Iterable<T>, fn: Spawnable<[item: T, index: number], R>): Promise<Awaited<R>[]> {
    return mapOver(this.spawnTarget(), items, fn) as Promise<Awaited<R>[]>;
  }

  /** Counts of its threads and fibers, as of now. */
  stats(): ContextStats {
    return statsOf(this.heap, this.address);
  }

  /**
   * Refuses new fibers from outside, waits for those it has, disposes its actors, and ends its threads. After
   * `timeout` milliseconds it ends them by force, and their fibers reject with `WorkerDiedError`. A program need not
   * close its contexts to end.
   */
  async close(options: { timeout?: number } = {}): Promise<void> {
    const { address, runtime } = this;
    checkOptions(options);
    this.closeWhenDone();
    try {
      await this.whenClosed(options.timeout);
    } catch (error) {
      if (!(error instanceof TimeoutError)) throw error;
      runtime.perform(killPool, address, this.name);
      runtime.supervisor.startIfWanted();
      await this.whenClosed();
    }
  }

  /** The same as `close()`, for `await using`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  toString(): string {
    const flavor = ["Parallel", "Concurrent", "Isolated"][flavorOf(this.heap, this.address)];
    const state = ["", ", closing", ", closing", ", closed"][poolStateOf(this.heap, this.address)];
    return `${flavor}(${quote(this.name)}, ${this.size}/${this.capacity} threads${state})`;
  }

  /** @internal */
  private requestOf(first: unknown, rest: unknown[]): SpawnRequest {
    const request = requestOf(first, rest);
    if (request.options.sameThread && this !== ExecutionContext.current) {
      throw new TypeError(`sameThread cannot start a fiber in ${this}, since the caller is not in it. Use spawn().`);
    }
    return request;
  }

  /** @internal */
  closeWhenDone(): void {
    this.runtime.perform(closePool, this.address);
  }

  /**
   * @internal Resolves once it has closed. The wait is not cancelled with the calling fiber, since closing is clean-up.
   */
  whenClosed(timeout?: number): Promise<void> {
    return new ConditionCall(this, POOL_IS_CLOSED, true).promise({ timeout });
  }

  /** @internal Returns the context that takes the fibers which are spawned into this one. */
  spawnTarget(): ExecutionContext {
    return host.isPreloading() && runsPreloads(this) ? contextForPreloads() : this;
  }
}

/** A context that starts threads as fibers need them, up to `max`, and lets idle ones end, down to `min`. */
export class Parallel extends ExecutionContext {
  constructor(name: string, bounds?: number | ParallelOptions);
  /** @internal */
  constructor(existing: HeapObject);
  constructor(name: string | HeapObject, bounds: number | ParallelOptions = {}) {
    const options = typeof bounds === "object" && bounds ? bounds : { max: bounds };
    super(name instanceof HeapObject ? name : create(Flavor.PARALLEL, name, options));
  }

  /** Surplus threads take no new fiber and end after their last, so `size` may exceed `capacity` for a while. */
  resize(bounds: number | { min?: number; max?: number }): void {
    const { heap, address } = this;
    const wanted = typeof bounds === "object" && bounds ? bounds : { max: bounds ?? Number.NaN };
    const { max = this.capacity } = wanted;
    const { min = Math.min(minThreadsOf(heap, address), max) } = wanted;
    checkBounds(min, max);
    resizePool(heap, address, min, max);
    this.runtime.supervisor.startIfWanted();
  }
}

/** A context of one thread, so that its fibers never run in parallel with each other. */
export class Concurrent extends ExecutionContext {
  constructor(name: string, options?: ConcurrentOptions);
  /** @internal */
  constructor(existing: HeapObject);
  constructor(name: string | HeapObject, options: ConcurrentOptions = {}) {
    super(name instanceof HeapObject ? name : create(Flavor.CONCURRENT, name, oneThread(options)));
  }
}

/** One fiber that owns a thread, and may block it. The thread ends with it. Its spawns go to the default context. */
export class Isolated<A extends unknown[] = never, R = unknown> extends ExecutionContext {
  private readonly fiber: SpawnedFiber<unknown> | undefined;

  constructor(name: string, fn: Spawnable<A, R>, ...args: A);
  /** @internal */
  constructor(existing: HeapObject);
  constructor(name: string | HeapObject, fn?: unknown, ...args: unknown[]) {
    super(name instanceof HeapObject ? name : create(Flavor.ISOLATED, name, { max: 1 }));
    if (name instanceof HeapObject) return;
    try {
      this.fiber = launch(this.runtime, this.address, 0, { options: { name }, fn, args, flags: 0 });
    } finally {
      this.closeWhenDone();
    }
  }

  /** The fiber's result or error. Only the thread that made the context has those. */
  async wait(): Promise<Awaited<R>> {
    if (this.fiber === undefined) {
      throw new TypeError(`Only the thread that made ${this} can wait for its result. Await its close() instead.`);
    }
    return (await this.fiber) as Awaited<R>;
  }

  override close(options?: { timeout?: number }): Promise<void> {
    // Whoever ends it by force knows of that death. Any other error is still reported.
    this.fiber?.expectDeath();
    return super.close(options);
  }

  /** @internal */
  override spawnTarget(): ExecutionContext {
    return ExecutionContext.default.spawnTarget();
  }
}

/** @internal Makes this thread's handle for a context that exists already. */
export function contextFor(object: HeapObject): ExecutionContext {
  const flavor = flavorOf(object.runtime.heap, object.address);
  if (flavor === Flavor.ISOLATED) return new Isolated(object);
  return flavor === Flavor.PARALLEL ? new Parallel(object) : new Concurrent(object);
}
