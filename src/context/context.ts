import { wholeNumber } from "../shared/base/checks.js";
import { TimeoutError } from "../shared/base/errors.js";
import { quote, show } from "../shared/base/text.js";
import { PRELOAD_IDLE_TIMEOUT_MS } from "../shared/base/tuning.js";
import { host } from "../shared/host/index.js";
import { withRegistryLock } from "../shared/memory/registry-lock.js";
import { ConditionCall } from "../shared/runtime/condition.js";
import { currentRuntime, existingRuntime } from "../shared/runtime/current.js";
import { Handle, HeapObject, newObject } from "../shared/runtime/handle.js";
import { CLOSE_OPTIONS, checkOptionsAndSignal, type WaitOptions } from "../shared/runtime/wait-options.js";
import { type Actor, startActor } from "./actor/actor.js";
import { workOn } from "./batches/thread-work.js";
import type { Fiber, SpawnedFiber } from "./fiber/fiber.js";
import { killPool } from "./fiber/forced-close.js";
import { launch } from "./fiber/launch.js";
import { waitForRoom } from "./fiber/ready.js";
import { requestOf, type SpawnOptions } from "./fiber/spawn-request.js";
import { forEachOf, mapOver, reduceOver } from "./lists/calls.js";
import { MapStream } from "./lists/map-stream.js";
import type { ItemOutcome, ListOptions, MapOptions, MapStreamOptions, ReduceOptions } from "./lists/options.js";
import {
  type ConcurrentOptions,
  checkBounds,
  MOST_THREADS,
  oneThread,
  optionsOrMax,
  PARALLEL_OPTIONS,
  type ParallelOptions,
  RESIZE_OPTIONS,
  settingsFrom,
  setupArgsFrom,
  type WithSetupArgs,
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
} from "./pool/pool-record.js";
import { defaultPool, openPools, setDefaultPool } from "./pool/registry.js";
import { growPool, resizePool } from "./pool/scaling.js";
import { type ContextStats, statsOf } from "./stats.js";
import { openStream, STREAM_OPTIONS, type Stream, type StreamOptions } from "./stream/stream.js";
import { expectThread } from "./supervisor/first-thread.js";
import { giveSetup } from "./supervisor/setup.js";
import type { Miscall, Misplaced } from "./task/miscall.js";
import type { ActorClass, Spawnable } from "./task/task.js";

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
  if (min > 0 || flavor === Flavor.ISOLATED) expectThread();
  return newObject(currentRuntime(), createPool, flavor, preloads ? min : 0, max, settings);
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
type Merge<R> = Spawnable<[a: R, b: R], NoInfer<R> | PromiseLike<NoInfer<R>>>;

let knownDefault: ExecutionContext | undefined;
let own: ExecutionContext | undefined;

/**
 * A set of threads that run fibers. `Parallel`, `Concurrent` and `Isolated` are its three kinds. Until a fiber starts,
 * any of the threads may take it. Once it has started, it stays on its thread.
 *
 * A context is a handle, so a fiber can be given one and spawn into it.
 *
 * @example
 * ```ts
 * const context: ExecutionContext = new Parallel("images", 4);
 * console.log(context.name, context.size, context.capacity); // images 0 4
 * ```
 */
export abstract class ExecutionContext extends Handle {
  /** The name that it was made with. */
  readonly name: string;

  /** @internal */
  constructor(object: HeapObject, options: ConcurrentOptions = {}) {
    super(object);
    this.name = settingsOf(this.heap, this.address).name;
    if (!object.fresh) return;
    const args = setupArgsFrom(options);
    if (options.setup) giveSetup(this, options.setup, args);
    this.publish();
    openPool(this.heap, this.address);
    growPool(this.heap, this.address);
    this.runtime.supervisor.startIfWanted();
  }

  /**
   * The context of the calling fiber. Outside any fiber it is `ExecutionContext.default`.
   *
   * @example
   * ```ts
   * console.log(await new Parallel("images").spawn(() => ExecutionContext.current.name)); // images
   * ```
   */
  static get current(): ExecutionContext {
    const { heap, handles } = currentRuntime();
    if (own === undefined && ownPool(heap) !== 0) own = handles.handleAt(ownPool(heap)) as ExecutionContext;
    return own ?? ExecutionContext.default;
  }

  /**
   * The `Parallel` that a bare `spawn` uses, with up to `ExecutionContext.defaultWorkersCount` threads. It is made on
   * first use, and again if it has been closed.
   *
   * @example
   * ```ts
   * console.log(await ExecutionContext.default.map([1, 2], (n) => n * 2)); // [ 2, 4 ]
   * ```
   */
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

