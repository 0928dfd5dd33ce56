import { abortSignal, aFunction, aString, checkedLater, duration, mustBe } from "../shared/base/checks.js";
import { combineErrors } from "../shared/base/failures.js";
import type { OptionTable } from "../shared/base/option-table.js";
import { traceHere } from "../shared/base/stacks.js";
import { show } from "../shared/base/text.js";
import { currentFrame, shielded } from "../shared/runtime/frame.js";
import { checkCall, WAIT_OPTIONS } from "../shared/runtime/wait-options.js";
import { ExecutionContext, Parallel } from "./context.js";
import { SpawnedFiber } from "./fiber/fiber.js";
import type { Nursery } from "./nursery/nursery.js";
import { type Opener, type OpeningSite, runNursery, type Supervision } from "./nursery/opener.js";

/**
 * What may come before the body of a `nursery`.
 *
 * @example
 * ```ts
 * const context = new Parallel("crawl");
 * const options: NurseryOptions = { name: "crawl", context, timeout: 10, signal: new AbortController().signal };
 * const slow = nursery(options, (n) => n.spawn(() => sleep(60_000)));
 * console.log(await slow.catch((error) => error.name)); // TimeoutError
 * ```
 */
export interface NurseryOptions extends Supervision {
  /**
   * Gives the nursery up to this many threads of its own, which end with it. It cannot be combined with `context`.
   *
   * @example
   * ```ts
   * console.log(await nursery({ threads: 3 }, (n) => n.spawn(() => ExecutionContext.current.capacity))); // 3
   * ```
   */
  threads?: number;
  /**
   * A fiber that still runs this many milliseconds after it was cancelled has its thread ended, so that the nursery can
   * end. It needs `threads`, and works as `ConcurrentOptions.killAfter` does. The default is `Infinity`.
   *
   * @example
   * ```ts
   * function endless() {
   *   for (;;);
   * }
   * const stuck = nursery({ threads: 1, timeout: 200, killAfter: 10 }, (n) => n.spawn(endless));
   * console.log(await stuck.catch((error) => error.name)); // TimeoutError
   * ```
   */
  killAfter?: number;
  /**
   * Where its fibers run. The default is `ExecutionContext.current`, and not the context of an outer nursery. So on the
   * main thread, give an inner nursery its `context` too.
   */
  context?: ExecutionContext;
}

/**
 * What may come before the body of a `collect`.
 *
 * @example
 * ```ts
 * const options: CollectOptions<number> = { check: (value) => typeof value === "number" };
 * const wrong = collect(options, (n) => n.spawn(() => "a string"));
 * console.log(await wrong.catch((error) => error.name)); // TypeError
 * ```
 */
export interface CollectOptions<T> extends NurseryOptions {
  /** Tests each result. One that fails is a `TypeError` that names its fiber. */
  check?: ((value: unknown) => value is T) | ((value: unknown) => boolean);
}

/**
 * A nursery records two frames of ours and three of the user's. Each costs a fraction of a microsecond, on every
 * nursery.
 */
const OPENER_FRAMES = 5;

const NURSERY_OPTIONS: OptionTable<NurseryOptions> = {
  ...WAIT_OPTIONS,
  call: "nursery()",
  checks: {
    name: aString,
    timeout: duration,
    signal: abortSignal,
    onError: mustBe('"ignore" or a function', (value) => value === "ignore" || typeof value === "function"),
    context: mustBe("a Parallel or a Concurrent", (value) => value instanceof ExecutionContext),
    threads: checkedLater,
    killAfter: checkedLater,
  },
};

const COLLECT_OPTIONS: OptionTable<CollectOptions<unknown>> = {
  ...NURSERY_OPTIONS,
  call: "collect()",
  checks: { ...NURSERY_OPTIONS.checks, check: aFunction },
};

function checkArguments(table: OptionTable, options: NurseryOptions, body: unknown): void {
  if (typeof body !== "function") {
    throw new TypeError(`A nursery needs a body, as in nursery(async (n) => { … }), but got ${show(body)}`);
  }
  checkCall(options, table);
  const { threads, killAfter, context } = options;
  if (threads !== undefined && context !== undefined)
    throw new TypeError("Give a nursery threads or context, not both");
  if (killAfter !== undefined && threads === undefined) {
    throw new TypeError("killAfter needs a nursery with threads of its own. Add threads, or give it to the context.");
  }
}

function open<R>(
  options: NurseryOptions,
  body: (nursery: Nursery, opener: Opener) => R,
  site: OpeningSite,
): Promise<Awaited<R>> {
  const { threads, killAfter, context, name = "nursery" } = options;
  if (threads === undefined)
    return runNursery((context ?? ExecutionContext.current).spawnTarget(), options, body, site);
  const own = new Parallel(name, { max: threads ?? Number.NaN, killAfter });
  const supervised = async (): Promise<Awaited<R>> => await runNursery(own, options, body, site);
  return supervised().finally(() => own.close());
}

