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

/**
 * The sending half of a channel, for a parameter that should only send. The restriction holds at compile time only.
 *
 * @example
 * ```ts
 * async function produce(out: Sender<number>) {
 *   await out.send(1);
 *   await select([out.sending(2), after(10)]);
 * }
 * const numbers = new Channel<number>();
 * spawn(produce, numbers);
 * console.log(await numbers.receive()); // 1
 * ```
 */
export interface Sender<in T>
  extends Pick<
    Channel<T>,
    Common | "close" | "fail" | "sendMany" | "sendManySync" | "sendSync" | "trySend" | "writable"
  > {
  /** Sends a value, as `channel.send` does. */
  send: (value: T, options?: WaitOptions) => Promise<void>;
  /** Makes a send case, as `channel.sending` does. */
  sending: (value: T) => Sending;
}

/**
 * The receiving half of a channel, for a parameter that should only receive. The restriction holds at compile time
 * only.
 *
 * @example
 * ```ts
 * const first = (words: Receiver<string>) => words.receive();
 * const words = new Channel<string>(1);
 * await words.send("mill");
 * console.log(await spawn(first, words)); // mill
 * ```
 */
export interface Receiver<T>
  extends AsyncIterable<T>,
    Pick<Channel<T>, Common | "tryReceive" | "values" | "readable" | Extract<keyof Channel<T>, `receive${string}`>> {}

/**
 * The type of the values that a channel gives.
 *
 * @example
 * ```ts
 * const words = new Channel<string>(1);
 * const word: ValueOf<typeof words> = "mill";
 * console.log(words.trySend(word)); // true
 * ```
 */
export type ValueOf<C> = C extends AsyncIterable<infer T> ? T : never;

/**
 * A send case of a `select`, which `channel.sending` makes.
 *
 * @example
 * ```ts
 * const offer: Sending = new Channel<number>(1).sending(7);
 * console.log(offer.case, (await select({ offer })).key); // send offer
 * ```
 */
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
 * Each value arrives exactly once, and those of one sender arrive in order. Callers that wait are served oldest first.
 * A value is copied when it is sent, within one thread too, as by `structuredClone`. Handles inside it, such as other
 * channels, go by reference.
 *
 * @example
 * ```ts
 * const words = new Channel<string>(8);
 * await spawn((words) => words.sendMany(["mill", "race"]), words);
 * console.log(words.length, words.capacity, words.closed); // 2 8 false
 * console.log(await words.receive()); // mill
 * ```
 */
export class Channel<T = unknown> extends Handle {
  /**
   * Crystal's spelling of `ClosedError`.
   *
   * @example
   * ```ts
   * console.log(Channel.ClosedError === ClosedError); // true
   * ```
   */
  static readonly ClosedError = ClosedError;

  /** How many values the channel holds before a sender has to wait. */
  readonly capacity: number;
  /** @internal */
  ticks: boolean;
  /** @internal */
  numeric = false;

  /**
   * Makes a channel that holds up to `capacity` values. With 0, the default, each send waits until a receiver has taken
   * its value. With `Infinity` no send waits. Memory is taken only as the buffer fills.
   *
   * @throws `RangeError` unless `capacity` is a whole number of at least 0, or `Infinity`.
   * @example
   * ```ts
   * console.log(new Channel().trySend("nobody is receiving")); // false
   * console.log(new Channel(1).trySend("there is room")); // true
   * ```
   */
  constructor(capacity?: number);
  /** @internal */
  constructor(existing: HeapObject);
  constructor(capacity: number | HeapObject = 0) {
    super(capacity instanceof HeapObject ? capacity : create(capacity));
    this.capacity = exactCapacityOf(this.heap, this.address);
    this.ticks = isTicker(this.heap, this.address);
  }

  /** How many values are in the buffer. The values of senders that are still waiting do not count. */
  get length(): number {
    if (this.ticks) advanceTicker(this);
    return this.seen(exactLengthOf(this.heap, this.address));
  }

