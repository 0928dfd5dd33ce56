// This is the consumer's side of `context.stream`. generator.ts has the side that runs the generator.

import { Channel } from "../../channel/channel.js";
import { createChannel } from "../../channel/core/channel-record.js";
import { Effort } from "../../channel/ops/channel-core.js";
import { ChannelIterator } from "../../channel/ops/iterator.js";
import { attemptReceive } from "../../channel/ops/receive.js";
import { bound } from "../../shared/base/checks.js";
import { DeadlockError, WorkerDiedError } from "../../shared/base/errors.js";
import type { OptionTable } from "../../shared/base/option-table.js";
import { throwToAwaiters } from "../../shared/base/stacks.js";
import { type Handle, newObject } from "../../shared/runtime/handle.js";
import { checkCall } from "../../shared/runtime/wait-options.js";
import type { SpawnedFiber } from "../fiber/fiber.js";
import { FiberFlag } from "../fiber/fiber-record.js";
import { launch } from "../fiber/launch.js";
import { SPAWN_OPTIONS, type SpawnOptions, type SpawnRequest } from "../fiber/spawn-request.js";
import { Tether } from "../scope/tether.js";
import { type CleanUpFailure, STREAM } from "./generator.js";

/**
 * What may come before the generator function in `context.stream`.
 *
 * @example
 * ```ts
 * const options: StreamOptions = { capacity: 1000, timeout: 5000 };
 * const rows = new Parallel("rows").stream(options, function* () {
 *   yield "row 1";
 * });
 * for await (const row of rows) console.log(row); // row 1
 * ```
 */
export interface StreamOptions extends SpawnOptions {
  /** The generator runs at most this many values ahead of the consumer. It is at least 1, and the default is 16. */
  capacity?: number;
}

/**
 * The values of `context.stream` or `context.mapStream`, as an async iterator. Read it with `for await`, or give it to
 * Node's `pipeline`.
 *
 * **If you do not read a stream to its end, leave its loop by `break`, or dispose it.** Until then its work stays
 * parked, and its context cannot close. A stream joins no nursery. But if the nursery or the fiber that last read
 * it is cancelled, the stream ends, and the nursery waits for that.
 *
 * @example
 * ```ts
 * await using squares: Stream<number> = new Parallel("math").mapStream([1, 2, 3], (n) => n * n);
 * console.log((await squares.next()).value); // 1
 * ```
 */
export interface Stream<T> extends AsyncIterableIterator<T>, AsyncDisposable {
  /**
   * Waits for the next value.
   *
   * @throws The error that ended the stream's work, once the values before it have been given.
   * @example
   * ```ts
   * const doubled = new Parallel("math").mapStream([21], (n) => n * 2);
   * console.log((await doubled.next()).value, (await doubled.next()).done); // 42 true
   * ```
   */
  next(): Promise<IteratorResult<T, undefined>>;
  /**
   * Cancels the work that is left, and resolves once that has ended. `break` and disposing both call it.
   *
   * @throws An error of the generator's `finally`.
   * @example
   * ```ts
   * const ones = new Parallel("math").stream(function* () {
   *   for (;;) yield 1;
   * });
   * console.log((await ones.return()).done); // true
   * ```
   */
  return(): Promise<IteratorResult<T, undefined>>;
  /**
   * Gives the stream itself, so that `for await` can read it.
   *
   * @example
   * ```ts
   * for await (const n of new Parallel("math").mapStream([21], (n) => n * 2)) console.log(n); // 42
   * ```
   */
  [Symbol.asyncIterator](): Stream<T>;
}

/** @internal */
export const STREAM_OPTIONS: OptionTable<StreamOptions> = {
  call: "stream()",
  checks: { ...SPAWN_OPTIONS.checks, capacity: (what, value) => bound(what, value, 1) },
};

const DEFAULT_CAPACITY = 16;