/**
 * Runs `body` on the calling thread, and gives its result once every fiber under it has ended, at any depth and on any
 * thread. Under it are the fibers of `n.spawn` and of a bare `spawn`, but not those of `context.spawn`.
 *
 * The first error, of the body or of a fiber, cancels the rest. After its own `n.cancel` the nursery resolves, with
 * `undefined` if that cut the body short.
 *
 * @throws The first error, with the stacks of both the throw and the nursery. Later errors are in its `suppressed`
 * list. A cancellation is never thrown in place of a real error.
 * @throws An `AggregateError` of them all, if there are several and the first cannot carry that list, as a string, a
 * frozen error or a `SuppressedError` cannot.
 * @throws `TimeoutError` or the signal's reason, if an option cancelled it, and `CanceledError` if its caller was
 * cancelled.
 * @throws `DeadlockError` on the main thread, if its fibers can never end.
 * @throws `TypeError` or `RangeError` for a bad argument.
 * @example
 * ```ts
 * const failure = await nursery((n) => {
 *   n.spawn(() => sleep(60_000)); // The error below cancels this.
 *   n.spawn(() => Promise.reject(new Error("broken")));
 * }).catch((error) => error.message);
 * console.log(failure); // broken
 * ```
 */
export function nursery<R>(body: (n: Nursery) => R): Promise<Awaited<R>>;
export function nursery<R>(options: NurseryOptions, body: (n: Nursery) => R): Promise<Awaited<R>>;
export function nursery(first: unknown, second?: unknown): Promise<unknown> {
  const options = (second === undefined ? {} : first) as NurseryOptions;
  const body = (second ?? first) as (n: Nursery) => unknown;
  try {
    checkArguments(NURSERY_OPTIONS, options, body);
    const site: OpeningSite = {};
    const result = open(options, (n) => body(n), site);
    // The stack is captured only now, while the body's first fibers are already on their way.
    site.trace = traceHere(OPENER_FRAMES);
    return result;
  } catch (error) {
    return Promise.reject(error);
  }
}

/**
 * Opens a nursery, and gives the results of its body's own spawns, in the order of the spawns. A fiber that was
 * cancelled, or whose error went to `onError`, has no entry.
 *
 * @throws The errors of `nursery`.
 * @example
 * ```ts
 * const squares = await collect<number>((n) => {
 *   for (const side of [1, 2, 3]) n.spawn((side) => side * side, side);
 * });
 * console.log(squares); // [ 1, 4, 9 ]
 * ```
 */
export function collect<T = unknown>(body: (n: Nursery) => unknown): Promise<T[]>;
export function collect<T = unknown>(options: CollectOptions<T>, body: (n: Nursery) => unknown): Promise<T[]>;
export async function collect(first: unknown, second?: unknown): Promise<unknown[]> {
  const options = (second === undefined ? {} : first) as CollectOptions<unknown>;
  const body = (second ?? first) as (n: Nursery) => unknown;
  checkArguments(COLLECT_OPTIONS, options, body);
  const { check } = options;
  const fibers: SpawnedFiber<unknown>[] = [];
  const checked: Promise<unknown[]>[] = [];
  const rejections: unknown[] = [];

  const collecting = (n: Nursery, opener: Opener): unknown => {
    const accept = (fiber: SpawnedFiber<unknown>, value: unknown): unknown[] => {
      try {
        if (check === undefined || check(value)) return [value];
        throw new TypeError(`The result of ${fiber.label()} is ${show(value)}, which fails collect's check`);
      } catch (error) {
        rejections.push(error);
        opener.fail(error, true);
        return [];
      }
    };
    const add = (fiber: SpawnedFiber<unknown>): void => {
      fibers.push(fiber);
      checked.push(
        fiber.observed().then(
          (value) => accept(fiber, value),
          () => [],
        ),
      );
    };
    n.collector = { fiber: currentFrame()?.fiber, add };
    return body(n);
  };
  await open(options, collecting, { trace: traceHere(OPENER_FRAMES) });
  // The last results may still be in the mail.
  await Promise.allSettled(fibers);
  const results = (await Promise.all(checked)).flat();
  if (rejections.length > 0) throw combineErrors(rejections);
  return results;
}

/**
 * Runs `fn` out of the reach of cancellation, so that clean-up in a cancelled fiber can wait. It gives what `fn` gives.
 *
 * It does not let a cancelled nursery spawn: `n.spawn` and a bare `spawn` still throw `CanceledError` there. To spawn
 * during clean-up, use `context.spawn`, or open a new nursery inside `fn`.
 *
 * @throws Whatever `fn` throws, and `TypeError` if it is not a function.
 * @example
 * ```ts
 * const log = new Channel<string>(1);
 * await nursery(async (n) => {
 *   n.cancel();
 *   await shield(() => log.send("cleaned up"));
 *   console.log(await shield(() => ExecutionContext.default.spawn(() => "spawned"))); // spawned
 * });
 * console.log(await log.receive()); // cleaned up
 * ```
 */
export function shield<R>(fn: () => R): R {
  if (typeof fn !== "function") throw new TypeError(`shield() takes a function, but got ${show(fn)}`);
  const result = shielded(fn);
  // The wait for a fiber begins only at its `await`, and by then the caller is outside the shield again.
  return result instanceof SpawnedFiber && currentFrame()?.canceler !== undefined ? (result.shielded() as R) : result;
}