  /**
   * How many threads a context may have unless you say otherwise. It is the environment variable `MILLRACE_WORKERS`, or
   * else the number of cores that the process may use. Node before 24 may ignore a container's CPU quota and count the
   * machine's cores, so set the variable in a container.
   *
   * @throws `RangeError` if `MILLRACE_WORKERS` is not a whole number from 1 to 1,000.
   * @example
   * ```ts
   * process.env.MILLRACE_WORKERS = "3";
   * console.log(ExecutionContext.defaultWorkersCount); // 3
   * ```
   */
  static get defaultWorkersCount(): number {
    const setting = host.environment("MILLRACE_WORKERS")?.trim();
    if (!setting) return Math.min(host.cores(), MOST_THREADS);
    return wholeNumber("MILLRACE_WORKERS", /^\d+$/.test(setting) ? Number(setting) : setting, 1, MOST_THREADS);
  }

  /**
   * Lists every context that has not closed, oldest first.
   *
   * @example
   * ```ts
   * new Parallel("images");
   * new Parallel("mail");
   * console.log(ExecutionContext.all().map((context) => context.name)); // [ 'images', 'mail' ]
   * ```
   */
  static all(): ExecutionContext[] {
    const runtime = existingRuntime();
    if (runtime === undefined) return [];
    const { heap, handles } = runtime;
    return withRegistryLock(heap, () => openPools(heap).map((pool) => handles.handleAt(pool) as ExecutionContext));
  }

  /** How many of its threads have been started and have not ended. */
  get size(): number {
    return membersOf(this.heap, this.address).length;
  }

  /** The most threads that it will start, which is its `max`. */
  get capacity(): number {
    return maxThreadsOf(this.heap, this.address);
  }

  /**
   * Runs `fn(...args)` on one of this context's threads, and gives a `Fiber` to await. Any thread may call it. Unlike a
   * bare `spawn`, the fiber joins no nursery.
   *
   * @throws The errors of `spawn`. Some are thrown at once, so use `try` and `await`, and not `.catch`.
   * @example
   * ```ts
   * const pool = new Parallel("math");
   * console.log(await pool.spawn({ timeout: 5000 }, (n) => Math.sqrt(n), 81)); // 9
   * ```
   */
  spawn<A extends unknown[], R>(fn: Spawnable<A, R>, ...args: A): Fiber<Awaited<R>>;
  spawn<A extends unknown[], R>(
    options: SpawnOptions | Misplaced<A>,
    fn: Spawnable<A, R>,
    ...args: A
  ): Fiber<Awaited<R>>;
  /** No call fits this overload, which only makes the compiler name a missing argument. @hidden */
  spawn<Call extends unknown[] = []>(
    ...call: Miscall<Call, [options: SpawnOptions, fn: Spawnable<unknown[], unknown>, ...args: unknown[]]>
  ): Fiber<unknown>;
  spawn(first: unknown, ...rest: unknown[]): Fiber<unknown> {
    const request = requestOf(first, rest);
    if (request.options.sameThread) this.checkIsCurrent();
    return launch(this.runtime, this.spawnTarget().address, 0, request);
  }

  /**
   * Resolves when the queue has room under `maxQueue`. The room is kept for a spawn that comes right after the `await`.
   * Use it where a producer should slow down, and not be refused. It does not wait for threads, or for `setup`.
   *
   * @throws `ClosedError` if the context is closed.
   * @throws The errors of every wait, which `WaitOptions` lists.
   * @example
   * ```ts
   * const pool = new Parallel("mail", { max: 1, fibersPerThread: 1, maxQueue: 1 });
   * const sent = [];
   * for (const id of [1, 2, 3, 4]) {
   *   await pool.ready();
   *   sent.push(pool.spawn((id) => id, id));
   * }
   * console.log(await Promise.all(sent)); // [ 1, 2, 3, 4 ]
   * ```
   */
  ready(options?: WaitOptions): Promise<void> {
    return waitForRoom(this.spawnTarget(), options);
  }

