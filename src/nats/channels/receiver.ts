// A receiver orders one message for each call that waits, and holds its lease until the value has been dealt with.

import type { ConsumerInfo, JsMsg } from "@nats-io/jetstream";
import { LimitError, TimeoutError, type WaitOptions } from "millrace";
import { BrokerError } from "../base/errors.js";
import { RecentIds } from "../base/recent-ids.js";
import { detached, runtime } from "../base/runtime.js";
import { REQUEST_TIMEOUT_MS, ROUND_TRIP_MS } from "../base/tuning.js";
import { backoff, ignore, Wakeup, watch } from "../base/waits.js";
import { closedError } from "../broker/broker.js";
import { Leases } from "../broker/leases.js";
import { Mender } from "../broker/mender.js";
import { MissingObject, RemovedObject } from "../broker/objects.js";
import { Puller, type PullOwner } from "../broker/puller.js";
import { decodeValue, UnsupportedType } from "../format/decode.js";
import { envelopeOf, isNewer, type Opened, open } from "../format/envelope.js";
import { isToken, randomToken } from "../format/names.js";
import type { ValueQueue } from "./value-queue.js";

/** This is a value that the broker has lent to this process. It must be passed to `acknowledge` or `giveBack`. */
export interface Delivery {
  message: JsMsg;
  opened: Opened;
  /** This tells its stream from a later one of the same name, where its number stands for another message. */
  created: string | undefined;
  value?: unknown;
}

interface Waiter {
  /** It gets `null` if the channel is closed and drained. */
  resolve(delivery: Delivery | null): void;
  reject(reason: unknown): void;
}

/** A call has ended while its value was loading. Its `cause` is what the call throws. */
class Interruption extends Error {}

export class Receiver implements PullOwner {
  readonly purpose: string;
  private readonly queue: ValueQueue;
  private readonly waiters = new Set<Waiter>();
  /** These go by their sequence numbers. */
  private readonly held = new Map<number, Delivery>();
  /**
   * These were ordered for calls that have since ended, and are held too. They go back only when no order is left open,
   * which would otherwise catch them again, behind later values.
   */
  private readonly spare: Delivery[] = [];
  /** A value whose acknowledgement was lost comes again, and so may one that was sent while the broker restarted. */
  private readonly acknowledged = new RecentIds();
  /** These are about to be acknowledged. */
  private readonly finished = new Set<Delivery>();
  private readonly puller: Puller;
  private readonly leases: Leases;
  private readonly mender: Mender;
  /** This wakes when a wait or an answer ends. */
  private readonly changes = new Wakeup();
  private readonly removals = new Wakeup();
  /** These are the answers that are on their way to the broker. */
  private readonly answers = new Set<Promise<void>>();
  /** While values are on their way back, no fetch may overtake them. */
  private returning = 0;
  /** The puller's consumer belongs to the stream that was made at this time. */
  private preparedFor: string | undefined = undefined;
  private watchingEnd = false;
  private hearsRoom = false;
  private closed = false;

  constructor(queue: ValueQueue) {
    const { broker, names } = queue;
    this.queue = queue;
    this.purpose = `receive from the ${queue.title}`;
    this.puller = new Puller(broker, this);
    this.leases = new Leases(broker, names.leaseNotice, () => this.held.values());
    this.mender = new Mender(broker, {
      stream: names.stream,
      consumer: names.receivers,
      subject: names.openSubject,
      acknowledged: this.acknowledged,
      isWaiting: () => this.waiters.size > 0,
      onRemoved: () => broker.notify(names.roomNotice),
    });
    broker.onNotice(names.closeNotice, () => {
      broker.retry(this.purpose, () => queue.look()).then(() => this.watchEnd(), ignore);
    });
    broker.listen({ onLoss: (error) => this.onPullError(error) });
  }

  /** Waits for a value, and gives `null` once the channel is closed and drained. */
  async next(options: WaitOptions | undefined): Promise<Delivery | null> {
    runtime.checkCall(options);
    if (this.closed) throw closedError();
    this.queue.broker.checkOpen();
    if (this.preparedFor !== this.queue.created) this.puller.reset();
    const delivery = this.spare.shift() ?? (await this.wait(options));
    return delivery === null || (await this.unpack(delivery, options)) ? delivery : this.next(options);
  }

  /** Removes a value from the channel. It never rejects, and waits for only the first try. */
  acknowledge(delivery: Delivery): Promise<void> {
    const { broker, names, objects } = this.queue;
    const { id, object } = delivery.opened.fields;
    if (isToken(id)) this.acknowledged.add(id);
    return this.answer(delivery, "+ACK", async () => {
      broker.notify(names.roomNotice);
      if (isToken(object)) await objects.remove(object);
    });
  }