  /** Whether `close` or `fail` has been called. Values may remain to be received. */
  get closed(): boolean {
    return this.seen(isClosed(this.heap, this.address));
  }

  /**
   * Sends a copy of `value`, and waits while the channel is full.
   *
   * @throws `ClosedError` if the channel is closed before or during the wait. The value is then never delivered.
   * @throws `DataCloneError` if the value cannot be copied, and `LimitError` if it is too large or the shared heap is
   * full.
   * @throws The errors of every wait, which `WaitOptions` lists.
   * @example
   * ```ts
   * const jobs = new Channel<string>(1);
   * await jobs.send("first");
   * console.log(await jobs.send("second", { timeout: 10 }).catch((error) => error.name)); // TimeoutError
   * ```
   */
  send(value: T, options?: WaitOptions): Promise<void> {
    return send(this, value, options);
  }

  /**
   * Sends a value, and blocks the thread while the channel is full.
   *
   * @throws The errors of `channel.send`.
   * @example
   * ```ts
   * const numbers = new Channel<number>();
   * new Isolated("producer", (out: Channel<number>) => out.sendSync(7), numbers);
   * console.log(await numbers.receive()); // 7
   * ```
   */
  sendSync(value: T, options?: WaitOptions): void {
    sendSync(this, value, options);
  }

  /**
   * Sends a value if that needs no waiting, and says whether it did.
   *
   * @throws `ClosedError`, `DataCloneError` or `LimitError`, as `channel.send` does.
   * @example
   * ```ts
   * const latest = new Channel<number>(1);
   * console.log(latest.trySend(1), latest.trySend(2)); // true false
   * ```
   */
  trySend(value: T): boolean {
    return this.seen(trySend(this, value));
  }

  /**
   * Sends each element of an array or a typed array, in order. For small values it is much quicker than one `send`
   * each.
   *
   * It is the one call that can fail part-way, and the error's `sent` then says how many values went. If a signal's
   * reason cannot carry `sent`, that reason becomes the error's `cause`. If any value cannot be copied, none is sent.
   *
   * @throws `TypeError` if `values` is not an array or a typed array.
   * @throws The errors of `channel.send`.
   * @example
   * ```ts
   * const numbers = new Channel<number>(2);
   * const error = await numbers.sendMany([1, 2, 3], { timeout: 10 }).catch((error) => error);
   * console.log(error.name, error.sent); // TimeoutError 2
   * ```
   */
  sendMany(values: ArrayLike<T>, options?: WaitOptions): Promise<void> {
    return sendMany(this, values, options);
  }

  /**
   * Sends each element in order, and blocks the thread while the channel is full.
   *
   * @throws The errors of `channel.sendMany`.
   * @example
   * ```ts
   * const numbers = new Channel<number>(8);
   * numbers.sendManySync(Float64Array.of(1, 2, 3));
   * console.log(numbers.length); // 3
   * ```
   */
  sendManySync(values: ArrayLike<T>, options?: WaitOptions): void {
    sendManySync(this, values, options);
  }

  /**
   * Makes a case for `select` that sends `value`. Nothing is sent unless the select chooses that case.
   *
   * @example
   * ```ts
   * const [full, free] = [new Channel<string>(), new Channel<string>(1)];
   * const { key } = await select({ full: full.sending("job"), free: free.sending("job") });
   * console.log(key); // free
   * ```
   */
  sending(value: T): Sending {
    return new Sending(this as Channel<unknown>, value);
  }

  /**
   * Takes the oldest value, and waits while there is none. A closed channel still gives what was sent before it closed.
   *
   * @throws `ClosedError` once the channel is closed and drained, or the error that `channel.fail` was given.
   * @throws The errors of every wait, which `WaitOptions` lists.
   * @example
   * ```ts
   * const answers = new Channel<number>();
   * spawn((answers) => answers.send(42), answers);
   * console.log(await answers.receive()); // 42
   * ```
   */
  receive(options?: WaitOptions): Promise<T> {
    return receive(this, OR_THROW, options) as Promise<T>;
  }

