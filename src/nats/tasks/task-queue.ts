// A task queue is what a context has in the broker. Its callers and its servers share this view of it.

import type { ConsumerInfo, StreamConfig } from "@nats-io/jetstream";
import { quote } from "../../shared/base/text.js";
import type { RemoteContextOptions } from "../base/api.js";
import { DEDUPLICATION_MS, DEFAULT_LEASE_MS, DEFAULT_RETENTION_MS, REQUEST_TIMEOUT_MS } from "../base/tuning.js";
import type { Broker } from "../broker/broker.js";
import { Code, hasCode, isTransient, isUnanswered, reasonOf, Stall } from "../broker/faults.js";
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
import { FORMAT, open } from "../format/envelope.js";
import { type ContextNames, contextNames } from "../format/names.js";

type Keeping = Pick<StreamConfig, "max_age" | "duplicate_window" | "num_replicas">;

function agesFor(retention: number): Omit<Keeping, "num_replicas"> {
  return { max_age: toNanos(retention), duplicate_window: toNanos(Math.min(retention, DEDUPLICATION_MS)) };
}

export class TaskQueue {
  readonly broker: Broker;
  readonly name: string;
  readonly title: string;
  readonly names: ContextNames;
  readonly objects: Objects;
  /** These are the settings as last seen. If the broker loses the streams, they are made again from these. */
  keeping: Keeping;
  private lease = DEFAULT_LEASE_MS;
  private repairing: Promise<ConsumerInfo> | undefined = undefined;

  constructor(broker: Broker, name: string) {
    this.broker = broker;
    this.name = name;
    this.title = `context ${quote(name)}`;
    this.names = contextNames(name);
    this.keeping = { ...agesFor(DEFAULT_RETENTION_MS), num_replicas: broker.settings.replicas };
    this.objects = new Objects(broker, this.names.bucket, () => {
      const { max_age, num_replicas } = this.keeping;
      return { max_age, num_replicas };
    });
  }

  /** Creates what is missing, and applies the options that are given. */
  async open(options: RemoteContextOptions): Promise<void> {
    await this.broker.retry(`open the ${this.title}`, async () => {
      await this.ensure(options);
      if (options.replicas !== undefined || options.retention !== undefined) await this.objects.adjust();
    });
  }

  /** Makes one try to create what is missing, and returns the servers' consumer. */
  repair(): Promise<ConsumerInfo> {
    this.repairing ??= this.broker.unlessCut(this.ensure({})).finally(() => {
      this.repairing = undefined;
    });
    return this.repairing;
  }

  /**
   * Stores a message in one of the streams, and returns its sequence number. It returns 0 if the message is no longer
   * `wanted` by the time of the first try. After a try, only another can tell whether the message is there.
   */
  store(what: string, subject: string, data: Uint8Array, id?: string, wanted?: () => boolean): Promise<number> {
    const { broker } = this;
    let tried = false;
    const attempt = (timeout: number): Promise<number> => {
      if (!tried && wanted?.() === false) return Promise.resolve(0);
      tried = true;
      return broker.publisher.store(subject, data, id, timeout);
    };
    const persist = (): Promise<number> =>
      broker.retry(what, (timeout) =>
        attempt(timeout).catch(async (error: unknown) => {
          if (isUnanswered(error)) await this.repair();
          throw error;
        }),
      );
    // Nearly every first try succeeds, so it goes without the cost of `retry`.
    return broker.connected ? attempt(REQUEST_TIMEOUT_MS).catch(persist) : persist();
  }

  /** Gives the servers' consumer, with its counts. After a crash, another process may just be making it afresh. */
  count(): Promise<ConsumerInfo> {
    const { broker, names } = this;
    return broker.retry(`count the tasks of the ${this.title}`, () =>
      broker.manager.consumers.info(names.tasks, names.servers).catch((error: unknown) => {
        if (!hasCode(error, Code.CONSUMER_NOT_FOUND) && !hasCode(error, Code.STREAM_NOT_FOUND)) throw error;
        return this.repair();
      }),
    );
  }

  /** Says whether a task is still in the queue, where it stays until a server has stored its result. */
  holds(sequence: number, id: string): Promise<boolean> {
    return this.broker.retry(`look for a task of the ${this.title}`, async () => {
      try {
        // If the broker has lost the stream, another process may be creating it, and then it must not be read.
        if (!(await findStream(this.broker, this.names.tasks))?.state.last_seq) return false;
        const stored = await this.broker.manager.streams.getMessage(this.names.tasks, { seq: sequence });
        return stored !== null && open(stored.data).fields.id === id;
      } catch (error) {
        if (hasCode(error, Code.STREAM_NOT_FOUND)) return false;
        throw error;
      }
    });
  }

  async remove(sequence: number, id: string): Promise<void> {
    const { broker, names } = this;
    // After the broker has lost a stream, the same number stands for another task.
    if (!(await this.holds(sequence, id))) return;
    await broker.retry(`remove a task of the ${this.title}`, async () => {
      try {
        await broker.manager.streams.deleteMessage(names.tasks, sequence, false);
      } catch (error) {
        const isGone = hasCode(error, Code.DELETE_FAILED) && /not found|no message|EOF/.test(reasonOf(error));
        if (!isGone && !hasCode(error, Code.SEQUENCE_NOT_FOUND)) throw error;
      }
    });
  }

  /** Takes a task out of the queue, so that no server starts it, and then tells the one that may have. */
  async withdraw(sequence: number, id: string): Promise<void> {
    const { broker, names } = this;
    await this.remove(sequence, id);
    await broker.retry(`cancel a task of the ${this.title}`, async () => {
      broker.notify(names.cancelNotice, id);
      await broker.connection.flush().catch(() => Promise.reject(new Stall("the link broke")));
    });
  }

  /** Rejects if this user may not store results. */
  checkResults(): Promise<void> {
    const { broker, names } = this;
    return broker.retry(`store results of the ${this.title}`, async () => {
      await sendProbe(broker, names.resultSubject("nobody")).catch((error: Error) => {
        if (error.name === "RequestError" && !isTransient(error)) throw error;
      });
    });
  }

  private async ensure({ lease, replicas, retention }: RemoteContextOptions): Promise<ConsumerInfo> {
    const { broker, names } = this;
    const describe = (what: string): string => `millrace ${what}, format ${FORMAT}`;
    const queue = { retention: "workqueue", storage: "file" } as const;
    const { config } = await ensureStream(
      broker,
      { ...queue, ...this.keeping, name: names.tasks, subjects: [names.taskSubject], description: describe("tasks") },
      { ...(retention && agesFor(retention)), ...(replicas && { num_replicas: replicas }) },
    );
    const { max_age, duplicate_window, num_replicas } = config;
    const keeping = { max_age, duplicate_window, num_replicas };
    this.keeping = keeping;
    const results = { name: names.results, subjects: [names.resultSubject("*")], description: describe("results") };
    const attempts = { name: names.attempts, subjects: [names.attemptSubject("*")], description: describe("attempts") };
    await ensureStream(broker, { ...queue, ...results }, keeping);
    await ensureStream(broker, { ...attempts, storage: "file", max_msgs_per_subject: 1 }, keeping);
    const found = await ensureConsumer(broker, names.tasks, names.servers, { ack_wait: toNanos(lease ?? this.lease) });
    const consumer = await changeLease(broker, found, lease, names.leaseNotice);
    this.lease = leaseOf(consumer);
    return consumer;
  }
}