  /**
   * Acknowledges a value in the event loop's next turn. A loop that is left by `break` looks just like one that is left
   * by a throw, and by then a throw that nobody catches has ended the process.
   */
  acknowledgeSoon(delivery: Delivery): void {
    this.finished.add(delivery);
    setImmediate(() => this.finished.delete(delivery) && this.acknowledge(delivery));
  }

  /** Puts a value back at the front of the channel. It never rejects. */
  async giveBack(delivery: Delivery): Promise<void> {
    this.returning++;
    await this.answer(delivery, "-NAK", ignore);
    this.returning--;
    this.puller.pull();
  }

  /** Rejects what waits, and gives back what a loop's body still has, since it can no longer be acknowledged. */
  async close(): Promise<void> {
    this.closed = true;
    this.onPullError(closedError());
    await this.puller.stop();
    // A receive that has just been given its value acknowledges it within this turn.
    await new Promise(setImmediate);
    for (const delivery of this.held.values()) {
      if (this.finished.delete(delivery)) this.acknowledge(delivery);
      else this.giveBack(delivery);
    }
    this.leases.stop();
    await this.changes.until(() => this.answers.size === 0, this.queue.broker.connected ? REQUEST_TIMEOUT_MS : 0);
  }

  async prepare(): Promise<ConsumerInfo> {
    const { queue } = this;
    if ((await queue.look()) === undefined) throw queue.closedError();
    this.preparedFor = queue.created;
    this.watchEnd();
    // After a restart, a broker relearns the ids of its messages only when it is first asked about one. That must be
    // before any is removed, or a sender's retry would store that one again.
    if (queue.replicas === 1) await queue.probe(randomToken());
    const consumer = await queue.consumer();
    this.leases.follow(consumer);
    this.mender.suspect();
    return consumer;
  }

  room(): number {
    return this.returning > 0 ? 0 : this.waiters.size;
  }

  take(message: JsMsg): void {
    const delivery = { message, opened: open(message.data), created: this.queue.created };
    const held = this.held.get(message.seq);
    const [waiter] = this.waiters;
    if (held !== undefined && held.created === delivery.created) held.message = message;
    else if (this.acknowledged.has(delivery.opened.fields.id as string)) this.acknowledge(delivery);
    else {
      this.held.set(message.seq, delivery);
      if (waiter !== undefined) waiter.resolve(delivery);
      else if (this.spare.push(delivery) > 1) this.spare.sort((a, b) => a.message.seq - b.message.seq);
    }
  }

  onOrdersEnded(): void {
    for (const delivery of this.spare.splice(0)) this.giveBack(delivery);
  }

  /** A notice may have been missed, or a replica that was once killed may have taken over. */
  onIdle(): void {
    this.mender.suspect();
    this.queue.look().then(() => this.watchEnd(), ignore);
  }

  onPullError(error: Error): void {
    for (const waiter of this.waiters) waiter.reject(error);
  }

  private wait(options: WaitOptions | undefined): Promise<Delivery | null> {
    return new Promise((resolve, reject) => {
      const ending =
        <T>(settle: (outcome: T) => void) =>
        (outcome: T): void => {
          stopWatching();
          this.waiters.delete(waiter);
          this.changes.wake();
          settle(outcome);
        };
      const waiter: Waiter = { resolve: ending(resolve), reject: ending(reject) };
      const stopWatching = watch(options, `A receive from the ${this.queue.title}`, (reason) => {
        const isBrief = reason instanceof TimeoutError && (options?.timeout as number) < ROUND_TRIP_MS;
        if (isBrief) this.lastChance(waiter).finally(() => waiter.reject(reason));
        else waiter.reject(reason);
      });
      this.waiters.add(waiter);
      this.puller.pull();
      this.mender.resume();
      this.watchEnd();
    });
  }

  /** A value that is ready beats even a time-out of 0, and so does the channel's end. It never rejects. */
  private async lastChance(waiter: Waiter): Promise<void> {
    const { queue } = this;
    if (!queue.broker.connected) return;
    const stream = await queue.look().catch(ignore);
    if (queue.closed || (stream?.state.messages ?? 0) > this.held.size) {
      await this.changes.until(() => !this.waiters.has(waiter), ROUND_TRIP_MS);
    }
  }

