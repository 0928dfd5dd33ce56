import { bound } from "../shared/base/checks.js";
import { ClosedError } from "../shared/base/errors.js";
import { currentRuntime } from "../shared/runtime/current.js";
import { Handle, HeapObject, newObject } from "../shared/runtime/handle.js";
import type { WaitOptions } from "../shared/runtime/wait-options.js";
import { createChannel, exactCapacityOf, isClosed, isFailed, isTicker } from "./core/channel-record.js";
import { closeChannel, exactLengthOf } from "./core/slow-path.js";
import { fail } from "./ops/failure.js";
import { selectFirst, selectFirstSync } from "./ops/first.js";
import { ChannelIterator } from "./ops/iterator.js";
import { OR_NULL, OR_THROW, receive, receiveSync, tryReceive } from "./ops/receive.js";
import { upTo } from "./ops/receive-many.js";
import { send, sendSync, trySend } from "./ops/send.js";
import { sendMany, sendManySync } from "./ops/send-many.js";
import { advanceTicker } from "./ops/ticks.js";
import { readableOf, writableOf } from "./streams.js";

type Common = "capacity" | "length" | "closed" | "toString";

/** The sending half of a channel. The restriction holds at compile time only. */
export interface Sender<in T>
  extends Pick<
    Channel<T>,
    Common | "close" | "fail" | "sendMany" | "sendManySync" | "sendSync" | "trySend" | "writable"
  > {
  send: (value: T, options?: WaitOptions) => Promise<void>;
  sending: (value: T) => Sending;
}

/** The receiving half of a channel. The restriction holds at compile time only. */
export interface Receiver<T>
  extends AsyncIterable<T>,
    Pick<Channel<T>, Common | "tryReceive" | "values" | "readable" | Extract<keyof Channel<T>, `receive${string}`>> {}

/** The type of the values that a channel gives. */
export type ValueOf<C> = C extends AsyncIterable<infer T> ? T : never;

/** A send case of a `select`, made by `channel.sending(value)`. */
export class Sending {
  /** @internal */
  readonly channel: Channel<unknown>;
  /** @internal */
  readonly value: unknown;
  /** Tells this kind of case from the others. */
  readonly case = "send";

  /** @internal */
  constructor(channel: Channel<unknown>, value: unknown) {
    this.channel = channel;
    this.value = value;
  }
}

function create(capacity: number): HeapObject {
  bound("A channel's capacity", capacity, 0);
  return newObject(currentRuntime(), createChannel, capacity);
}

/**
 * A queue of values between any number of senders and receivers, on any threads.
 *
 * Each value arrives exactly once, and those of one sender in order. Parked callers are served oldest first. A value
 * is copied when `send` is called, as by `structuredClone`; handles inside it, such as channels, go by reference.
 */
export class Channel<T = unknown> extends Handle {
  /** Crystal's spelling of `ClosedError`. */
  static readonly ClosedError = ClosedError;

  /** How many values the channel holds before a sender has to wait. */
  readonly capacity: number;
  /** @internal */
  ticks: boolean;
  /** @internal */
  numeric = false;

  /**
   * @param capacity 0 for a rendezvous, where `send` ends only when a receiver has the value; `Infinity` for no bound.
   */
  constructor(capacity?: number);
  /** @internal */
  constructor(existing: HeapObject);
  constructor(capacity: number | HeapObject = 0) {
    super(capacity instanceof HeapObject ? capacity : create(capacity));
    this.capacity = exactCapacityOf(this.heap, this.address);
    this.ticks = isTicker(this.heap, this.address);
  }

  /** How many values are in the buffer. Those of parked senders do not count. */
  get length(): number {
    if (this.ticks) advanceTicker(this);
    return this.seen(exactLengthOf(this.heap, this.address));
  }

  /** Whether `close` or `fail` has been called. Values may remain to be received. */
  get closed(): boolean {
    return this.seen(isClosed(this.heap, this.address));
  }

  /** Waits while the channel is full. `ClosedError` if it is closed before or meanwhile; the value is then not sent. */
  send(value: T, options?: WaitOptions): Promise<void> {
    return send(this, value, options);
  }

  /** As `send`, blocking the thread. */
  sendSync(value: T, options?: WaitOptions): void {
    sendSync(this, value, options);
  }

  /** Sends if that needs no waiting, and says whether it did. `ClosedError` if the channel is closed. */
  trySend(value: T): boolean {
    return this.seen(trySend(this, value));
  }

  /**
   * Sends each element in order, synchronising once for each run. If it fails, the error's `sent` says how far it got.
   */
  sendMany(values: ArrayLike<T>, options?: WaitOptions): Promise<void> {
    return sendMany(this, values, options);
  }

  /** As `sendMany`, blocking the thread. */
  sendManySync(values: ArrayLike<T>, options?: WaitOptions): void {
    sendManySync(this, values, options);
  }

  /** A case for `select` that sends `value`. */
  sending(value: T): Sending {
    return new Sending(this as Channel<unknown>, value);
  }

  /** Waits while the channel is empty. After `close`, gives what was sent before, and then `ClosedError`. */
  receive(options?: WaitOptions): Promise<T> {
    return receive(this, OR_THROW, options) as Promise<T>;
  }

