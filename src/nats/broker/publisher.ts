// A publisher stores messages in streams, and matches the broker's confirmations to them.
//
// It sends just what the JetStream client's `publish` does. But that makes a timer, five promises and an error with a
// stack for every message, even one that succeeds, which together cost more than the rest of a small task.

import type { ApiError } from "@nats-io/jetstream";
import type { Msg, NatsConnection, Subscription } from "@nats-io/transport-node";
import type { Batch } from "../base/batch.js";
import { Table } from "../base/table.js";
import type { Clients } from "./clients.js";
import { Stall } from "./faults.js";

interface Unconfirmed {
  number: number;
  subject: string;
  deadline: number;
  resolve(sequence: number): void;
  reject(error: unknown): void;
}

const NO_RESPONDERS = 503;

export class Publisher {
  private readonly clients: Clients;
  private readonly connection: NatsConnection;
  private readonly outgoing: Batch;
  /** A confirmation comes to this prefix, followed by its message's number. */
  private readonly inbox: string;
  private readonly unconfirmed = new Table<number, Unconfirmed>();
  private subscription: Subscription | undefined = undefined;
  private published = 0;
  private timer: NodeJS.Timeout | undefined = undefined;
  private timerDue = Number.POSITIVE_INFINITY;

  constructor(clients: Clients, connection: NatsConnection, outgoing: Batch, inboxPrefix: string | undefined) {
    this.clients = clients;
    this.connection = connection;
    this.outgoing = outgoing;
    this.inbox = `${clients.transport.createInbox(inboxPrefix)}.`;
  }

  /** Makes one try to store a message, and gives its sequence number. The broker drops a repeated `id`. */
  store(subject: string, data: Uint8Array, id: string | undefined, timeout: number): Promise<number> {
    return new Promise((resolve, reject) => {
      const number = ++this.published;
      const deadline = performance.now() + timeout;
      this.unconfirmed.set(number, { number, subject, deadline, resolve, reject });
      this.watch(deadline);
      this.outgoing.add(() => this.send(number, subject, data, id));
    });
  }

  /** Fails the messages that wait for a confirmation: those on one subject, or else all. */
  fail(error: unknown, subject?: string): void {
    for (const message of this.unconfirmed.values()) {
      if (subject === undefined || subject === message.subject) this.unconfirmed.take(message.number)?.reject(error);
    }
  }

  private send(number: number, subject: string, data: Uint8Array, id: string | undefined): void {
    if (!this.unconfirmed.has(number)) return;
    try {
      this.subscription ??= this.subscribe();
      const headers = id === undefined ? undefined : this.clients.transport.headers();
      headers?.set("Nats-Msg-Id", id as string);
      this.connection.publish(subject, data, { reply: this.inbox + number, headers });
    } catch (error) {
      this.unconfirmed.take(number)?.reject(error);
    }
  }

  private subscribe(): Subscription {
    return this.connection.subscribe(`${this.inbox}*`, {
      callback: (error, answer) => {
        if (error === null) return this.confirm(answer);
        this.subscription = undefined;
        this.fail(error);
      },
    });
  }

  private confirm(answer: Msg): void {
    const message = this.unconfirmed.take(Number(answer.subject.slice(this.inbox.length)));
    try {
      message?.resolve(this.sequenceIn(answer, message.subject));
    } catch (error) {
      message?.reject(error);
    }
  }

  /** Throws what the JetStream client would, if the answer is no confirmation. */
  private sequenceIn(answer: Msg, subject: string): number {
    const { transport, jetstream } = this.clients;
    if (answer.data.length === 0 && answer.headers?.code === NO_RESPONDERS) {
      throw new transport.NoRespondersError(subject);
    }
    const { error, seq } = answer.json<{ error?: ApiError; seq?: unknown }>();
    if (error !== undefined) throw new jetstream.JetStreamApiError(error);
    if (typeof seq !== "number") throw new jetstream.JetStreamError("something that is no confirmation");
    return seq;
  }

  /** One timer serves all messages. It is set for the earliest deadline. */
  private watch(deadline: number): void {
    if (deadline >= this.timerDue) return;
    clearTimeout(this.timer);
    this.timerDue = deadline;
    // If the event loop was held up, confirmations may be waiting in the socket, which is read after the timers.
    const expireSoon = (): unknown => setImmediate(() => this.expire());
    this.timer = setTimeout(expireSoon, Math.max(deadline - performance.now(), 1)).unref();
  }

  private expire(): void {
    const now = performance.now();
    this.timerDue = Number.POSITIVE_INFINITY;
    for (const { number, deadline } of this.unconfirmed.values()) {
      if (deadline <= now) this.unconfirmed.take(number)?.reject(new Stall("timeout"));
      else this.watch(deadline);
    }
  }
}