  /**
   * Runs a sync or async generator function as a fiber, and gives a `Stream` of copies of what it yields. The generator
   * starts at once, and runs at most 16 values ahead unless you set `capacity`.
   *
   * `break` cancels the generator, and its `finally` has run when the loop is left. A generator that was at a `yield`
   * may wait in its `finally`. One that was in a wait needs `shield` for that, like any fiber.
   *
   * @throws At once, what `spawn` throws at once, and `RangeError` for a `capacity` below 1.
   * @throws From the loop, after the values before it: the generator's error, the other errors that `Fiber` lists,
   * `DataCloneError` for a value that cannot be copied, or `TypeError` if the function gives no iterable.
   * @throws From a `break`: an error of the generator's `finally`.
   * @example
   * ```ts
   * function* countDown(from: number) {
   *   while (from > 0) yield from--;
   * }
   * const seen = [];
   * for await (const n of new Parallel("numbers").stream(countDown, 3)) seen.push(n);
   * console.log(seen); // [ 3, 2, 1 ]
   * ```
   */
  stream<A extends unknown[], T>(generator: Spawnable<A, AnyIterable<T>>, ...args: A): Stream<Awaited<T>>;
  stream<A extends unknown[], T>(
    options: StreamOptions | Misplaced<A>,
    generator: Spawnable<A, AnyIterable<T>>,
    ...args: A
  ): Stream<Awaited<T>>;
  /** No call fits this overload, which only makes the compiler name a missing argument. @hidden */
  stream<Call extends unknown[] = []>(
    ...call: Miscall<
      Call,
      [options: StreamOptions, generator: Spawnable<unknown[], AnyIterable<unknown>>, ...args: unknown[]]
    >
  ): Stream<unknown>;
  stream(first: unknown, ...rest: unknown[]): Stream<unknown> {
    const request = requestOf(first, rest, STREAM_OPTIONS);
    if (request.options.sameThread) this.checkIsCurrent();
    return openStream(this.spawnTarget(), request);
  }

  /**
   * Works like `context.map`, for a sync or async iterable of any length. It gives a `Stream` of `fn(item, index)`, in
   * order. It begins to read at the first `next`, and stays only a window ahead of its consumer.
   *
   * Items travel in batches of about 8 ms of work, which it learns as it goes. A batch leaves as soon as the source has
   * nothing ready. Its items share one copy of each object that they refer to, so a source must not reuse an item.
   *
   * An error of `fn` or of the source, a `break` or the signal cancels the rest, waits for it, and ends the source.
   *
   * - The results that come before an error are given first, as long as none takes more than a second to come. They never
   *   have a gap. With `ordered: false`, an error of `fn` cancels the other items at once.
   * - A Node stream or a web stream is ended even in the middle of a read. Any other source that is in a read, such as
   *   an async generator or an HTTP request, is waited for only 250 ms, since that read may never end.
   *
   * @throws At once: `TypeError` or `RangeError` for a bad argument.
   * @throws From the loop: the first error of `fn` or of the source, the signal's reason, or an error that `spawn`
   * lists.
   * @example
   * ```ts
   * async function* words() {
   *   yield* ["mill", "race"];
   * }
   * const seen = [];
   * for await (const word of new Parallel("words").mapStream(words(), (word) => word.toUpperCase())) seen.push(word);
   * console.log(seen); // [ 'MILL', 'RACE' ]
   * ```
   */
  mapStream<T, R, A extends unknown[], Settled extends boolean = false>(
    source: AnyIterable<T>,
    fn: Spawnable<[item: Awaited<T>, index: number, ...args: A], R>,
    options: MapStreamOptions<A, Settled> & { args: unknown },
  ): Stream<ItemOutcome<R, NoInfer<Settled>>>;
  mapStream<T, R, Settled extends boolean = false>(
    source: AnyIterable<T>,
    fn: Spawnable<[item: Awaited<T>, index: number], R>,
    options?: MapStreamOptions<[], Settled>,
  ): Stream<ItemOutcome<R, NoInfer<Settled>>>;
  mapStream(source: unknown, fn: unknown, options?: unknown): Stream<unknown> {
    return new MapStream(workOn(this.spawnTarget()), source, fn, options);
  }

  /**
   * Calls `new Class(...args)` on one of this context's threads, where the instance stays, and gives an `Actor` for it.
   * `Class` is a member of `tasks`. Actors are spread over the threads as fibers are, so two may land on one. For a
   * thread each, give each its own `Concurrent`.
   *
   * @throws `TypeError` if `Class` is not from a task module.
   * @throws Whatever the constructor throws, and the errors of `spawn`, all as rejections.
   * @example
   * ```ts
   * // counters.ts
   * export class Counter {
   *   total: number;
   *   constructor(start: number) {
   *     this.total = start;
   *   }
   *   add(n: number) {
   *     return (this.total += n);
   *   }
   * }
   * ```
   *
   * ```ts
   * const counters = tasks<typeof import("./counters.js")>(new URL("./counters.js", import.meta.url));
   * await using counter = await new Parallel("state").actor(counters.Counter, 10);
   * console.log(await counter.add(1), await counter.add(1)); // 11 12
   * ```
   */
  actor<A extends unknown[], I>(Class: ActorClass<A, I>, ...args: A): Promise<Actor<I>> {
    return startActor(this.spawnTarget(), Class, args) as Promise<Actor<I>>;
  }

