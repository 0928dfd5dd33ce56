// These are the options of a context, and the checks that they pass before anything is made.

import { bound, type Check, checkedLater, duration, mustBe, trueOrFalse, wholeNumber } from "../shared/base/checks.js";
import { LimitError } from "../shared/base/errors.js";
import type { OptionTable } from "../shared/base/option-table.js";
import { show } from "../shared/base/text.js";
import { DEFAULT_IDLE_TIMEOUT_MS } from "../shared/base/tuning.js";
import { host } from "../shared/host/index.js";
import type { ResourceLimits } from "../shared/host/threads.js";
import { checkOptions, orIgnored, warnOfOption } from "../shared/runtime/options.js";
import type { PoolSettings } from "./pool/pool-record.js";
import { isSpawnable, type Spawnable } from "./task/task.js";

/**
 * The limits and the set-up of a context. `Concurrent` and `Parallel` both take these after their name. An unknown
 * option is ignored, with one warning. `A` is the parameters of `setup`.
 *
 * @example
 * ```ts
 * const options: ConcurrentOptions = { timing: true, resourceLimits: { maxOldGenerationSizeMb: 256 } };
 * const writer = new Concurrent("writer", options);
 * await writer.spawn(() => {});
 * console.log(writer.stats().waitTime?.count); // 1
 * ```
 */
export interface ConcurrentOptions<A extends unknown[] = []> {
  /**
   * A thread holds at most this many live fibers, and the rest stay queued for any thread. The default is `Infinity`.
   * With 1, the context is a classic pool, with one job at a time on each thread.
   *
   * Each fiber of a `map` or its like then awaits one item at a time. Fibers that wait for each other can deadlock
   * under this limit, and the report names it.
   *
   * @example
   * ```ts
   * const pool = new Parallel("one at a time", { max: 1, fibersPerThread: 1 });
   * const log = new Channel<string>(4);
   * async function job(log: Channel<string>) {
   *   await log.send("begin");
   *   await sleep(5);
   *   await log.send("end");
   * }
   * await Promise.all([pool.spawn(job, log), pool.spawn(job, log)]);
   * console.log(await log.receiveMany(4)); // [ 'begin', 'end', 'begin', 'end' ]
   * ```
   */
  fibersPerThread?: number;
  /**
   * A spawn that would make more than this many fibers wait throws `LimitError` at once, and nothing is moved or
   * queued. The default is `Infinity`. The bound holds across all the threads that spawn.
   *
   * Fibers that a free or startable thread is about to take do not count. So with a `fibersPerThread`, a context admits
   * `max × fibersPerThread + maxQueue` fibers. Without one, a thread counts as free for one more fiber while it has
   * none, or while all of its own wait.
   *
   * @example
   * ```ts
   * const pool = new Parallel("small", { max: 1, fibersPerThread: 1, maxQueue: 0 });
   * pool.spawn(() => new Channel().receive());
   * try {
   *   pool.spawn(() => "one too many");
   * } catch (error) {
   *   console.log(error instanceof LimitError); // true
   * }
   * ```
   */
  maxQueue?: number;
  /**
   * A fiber that still runs this many milliseconds after it was cancelled has its thread ended and replaced. Its
   * awaiter gets the cancellation's own error. The default is `Infinity`. It follows a `signal` as well as a `timeout`,
   * and each new thread runs `setup` again, so set it above the length of an ordinary job.
   *
   * **This ends a whole thread.** No `finally` block runs there, its other fibers get a `WorkerDiedError` that names
   * the culprit, and its actors are lost. So pair it with `fibersPerThread: 1`, and keep actors in another context.
   *
   * A fiber that waits under `shield` counts as running. One whose module is still loading gets ten seconds more, so
   * that a cold pool can get warm. A native call, such as `pbkdf2Sync`, cannot be stopped. Until it returns, its thread
   * uses a core beyond `max`, and keeps the process alive.
   *
   * A thread with no fiber or actor is ended too, with a warning, if a fiber is cancelled in the queue, and other code,
   * such as a stray timer, then holds that thread for this long.
   *
   * Node has two limits here. To end a thread while a native addon has async work in flight, as in `bcrypt.hash`, can
   * abort the process. And the thread's child processes run on, and then stay zombies until the process ends.
   *
   * @example
   * ```ts
   * const pool = new Parallel("untrusted", { max: 1, fibersPerThread: 1, killAfter: 10 });
   * const endless = pool.spawn({ timeout: 200 }, () => {
   *   for (;;);
   * });
   * console.log(await endless.catch((error) => error.name)); // TimeoutError
   * console.log(await pool.spawn(() => "a fresh thread")); // a fresh thread
   * ```
   */
  killAfter?: number;
  /**
   * A task or a function that each new thread awaits before its first fiber. The `min` threads run it at once. Each
   * thread has its own instance of every module, so this is the place to configure one, or to connect to a database. Its
   * arguments are `setupArgs`.
   *
   * If it throws, its thread ends, and the queued fibers that have no other thread reject with its error. Only the next
   * spawn tries a fresh thread, so a failure with no fiber queued is first seen then. It has no time limit, and
   * `dumpFibers` does not list it. With the closure transform it may use outer variables, which travel as `setupArgs`
   * do.
   *
   * @example
   * ```ts
   * const pool = new Parallel("shop", { setup: () => Reflect.set(globalThis, "prices", new Map([["tea", 3]])) });
   * console.log(await pool.spawn(() => Reflect.get(globalThis, "prices").get("tea"))); // 3
   * ```
   */
  setup?: Spawnable<A, unknown>;
  /**
   * The arguments of `setup`. They are copied when the context is made, and every thread that it ever starts gets a copy
   * of its own. They may hold whatever a spawn's arguments may without `transfer`, such as handles, shared buffers,
   * `Blob`s and signals. Those are kept until the context has closed, and its handles have been garbage-collected.
   *
   * A value that cannot be copied makes the constructor throw. If `setupArgs` is not an array, or there is no `setup`,
   * it is ignored, with a warning.
   *
   * @example
   * ```ts
   * const started = new Int32Array(new SharedArrayBuffer(4));
   * const pool = new Parallel("counted", {
   *   setup: (started: Int32Array, step: number) => Atomics.add(started, 0, step),
   *   setupArgs: [started, 1],
   *   max: 1,
   * });
   * await pool.spawn(() => {});
   * console.log(started[0]); // 1
   * ```
   */
  setupArgs?: Readonly<A>;
  /** With `true`, `context.stats` also gives `waitTime` and `runTime`. The default is `false`. */
  timing?: boolean;
  /** Node's limits on each thread's JavaScript heap and stack. */
  resourceLimits?: ResourceLimits;
}

