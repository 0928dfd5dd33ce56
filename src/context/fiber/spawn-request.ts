import type { Channel } from "../../channel/channel.js";
import { abortSignal, aString, duration, mustBe, trueOrFalse } from "../../shared/base/checks.js";
import type { OptionTable } from "../../shared/base/option-table.js";
import { checkOptions, orIgnored } from "../../shared/runtime/options.js";
import type { Adapter } from "../task/load.js";
import type { Stores } from "../task/propagation.js";
import { isSpawnable, Task } from "../task/task.js";

/**
 * What may come before the function in any `spawn`. An unknown option is ignored, with one warning.
 *
 * @example
 * ```ts
 * const options: SpawnOptions = { name: "thumbnail" };
 * console.log(spawn(options, () => {}).name); // thumbnail
 * ```
 */
export interface SpawnOptions {
  /** A name for the fiber, which errors, deadlock reports and `dumpFibers` show. */
  name?: string;
  /**
   * Cancels this one fiber. A queued fiber never starts, and rejects at once with `CanceledError`. In one that has
   * started, every wait of this package rejects with that error, and nothing else is interrupted.
   *
   * Unlike `timeout`, it does not free the awaiter. A fiber that only computes runs on and gives its result, unless the
   * context's `killAfter` ends it first.
   *
   * @example
   * ```ts
   * const stop = new AbortController();
   * const fiber = spawn({ signal: stop.signal }, () => sleep(60_000));
   * stop.abort();
   * console.log(await fiber.catch((error) => error.name)); // CanceledError
   * ```
   */
  signal?: AbortSignal;
  /**
   * Cancels the fiber this many milliseconds after the spawn. Time in the queue counts, and so does the start of a
   * thread. Whoever awaits it gets `TimeoutError` at that time, even if it is still computing. To stop such a fiber,
   * give the context a `killAfter`.
   *
   * - The fiber counts as cancelled, so it fails no nursery. A nursery still waits for its real end.
   * - A result that comes too late is dropped. An error that comes too late joins the `suppressed` list of the
   *   `TimeoutError`.
   * - The timer is on the spawner's thread. While that computes or blocks, a running fiber may not be cancelled.
   *
   * @example
   * ```ts
   * const slow = spawn({ timeout: 10 }, () => sleep(60_000));
   * console.log(await slow.catch((error) => error.name)); // TimeoutError
   * ```
   */
  timeout?: number;
  /**
   * The `ArrayBuffer`s and ports among the arguments that are to be moved, and not copied. The spawner can no longer
   * use them. For a typed array or a `Buffer`, list its `buffer`. Node's small `Buffer`s share one that cannot be
   * moved, so pass those without `transfer`. To move a result, use `withTransfer`.
   *
   * @example
   * ```ts
   * const pixels = new Uint8Array(1024);
   * const fiber = spawn({ transfer: [pixels.buffer] }, (pixels) => pixels.length, pixels);
   * console.log(await fiber, pixels.length); // 1024 0
   * ```
   */
  transfer?: readonly object[];
  /**
   * Runs the function on the calling thread, so it may be any closure, and nothing is copied. `context.spawn` allows
   * this only if that context is the current one. Such a fiber is never queued, so `maxQueue` and `fibersPerThread` do
   * not hold it back.
   *
   * @example
   * ```ts
   * const seen: string[] = [];
   * await spawn({ sameThread: true }, () => seen.push("the real array"));
   * console.log(seen); // [ 'the real array' ]
   * ```
   */
  sameThread?: boolean;
}

/** @internal These are the arguments of a `spawn`, told apart. */
export interface SpawnRequest {
  options: SpawnOptions;
  fn: unknown;
  args: unknown[];
  /** The fiber starts with these bits of `FiberFlag`. */
  flags: number;
  /** This wraps the function on the thread that runs it. */
  adapter?: Adapter;
  /** The fiber gets this channel after its arguments. Only this thread reads that, so its death cancels the fiber. */
  output?: Channel<unknown>;
  /** This sends the record to its thread in place of the run queue, whose limits then do not apply. It may throw. */
  post?(record: number): void;
  /** These go along in place of the caller's. */
  stores?: Stores;
}

/** @internal */
export const SPAWN_OPTIONS: OptionTable<SpawnOptions> = {
  call: "spawn()",
  checks: {
    name: aString,
    signal: abortSignal,
    timeout: duration,
    transfer: mustBe("an array", Array.isArray),
    sameThread: orIgnored(trueOrFalse),
  },
};

const NO_OPTIONS: SpawnOptions = {};

/** @internal Parses and checks the arguments of a call of the form `spawn(options?, fn, …args)`. */
export function requestOf(first: unknown, rest: unknown[], table: OptionTable = SPAWN_OPTIONS): SpawnRequest {
  if (
    first instanceof Task ||
    typeof first !== "object" ||
    first === null ||
    first instanceof Promise ||
    isSpawnable(first)
  ) {
    return { options: NO_OPTIONS, fn: first, args: rest, flags: 0 };
  }
  checkOptions(table, first);
  return { options: first, fn: rest[0], args: rest.slice(1), flags: 0 };
}