  /** As `receive`, blocking the thread. */
  receiveSync(options?: WaitOptions): T {
    return receiveSync(this, OR_THROW, options) as T;
  }

  /** As `receive`, with `null` in place of `ClosedError`. */
  receiveOrNull(options?: WaitOptions): Promise<T | null> {
    return receive(this, OR_NULL, options) as Promise<T | null>;
  }

  /** As `receiveOrNull`, blocking the thread. */
  receiveOrNullSync(options?: WaitOptions): T | null {
    return receiveSync(this, OR_NULL, options) as T | null;
  }

  /** Crystal's spelling of `receiveOrNull`. */
  declare "receive?": (options?: WaitOptions) => Promise<T | null>;

  /** Receives if that needs no waiting, else gives `undefined`. `ClosedError` if the channel is closed and drained. */
  tryReceive(): { value: T } | undefined {
    return this.seen(tryReceive(this)) as { value: T } | undefined;
  }

  /** Waits for one value, then gives all that are ready, up to `max`. `[]` once the channel is closed and drained. */
  receiveMany(max: number, options?: WaitOptions): Promise<T[]> {
    try {
      return receive(this, upTo(bound("receiveMany's max", max, 1)), options) as Promise<T[]>;
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /** As `receiveMany`, blocking the thread. */
  receiveManySync(max: number, options?: WaitOptions): T[] {
    return receiveSync(this, upTo(bound("receiveMany's max", max, 1)), options) as T[];
  }

  /** The values, until the channel is closed and drained. `options` apply to each wait. `break` does not close. */
  values(options?: WaitOptions): AsyncIterableIterator<T> {
    return new ChannelIterator<T>(this, options);
  }

  /** The same as `values()`. */
  [Symbol.asyncIterator](): AsyncIterableIterator<T> {
    return this.values();
  }

  /** Refuses further sends, and wakes every waiter on every thread. `true` the first time, then `false`. */
  close(): boolean {
    return this.runtime.perform(closeChannel, this.address);
  }

  /**
   * Closes the channel with an error. Receivers get what was sent before, and then every way of receiving throws a copy
   * of `error`. Senders get `ClosedError`, with a copy as its `cause`. If `error` cannot be copied, the reason takes
   * its place. `true` if this call closed the channel; after `close` or an earlier `fail` it changes nothing.
   *
   * @example
   * try {
   *   for await (const row of query()) await rows.send(row);
   *   rows.close();
   * } catch (error) {
   *   rows.fail(error);
   * }
   */
  fail(error: unknown): boolean {
    return fail(this, error);
  }

  /** A stream of the values, which ends or fails when the channel does. Cancelling it leaves the channel open. */
  readable(): ReadableStream<T> {
    return readableOf<T>(this);
  }

  /**
   * A stream that sends what is written to it. Closing or aborting it closes the channel, and so does a failed write.
   * With `failOnAbort`, an abort or a failed write fails the channel with the reason instead, so that a receiver cannot
   * take a cut-off stream for a whole one.
   */
  writable(options?: { failOnAbort?: boolean }): WritableStream<T> {
    return writableOf(this, options);
  }

  toString(): string {
    const { heap, address } = this;
    const state = !this.closed ? "open" : isFailed(heap, address) ? "failed" : "closed";
    return `Channel(${exactLengthOf(heap, address)}/${this.capacity}, ${state})`;
  }

  /**
   * One value from exactly one channel: of those that are ready, the first. A closed, drained one gives `ClosedError`.
   */
  static receiveFirst<C extends Receiver<unknown>[]>(...channels: C): Promise<ValueOf<C[number]>>;
  static receiveFirst<C extends Receiver<unknown>>(channels: readonly C[], options?: WaitOptions): Promise<ValueOf<C>>;
  static receiveFirst(...args: unknown[]): Promise<unknown> {
    return selectFirst(args);
  }

  /** As `receiveFirst`, blocking the thread. */
  static receiveFirstSync<C extends Receiver<unknown>[]>(...channels: C): ValueOf<C[number]>;
  static receiveFirstSync<C extends Receiver<unknown>>(channels: readonly C[], options?: WaitOptions): ValueOf<C>;
  static receiveFirstSync(...args: unknown[]): unknown {
    return selectFirstSync(args);
  }

  /** Delivers `value` to exactly one channel: of those that are ready, the first. A closed one gives `ClosedError`. */
  static sendFirst<T>(value: T, ...channels: Sender<T>[]): Promise<void>;
  static sendFirst<T>(value: T, channels: readonly Sender<T>[], options?: WaitOptions): Promise<void>;
  static sendFirst(value: unknown, ...args: unknown[]): Promise<unknown> {
    return selectFirst(args, { value });
  }

  /** As `sendFirst`, blocking the thread. */
  static sendFirstSync<T>(value: T, ...channels: Sender<T>[]): void;
  static sendFirstSync<T>(value: T, channels: readonly Sender<T>[], options?: WaitOptions): void;
  static sendFirstSync(value: unknown, ...args: unknown[]): void {
    selectFirstSync(args, { value });
  }

  /** Crystal's spelling of `receiveFirst`. */
  static readonly receive_first = Channel.receiveFirst;
  /** Crystal's spelling of `sendFirst`. */
  static readonly send_first = Channel.sendFirst;
}

Channel.prototype["receive?"] = Channel.prototype.receiveOrNull;
