import { combineErrors } from "../shared/base/failures.js";
import { traceHere } from "../shared/base/stacks.js";
import { show } from "../shared/base/text.js";
import { currentFrame, shielded } from "../shared/runtime/frame.js";
import { checkCall } from "../shared/runtime/wait-options.js";
import { ExecutionContext, Parallel } from "./context.js";
import type { SpawnedFiber } from "./fiber/fiber.js";
import type { Nursery } from "./nursery/nursery.js";
import { type Opener, type OpeningSite, runNursery, type Supervision } from "./nursery/opener.js";

/** What may come before the body of a `nursery`. */
export interface NurseryOptions extends Supervision {
  /** Gives the nursery up to this many threads of its own, which end with it. */
  threads?: number;
  /**
   * With `threads`: a fiber that still runs this many milliseconds after it was cancelled has its thread ended, so that
   * the nursery can end. Default: `Infinity`.
   */
  killAfter?: number;
  /** Where its fibers run. Default: the current context. */
  context?: ExecutionContext;
}

/** What may come before the body of a `collect`. */
export interface CollectOptions<T> extends NurseryOptions {
  /** A result that fails this is a `TypeError` that names its fiber. */
  check?: ((value: unknown) => value is T) | ((value: unknown) => boolean);
}

/**
 * A nursery records two frames of ours and three of the user's. Each costs a fraction of a microsecond, on every
 * nursery.
 */
const OPENER_FRAMES = 5;

function checkArguments(options: NurseryOptions, body: unknown): void {
  if (typeof body !== "function") {
    throw new TypeError(`A nursery needs a body, as in nursery(async (n) => { … }), but got ${show(body)}`);
  }
  checkCall(options);
  const { name, threads, killAfter, context, onError } = options;
  if (name !== undefined && typeof name !== "string")
    throw new TypeError(`name must be a string, but got ${show(name)}`);
  if (threads !== undefined && context !== undefined)
    throw new TypeError("Give a nursery threads or context, not both");
  if (killAfter !== undefined && threads === undefined) {
    throw new TypeError("killAfter needs a nursery with threads of its own. Add threads, or give it to the context.");
  }
  if (context !== undefined && !(context instanceof ExecutionContext)) {
    throw new TypeError(`context must be a Parallel or a Concurrent, but got ${show(context)}`);
  }
  if (onError !== undefined && onError !== "ignore" && typeof onError !== "function") {
    throw new TypeError(`onError must be "ignore" or a function, but got ${show(onError)}`);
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
 * Runs `body`, and gives its result once every fiber under it, at any depth and on any thread, has ended.
 *
 * The first error, of the body or a fiber, cancels the rest and is rethrown; later ones are in its `suppressed`.
 * After its own `cancel()` the nursery resolves, with `undefined` if that cut the body short.
 */
export function nursery<R>(body: (n: Nursery) => R): Promise<Awaited<R>>;
export function nursery<R>(options: NurseryOptions, body: (n: Nursery) => R): Promise<Awaited<R>>;
export function nursery(first: unknown, second?: unknown): Promise<unknown> {
  const options = (second === undefined ? {} : first) as NurseryOptions;
  const body = (second ?? first) as (n: Nursery) => unknown;
  try {
    checkArguments(options, body);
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
 * A nursery that gives the results of its body's spawns, in spawn order. A fiber that was cancelled, or whose error
 * went to `onError`, has no entry.
 */
export function collect<T = unknown>(body: (n: Nursery) => unknown): Promise<T[]>;
export function collect<T = unknown>(options: CollectOptions<T>, body: (n: Nursery) => unknown): Promise<T[]>;
export async function collect(first: unknown, second?: unknown): Promise<unknown[]> {
  const options = (second === undefined ? {} : first) as CollectOptions<unknown>;
  const body = (second ?? first) as (n: Nursery) => unknown;
  const { check } = options;
  checkArguments(options, body);
  if (check !== undefined && typeof check !== "function") {
    throw new TypeError(`check must be a function, but got ${show(check)}`);
  }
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

/** Runs `fn` out of the reach of cancellation, so that clean-up in a cancelled fiber can wait. */
export function shield<R>(fn: () => R): R {
  if (typeof fn !== "function") throw new TypeError(`shield() takes a function, but got ${show(fn)}`);
  return shielded(fn);
}