  /**
   * Decodes a delivery, and returns `false` if it proves to be one that has been received before. One that cannot be
   * read here is kept for others, and one that nobody can read is dropped.
   */
  private async unpack(delivery: Delivery, options: WaitOptions | undefined): Promise<boolean> {
    const { message, opened } = delivery;
    let isLoading = false;
    try {
      const { object } = envelopeOf(opened, "value");
      isLoading = true;
      const bytes = object === undefined ? opened.value : await this.load(object, options);
      isLoading = false;
      delivery.value = decodeValue(bytes);
      return true;
    } catch (error) {
      if (error instanceof Interruption) {
        if (this.held.get(message.seq) === delivery) this.giveBack(delivery);
        throw error.cause;
      }
      const isSound = isNewer(opened) || error instanceof LimitError || error instanceof UnsupportedType;
      if (isSound || (isLoading && !(error instanceof MissingObject))) {
        // It comes again when its lease ends, and meanwhile the values behind it can be received.
        this.held.delete(message.seq);
      } else {
        if (error instanceof BrokerError) error.bytes = Uint8Array.from(message.data);
        await this.acknowledge(delivery);
        if (error instanceof RemovedObject) return false;
      }
      throw error;
    }
  }

  /**
   * Loads a large value. One that has begun to arrive outlasts the call's time-out for as long as the link is up, or a
   * loop with a short time-out could never receive it.
   */
  private async load(object: string, options: WaitOptions | undefined): Promise<Buffer> {
    const { broker, objects, title } = this.queue;
    const stops: (() => void)[] = [];
    try {
      return await new Promise((resolve, reject) => {
        const interrupt = (cause: unknown): void => reject(new Interruption("", { cause }));
        if (options?.signal?.aborted) return interrupt(options.signal.reason);
        const onEnd = (reason: unknown): void => {
          const isLate = reason instanceof TimeoutError && reason !== options?.signal?.reason;
          if (isLate && broker.connected) stops.push(broker.listen({ onDisconnect: () => interrupt(reason) }));
          else interrupt(reason);
        };
        stops.push(watch(options, `A receive from the ${title}`, onEnd));
        objects.load(object).then((bytes) => (this.closed ? interrupt(closedError()) : resolve(bytes)), reject);
      });
    } finally {
      for (const stop of stops) stop();
    }
  }

  /** Answers a delivery until the broker has heard, and then calls `onHeard`. It resolves after the first try. */
  private answer(delivery: Delivery, verb: "+ACK" | "-NAK", onHeard: () => unknown): Promise<void> {
    const { queue } = this;
    const { broker } = queue;
    const { message, created } = delivery;
    if (this.held.get(message.seq) === delivery) this.held.delete(message.seq);
    return new Promise((resolve) => {
      let tries = broker.connected ? 0 : 1;
      const attempt = async (timeout: number): Promise<void> => {
        try {
          if (tries++ > 0) await queue.look();
          if (created === queue.created) await broker.unlessCut(broker.answer(message, verb, timeout));
        } catch (error) {
          resolve();
          throw error;
        }
      };
      const answer = broker
        .retry(this.purpose, attempt)
        .then(async () => {
          const heard = onHeard();
          resolve();
          await heard;
        })
        .catch(ignore)
        .then(() => {
          resolve();
          this.answers.delete(answer);
          this.changes.wake();
        });
      this.answers.add(answer);
      if (!broker.connected) resolve();
    });
  }

  /**
   * While calls wait on a closed channel, this looks whether it is drained. A value that another process holds may yet
   * come back, so it counts until that process acknowledges it.
   */
  private watchEnd(): void {
    if (this.watchingEnd || !this.queue.closed || this.waiters.size === 0) return;
    this.watchingEnd = true;
    detached(async () => {
      try {
        for (let looks = 1; this.waiters.size > 0 && this.queue.closed; looks++) {
          // A value that is there comes sooner than this, and spares the look.
          await this.removals.wait(backoff(looks));
          if (this.waiters.size > 0) await this.queue.broker.retry(this.purpose, () => this.endIfDrained());
        }
      } catch (error) {
        this.onPullError(error as Error);
      }
      this.watchingEnd = false;
    });
  }

  private async endIfDrained(): Promise<void> {
    const { queue } = this;
    if (!this.hearsRoom) queue.broker.onNotice(queue.names.roomNotice, () => this.removals.wake());
    this.hearsRoom = true;
    // Only what was held all through the look is sure to be among the messages that it counted.
    const isDrained = async (): Promise<boolean> => {
      const before = [...this.held].flatMap(([sequence, { created }]) => (created === queue.created ? sequence : []));
      const info = await queue.look();
      if (info === undefined) throw queue.closedError();
      return queue.closed && info.state.messages <= before.filter((sequence) => this.held.has(sequence)).length;
    };
    if (!(await isDrained())) return;
    // A send that came just before the close may not have been stored yet.
    await queue.probe(randomToken());
    if (await isDrained()) for (const waiter of this.waiters) waiter.resolve(null);
  }
}
