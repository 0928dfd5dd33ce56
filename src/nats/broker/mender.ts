// A broker writes a stream's removals and its consumer's acknowledgements to the disk at different times. So one that
// is killed may come back with the two at odds, and nats-server 2.9 never puts that right:
//   - A message that was removed is back, but counts as acknowledged. It takes up a channel's room for ever.
//   - A message that was removed counts as unacknowledged. Each try to deliver it again holds up all the others.
//
// The mender looks for both after any trouble. It removes the messages that this process remembers acknowledging. If
// the counts still differ while nothing moves, it makes the consumer afresh, which delivers all that the stream holds.

import type { ConsumerInfo, MsgRequest } from "@nats-io/jetstream";
import type { RecentIds } from "../base/recent-ids.js";
import { detached } from "../base/runtime.js";
import { MEND_AFTER_MS, MEND_LOOK_MS } from "../base/tuning.js";
import { ignore } from "../base/waits.js";
import { open } from "../format/envelope.js";
import type { Broker } from "./broker.js";

export interface Patient {
  stream: string;
  consumer: string;
  subject: string;
  acknowledged: RecentIds;
  /** Says whether this process is waiting for a message. */
  isWaiting(): boolean;
  onRemoved?(): void;
}

function progressOf({ created, delivered, num_ack_pending, num_pending }: ConsumerInfo): string {
  return [created, delivered.consumer_seq, num_ack_pending, num_pending].join();
}

export class Mender {
  private readonly broker: Broker;
  private readonly patient: Patient;
  private isDue = false;
  private looking = false;
  private hasClaimed = false;
  /** The consumer has been at odds with its stream, in just this state, since this time. */
  private stuck: { state: string; looks: number } | undefined = undefined;

  constructor(broker: Broker, patient: Patient) {
    this.broker = broker;
    this.patient = patient;
  }

  /** Hears that the broker may have been restarted. */
  suspect(): void {
    this.isDue = true;
    this.hasClaimed = false;
    this.resume();
  }

  /** Goes on looking, if that is due. */
  resume(): void {
    if (!this.isDue || this.looking || !this.broker.connected || !this.patient.isWaiting()) return;
    this.looking = true;
    this.isDue = false;
    detached(async () => {
      // Whatever has gone wrong, the puller meets it too, and then suspects again.
      if ((await this.broker.unlessCut(this.isSound()).catch(ignore)) === false) {
        this.isDue = true;
        await new Promise((resolve) => setTimeout(resolve, MEND_LOOK_MS).unref());
      }
      this.looking = false;
      this.resume();
    });
  }

  /** Returns `true` only if the consumer is certainly sound. While it is busy, its counts cannot be compared. */
  private async isSound(): Promise<boolean> {
    const { streams, consumers } = this.broker.manager;
    const { stream, consumer: name } = this.patient;
    const before = await consumers.info(stream, name);
    const { messages, first_seq } = (await streams.info(stream)).state;
    const consumer = await consumers.info(stream, name);
    const surplus = messages - consumer.num_ack_pending - consumer.num_pending;
    const isStalled = consumer.num_pending > 0 && consumer.num_waiting > 0;
    if (surplus === 0 && !isStalled && progressOf(before) === progressOf(consumer)) {
      this.stuck = undefined;
      return true;
    }
    if (!this.hasClaimed && messages > 0) await this.claim(first_seq, consumer.delivered.stream_seq);
    const state = `${progressOf(consumer)},${messages}`;
    // The looks are counted, and not the time, since this process may have been paused between two of them.
    if (state !== this.stuck?.state) this.stuck = { state, looks: 0 };
    else if (++this.stuck.looks * MEND_LOOK_MS >= MEND_AFTER_MS) {
      await consumers.delete(stream, name);
      await consumers.add(stream, consumer.config);
    }
    return false;
  }

  /** Removes the messages between two sequence numbers that this process has acknowledged. */
  private async claim(from: number, to: number): Promise<void> {
    const { streams } = this.broker.manager;
    const { stream, subject, acknowledged } = this.patient;
    this.hasClaimed = true;
    for (let seq = from; seq <= to && !acknowledged.isEmpty; ) {
      const found = await streams.getMessage(stream, { seq, next_by_subj: subject } as MsgRequest);
      if (found === null) return;
      seq = found.seq + 1;
      if (!acknowledged.has(open(found.data).fields.id as string)) continue;
      // The broker may only have been slow to remove it.
      await streams.deleteMessage(stream, found.seq, false).catch(ignore);
      this.patient.onRemoved?.();
    }
  }
}