/**
 * What a `Parallel` takes in place of a bare `max`.
 *
 * @example
 * ```ts
 * const options: ParallelOptions = { min: 1, max: 4, idleTimeout: 60_000 };
 * console.log(await new Parallel("warm", options).spawn(() => "ready")); // ready
 * ```
 */
export interface ParallelOptions<A extends unknown[] = []> extends ConcurrentOptions<A> {
  /** How many threads start at once, and stay when they are idle. The default is 0. */
  min?: number;
  /**
   * The most threads at once, up to 1,000. The default is `ExecutionContext.defaultWorkersCount`, or `min` if that is
   * more.
   */
  max?: number;
  /** A thread that has had no live fiber for this many milliseconds ends, down to `min`. The default is 5,000. */
  idleTimeout?: number;
}

/**
 * For the type checker only. It is the options `O` of a `setup` with the parameters `A`, which must have `setupArgs` if
 * that needs arguments. `Given` is inferred from `setupArgs`, and keeps its default if the options' type has none. It is
 * `object` only in `ConstructorParameters`, which so gives the `Plain` options that any subclass can pass on.
 */
export type WithSetupArgs<Plain, O, A, Given> = [keyof Given] extends [never]
  ? Plain & { setupArgs?: Given }
  : readonly unknown[] extends Given
    ? [] extends A
      ? O
      : O & { setupArgs: unknown }
    : O;

/** @internal */
export const MOST_THREADS = 1000;

const UNLIMITED = Number.POSITIVE_INFINITY;

/** @internal */
export function checkBounds(min: number, max: number): void {
  if (wholeNumber("max", max, 1) > MOST_THREADS) {
    throw new LimitError(`max is ${max}, but a context can have ${MOST_THREADS} threads at most. Lower max.`);
  }
  wholeNumber("min", min, 0, max);
}