/** @internal */
export function endOfStream(): IteratorReturnResult<undefined> {
  return { done: true, value: undefined };
}

/** @internal */
export function openStream({ runtime, address }: Handle, request: SpawnRequest): Stream<unknown> {
  const { capacity = DEFAULT_CAPACITY } = request.options as StreamOptions;
  // The value that the generator is waiting to send is one of those that it is ahead by.
  const output = new Channel(newObject(runtime, createChannel, capacity - 1));
  return new YieldStream(
    output,
    launch(runtime, address, 0, { ...request, flags: FiberFlag.OWNED, adapter: STREAM, output }),
  );
}

function throwIfCleanUpFailed(result: unknown): void {
  if (result !== undefined) throw (result as CleanUpFailure)[0];
}

/** Throws if the error means that the generator's `finally` has not run. */
function throwIfUnfinished(error: unknown): void {
  if (error instanceof WorkerDiedError || error instanceof DeadlockError) throw error;
}

class YieldStream implements Stream<unknown> {
  private readonly output: Channel<unknown>;
  private readonly values: ChannelIterator<unknown>;
  private readonly fiber: SpawnedFiber<unknown>;
  /** This is set once the consumer has been given the end or an error, or has left. */
  private ending: Promise<void> | undefined = undefined;
  /** The reader has been cancelled, and a read that has yet to hear of that throws this. */
  private interruption: Promise<never> | undefined = undefined;
  private readonly tether = new Tether((error) => {
    if (this.ending === undefined) this.interruption = this.stopAndThrow(error);
    return Promise.allSettled([this.interruption, this.ending]);
  });

  constructor(output: Channel<unknown>, fiber: SpawnedFiber<unknown>) {
    this.output = output;
    this.values = new ChannelIterator(output, undefined);
    this.fiber = fiber;
    const close = (): boolean => output.close();
    fiber.observed().then(close, close);
  }

  next(): Promise<IteratorResult<unknown, undefined>> {
    if (this.ending !== undefined) return this.afterEnd();
    try {
      checkCall(undefined);
      this.tether.tieToCaller();
      const value = attemptReceive(this.output, Effort.PATIENT);
      if (typeof value !== "symbol") return this.output.runtime.ready({ done: false, value });
    } catch (error) {
      return this.stopAndThrow(error);
    }
    return this.values.next().then(this.afterWait, this.stopAndThrow);
  }

  /** A stream that a cancellation has cut short must not seem to have come to its end. */
  private afterEnd(): Promise<IteratorResult<unknown, undefined>> {
    const { interruption } = this;
    this.interruption = undefined;
    return interruption ?? this.return();
  }

  private readonly afterWait = (step: IteratorResult<unknown, undefined>): typeof step | Promise<typeof step> => {
    if (!step.done) return step;
    if (this.ending !== undefined) return this.interruption === undefined ? step : this.afterEnd();
    // The fiber closes the channel if it is cancelled, and may then still be cleaning up.
    return this.endWith(this.fiber.awaited(false).then(throwIfCleanUpFailed));
  };

  /** A loop whose `next` rejects does not call `return`, so the generator must be stopped here. */
  private readonly stopAndThrow = async (error: unknown): Promise<never> => {
    await this.afterEnd();
    throw error;
  };

  return(): Promise<IteratorResult<unknown, undefined>> {
    if (this.ending !== undefined) return this.ending.then(endOfStream);
    const { fiber } = this;
    this.values.return();
    fiber.ownScope?.cancel();
    this.output.close();
    // An error that lies ahead of where the consumer has left is no more its concern than the values there.
    return this.endWith(fiber.awaited(false).then(throwIfCleanUpFailed, throwIfUnfinished));
  }

  private endWith(outcome: Promise<unknown>): Promise<IteratorResult<unknown, undefined>> {
    this.ending = Promise.allSettled([outcome]).then(() => this.tether.untie());
    return outcome.then(endOfStream, throwToAwaiters);
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.return();
  }
}