  /**
   * Calls `fn(item, index)` for each item, on this context's threads, and gives the results in order. It waits for room
   * under `maxQueue`, and is never refused.
   *
   * Results and errors are what one spawn for each item would give, but small items are far cheaper, since they travel
   * in batches. A thread that is free takes over the items that another has not begun. The items of a batch share one
   * copy of each object that they refer to, so `fn` must not change or move such an object.
   *
   * The items are copied at the call, as far as they fit into a third of the free heap. The rest follow as there is room,
   * and so need the context to be open.
   *
   * @throws The first error of `fn`, which cancels the rest and is thrown once all have ended. Later errors are in its
   * `suppressed`, as for a `nursery`.
   * @throws `TypeError` if `items` is not iterable, and the errors of `spawn`, all as rejections.
   * @example
   * ```ts
   * console.log(await new Parallel("math").map([1, 2, 3], (n) => n * n)); // [ 1, 4, 9 ]
   * ```
   */
  map<T, R, A extends unknown[], Settled extends boolean = false>(
    items: Iterable<T>,
    fn: Spawnable<[item: T, index: number, ...args: A], R>,
    options: MapOptions<A, Settled> & { args: unknown },
  ): Promise<ItemOutcome<R, NoInfer<Settled>>[]>;
  map<T, R, Settled extends boolean = false>(
    items: Iterable<T>,
    fn: Spawnable<[item: T, index: number], R>,
    options?: MapOptions<[], Settled>,
  ): Promise<ItemOutcome<R, NoInfer<Settled>>[]>;
  map(items: unknown, fn: unknown, options?: unknown): Promise<unknown[]> {
    return mapOver(workOn(this.spawnTarget()), items, fn, options);
  }

  /**
   * Works like `context.map`, for a sync or async iterable of any length, and keeps no results. So memory stays flat. It
   * reads at most 4,096 items ahead for each thread, or twice the `concurrency`, within about 16 MiB. It ends its source
   * as `context.mapStream` does.
   *
   * @throws The errors of `context.map`, and that of the source.
   * @example
   * ```ts
   * const squares = new Float64Array(new SharedArrayBuffer(8 * 1000));
   * function fill({ start, end }: { start: number; end: number }, _index: number, squares: Float64Array) {
   *   for (let n = start; n < end; n++) squares[n] = n * n;
   * }
   * await new Parallel("math").forEach(splitRange(squares.length), fill, { args: [squares] });
   * console.log(squares[999]); // 998001
   * ```
   */
  forEach<T, A extends unknown[]>(
    source: AnyIterable<T>,
    fn: Spawnable<[item: Awaited<T>, index: number, ...args: A], unknown>,
    options: ListOptions<A> & { args: unknown },
  ): Promise<void>;
  forEach<T>(
    source: AnyIterable<T>,
    fn: Spawnable<[item: Awaited<T>, index: number], unknown>,
    options?: ListOptions,
  ): Promise<void>;
  forEach(source: unknown, fn: unknown, options?: unknown): Promise<void> {
    return forEachOf(workOn(this.spawnTarget()), source, fn, options);
  }

