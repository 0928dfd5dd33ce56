// A sender stores one value at a time, since the broker could refuse one as too many and then take the next.

import type { WaitOptions } from "millrace";
import { BrokerError } from "../base/errors.js";
import {
  DEDUPLICATION_MS,
  LONGEST_REQUEST_MS,
  ORPHAN_MS,
  REQUEST_TIMEOUT_MS,
  RUN_OF_SENDS_MS,
} from "../base/tuning.js";
import { backoff, Wakeup, watch } from "../base/waits.js";
import { closedError } from "../broker/broker.js";
import { isFull, isTransient, isUnanswered, reasonOf } from "../broker/faults.js";
import type { Parcel } from "../broker/objects.js";
import { randomToken } from "../format/names.js";
import type { ValueQueue } from "./value-queue.js";

/** This is one value on its way. */
interface Sending {
  parcel: Parcel;
  /** The broker drops a second message with this id. */
  messageId: string;
  /** At this time a try was made whose outcome is not known. */
  doubtSince: number | undefined;
}

/** This is a call, which is either having its turn or waiting for it. */
interface Turn {
  stopper: AbortController;
  begin(): void;
}

export class Sender {
  private readonly queue: ValueQueue;
  private readonly id = randomToken();
  /** The first of these is sending. */
  private readonly turns = new Set<Turn>();
  private readonly room = new Wakeup();
  private readonly progress = new Wakeup();
  /** This is true while the value whose turn it is has been refused for lack of room. */
  private blocked = false;
  private count = 0;
  private listening = false;
  /** Where senders look for room, the channel has room for the sequence numbers up to this. */
  private roomUpTo = 0;
  private lastSequence = 0;
  private storedAt = 0;

  constructor(queue: ValueQueue) {
    this.queue = queue;
  }

  /** Stores encoded values in order, and calls `onSent` after each. */
  async send(values: Buffer[], options: WaitOptions | undefined, onSent?: () => void): Promise<void> {
    const stopper = new AbortController();
    const { signal } = stopper;
    const begun = new Wakeup();
    const turn = { stopper, begin: () => begun.wake() };
    const stopWatching = watch(options, `A send to the ${this.queue.title}`, (reason) => stopper.abort(reason));
    this.turns.add(turn);
    try {
      if (this.turns.size > 1) await begun.wait(undefined, signal);
      for (const value of values) {
        signal.throwIfAborted();
        await this.store(value, signal);
        onSent?.();
      }
    } finally {
      stopWatching();
      const [first] = this.turns;
      this.turns.delete(turn);
      if (first === turn) this.turns.values().next().value?.begin();
      this.progress.wake();
    }
  }

  /** Resolves once the sends that have been called so far have ended, or the channel is too full for them. */
  async flush(): Promise<void> {
    const last = [...this.turns].at(-1);
    await this.progress.until(() => last === undefined || !this.turns.has(last) || this.blocked);
  }

  /** Rejects what waits. A try that is under way gets a moment to learn its outcome. */
  async close(): Promise<void> {
    for (const { stopper } of this.turns) stopper.abort(closedError());
    await this.progress.until(() => this.turns.size === 0, REQUEST_TIMEOUT_MS);
  }

  private async store(value: Buffer, signal: AbortSignal): Promise<void> {
    const { queue } = this;
    const id = `${this.id}-${++this.count}`;
    const wrap = (): Parcel | Promise<Parcel> => queue.objects.wrap({ kind: "value", id }, value, signal);
    const sending: Sending = { parcel: await wrap(), messageId: id, doubtSince: undefined };
    let wrappedAt = performance.now();
    try {
      for (let refusals = 1; ; refusals++) {
        const { count } = this.room;
        const what = `send to the ${queue.title}`;
        if (await queue.broker.retry(what, (timeout) => this.attempt(sending, timeout), signal)) break;
        this.blocked = true;
        this.progress.wake();
        // Some versions of the broker remember the id of a message that they have refused.
        if (sending.doubtSince === undefined) sending.messageId = `${id}-${refusals}`;
        // A receiver may die between taking a value and telling of it, so there is also a time limit.
        if (!this.listen() && this.room.count === count) await this.room.wait(backoff(refusals), signal);
        signal.throwIfAborted();
        if (sending.parcel.object !== undefined && performance.now() - wrappedAt > ORPHAN_MS / 2) {
          // Its object would soon pass for an orphan.
          queue.objects.remove(sending.parcel.object);
          sending.parcel = await wrap();
          wrappedAt = performance.now();
        }
      }
    } catch (error) {
      if (sending.doubtSince !== undefined) throw this.uncertain(error);
      await (queue.broker.connected ? queue.objects.remove(sending.parcel.object) : undefined);
      throw error;
    } finally {
      this.blocked = false;
    }
    if (sending.parcel.object !== undefined) queue.sweep();
  }

  /** Makes one try. It returns `false` if the channel is full. */
  private async attempt(sending: Sending, timeout: number): Promise<boolean> {
    const { queue } = this;
    const { broker } = queue;
    const { doubtSince } = sending;
    // A value that is in doubt has been given its room.
    if (doubtSince === undefined && queue.isSelfLimited && !(await broker.unlessCut(this.hasRoom()))) return false;
    const start = performance.now();
    if (doubtSince !== undefined && start - doubtSince > DEDUPLICATION_MS - LONGEST_REQUEST_MS) {
      throw new BrokerError("another try could now store it twice");
    }
    try {
      sending.doubtSince ??= start;
      const { parcel, messageId } = sending;
      this.lastSequence = await broker.publisher.store(queue.names.openSubject, parcel.data, messageId, timeout);
      this.storedAt = performance.now();
      return true;
    } catch (error) {
      if (!isTransient(error) || isUnanswered(error)) sending.doubtSince = doubtSince;
      if (isFull(error)) {
        // The broker looks for the id before it looks for room, so no earlier try has stored the value.
        sending.doubtSince = undefined;
        return false;
      }
      // A listener on all subjects keeps the broker from saying that no stream listens, so any silence needs a look.
      if (!isTransient(error) || !broker.connected) throw error;
      await broker.unlessCut(queue.look());
      if (!queue.closed) throw error;
      const mayBeStored = sending.doubtSince !== undefined && !queue.deleted;
      if (mayBeStored && (await broker.unlessCut(queue.probe(sending.messageId)))) return true;
      sending.doubtSince = undefined;
      throw queue.closedError();
    }
  }

  /** Each confirmation says how many values all senders have stored, so a run of sends seldom needs a look. */
  private async hasRoom(): Promise<boolean> {
    const { queue } = this;
    if (this.lastSequence < this.roomUpTo && performance.now() - this.storedAt < RUN_OF_SENDS_MS) return true;
    const state = (await queue.look())?.state;
    if (state === undefined || queue.closed) throw queue.closedError();
    this.lastSequence = state.last_seq;
    this.roomUpTo = state.last_seq + queue.capacity - state.messages;
    return state.messages < queue.capacity;
  }

  /** Begins to listen for room, and returns `true` if it had not. */
  private listen(): boolean {
    if (this.listening) return false;
    const { broker, names } = this.queue;
    const wake = (): void => this.room.wake();
    this.listening = true;
    broker.onNotice(names.roomNotice, wake);
    broker.onNotice(names.closeNotice, wake);
    broker.listen({ onReconnect: wake, onLoss: wake });
    return true;
  }

  private uncertain(cause: unknown): BrokerError {
    return new BrokerError(
      `A send to the ${this.queue.title} ended before the broker had confirmed it, so the value may or may not be ` +
        `stored: ${reasonOf(cause)}`,
      { cause },
    );
  }
}
