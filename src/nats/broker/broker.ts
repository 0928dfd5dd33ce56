// A broker is the open connection. It knows whether the link is up, and carries requests across an outage.

import type { JetStreamClient, JetStreamManager, JsMsg } from "@nats-io/jetstream";
import type { NatsConnection } from "@nats-io/transport-node";
import { ClosedError } from "millrace";
import { Batch } from "../base/batch.js";
import { BrokerError } from "../base/errors.js";
import { LONGEST_REQUEST_MS, REQUEST_TIMEOUT_MS } from "../base/tuning.js";
import { backoff, Grace, grace, ignore, Wakeup } from "../base/waits.js";
import { NOTICES } from "../format/names.js";
import type { Clients } from "./clients.js";
import { isTransient, reasonOf, Stall } from "./faults.js";
import { Publisher } from "./publisher.js";

interface Settings {
  /** This names the broker in errors, and has no credentials. */
  address: string;
  replicas: number;
  outageTimeout: number;
  inboxPrefix: string | undefined;
}

export interface LinkListener {
  onDisconnect?(): void;
  onReconnect?(): void;
  /** The link has been down for `outageTimeout`, or has ended for good. What is pending must reject. */
  onLoss?(error: Error): void;
}

/** The headers of a message count towards the broker's limit on its size. */
const HEADER_BYTES = 256;

export class Broker {
  readonly clients: Clients;
  readonly connection: NatsConnection;
  readonly manager: JetStreamManager;
  readonly jetstream: JetStreamClient;
  readonly publisher: Publisher;
  readonly settings: Settings;
  /** This resolves when the connection has ended, with the error unless `close` ended it. */
  readonly closed: Promise<Error | undefined>;
  connected = true;
  /** This is the most that one message can hold. */
  largestMessage = 0;
  /** Every call throws this once the connection has ended. */
  private ending: Error | undefined = undefined;
  private readonly listeners = new Set<LinkListener>();
  private readonly requests = new Set<(error: Error) => void>();
  private readonly changes = new Wakeup();
  private readonly outgoing = new Batch();
  private stopOutageAlarm = ignore;
  private hasWarned = false;

  constructor(clients: Clients, connection: NatsConnection, manager: JetStreamManager, settings: Settings) {
    this.clients = clients;
    this.connection = connection;
    this.manager = manager;
    this.jetstream = clients.jetstream.jetstream(connection, { timeout: REQUEST_TIMEOUT_MS });
    this.publisher = new Publisher(clients, connection, this.outgoing, settings.inboxPrefix);
    this.settings = settings;
    this.readLimits();
    this.closed = connection.closed().then((error) => {
      if (this.ending !== undefined) return undefined;
      const reason = error ? reasonOf(error) : "no more attempts to reconnect";
      this.end(new BrokerError(`The connection to ${settings.address} has ended (${reason}). Connect again.`));
      return this.ending;
    });
    this.followLink();
  }

  get ended(): boolean {
    return this.ending !== undefined;
  }

  listen(listener: LinkListener): () => void {
    this.listeners.add(listener);
    return () => void this.listeners.delete(listener);
  }

  checkOpen(): void {
    if (this.ending !== undefined) throw this.ending;
  }

  /**
   * Makes a request until the broker has answered it, so the request must do no harm if it is made twice. `what` goes
   * after "Could not" in an error. The signal is heeded only between tries, when no outcome is awaited.
   */
  async retry<T>(what: string, request: (timeout: number) => Promise<T>, signal?: AbortSignal): Promise<T> {
    let patience: Grace | undefined;
    let reason = "the link is down";
    try {
      for (let failures = 0; ; ) {
        this.checkOpen();
        if (this.connected) {
          try {
            return await this.unlessCut(request(Math.min(REQUEST_TIMEOUT_MS * (failures + 1), LONGEST_REQUEST_MS)));
          } catch (error) {
            this.checkOpen();
            if (!isTransient(error) && !this.connection.isClosed()) throw this.refusal(what, error);
            reason = reasonOf(error);
            failures++;
          }
        }
        patience ??= new Grace(this.settings.outageTimeout, signal);
        if (patience.isOver) throw this.outage(`Could not ${what}`, reason);
        await this.changes.wait(this.connected ? backoff(failures) : undefined, patience.signal);
        signal?.throwIfAborted();
      }
    } finally {
      patience?.stop();
    }
  }

  /** Follows a request, but rejects as soon as the link breaks. The client would wait for its time-out. */
  unlessCut<T>(request: Promise<T>): Promise<T> {
    const { requests } = this;
    return new Promise((resolve, reject) => {
      requests.add(reject);
      request.then(
        (answer) => requests.delete(reject) && resolve(answer),
        (error: unknown) => requests.delete(reject) && reject(error),
      );
    });
  }