  /**
   * Works like `context.forEach`, and combines the results of `fn` into one with `merge(a, b)`. That runs on the threads,
   * so only one part for each thread travels. With a `fibersPerThread`, a part also travels whenever its thread runs out
   * of items, or gives way to other fibers.
   *
   * `merge` must give the same whatever the order and the grouping of the results. It gets copies, so it may change `a`
   * and return it. It may be async. A result may hold what a spawn's may, but nothing is moved.
   *
   * @throws `TypeError` for a source without items, unless the option `empty` is given.
   * @throws The errors of `context.forEach`, and that of `merge`.
   * @example
   * ```ts
   * const words = ["mill", "race", "wheel"];
   * const add = (a: number, b: number) => a + b;
   * console.log(await new Parallel("words").reduce(words, (word) => word.length, add)); // 13
   * ```
   */
  reduce<T, R, A extends unknown[], Empty = never>(
    source: AnyIterable<T>,
    fn: Spawnable<[item: Awaited<T>, index: number, ...args: A], R>,
    merge: Merge<Awaited<R>>,
    options: ReduceOptions<A, Empty> & { args: unknown },
  ): Promise<Awaited<R> | Empty>;
  reduce<T, R, Empty = never>(
    source: AnyIterable<T>,
    fn: Spawnable<[item: Awaited<T>, index: number], R>,
    merge: Merge<Awaited<R>>,
    options?: ReduceOptions<[], Empty>,
  ): Promise<Awaited<R> | Empty>;
  reduce(source: unknown, fn: unknown, merge: unknown, options?: object): Promise<unknown> {
    return reduceOver(workOn(this.spawnTarget()), source, fn, merge, options);
  }

  /**
   * Counts its threads and fibers, as of now.
   *
   * @example
   * ```ts
   * const pool = new Parallel("work");
   * await pool.spawn(() => {});
   * console.log(pool.stats().completed); // 1
   * ```
   */
  stats(): ContextStats {
    return statsOf(this.heap, this.address);
  }

