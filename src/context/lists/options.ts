import {
  abortSignal,
  aFunction,
  bound,
  checkedLater,
  duration,
  mustBe,
  trueOrFalse,
} from "../../shared/base/checks.js";
import type { Checks, OptionTable } from "../../shared/base/option-table.js";

/**
 * What `onProgress` is given.
 *
 * @example
 * ```ts
 * const onProgress = ({ done, total }: ListProgress) => done === total && console.log(`all ${total}`); // all 3
 * await new Parallel("math").map([1, 2, 3], (n) => n * n, { onProgress });
 * ```
 */
export interface ListProgress {
  /** How many items have ended. */
  done: number;
  /** The `length` or `size` of the source. It is `undefined` for a source without one, and for any async source. */
  total: number | undefined;
}

/**
 * The options that `context.map`, `context.mapStream`, `context.forEach` and `context.reduce` all take.
 *
 * @example
 * ```ts
 * const options: ListOptions = { concurrency: 4, signal: AbortSignal.timeout(60_000) };
 * await new Parallel("mail").forEach(["ann"], (name) => console.log(`dear ${name}`), options); // dear ann
 * ```
 */
export interface ListOptions<A extends unknown[] = []> {
  /**
   * Further arguments of `fn`, after the item and its index. They may hold whatever a spawn's arguments may without
   * `transfer`, such as shared buffers. They are copied once for each thread, so the items on one thread share a copy.
   *
   * @example
   * ```ts
   * const prices = new Map([["tea", 3]]);
   * const pool = new Parallel("shop");
   * console.log(await pool.map(["tea"], (name, _index, prices) => prices.get(name), { args: [prices] })); // [ 3 ]
   * ```
   */
  args?: A | Readonly<A>;
  /** Cancels the rest of the work. Once that has ended, the call throws the signal's reason. */
  signal?: AbortSignal;
  /**
   * An item that still runs this many milliseconds after its own start is cancelled, and fails with `TimeoutError`. As
   * with a spawn's `timeout`, the call does not wait for such an item to end, nor then for fibers that any item has
   * left running. The item no longer counts towards `concurrency`.
   * To stop one that only computes, give the context a `killAfter`. Each item then travels alone, and costs about what a
   * spawn does.
   *
   * @example
   * ```ts
   * const pool = new Parallel("naps");
   * console.log(await pool.map([60_000], (ms) => sleep(ms), { timeout: 10 }).catch(({ name }) => name)); // TimeoutError
   * ```
   */
  timeout?: number;
  /**
   * At most this many items are in progress at once, on all threads together. The default is `Infinity`, with which async
   * calls overlap as far as the items have been read, unless the context has a `fibersPerThread`.
   *
   * @example
   * ```ts
   * const busy = new Atomic();
   * async function visit(busy: Atomic) {
   *   const alone = busy.add(1) === 0;
   *   await sleep(1);
   *   busy.sub(1);
   *   return alone;
   * }
   * console.log(await new Parallel("polite").map([busy, busy], visit, { concurrency: 1 })); // [ true, true ]
   * ```
   */
  concurrency?: number;
  /**
   * Called on the caller's thread while items end, at most every 50 ms, and once more when all the work has ended. If
   * it throws, that fails the call.
   *
   * @example
   * ```ts
   * let shown = "";
   * const onProgress = ({ done, total }: ListProgress) => (shown = `${done} of ${total}`);
   * await new Parallel("naps").forEach([30, 60, 90], (ms) => sleep(ms), { onProgress });
   * console.log(shown); // 3 of 3
   * ```
   */
  onProgress?: (progress: ListProgress) => void;
}

/**
 * What `context.map` takes after its function.
 *
 * @example
 * ```ts
 * const options: MapOptions<[], true> = { settled: true };
 * const outcomes = await new Parallel("parser").map(["1", "{"], (text) => JSON.parse(text), options);
 * console.log(outcomes.map(({ status }) => status)); // [ 'fulfilled', 'rejected' ]
 * ```
 */
