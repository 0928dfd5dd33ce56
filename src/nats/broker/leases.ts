// The broker hands a message to somebody else once its holder has been silent for a lease. This renews leases.

import type { ConsumerInfo, JsMsg } from "@nats-io/jetstream";
import { BEATS_PER_LEASE } from "../base/tuning.js";
import { ignore } from "../base/waits.js";
import type { Broker } from "./broker.js";
import { leaseOf } from "./streams.js";

export class Leases {
  lease = 0;
  private readonly broker: Broker;
  private readonly held: () => Iterable<{ message: JsMsg }>;
  private readonly stops: (() => void)[];
  private consumer: ConsumerInfo | undefined = undefined;
  private timer: NodeJS.Timeout | undefined = undefined;
  private stopped = false;

  /** `notice` is the subject on which a change of the lease is announced. */
  constructor(broker: Broker, notice: string, held: () => Iterable<{ message: JsMsg }>) {
    this.broker = broker;
    this.held = held;
    const refresh = (): void => this.refresh();
    this.stops = [broker.onNotice(notice, refresh), broker.listen({ onReconnect: refresh })];
  }

  /** Takes the length of the lease from the consumer's settings. */
  follow(consumer: ConsumerInfo): void {
    this.consumer = consumer;
    if (this.stopped || leaseOf(consumer) === this.lease) return;
    this.lease = leaseOf(consumer);
    clearInterval(this.timer);
    this.timer = setInterval(() => this.renew(), this.lease / BEATS_PER_LEASE).unref();
    this.renew();
  }

  stop(): void {
    this.stopped = true;
    clearInterval(this.timer);
    for (const stop of this.stops) stop();
  }

  private renew(): void {
    if (!this.broker.connected || this.broker.connection.isClosed()) return;
    for (const { message } of this.held()) message.working();
  }

  private refresh(): void {
    const { broker, consumer } = this;
    this.renew();
    if (consumer === undefined) return;
    broker
      .retry("read the lease", () => broker.manager.consumers.info(consumer.stream_name, consumer.name))
      .then((info) => this.follow(info), ignore);
  }
}