  /**
   * Refuses new fibers from outside, waits for those that it has, disposes its actors, and ends its threads. A program
   * need not close its contexts in order to end.
   *
   * After `timeout` milliseconds it ends the threads by force. Their fibers then reject with `WorkerDiedError`, and
   * `close` resolves, even if an actor's disposal was cut off or never ran.
   *
   * @throws `DeadlockError` on the main thread, if a fiber can never end and there is no `timeout`.
   * @throws `RangeError` for a negative `timeout`.
   * @example
   * ```ts
   * const pool = new Parallel("work");
   * const endless = pool.spawn(() => sleep(Infinity)).catch((error) => error.name);
   * await pool.close({ timeout: 10 });
   * console.log(await endless); // WorkerDiedError
   * ```
   */
  async close(options: { timeout?: number } = {}): Promise<void> {
    const { address, runtime } = this;
    checkOptionsAndSignal(options, CLOSE_OPTIONS);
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

  /**
   * Calls `context.close`, so that `await using` closes the context at the end of its block.
   *
   * @example
   * ```ts
   * {
   *   await using pool = new Parallel("work");
   *   await pool.spawn(() => {});
   * }
   * console.log(ExecutionContext.all().length); // 0
   * ```
   */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  /**
   * Sums up its kind, name, threads and state in one line.
   *
   * @example
   * ```ts
   * console.log(new Parallel("images", 4).toString()); // Parallel("images", 0/4 threads)
   * ```
   */
  toString(): string {
    const flavor = ["Parallel", "Concurrent", "Isolated"][flavorOf(this.heap, this.address)];
    const state = ["", ", closing", ", closing", ", closed"][poolStateOf(this.heap, this.address)];
    return `${flavor}(${quote(this.name)}, ${this.size}/${this.capacity} threads${state})`;
  }

  /** @internal */
  private checkIsCurrent(): void {
    if (this !== ExecutionContext.current) {
      throw new TypeError(`sameThread cannot start a fiber in ${this}, since the caller is not in it. Use spawn().`);
    }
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

/**
 * A context that starts threads as fibers need them, up to `max`, and lets idle ones end, down to `min`. It suits most
 * work.
 *
 * The type parameters only check `setupArgs`, so every instance is a plain `Parallel`. A subclass that passes `setupArgs`
 * names their types, as in `extends Parallel<[url: string]>`.
 *
 * @example
 * ```ts
 * const images = new Parallel("images");
 * console.log(await images.spawn((width, height) => width * height, 4, 3)); // 12
 * ```
 */
export class Parallel<A extends unknown[] = [], Given extends object = readonly unknown[]> extends ExecutionContext {
  /**
   * Makes a context with a name, which errors and reports show. `bounds` is the most threads, or `ParallelOptions`. By
   * default it may have a thread for each core, and starts none until there is work.
   *
   * @throws `TypeError` or `RangeError` for a bad name or a bad value of an option, and `LimitError` for a `max` above
   * 1,000.
   * @throws `DataCloneError` if `setupArgs` cannot be copied, and `LimitError` if they are too large.
   * @example
   * ```ts
   * console.log(new Parallel("a", 4).capacity, new Parallel("b", { min: 1, max: 2 }).capacity); // 4 2
   * ```
   */
  constructor(name: string, bounds?: number | WithSetupArgs<ParallelOptions, ParallelOptions<A>, A, Given>);
  /** @internal */
  constructor(existing: HeapObject);
  constructor(name: string | HeapObject, bounds: unknown = {}) {
    const options = optionsOrMax(PARALLEL_OPTIONS, bounds);
    super(name instanceof HeapObject ? name : create(Flavor.PARALLEL, name, options), options);
  }

  /**
   * Changes `max`, or both bounds. A `max` below the present `min` lowers that too. Surplus threads take no new fiber,
   * and end after their last. So `size` may exceed `capacity` for a while.
   *
   * @throws `RangeError` for a `max` below 1 or below a `min` that is given with it, and `LimitError` for one above
   * 1,000.
   * @example
   * ```ts
   * const pool = new Parallel("work", 8);
   * pool.resize(2);
   * console.log(pool.capacity); // 2
   * ```
   */
  resize(bounds: number | { min?: number; max?: number }): void {
    const { heap, address } = this;
    const wanted = optionsOrMax(RESIZE_OPTIONS, bounds);
    const { max = this.capacity } = wanted;
    const { min = Math.min(minThreadsOf(heap, address), max) } = wanted;
    checkBounds(min, max);
    resizePool(heap, address, min, max);
    this.runtime.supervisor.startIfWanted();
  }
}

/**
 * A context of one thread, which starts at once and never idles out. Its fibers never run in parallel with each other,
 * and they share that thread's modules and globals. Its type parameters are those of `Parallel`.
 *
 * @example
 * ```ts
 * const single = new Concurrent("single");
 * const thread = async () => (await import("node:worker_threads")).threadId;
 * console.log((await single.spawn(thread)) === (await single.spawn(thread))); // true
 * ```
 */
export class Concurrent<A extends unknown[] = [], Given extends object = readonly unknown[]> extends ExecutionContext {
  /**
   * Makes the context, with a name that errors and reports show.
   *
   * @throws `TypeError` or `RangeError` for a bad name or option.
   * @throws `DataCloneError` if `setupArgs` cannot be copied, and `LimitError` if they are too large.
   * @example
   * ```ts
   * console.log(new Concurrent("writer", { maxQueue: 100 }).capacity); // 1
   * ```
   */
  constructor(name: string, options?: WithSetupArgs<ConcurrentOptions, ConcurrentOptions<A>, A, Given>);
  /** @internal */
  constructor(existing: HeapObject);
  constructor(name: string | HeapObject, given: object = {}) {
    const options = oneThread(given);
    super(name instanceof HeapObject ? name : create(Flavor.CONCURRENT, name, options), options);
  }
}

/**
 * One fiber that owns a thread, and so may block it. The thread ends with the fiber. What is spawned from it, or into
 * it, goes to the default context.
 *
 * @example
 * ```ts
 * const lines = new Channel<string>();
 * const reader = new Isolated("reader", (lines: Channel<string>) => lines.receiveSync(), lines);
 * await lines.send("no other fiber was held up");
 * console.log(await reader.wait()); // no other fiber was held up
 * ```
 */
export class Isolated<A extends unknown[] = never, R = unknown> extends ExecutionContext {
  private readonly fiber: SpawnedFiber<unknown> | undefined;

  /**
   * Starts a thread, and runs `fn(...args)` on it.
   *
   * @throws What `spawn` throws at once.
   * @example
   * ```ts
   * new Isolated("greeter", (name: string) => console.log(`hello, ${name}`), "mill"); // hello, mill
   * ```
   */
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

  /**
   * Gives the fiber's result.
   *
   * @throws The errors that `Fiber` lists.
   * @throws `TypeError` on any thread but the one that made the context. There, await `close()` instead.
   * @example
   * ```ts
   * console.log(await new Isolated("answer", () => 42).wait()); // 42
   * ```
   */
  async wait(): Promise<Awaited<R>> {
    if (this.fiber === undefined) {
      throw new TypeError(`Only the thread that made ${this} can wait for its result. Await its close() instead.`);
    }
    return (await this.fiber) as Awaited<R>;
  }

  /**
   * Waits for the fiber's end, from any thread. After `timeout` milliseconds it ends the thread by force.
   *
   * @throws The errors of `context.close`.
   * @example
   * ```ts
   * const endless = new Isolated("endless", () => sleep(Infinity));
   * await endless.close({ timeout: 10 });
   * console.log(await endless.wait().catch((error) => error.name)); // WorkerDiedError
   * ```
   */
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
