import { ClosedError, show } from "../shared/base/errors.js";
import { encode } from "../shared/codec/encode.js";
import { Kind } from "../shared/memory/layout.js";
import { discard } from "../shared/memory/objects.js";
import { Outcome } from "../shared/memory/waiter-record.js";
import { currentRuntime } from "../shared/runtime/current.js";
import { adopted, Handle, type Placement, place, registerHandle } from "../shared/runtime/handle.js";
import { admit, admitBlocking, type WaitOptions } from "../shared/runtime/waiting-call.js";
import { Chan, formatBuffer, lengthOf, lockChannel, unlockChannel } from "./core/fast-path.js";
import { pushNumber } from "./core/numbers.js";
import { closeChannel } from "./core/slow-path.js";
import { attemptReceive, attemptSend, closedError, Effort, takeReceived } from "./ops/attempt.js";
import { startSendMany } from "./ops/batches.js";
import { first, firstSync } from "./ops/first.js";
import { OR_NULL, OR_THROW, read, readSync, upTo, Values } from "./ops/receive.js";
import { SendWait } from "./ops/send.js";
import { advanceTicker } from "./ops/ticks.js";
import { readableOf, writableOf } from "./streams.js";

type Common = "capacity" | "length" | "closed" | "toString";

/** The sending half of a channel. The restriction holds at compile time only. */
export interface Sender<in T>
  extends Pick<Channel<T>, Common | "close" | "sendMany" | "sendManySync" | "sendSync" | "trySend" | "writable"> {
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

function checkCount(what: string, count: number, least: number): number {
  if (count === Number.POSITIVE_INFINITY || (Number.isInteger(count) && count >= least)) return count;
  throw new RangeError(`${what} must be a whole number of at least ${least}, or Infinity, but got ${show(count)}`);
}

function create(capacity: number): Placement {
  checkCount("A channel's capacity", capacity, 0);
  const placement = place(currentRuntime(), Kind.CHANNEL, capacity === 0 ? Chan.RENDEZVOUS_SIZE : Chan.BUFFERED_SIZE);
  if (capacity > 0) formatBuffer(placement.runtime.heap, placement.address, capacity);
  return placement;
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

  /** @param capacity 0 for a rendezvous, where `send` ends only when a receiver has the value; `Infinity` for no bound. */
  constructor(capacity = 0) {
    super(adopted() ?? create(capacity));
    const { words, floats } = this.heap;
    const buffered = words[this.address + Chan.CAPACITY] !== 0;
    this.capacity = buffered ? floats[(this.address + Chan.EXACT_CAPACITY) >> 1] : 0;
    this.ticks = buffered && floats[(this.address + Chan.PERIOD) >> 1] > 0;
  }

  /** How many values are in the buffer. Those of parked senders do not count. */
  get length(): number {
    if (this.ticks) advanceTicker(this);
    return this.buffered();
  }

  /** Whether `close` has been called. Values may remain to be received. */
  get closed(): boolean {
    return Atomics.load(this.heap.words, this.address + Chan.CLOSED) !== 0;
  }

  /** Waits while the channel is full. `ClosedError` if it is closed before or meanwhile; the value is then not sent. */
  send(value: T, options?: WaitOptions): Promise<void> {
    try {
      admit(options);
      return this.offer(value, Effort.PATIENT) ? this.runtime.done() : new SendWait(this).promise(options);
    } catch (error) {
      return this.runtime.settled(Promise.reject(error));
    }
  }

  /** As `send`, blocking the thread. */
  sendSync(value: T, options?: WaitOptions): void {
    admitBlocking(options);
    if (!this.offer(value, Effort.PATIENT)) new SendWait(this).block(options);
  }

  /** Sends if that needs no waiting, and says whether it did. `ClosedError` if the channel is closed. */
  trySend(value: T): boolean {
    if (this.offer(value, Effort.EXACT)) return true;
    discard(this.heap, this.heap.hand);
    return false;
  }

  /** Sends each element in order, synchronising once for each run. If it fails, the error's `sent` says how far it got. */
  sendMany(values: ArrayLike<T>, options?: WaitOptions): Promise<void> {
    try {
      return startSendMany(this, values, options, admit)?.promise(options) ?? this.runtime.done();
    } catch (error) {
      return this.runtime.settled(Promise.reject(error));
    }
  }

  /** As `sendMany`, blocking the thread. */
  sendManySync(values: ArrayLike<T>, options?: WaitOptions): void {
    startSendMany(this, values, options, admitBlocking)?.block(options);
  }

  /** A case for `select` that sends `value`. */
  sending(value: T): Sending {
    return new Sending(this as Channel<unknown>, value);
  }

  /** Waits while the channel is empty. After `close`, gives what was sent before, and then `ClosedError`. */
  receive(options?: WaitOptions): Promise<T> {
    return read(this, OR_THROW, options) as Promise<T>;
  }

  /** As `receive`, blocking the thread. */
  receiveSync(options?: WaitOptions): T {
    return readSync(this, OR_THROW, options) as T;
  }

  /** As `receive`, with `null` in place of `ClosedError`. */
  receiveOrNull(options?: WaitOptions): Promise<T | null> {
    return read(this, OR_NULL, options) as Promise<T | null>;
  }

  /** As `receiveOrNull`, blocking the thread. */
  receiveOrNullSync(options?: WaitOptions): T | null {
    return readSync(this, OR_NULL, options) as T | null;
  }

  /** Crystal's spelling of `receiveOrNull`. */
  declare "receive?": (options?: WaitOptions) => Promise<T | null>;

  /** Receives if that needs no waiting, else gives `undefined`. `ClosedError` if the channel is closed and drained. */
  tryReceive(): { value: T } | undefined {
    const outcome = attemptReceive(this, Effort.EXACT);
    if (outcome === Outcome.CLOSED) throw closedError(this, false);
    return outcome === Outcome.DONE ? { value: takeReceived(this) as T } : undefined;
  }

  /** Waits for one value, then gives all that are ready, up to `max`. `[]` once the channel is closed and drained. */
  receiveMany(max: number, options?: WaitOptions): Promise<T[]> {
    try {
      return read(this, upTo(checkCount("receiveMany's max", max, 1)), options) as Promise<T[]>;
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /** As `receiveMany`, blocking the thread. */
  receiveManySync(max: number, options?: WaitOptions): T[] {
    return readSync(this, upTo(checkCount("receiveMany's max", max, 1)), options) as T[];
  }

  /** The values, until the channel is closed and drained. `options` apply to each wait. `break` does not close. */
  values(options?: WaitOptions): AsyncIterableIterator<T> {
    return new Values<T>(this, options);
  }

  /** The same as `values()`. */
  [Symbol.asyncIterator](): AsyncIterableIterator<T> {
    return this.values();
  }

  /** Refuses further sends, and wakes every waiter on every thread. `true` the first time, then `false`. */
  close(): boolean {
    const wasOpen = closeChannel(this.heap, this.address);
    this.runtime.flush();
    return wasOpen;
  }

  /** A stream of the values, which ends when the channel does. Cancelling it leaves the channel open. */
  readable(): ReadableStream<T> {
    return readableOf(this.values());
  }

  /** A stream that sends what is written to it. Closing or aborting it closes the channel. */
  writable(): WritableStream<T> {
    return writableOf(this);
  }

  toString(): string {
    return `Channel(${this.buffered()}/${this.capacity}, ${this.closed ? "closed" : "open"})`;
  }

  /** One value from exactly one channel: of those that are ready, the first. A closed, drained one gives `ClosedError`. */
  static receiveFirst<C extends Receiver<unknown>[]>(...channels: C): Promise<ValueOf<C[number]>>;
  static receiveFirst<C extends Receiver<unknown>>(channels: readonly C[], options?: WaitOptions): Promise<ValueOf<C>>;
  static receiveFirst(...args: unknown[]): Promise<unknown> {
    return first(args);
  }

  /** As `receiveFirst`, blocking the thread. */
  static receiveFirstSync<C extends Receiver<unknown>[]>(...channels: C): ValueOf<C[number]>;
  static receiveFirstSync<C extends Receiver<unknown>>(channels: readonly C[], options?: WaitOptions): ValueOf<C>;
  static receiveFirstSync(...args: unknown[]): unknown {
    return firstSync(args);
  }

  /** Delivers `value` to exactly one channel: of those that are ready, the first. A closed one gives `ClosedError`. */
  static sendFirst<T>(value: T, ...channels: Sender<T>[]): Promise<void>;
  static sendFirst<T>(value: T, channels: readonly Sender<T>[], options?: WaitOptions): Promise<void>;
  static sendFirst(value: unknown, ...args: unknown[]): Promise<unknown> {
    return first(args, { value });
  }

  /** As `sendFirst`, blocking the thread. */
  static sendFirstSync<T>(value: T, ...channels: Sender<T>[]): void;
  static sendFirstSync<T>(value: T, channels: readonly Sender<T>[], options?: WaitOptions): void;
  static sendFirstSync(value: unknown, ...args: unknown[]): void {
    firstSync(args, { value });
  }

  /** Crystal's spelling of `receiveFirst`. */
  static readonly receive_first = Channel.receiveFirst;
  /** Crystal's spelling of `sendFirst`. */
  static readonly send_first = Channel.sendFirst;

  /** Sends without parking, if it can. If it cannot, the copy is left in the hand. */
  private offer(value: T, effort: Effort): boolean {
    const { heap } = this;
    const plain = typeof value === "number" && !Number.isNaN(value) && this.capacity > 0;
    return (plain && pushNumber(heap, this.address, value)) || this.offerCopy(value, effort);
  }

  private offerCopy(value: T, effort: Effort): boolean {
    const { heap } = this;
    encode(heap, heap.hand, value);
    try {
      const outcome = attemptSend(this, effort);
      if (outcome === Outcome.CLOSED) throw closedError(this, true);
      return outcome === Outcome.DONE;
    } catch (error) {
      discard(heap, heap.hand);
      throw error;
    }
  }

  private buffered(): number {
    lockChannel(this.heap, this.address);
    const length = lengthOf(this.heap.words, this.address);
    unlockChannel(this.heap, this.address);
    return length;
  }
}

Channel.prototype["receive?"] = Channel.prototype.receiveOrNull;

registerHandle(Kind.CHANNEL, () => new Channel());