function checkSetup(what: string, value: unknown): void {
  if (isSpawnable(value)) return;
  throw new TypeError(`${what} must be a function or a module task, but got ${show(value)}. Pass fn, and not fn().`);
}

const checkLimit: Check = orIgnored((what, value) => {
  // Node takes any number, and a thread that cannot start within it says so.
  if (typeof value !== "number" || Number.isNaN(value)) {
    throw new TypeError(`resourceLimits.${what} must be a number of megabytes, but got ${show(value)}`);
  }
  const why = host.whyLimitIsIgnored(what as keyof ResourceLimits);
  if (why !== undefined) warnOfOption(`resourceLimits.${what} has no effect, because ${why}.`);
});

const RESOURCE_LIMITS: OptionTable<ResourceLimits> = {
  call: "resourceLimits",
  usage: "resourceLimits must be an object such as { maxOldGenerationSizeMb: 256 }",
  checks: {
    maxOldGenerationSizeMb: checkLimit,
    maxYoungGenerationSizeMb: checkLimit,
    codeRangeSizeMb: checkLimit,
    stackSizeMb: checkLimit,
  },
};

const CONCURRENT_OPTIONS: OptionTable<ConcurrentOptions> = {
  call: "new Concurrent()",
  usage: "A Concurrent's options must be an object such as { maxQueue }",
  checks: {
    fibersPerThread: (what, value) => bound(what, value, 1),
    maxQueue: (what, value) => bound(what, value, 0),
    killAfter: duration,
    setup: checkSetup,
    setupArgs: orIgnored(mustBe("an array of the arguments of setup, as in setupArgs: [config]", Array.isArray)),
    timing: trueOrFalse,
    resourceLimits: orIgnored((_what, value) => checkOptions(RESOURCE_LIMITS, value)),
  },
};

/** Each bound depends on the other, so `checkBounds` takes them together. */
const BOUNDS = { min: checkedLater, max: checkedLater };

/** @internal */
export const PARALLEL_OPTIONS: OptionTable<ParallelOptions> = {
  call: "new Parallel()",
  checks: { ...BOUNDS, idleTimeout: duration, ...CONCURRENT_OPTIONS.checks },
};

/** @internal */
export const RESIZE_OPTIONS: OptionTable<Pick<ParallelOptions, "min" | "max">> = { call: "resize()", checks: BOUNDS };

/** @internal Returns the checked options of a call that also takes a bare `max` in their place. */
export function optionsOrMax(table: OptionTable, given: unknown): ParallelOptions {
  if (typeof given !== "object" || given === null) return { max: (given === undefined ? Number.NaN : given) as number };
  checkOptions(table, given);
  return given;
}

/** @internal Fills in the defaults of the options other than the bounds. */
export function settingsFrom(name: string, options: ParallelOptions, preloads: boolean): PoolSettings {
  const { idleTimeout = DEFAULT_IDLE_TIMEOUT_MS, resourceLimits, timing = false } = options;
  const { fibersPerThread = UNLIMITED, maxQueue = UNLIMITED, killAfter = UNLIMITED } = options;
  return { name, idleTimeout, resourceLimits, preloads, fibersPerThread, maxQueue, killAfter, timing };
}

/** @internal Returns the arguments of `setup`. */
export function setupArgsFrom({ setup, setupArgs }: ConcurrentOptions): readonly unknown[] {
  if (!Array.isArray(setupArgs)) return [];
  if (setup === undefined) warnOfOption("setupArgs is ignored, because there is no setup. Add one, which gets them.");
  return setupArgs;
}

/** @internal Returns the checked options of the one-thread pool that is behind a `Concurrent`. */
export function oneThread(options: ConcurrentOptions): ParallelOptions {
  const { min, max, ...own }: ParallelOptions = Object(options);
  for (const [key, given] of Object.entries({ min, max })) {
    if (given !== undefined && given !== 1) {
      throw new RangeError(`${key} is ${show(given)}, but a Concurrent has one thread. Use a Parallel for more.`);
    }
  }
  checkOptions(CONCURRENT_OPTIONS, typeof options === "object" && options !== null ? own : options);
  return { ...own, min: 1, max: 1, idleTimeout: undefined };
}
