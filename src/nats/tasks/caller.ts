// A caller queues tasks, and takes their results from a stream, where they outlast a broken link or a restart.

import type { ConsumerInfo, JsMsg } from "@nats-io/jetstream";
import { CanceledError } from "millrace";
import { quote } from "../../shared/base/text.js";
import type { RemoteSpawnOptions } from "../base/api.js";
import { detached, runtime } from "../base/runtime.js";
import { Table } from "../base/table.js";
import {
  CALLER_IDLE_MS,
  MOST_BYTES_IN_FLIGHT,
  MOST_IN_FLIGHT,
  REQUEST_TIMEOUT_MS,
  RESULT_LEASE_MS,
} from "../base/tuning.js";
import { ignore, watch } from "../base/waits.js";
import { closedError } from "../broker/broker.js";
import { Outbox } from "../broker/outbox.js";
import { Puller, type PullOwner } from "../broker/puller.js";
import { ensureConsumer, toNanos } from "../broker/streams.js";
import { decodeValue } from "../format/decode.js";
import { envelopeOf, type Opened, open, type TaskEnvelope } from "../format/envelope.js";
import { isToken, randomToken } from "../format/names.js";
import { Audit, type Outstanding } from "./audit.js";
import type { TaskQueue } from "./task-queue.js";

/** This says which task to run, how often at most, and perhaps for how long. */
export type Target = Pick<TaskEnvelope, "module" | "export" | "attempts" | "timeout">;

interface Call extends Outstanding {
  promise: Promise<unknown>;
  resolve(value: unknown): void;
  reject(reason: unknown): void;
  stopWatching(): void;
  /** The arguments lie in the object store under this name. */
  object: string | undefined;
  /** This is true once the call has ended without a result, so that its task must not run. */
  abandoned: boolean;
}

const LONGEST_NAME = 200;

export function labelOf({ module, export: name }: Target, given: string | undefined): string {
  return `task ${quote(given ?? `${module}.${name}`)}`;
}

export class Caller implements PullOwner {
  readonly purpose: string;
  completed = 0;
  failed = 0;
  private readonly queue: TaskQueue;
  private readonly id = randomToken();
  private readonly calls = new Table<string, Call>();
  private readonly outbox = new Outbox();
  private readonly puller: Puller;
  private readonly audit: Audit<Call>;
  private spawned = 0;
  /** This follows the size of the latest results. */
  private resultBytes = 0;
  private prepared = false;
  private closed = false;

  constructor(queue: TaskQueue) {
    this.queue = queue;
    this.purpose = `take results from the ${queue.title}`;
    this.puller = new Puller(queue.broker, this);
    this.audit = new Audit(queue, this.id, this.calls, (call, error) => this.fail(call, error));
    queue.broker.listen({ onLoss: (error) => this.onPullError(error) });
  }

  /** Queues a task. `value` is the encoded arguments. */
  call(target: Target, value: Buffer, options: RemoteSpawnOptions): Promise<unknown> {
    if (this.closed) throw closedError();
    this.queue.broker.checkOpen();
    const id = `${this.id}-${++this.spawned}`;
    const name = options.name?.slice(0, LONGEST_NAME);
    const call = this.newCall(id, () => labelOf(target, name));
    const { signal } = options;
    const canceler = runtime.currentFrame()?.canceler;
    const cancel = (reason: unknown): void => {
      const isSignal = signal?.aborted && reason === signal.reason;
      this.abandon(call, isSignal ? new CanceledError(`The ${call.label()} was cancelled`, { cause: reason }) : reason);
    };
    if (signal?.aborted) cancel(signal.reason);
    else if (canceler?.canceling) cancel(canceler.canceledError());
    else {
      if (signal || canceler || options.timeout !== undefined) {
        call.stopWatching = watch(options, `The ${call.label()}`, cancel);
      }
      const envelope: TaskEnvelope = { kind: "task", id, caller: this.id, ...target, name };
      detached(() => this.outbox.add(value.length, () => this.submit(call, envelope, value)));
      this.puller.pull();
      this.audit.start();
    }
    return call.promise;
  }

  /** Rejects what is pending. If the broker is there, it also cancels those tasks, and removes its consumer. */
  async close(): Promise<void> {
    const { broker, names } = this.queue;
    this.closed = true;
    this.audit.stop();
    for (const call of this.calls.values()) this.abandon(call, closedError());
    await Promise.all([this.puller.stop(), this.outbox.flush(broker.connected ? REQUEST_TIMEOUT_MS : 0)]);
    if (this.prepared && broker.connected) await broker.manager.consumers.delete(names.results, this.id).catch(ignore);
  }