  /**
   * Takes the oldest value, and blocks the thread while there is none.
   *
   * @throws The errors of `channel.receive`.
   * @example
   * ```ts
   * const numbers = new Channel<number>();
   * const doubler = new Isolated("doubler", (numbers: Channel<number>) => numbers.receiveSync() * 2, numbers);
   * await numbers.send(21);
   * console.log(await doubler.wait()); // 42
   * ```
   */
  receiveSync(options?: WaitOptions): T {
    return receiveSync(this, OR_THROW, options) as T;
  }

  /**
   * Receives a value, or gives `null` once the channel is closed and drained.
   *
   * @throws The error that `channel.fail` was given, once the channel is drained.
   * @throws The errors of every wait, which `WaitOptions` lists.
   * @example
   * ```ts
   * const words = new Channel<string>(1);
   * await words.send("last");
   * words.close();
   * console.log(await words.receiveOrNull(), await words.receiveOrNull()); // last null
   * ```
   */
  receiveOrNull(options?: WaitOptions): Promise<T | null> {
    return receive(this, OR_NULL, options) as Promise<T | null>;
  }

  /**
   * Works like `channel.receiveOrNull`, but blocks the thread while it waits.
   *
   * @throws The errors of `channel.receiveOrNull`.
   * @example
   * ```ts
   * const words = new Channel<string>();
   * words.close();
   * console.log(words.receiveOrNullSync()); // null
   * ```
   */
  receiveOrNullSync(options?: WaitOptions): T | null {
    return receiveSync(this, OR_NULL, options) as T | null;
  }

  /**
   * Crystal's spelling of `channel.receiveOrNull`.
   *
   * @example
   * ```ts
   * const words = new Channel<string>();
   * words.close();
   * console.log(await words["receive?"]()); // null
   * ```
   */
  declare "receive?": (options?: WaitOptions) => Promise<T | null>;

  /**
   * Receives a value if that needs no waiting, and otherwise gives `undefined`.
   *
   * @throws `ClosedError` once the channel is closed and drained, or the error that `channel.fail` was given.
   * @example
   * ```ts
   * const numbers = new Channel<number>(1);
   * await numbers.send(7);
   * console.log(numbers.tryReceive(), numbers.tryReceive()); // { value: 7 } undefined
   * ```
   */
  tryReceive(): { value: T } | undefined {
    return this.seen(tryReceive(this)) as { value: T } | undefined;
  }

