// These are the options of a context, and the checks that they pass before anything is made.

import { bound, duration, trueOrFalse, wholeNumber } from "../shared/base/checks.js";
import { LimitError } from "../shared/base/errors.js";
import { show } from "../shared/base/text.js";
import { DEFAULT_IDLE_TIMEOUT_MS } from "../shared/base/tuning.js";
import type { ResourceLimits } from "../shared/host/host.js";
import type { PoolSettings } from "./pool/pool-record.js";
import { isSpawnable, type Spawnable } from "./task/task.js";

/** What `new Concurrent` takes after its name. `new Parallel` takes these too. */
export interface ConcurrentOptions {
  /**
   * A thread holds at most this many live fibers, and the rest stay queued for any thread. With 1, the context is a
   * classic pool. Default: `Infinity`.
   */
  fibersPerThread?: number;
  /**
   * A spawn that would make more than this many fibers wait throws `LimitError`. Those that a free or startable thread
   * is about to take do not count. Default: `Infinity`.
   */
  maxQueue?: number;
  /**
   * A fiber that still runs this many milliseconds after it was cancelled has its thread ended and replaced. Pair it
   * with `fibersPerThread: 1`, since the thread's other fibers die too. Default: `Infinity`.
   */
  killAfter?: number;
  /**
   * Each new thread awaits this before its first fiber. If it throws, fibers that have no other thread get its error.
   */
  setup?: Spawnable<[], unknown>;
  /** Whether `stats()` has `waitTime` and `runTime`. Default: `false`. */
  timing?: boolean;
  /** Limits on each thread's JavaScript heap and stack. */
  resourceLimits?: ResourceLimits;
}

/** What `new Parallel` takes in place of a bare `max`. */
export interface ParallelOptions extends ConcurrentOptions {
  /** Threads to start now, and to keep when idle. Default: 0. */
  min?: number;
  /**
   * The most threads at once, up to 1,000. Default: `ExecutionContext.defaultWorkersCount`, or `min` if that is more.
   */
  max?: number;
  /** A thread that has had no live fiber for this many milliseconds ends, down to `min`. Default: 5,000. */
  idleTimeout?: number;
}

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

/** @internal Checks the options other than the bounds, and fills in their defaults. */
export function settingsFrom(name: string, options: ParallelOptions, preloads: boolean): PoolSettings {
  const { idleTimeout = DEFAULT_IDLE_TIMEOUT_MS, resourceLimits, setup, timing = false } = options;
  const { fibersPerThread = UNLIMITED, maxQueue = UNLIMITED, killAfter = UNLIMITED } = options;
  if (setup !== undefined && !isSpawnable(setup)) {
    throw new TypeError(`setup must be a function or a module task, but got ${show(setup)}. Pass fn, and not fn().`);
  }
  return {
    name,
    idleTimeout: duration("idleTimeout", idleTimeout),
    resourceLimits,
    preloads,
    fibersPerThread: bound("fibersPerThread", fibersPerThread, 1),
    maxQueue: bound("maxQueue", maxQueue, 0),
    killAfter: duration("killAfter", killAfter),
    timing: trueOrFalse("timing", timing),
  };
}

/** @internal Returns the options of the one-thread pool that is behind a `Concurrent`. */
export function oneThread(options: ConcurrentOptions): ParallelOptions {
  if (typeof options !== "object" || options === null) {
    throw new TypeError(`A Concurrent's options must be an object such as { maxQueue }, but got ${show(options)}`);
  }
  for (const key of ["min", "max"] as const) {
    const given = (options as ParallelOptions)[key];
    if (given !== undefined && given !== 1) {
      throw new RangeError(`${key} is ${show(given)}, but a Concurrent has one thread. Use a Parallel for more.`);
    }
  }
  return { ...options, min: 1, max: 1 };
}