  async prepare(): Promise<ConsumerInfo> {
    const { broker, names } = this.queue;
    if (this.prepared) {
      await this.queue.repair();
      // A consumer may not have come through a crash whole, as mender.ts explains, and a second result does no harm.
      await broker.manager.consumers.delete(names.results, this.id).catch(ignore);
    }
    this.prepared = true;
    return ensureConsumer(broker, names.results, this.id, {
      filter_subject: names.resultSubject(this.id),
      ack_wait: toNanos(RESULT_LEASE_MS),
      inactive_threshold: Math.min(toNanos(CALLER_IDLE_MS), this.queue.keeping.max_age || Number.POSITIVE_INFINITY),
    });
  }

  room(): number {
    if (this.calls.size === 0) return 0;
    return Math.min(Math.ceil(MOST_BYTES_IN_FLIGHT / (this.resultBytes + 1)), MOST_IN_FLIGHT);
  }

  /** A task that ran twice may have two results. The first counts. */
  take(message: JsMsg): void {
    const opened = open(message.data);
    const call = this.calls.get(opened.fields.id as string);
    this.resultBytes = Math.max(message.data.length, this.resultBytes * 0.9);
    this.queue.broker.acknowledge(message);
    if (call !== undefined && !call.answered) this.answer(call, opened);
    else if (isToken(opened.fields.object) && call === undefined) this.discard(opened.fields.object);
  }

  onPullError(error: Error): void {
    for (const call of this.calls.values()) this.fail(call, error);
  }

  private newCall(id: string, label: () => string): Call {
    const call = { id, label, sequence: 0, answered: false, abandoned: false, stopWatching: ignore } as Call;
    call.promise = new Promise((resolve, reject) => {
      call.resolve = resolve;
      call.reject = reject;
    });
    this.calls.set(id, call);
    return call;
  }

  private async submit(call: Call, envelope: TaskEnvelope, value: Buffer): Promise<void> {
    const { queue } = this;
    try {
      if (call.abandoned) return;
      const wrapped = queue.objects.wrap(envelope, value);
      const { data, object } = wrapped instanceof Promise ? await wrapped : wrapped;
      call.object = object;
      const wanted = (): boolean => !call.abandoned;
      call.sequence = await queue.store("queue a task", queue.names.taskSubject, data, call.id, wanted);
      if (call.abandoned) await this.withdraw(call);
    } catch (error) {
      this.fail(call, error);
    }
  }

  private async answer(call: Call, opened: Opened): Promise<void> {
    call.answered = true;
    let ok = false;
    let outcome: unknown;
    try {
      const envelope = envelopeOf(opened, "result");
      const { object } = envelope;
      const bytes = object ? await this.queue.objects.load(object).finally(() => this.discard(object)) : opened.value;
      outcome = decodeValue(bytes);
      ok = envelope.ok;
    } catch (error) {
      outcome = error;
    }
    if (!this.end(call)) return;
    this.discard(call.object);
    if (ok) {
      this.completed++;
      call.resolve(outcome);
    } else {
      this.failed++;
      call.reject(outcome);
    }
  }

  /** Returns whether the call was still pending. */
  private end(call: Call): boolean {
    call.stopWatching();
    return this.calls.take(call.id) !== undefined;
  }

  private fail(call: Call, error: unknown): void {
    if (this.calls.has(call.id)) this.failed++;
    this.abandon(call, error);
  }

  private abandon(call: Call, reason: unknown): void {
    if (!this.end(call)) return;
    call.abandoned = true;
    // As with a fiber, a cancellation that nobody awaits is no unhandled rejection.
    if (reason instanceof CanceledError) call.promise.catch(ignore);
    call.reject(reason);
    // A task that has no number yet is withdrawn by `submit`.
    if (call.sequence !== 0) detached(() => this.outbox.add(0, () => this.withdraw(call)));
  }

  /** If the broker cannot be told, the task may still run, and its result is dropped. */
  private async withdraw({ id, sequence, object }: Call): Promise<void> {
    if (sequence !== 0) await this.queue.withdraw(sequence, id).catch(ignore);
    await this.queue.objects.remove(object);
  }

  private discard(object: string | undefined): void {
    if (object !== undefined) this.outbox.add(0, () => this.queue.objects.remove(object));
  }
}