  /**
   * Waits for one value, and then gives all that are ready, up to `max`. It gives `[]` once the channel is closed and
   * drained.
   *
   * @throws `RangeError` unless `max` is a whole number of at least 1, or `Infinity`.
   * @throws The errors of `channel.receiveOrNull`.
   * @example
   * ```ts
   * const numbers = new Channel<number>(8);
   * await numbers.sendMany([1, 2, 3]);
   * console.log(await numbers.receiveMany(2), await numbers.receiveMany(2)); // [ 1, 2 ] [ 3 ]
   * ```
   */
  receiveMany(max: number, options?: WaitOptions): Promise<T[]> {
    try {
      return receive(this, upTo(bound("receiveMany's max", max, 1)), options) as Promise<T[]>;
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /**
   * Works like `channel.receiveMany`, but blocks the thread while it waits.
   *
   * @throws The errors of `channel.receiveMany`.
   * @example
   * ```ts
   * const numbers = new Channel<number>(8);
   * await numbers.sendMany([1, 2, 3]);
   * console.log(numbers.receiveManySync(100)); // [ 1, 2, 3 ]
   * ```
   */
  receiveManySync(max: number, options?: WaitOptions): T[] {
    return receiveSync(this, upTo(bound("receiveMany's max", max, 1)), options) as T[];
  }

  /**
   * Iterates over the values until the channel is closed and drained. `options` apply to each wait. It takes no value
   * ahead of the loop, and `break` does not close the channel.
   *
   * @throws The errors of `channel.receiveOrNull`, from the loop.
   * @example
   * ```ts
   * const beats = new Channel<string>(1);
   * await beats.send("alive");
   * try {
   *   for await (const beat of beats.values({ timeout: 10 })) console.log(beat); // alive
   * } catch (error) {
   *   console.log(error instanceof TimeoutError); // true
   * }
   * ```
   */
  values(options?: WaitOptions): AsyncIterableIterator<T> {
    return new ChannelIterator<T>(this, options);
  }

  /**
   * Lets `for await` read the channel, as `channel.values` does.
   *
   * @example
   * ```ts
   * const words = new Channel<string>(1);
   * await words.send("mill");
   * words.close();
   * for await (const word of words) console.log(word); // mill
   * ```
   */
  [Symbol.asyncIterator](): AsyncIterableIterator<T> {
    return this.values();
  }

  /**
   * Refuses further sends, and wakes every waiter on every thread. Receivers still get what is in the buffer. It gives
   * `true` the first time, and `false` after that.
   *
   * @example
   * ```ts
   * const jobs = new Channel();
   * console.log(jobs.close(), jobs.close()); // true false
   * ```
   */
  close(): boolean {
    return this.runtime.perform(closeChannel, this.address);
  }

  /**
   * Closes the channel with an error, so that no receiver takes a part for the whole. It gives `true` if it closed the
   * channel. After `close` or an earlier `fail` it changes nothing.
   *
   * Receivers get what was sent before, and then every way of receiving throws a copy of `error`. Senders get
   * `ClosedError`, with a copy as its `cause`. If `error` cannot be copied, the reason for that takes its place.
   *
   * @example
   * ```ts
   * const rows = new Channel<string>(8);
   * await rows.send("row 1");
   * rows.fail(new Error("the query broke"));
   * console.log(await rows.receive()); // row 1
   * console.log(await rows.receive().catch((error) => error.message)); // the query broke
   * ```
   */
  fail(error: unknown): boolean {
    return fail(this, error);
  }

  /**
   * Gives a web stream of the values, which ends or fails when the channel does. A read that is cancelled, released or
   * aborted takes no value, and the channel stays open.
   *
   * The streams standard gives no notice in two cases: when a pipe's destination fails under `preventCancel`, and when
   * a reader that was made with `new` is released. The pending read then takes one more value, and puts it back at the
   * front of the channel.
   *
   * @example
   * ```ts
   * const words = new Channel<string>(1);
   * await words.send("mill");
   * console.log((await words.readable().getReader().read()).value); // mill
   * ```
   */
  readable(): ReadableStream<T> {
    return readableOf<T>(this);
  }

  /**
   * Gives a web stream that sends what is written to it. When the stream closes, aborts or fails, it closes the
   * channel.
   *
   * With `failOnAbort: true`, an abort or a failed write calls `channel.fail` instead, so that no receiver takes a
   * cut-off stream for a whole one.
   *
   * @throws `TypeError` if `failOnAbort` is not a boolean. A write rejects with the errors of `channel.send`.
   * @example
   * ```ts
   * const parts = new Channel<string>(8);
   * await parts.writable({ failOnAbort: true }).abort(new Error("the line dropped"));
   * console.log(await parts.receive().catch((error) => error.message)); // the line dropped
   * ```
   */
  writable(options?: { failOnAbort?: boolean }): WritableStream<T> {
    return writableOf(this, options);
  }

  /**
   * Sums up the channel's length, capacity and state in one line.
   *
   * @example
   * ```ts
   * console.log(new Channel(4).toString()); // Channel(0/4, open)
   * ```
   */
  toString(): string {
    const { heap, address } = this;
    const state = !this.closed ? "open" : isFailed(heap, address) ? "failed" : "closed";
    return `Channel(${exactLengthOf(heap, address)}/${this.capacity}, ${state})`;
  }

  /**
   * Receives one value from exactly one of the channels. If several are ready, it takes the one that is listed first.
   *
   * @throws `ClosedError` if that channel is closed and drained, which counts as ready.
   * @throws `TypeError` if there is no channel.
   * @throws The errors of `channel.receive`.
   * @example
   * ```ts
   * const [urgent, normal] = [new Channel<string>(1), new Channel<string>(1)];
   * await normal.send("later");
   * await urgent.send("now");
   * console.log(await Channel.receiveFirst(urgent, normal)); // now
   * ```
   */
  static receiveFirst<C extends Receiver<unknown>[]>(...channels: C): Promise<ValueOf<C[number]>>;
  static receiveFirst<C extends Receiver<unknown>>(channels: readonly C[], options?: WaitOptions): Promise<ValueOf<C>>;
  static receiveFirst(...args: unknown[]): Promise<unknown> {
    return selectFirst(args);
  }

  /**
   * Works like `Channel.receiveFirst`, but blocks the thread while it waits.
   *
   * @throws The errors of `Channel.receiveFirst`.
   * @example
   * ```ts
   * const [urgent, normal] = [new Channel<string>(1), new Channel<string>(1)];
   * await normal.send("later");
   * console.log(Channel.receiveFirstSync([urgent, normal], { timeout: 1000 })); // later
   * ```
   */
  static receiveFirstSync<C extends Receiver<unknown>[]>(...channels: C): ValueOf<C[number]>;
  static receiveFirstSync<C extends Receiver<unknown>>(channels: readonly C[], options?: WaitOptions): ValueOf<C>;
  static receiveFirstSync(...args: unknown[]): unknown {
    return selectFirstSync(args);
  }

  /**
   * Delivers `value` to exactly one of the channels. If several are ready, it takes the one that is listed first.
   *
   * @throws `ClosedError` if that channel is closed, which counts as ready.
   * @throws `TypeError` if there is no channel.
   * @throws The errors of `channel.send`.
   * @example
   * ```ts
   * const [busy, spare] = [new Channel<string>(), new Channel<string>(1)];
   * await Channel.sendFirst("job", busy, spare);
   * console.log(spare.length); // 1
   * ```
   */
  static sendFirst<T>(value: T, ...channels: Sender<T>[]): Promise<void>;
  static sendFirst<T>(value: T, channels: readonly Sender<T>[], options?: WaitOptions): Promise<void>;
  static sendFirst(value: unknown, ...args: unknown[]): Promise<unknown> {
    return selectFirst(args, { value });
  }

  /**
   * Works like `Channel.sendFirst`, but blocks the thread while it waits.
   *
   * @throws The errors of `Channel.sendFirst`.
   * @example
   * ```ts
   * const [busy, spare] = [new Channel<string>(), new Channel<string>(1)];
   * Channel.sendFirstSync("job", [busy, spare], { timeout: 1000 });
   * console.log(spare.length); // 1
   * ```
   */
  static sendFirstSync<T>(value: T, ...channels: Sender<T>[]): void;
  static sendFirstSync<T>(value: T, channels: readonly Sender<T>[], options?: WaitOptions): void;
  static sendFirstSync(value: unknown, ...args: unknown[]): void {
    selectFirstSync(args, { value });
  }

  /**
   * Crystal's spelling of `Channel.receiveFirst`.
   *
   * @example
   * ```ts
   * console.log(Channel.receive_first === Channel.receiveFirst); // true
   * ```
   */
  static readonly receive_first = Channel.receiveFirst;
  /**
   * Crystal's spelling of `Channel.sendFirst`.
   *
   * @example
   * ```ts
   * console.log(Channel.send_first === Channel.sendFirst); // true
   * ```
   */
  static readonly send_first = Channel.sendFirst;
}

Channel.prototype["receive?"] = Channel.prototype.receiveOrNull;