  /** Tells whoever listens now. A notice is only ever a wake-up, so its listeners look again after a reconnect. */
  notify(subject: string, text = ""): void {
    if (this.connected) this.connection.publish(subject, text);
  }

  /** Calls `listener` for each notice, until the function that it returns is called. */
  onNotice(subject: string, listener: (text: string) => void): () => void {
    this.checkOpen();
    const subscription = this.connection.subscribe(subject, {
      callback: (error, message) => void (error === null && listener(message.string())),
    });
    return () => subscription.unsubscribe();
  }

  /** Acknowledges a delivery, and does not wait. If that is lost, the message comes again. */
  acknowledge(message: JsMsg): void {
    this.outgoing.add(() => this.connection.isClosed() || message.ack());
  }

  /**
   * Acknowledges a delivery or gives it back, and resolves once the broker has heard. The client's own methods make
   * only one try for each message, so this uses the subject that they use.
   */
  async answer(message: JsMsg, verb: "+ACK" | "-NAK", timeout: number): Promise<void> {
    await this.connection.request((message as JsMsg & { reply: string }).reply, verb, { timeout });
  }

  async close(): Promise<void> {
    if (this.ending !== undefined) return;
    this.outgoing.flush();
    const flushed = this.connected ? this.connection.flush().catch(ignore) : undefined;
    this.end(closedError());
    await new Promise<void>((resolve) => {
      const stop = grace(REQUEST_TIMEOUT_MS, resolve);
      Promise.resolve(flushed).then(stop).then(resolve);
    });
    await this.connection.close();
  }

  private refusal(what: string, error: unknown): unknown {
    const isOurs = String((error as BrokerError)?.code).startsWith("ERR_MILLRACE_");
    return isOurs ? error : new BrokerError(`Could not ${what}: the broker says ${reasonOf(error)}`, { cause: error });
  }

  private outage(start: string, reason: string): BrokerError {
    const { address, outageTimeout } = this.settings;
    return new BrokerError(
      `${start}: the broker at ${address} has not answered for ${outageTimeout} ms (${reason}). Bring it back, or ` +
        "wait longer with connect({ outageTimeout }).",
    );
  }

  private readLimits(): void {
    this.largestMessage = (this.connection.info?.max_payload ?? 0) - HEADER_BYTES;
  }

  private async followLink(): Promise<void> {
    for await (const status of this.connection.status()) {
      if (this.ending !== undefined) return;
      if (status.type === "error" && status.error instanceof this.clients.transport.PermissionViolationError) {
        this.onForbidden(status.error);
      } else if (status.type === "disconnect" && this.connected) {
        this.connected = false;
        this.armOutageAlarm();
        this.cutRequests();
        for (const listener of this.listeners) listener.onDisconnect?.();
      } else if (status.type === "reconnect") {
        this.connected = true;
        this.stopOutageAlarm();
        this.readLimits();
        this.changes.wake();
        for (const listener of this.listeners) listener.onReconnect?.();
      }
    }
  }

  private onForbidden(error: Error & { subject: string }): void {
    this.publisher.fail(error, error.subject);
    // Nothing awaits a notice, so no call would report this.
    if (this.hasWarned || !error.subject.startsWith(NOTICES)) return;
    this.hasWarned = true;
    process.emitWarning(
      `The broker says ${reasonOf(error)}. Until this user may publish and subscribe to ${NOTICES}>, running tasks ` +
        "are not cancelled, and channels are slow to notice room and closing.",
      { code: "MILLRACE_NO_NOTICES" },
    );
  }

  private cutRequests(): void {
    const error = new Stall("the link broke");
    for (const reject of this.requests) reject(error);
    this.requests.clear();
    this.publisher.fail(error);
  }

  /** A call that begins later in the outage gives up by itself, in `retry`. */
  private armOutageAlarm(): void {
    this.stopOutageAlarm = grace(this.settings.outageTimeout, () => {
      const error = this.outage("Gave up waiting", "the link is down");
      for (const listener of this.listeners) listener.onLoss?.(error);
    });
  }

  private end(error: Error): void {
    this.ending = error;
    this.connected = false;
    this.stopOutageAlarm();
    this.cutRequests();
    this.changes.wake();
    for (const listener of this.listeners) listener.onLoss?.(error);
  }
}

export function closedError(): ClosedError {
  return new ClosedError("The connection to the cluster has been closed");
}
