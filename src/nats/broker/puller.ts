// A puller keeps just as many messages on order from a consumer as its owner has room for, through any outage.

import type { Consumer, ConsumerInfo, ConsumerMessages, JsMsg } from "@nats-io/jetstream";
import type { Subscription } from "@nats-io/transport-node";
import { detached } from "../base/runtime.js";
import { FETCH_EXPIRY_MS, FETCH_HEARTBEAT_MS, IDLE_FETCHES, REQUEST_TIMEOUT_MS } from "../base/tuning.js";
import { backoff, ignore, Wakeup } from "../base/waits.js";
import type { Broker } from "./broker.js";
import { Stall } from "./faults.js";

export interface PullOwner {
  /** This goes after "Could not" in an error. */
  readonly purpose: string;
  /** Makes one try to find the consumer, or to create it. It is called first, and again after any trouble. */
  prepare(): Promise<ConsumerInfo>;
  /** Returns how many more messages it wants now. Some that were ordered earlier may come all the same. */
  room(): number;
  take(message: JsMsg): void;
  /** Hears that no more messages will come until more are ordered. */
  onOrdersEnded?(): void;
  /** Hears that nothing has come for a long time. */
  onIdle?(): void;
  /** Hears that nothing can be pulled. The puller goes on trying for as long as there is room. */
  onPullError(error: Error): void;
}

export class Puller {
  private readonly broker: Broker;
  private readonly owner: PullOwner;
  private readonly fetches = new Set<ConsumerMessages>();
  private readonly changes = new Wakeup();
  private readonly stopListening: () => void;
  private consumer: Consumer | undefined = undefined;
  private preparing = false;
  /** Once it is stopped it orders no more, and once it is hurried it withdraws its orders too. */
  private stopped = false;
  private hurried = false;
  private idleFetches = 0;
  /** This many messages have been asked for, and have not come. */
  private ordered = 0;
  private running = 0;
  private failures = 0;
  /** This is what ended the latest fetch, if the broker will refuse the next one too. */
  private refusal: unknown = undefined;

  constructor(broker: Broker, owner: PullOwner) {
    this.broker = broker;
    this.owner = owner;
    // The client would order the whole of each fetch again after a reconnect, whatever had come of it.
    this.stopListening = broker.listen({ onDisconnect: () => this.reset() });
  }

  /** Orders more, if there is room. Each fetch at least doubles the order, so few are ever open. */
  pull(): void {
    if (this.stopped || this.preparing || this.broker.ended) return;
    const count = this.owner.room() - this.ordered;
    if (count <= 0 || count < this.ordered) return;
    const { consumer } = this;
    detached(() => (consumer === undefined ? this.prepare() : this.fetch(consumer, count)));
  }

  /**
   * Orders no more, and resolves once all orders have been met or have expired. Only so is no delivery lost: the broker
   * may be making one just as an order is withdrawn.
   */
  async finish(): Promise<void> {
    this.stopped = true;
    this.changes.wake();
    await this.changes.until(() => this.running === 0, FETCH_EXPIRY_MS + REQUEST_TIMEOUT_MS);
    await this.stop();
  }

  /** Withdraws the orders, and resolves once the owner has been given what had already left the broker. */
  async stop(): Promise<void> {
    this.stopped = true;
    this.hurried = true;
    this.stopListening();
    this.changes.wake();
    for (const fetch of this.fetches) this.drain(fetch);
    await this.changes.until(() => this.running === 0, REQUEST_TIMEOUT_MS);
    this.reset();
  }

  /** Forgets the consumer, and drops what was ordered from it. */
  reset(): void {
    this.consumer = undefined;
    for (const fetch of this.fetches) fetch.stop();
  }

  /** To stop a fetch drops what is on its way, which then waits out its lease. To drain its subscription does not. */
  private drain(fetch: ConsumerMessages): void {
    const { sub } = fetch as { sub?: Subscription };
    if (sub === undefined || !this.broker.connected) fetch.stop();
    else sub.drain().catch(ignore);
  }

  private async prepare(): Promise<void> {
    const { broker, owner } = this;
    this.preparing = true;
    try {
      if (this.failures > 0) await this.changes.wait(backoff(this.failures));
      const info = await broker.retry(owner.purpose, async () => {
        const { refusal } = this;
        this.refusal = undefined;
        if (refusal !== undefined) throw refusal;
        return this.stopped ? undefined : owner.prepare();
      });
      if (info !== undefined) this.consumer = broker.jetstream.consumers.getConsumerFromInfo(info);
    } catch (error) {
      this.failures++;
      if (!this.stopped && !broker.ended) owner.onPullError(error as Error);
    }
    this.preparing = false;
    this.pull();
  }

  private async fetch(consumer: Consumer, count: number): Promise<void> {
    let left = count;
    let fetch: ConsumerMessages | undefined;
    this.ordered += count;
    this.running++;
    try {
      if (!this.broker.connected) throw new Stall();
      fetch = await consumer.fetch({
        max_messages: count,
        expires: FETCH_EXPIRY_MS,
        idle_heartbeat: FETCH_HEARTBEAT_MS,
      });
      this.fetches.add(fetch);
      if (this.hurried) this.drain(fetch);
      for await (const message of fetch) {
        this.failures = 0;
        if (left > 0) {
          left--;
          this.ordered--;
        }
        this.owner.take(message);
        if (this.ordered === 0) this.owner.onOrdersEnded?.();
        this.pull();
      }
      this.idleFetches = left === count ? this.idleFetches + 1 : 0;
      if (this.idleFetches >= IDLE_FETCHES && this.broker.connected && !this.stopped) {
        this.idleFetches = 0;
        this.owner.onIdle?.();
      }
    } catch (error) {
      // The consumer has a new leader or is gone, or the broker has fallen silent.
      this.failures++;
      if (this.consumer === consumer) this.consumer = undefined;
      if (/^Permission/.test((error as Error).name)) this.refusal = error;
    }
    if (fetch !== undefined) this.fetches.delete(fetch);
    this.ordered -= left;
    this.running--;
    if (this.ordered === 0) this.owner.onOrdersEnded?.();
    this.changes.wake();
    this.pull();
  }
}
