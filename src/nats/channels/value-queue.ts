// A value queue is what a channel has in the broker: a work-queue stream.
//
// A lone broker refuses a value while the stream is full. Replicas must not: in nats-server 2.9, each judges that by
// itself, so a follower that is late to remove a value refuses one that the leader has confirmed, and that one is lost
// if the follower takes over. So there the stream has no limit, and senders look for room.
//
// Closing changes the stream's subject. From then on the broker itself refuses every send, from any process.

import type { ConsumerInfo, StreamInfo } from "@nats-io/jetstream";
import { ClosedError } from "millrace";
import { quote } from "../../shared/base/text.js";
import type { QueueOptions } from "../base/api.js";
import { DEDUPLICATION_MS, DEFAULT_LEASE_MS, ORPHAN_MS } from "../base/tuning.js";
import { ignore } from "../base/waits.js";
import type { Broker } from "../broker/broker.js";
import { Code, hasCode, isFull, isTransient } from "../broker/faults.js";
import { Objects } from "../broker/objects.js";
import {
  changeLease,
  ensureConsumer,
  ensureStream,
  findStream,
  leaseOf,
  sendProbe,
  toNanos,
} from "../broker/streams.js";
import { FORMAT } from "../format/envelope.js";
import { type ChannelNames, channelNames } from "../format/names.js";

export class ValueQueue {
  readonly broker: Broker;
  readonly name: string;
  readonly title: string;
  readonly names: ChannelNames;
  readonly objects: Objects;
  /** These are as last seen. */
  replicas: number;
  capacity = 0;
  closed = false;
  /** This is when the stream was made, and is `undefined` if it has been deleted. */
  created: string | undefined = undefined;
  private brokersLimit = 0;
  private lease = DEFAULT_LEASE_MS;
  private sweptAt = Number.NEGATIVE_INFINITY;

  constructor(broker: Broker, name: string) {
    this.broker = broker;
    this.name = name;
    this.title = `channel ${quote(name)}`;
    this.names = channelNames(name);
    this.replicas = broker.settings.replicas;
    this.objects = new Objects(broker, this.names.bucket, () => ({ max_age: 0, num_replicas: this.replicas }));
  }

  get deleted(): boolean {
    return this.created === undefined;
  }

  /** Says whether senders must look for room, because the broker does not. */
  get isSelfLimited(): boolean {
    return this.capacity < this.brokersLimit;
  }

  /** Creates what is missing, and applies the options that are given. */
  async open(capacity: number, { lease, replicas }: QueueOptions): Promise<void> {
    const { broker, names } = this;
    const copies = replicas ?? broker.settings.replicas;
    const initial = {
      name: names.stream,
      description: `millrace channel, format ${FORMAT}, capacity ${capacity}`,
      subjects: [names.openSubject],
      retention: "workqueue" as const,
      storage: "file" as const,
      discard: "new" as const,
      max_msgs: copies === 1 && Number.isFinite(capacity) ? capacity : -1,
      duplicate_window: toNanos(DEDUPLICATION_MS),
      num_replicas: copies,
    };
    this.note(await broker.retry(`open the ${this.title}`, () => ensureStream(broker, initial, {})));
    this.checkSetting("capacity", this.capacity, capacity);
    this.checkSetting("replicas", this.replicas, replicas ?? this.replicas);
    await broker.retry(`open the ${this.title}`, async () => {
      this.lease = lease ?? this.lease;
      this.lease = leaseOf(await changeLease(broker, await this.consumer(), lease, names.leaseNotice));
    });
    await this.sweep();
  }

  /** Makes one try to find the receivers' consumer, or to create it. */
  async consumer(): Promise<ConsumerInfo> {
    const { broker, names } = this;
    try {
      return await ensureConsumer(broker, names.stream, names.receivers, { ack_wait: toNanos(this.lease) });
    } catch (error) {
      // While the stream is being deleted, the broker has several ways to refuse.
      throw isTransient(error) || (await this.look()) !== undefined ? error : this.closedError();
    }
  }

  /** Makes one try to read the stream's state. It gives `undefined` if the channel has been deleted. */
  async look(): Promise<StreamInfo | undefined> {
    const info = await findStream(this.broker, this.names.stream);
    this.note(info);
    return info;
  }

  /**
   * Makes one try to send a probe, which passes through the broker behind all earlier sends. It returns whether the
   * broker knows a message with this id.
   */
  async probe(id: string): Promise<boolean> {
    const subject = this.closed ? this.names.closedSubject : this.names.openSubject;
    try {
      const { duplicate, seq } = await sendProbe(this.broker, subject, id);
      return duplicate && seq > 0;
    } catch (error) {
      if (hasCode(error, Code.WRONG_LAST_SEQUENCE) || isFull(error)) return false;
      throw error;
    }
  }

  async close(): Promise<boolean> {
    const { broker, names } = this;
    let wasOpen = false;
    await broker.retry(`close the ${this.title}`, async () => {
      await this.look();
      if (this.closed) return;
      wasOpen = true;
      this.note(await broker.manager.streams.update(names.stream, { subjects: [names.closedSubject] }));
    });
    broker.notify(names.closeNotice);
    return wasOpen;
  }

  async delete(): Promise<void> {
    const { broker, names } = this;
    await broker.retry(`delete the ${this.title}`, async () => {
      if ((await this.look()) !== undefined) await broker.manager.streams.delete(names.stream);
      await this.objects.destroy();
    });
    this.note(undefined);
    broker.notify(names.closeNotice);
  }

  closedError(): ClosedError {
    return new ClosedError(`The ${this.title} ${this.deleted ? "has been deleted from the broker" : "is closed"}`);
  }

  /** Now and then, removes the large values of senders that died before they stored the message. It never rejects. */
  async sweep(): Promise<void> {
    if (performance.now() - this.sweptAt < ORPHAN_MS) return;
    this.sweptAt = performance.now();
    const state = (await this.look().catch(ignore))?.state;
    if (state === undefined) return;
    await this.objects.sweep(Date.parse(state.messages > 0 ? state.first_ts : state.last_ts) - ORPHAN_MS).catch(ignore);
  }

  private note(info: StreamInfo | undefined): void {
    this.created = info?.created;
    this.closed = info === undefined || !info.config.subjects.includes(this.names.openSubject);
    if (info === undefined) return;
    const { description = "", max_msgs, num_replicas } = info.config;
    this.replicas = num_replicas;
    this.brokersLimit = max_msgs > 0 ? max_msgs : Number.POSITIVE_INFINITY;
    this.capacity = Number(/capacity (\S+)$/.exec(description)?.[1] ?? this.brokersLimit);
  }

  private checkSetting(name: string, existing: number, wanted: number): void {
    if (existing === wanted) return;
    throw new RangeError(
      `The ${this.title} has ${name} ${existing}, not ${wanted}. Open it with ${existing}, and delete() it if need be.`,
    );
  }
}