export interface MapOptions<A extends unknown[] = [], Settled extends boolean = false> extends ListOptions<A> {
  /**
   * With `true`, each outcome is given as `Promise.allSettled` gives it, and an item that fails stops no other. If an item
   * ends its thread, or `killAfter` does, the other items in progress there fail too. With `fibersPerThread: 1` there
   * are none. The error of a fiber that an item has spawned is dropped, unless the item awaits that fiber.
   *
   * @example
   * ```ts
   * const pool = new Parallel("fragile", { fibersPerThread: 1 });
   * const [first, second] = await pool.map([0, 1], (code) => code || process.exit(), { settled: true });
   * console.log(first.status, second); // rejected { status: 'fulfilled', value: 1 }
   * ```
   */
  settled?: Settled;
}

/**
 * What `context.mapStream` takes after its function.
 *
 * @example
 * ```ts
 * const options: MapStreamOptions = { ordered: false, window: 8, signal: new AbortController().signal };
 * let sum = 0;
 * for await (const square of new Parallel("math").mapStream([1, 2, 3], (n) => n * n, options)) sum += square;
 * console.log(sum); // 14
 * ```
 */
export interface MapStreamOptions<A extends unknown[] = [], Settled extends boolean = false>
  extends MapOptions<A, Settled> {
  /** With `false`, each result is given as soon as it is there. The default is `true`. */
  ordered?: boolean;
  /**
   * At most this many items are read ahead of the consumer. The default is four batches for each thread, or twice the
   * `concurrency` if that is more. It keeps to about 16 MiB of items and as much of results, but always allows one item
   * more than there are threads.
   */
  window?: number;
}

/**
 * What `context.reduce` takes after its two functions.
 *
 * @example
 * ```ts
 * const options: ReduceOptions<[], number> = { empty: 0 };
 * const none: string[] = [];
 * const longer = (a: number, b: number) => Math.max(a, b);
 * console.log(await new Parallel("longest").reduce(none, (word) => word.length, longer, options)); // 0
 * ```
 */
export interface ReduceOptions<A extends unknown[] = [], Empty = never> extends ListOptions<A> {
  /** The result for a source without items, which may be `undefined`. It is never merged with anything. */
  empty?: Empty;
}

/**
 * What `context.map` or `context.mapStream` gives for an item whose call returns `R`, with or without `settled`.
 *
 * @example
 * ```ts
 * const [outcome]: ItemOutcome<number, true>[] = await new Parallel("math").map([2], (n) => n * n, { settled: true });
 * console.log(outcome); // { status: 'fulfilled', value: 4 }
 * ```
 */
export type ItemOutcome<R, Settled> = Settled extends true ? PromiseSettledResult<Awaited<R>> : Awaited<R>;

const LIST_CHECKS: Checks<ListOptions> = {
  args: mustBe("an array of the arguments that follow the item and its index", Array.isArray),
  signal: abortSignal,
  timeout: duration,
  concurrency: (what, value) => bound(what, value, 1),
  onProgress: aFunction,
};

function tableFor<O>(name: string, checks: Checks<O>): OptionTable<O> {
  return { call: `${name}()`, usage: `${name}'s options must be an object such as { args, signal }`, checks };
}

/** @internal It has no `usage`, since `map` was released with a third argument that it ignored. */
export const MAP_OPTIONS: OptionTable<MapOptions> = { call: "map()", checks: { ...LIST_CHECKS, settled: trueOrFalse } };

/** @internal */
export const MAP_STREAM_OPTIONS: OptionTable<MapStreamOptions> = tableFor<MapStreamOptions>("mapStream", {
  ordered: trueOrFalse,
  window: (what, value) => bound(what, value, 1),
  ...MAP_OPTIONS.checks,
});

/** @internal */
export const FOR_EACH_OPTIONS: OptionTable<ListOptions> = tableFor<ListOptions>("forEach", LIST_CHECKS);

/** @internal */
export const REDUCE_OPTIONS: OptionTable<ReduceOptions> = tableFor<ReduceOptions>("reduce", {
  ...LIST_CHECKS,
  empty: checkedLater,
});
