// These functions create streams and consumers, or find them. Many processes may do that at once.

import type { ConsumerConfig, ConsumerInfo, PubAck, StreamConfig, StreamInfo } from "@nats-io/jetstream";
import { REQUEST_TIMEOUT_MS } from "../base/tuning.js";
import type { Broker } from "./broker.js";
import { Code, hasCode, isTransient, Stall } from "./faults.js";

export const toNanos = (ms: number): number => ms * 1e6;
export const toMillis = (nanos: number): number => nanos / 1e6;

/** Many receivers may each have a few fetches waiting. The broker's default is 512. */
const MOST_WAITING_FETCHES = 100_000;

/** Returns a stream's state, or `undefined` if there is no such stream. It makes one try. */
export async function findStream({ manager }: Broker, name: string): Promise<StreamInfo | undefined> {
  try {
    return await manager.streams.info(name);
  } catch (error) {
    if (hasCode(error, Code.STREAM_NOT_FOUND)) return undefined;
    throw error;
  }
}

/**
 * If two processes create a stream at the same moment, the broker may tell one that the subjects are taken. This
 * returns the stream if that is what `error` means.
 */
export async function createdMeanwhile(broker: Broker, name: string, error: unknown): Promise<StreamInfo | undefined> {
  return hasCode(error, Code.SUBJECTS_OVERLAP) ? findStream(broker, name) : undefined;
}

/** Makes one try to send a message that is never stored, since it expects a sequence number that cannot be. */
export function sendProbe({ jetstream }: Broker, subject: string, id?: string): Promise<PubAck> {
  const expect = { lastSequence: Number.MAX_SAFE_INTEGER };
  return jetstream.publish(subject, "", { msgID: id, expect, timeout: REQUEST_TIMEOUT_MS });
}

/**
 * Throws an error that is worth another try if another process is still creating a stream. nats-server 2.9 shows a
 * stream before it has its storage, and crashes if it is read or updated then. It takes no messages until it is whole,
 * so this sends it a probe. A replicated stream shows itself only once it has a leader.
 */
export async function checkCreated(broker: Broker, { config, state }: StreamInfo): Promise<void> {
  const subject = config.subjects?.[0]?.replace(/[*>]/g, "probe");
  if (subject === undefined || state.last_seq > 0 || config.num_replicas > 1) return;
  await sendProbe(broker, subject).catch((error: unknown) => {
    if (isTransient(error)) throw new Stall("the stream is being created");
  });
}

/** Finds a stream or creates it from `initial`, and gives it the `required` settings. It makes one try. */
export async function ensureStream(
  broker: Broker,
  initial: Partial<StreamConfig> & { name: string },
  required: Partial<StreamConfig>,
): Promise<StreamInfo> {
  const { streams } = broker.manager;
  const add = (): Promise<StreamInfo> =>
    streams
      .add({ ...initial, ...required })
      .catch(async (error: unknown) => (await createdMeanwhile(broker, initial.name, error)) ?? Promise.reject(error));
  const info = (await findStream(broker, initial.name)) ?? (await add());
  await checkCreated(broker, info);
  const differs = Object.entries(required).some(([key, value]) => info.config[key as keyof StreamConfig] !== value);
  return differs ? streams.update(initial.name, required) : info;
}

/** Finds a durable pull consumer or creates it. It makes one try. */
export async function ensureConsumer(
  { manager }: Broker,
  stream: string,
  name: string,
  initial: Partial<ConsumerConfig>,
): Promise<ConsumerInfo> {
  try {
    const consumer = await manager.consumers.info(stream, name);
    const { config, state } = await manager.streams.info(stream);
    if (config.num_replicas > 1 || consumer.delivered.stream_seq <= state.last_seq) return consumer;
    // The stream has lost its end, as in a power cut. The consumer would skip the messages that take those numbers.
    await manager.consumers.delete(stream, name);
  } catch (error) {
    if (!hasCode(error, Code.CONSUMER_NOT_FOUND)) throw error;
  }
  return manager.consumers.add(stream, {
    durable_name: name,
    ack_policy: "explicit",
    max_ack_pending: -1,
    max_waiting: MOST_WAITING_FETCHES,
    ...initial,
  });
}

export function leaseOf({ config }: ConsumerInfo): number {
  return toMillis(config.ack_wait as number);
}

/**
 * Gives a consumer a new lease, if one is asked for. Those who hold messages hear of it before, so that they renew
 * theirs in time for a shorter one, and again after, so that they read it.
 */
export async function changeLease(
  broker: Broker,
  consumer: ConsumerInfo,
  lease: number | undefined,
  notice: string,
): Promise<ConsumerInfo> {
  if (lease === undefined || lease === leaseOf(consumer)) return consumer;
  broker.notify(notice);
  const info = await broker.manager.consumers
    .update(consumer.stream_name, consumer.name, { ack_wait: toNanos(lease) })
    .catch((error: unknown) => {
      throw hasCode(error, Code.CONSUMER_NOT_FOUND) ? new Stall("the consumer is being made afresh") : error;
    });
  broker.notify(notice);
  return info;
}
