// A server takes tasks from a context's queue, and sees each to its end.

import type { ConsumerInfo, JsMsg } from "@nats-io/jetstream";
import { WorkerDiedError } from "millrace";
import { quote } from "../../shared/base/text.js";
import type { Server } from "../base/api.js";
import { BrokerError } from "../base/errors.js";
import { RemoteHandle } from "../base/handle.js";
import { RecentIds } from "../base/recent-ids.js";
import { runtime } from "../base/runtime.js";
import { Table } from "../base/table.js";
import { MOST_AHEAD, REQUEST_TIMEOUT_MS } from "../base/tuning.js";
import { ignore, Wakeup } from "../base/waits.js";
import { isOutOfSpace } from "../broker/faults.js";
import { Leases } from "../broker/leases.js";
import { Mender } from "../broker/mender.js";
import { MissingObject } from "../broker/objects.js";
import { Puller, type PullOwner } from "../broker/puller.js";
import { encodeValue } from "../format/encode.js";
import { envelopeOf, type Opened, open, type TaskEnvelope } from "../format/envelope.js";
import { isToken } from "../format/names.js";
import { type Packed, unpack } from "../format/packing.js";
import { readStarts, writeStarts } from "./attempts.js";
import { labelOf } from "./caller.js";
import { storeResult } from "./results.js";
import type { TaskQueue } from "./task-queue.js";
import type { Run, Workers } from "./workers.js";

/** A job is a task while this server holds its lease. */
interface Job {
  message: JsMsg;
  id: string;
  caller: string;
  canceled: boolean;
  run: Run | undefined;
  /** The task has been started this many times, here and elsewhere. */
  starts: number;
  /** This is true from its arrival until it runs or ends, during which it counts against the room. */
  waiting: boolean;
}

/** A job ends with an outcome to store, or else goes back to the queue, unless it has been cancelled. */
type Verdict = [ok: boolean, value: Packed, ...unknown[]] | null;

function cancelJob(job: Job): void {
  job.canceled = true;
  job.run?.cancel();
}

function failure(error: unknown): Verdict {
  return [false, encodeValue(error, "The error")];
}

/** A task whose attempts cannot be counted would come back for ever, and go on taking up the broker's space. */
function failIfOutOfSpace(error: unknown): Verdict {
  if (!isOutOfSpace(error)) throw error;
  return failure(new BrokerError((error as Error).message));
}

export class TaskServer extends RemoteHandle implements Server, PullOwner {
  readonly name: string;
  readonly threads: number;
  readonly tasks: readonly string[];
  readonly purpose: string;
  private readonly queue: TaskQueue;
  private readonly workers: Workers;
  private readonly report: (error: Error) => void;
  private readonly jobs = new Table<string, Job>();
  private readonly canceled = new RecentIds();
  /** A task comes again if its acknowledgement was lost, and need not run again here. */
  private readonly finished = new RecentIds();
  private readonly mender: Mender;
  private readonly changes = new Wakeup();
  private readonly puller: Puller;
  private readonly leases: Leases;
  private readonly stops: (() => void)[];
  private waiting = 0;
  /** This many last attempts want the server to themselves. They take turns, and `lastTurn` ends after all of them. */
  private solos = 0;
  private lastTurn: Promise<unknown> = Promise.resolve();
  private hasStoppedPulling = false;
  private closing: Promise<void> | undefined = undefined;

  constructor(queue: TaskQueue, workers: Workers, report: (error: Error) => void) {
    super("server", `Server(${quote(queue.name)})`);
    const { broker, names } = queue;
    this.name = queue.name;
    this.threads = workers.threads;
    this.tasks = workers.catalog.tasks;
    this.purpose = `take tasks from the ${queue.title}`;
    this.queue = queue;
    this.workers = workers;
    this.report = report;
    this.leases = new Leases(broker, names.leaseNotice, () => this.jobs.values());
    this.puller = new Puller(broker, this);
    this.mender = new Mender(broker, {
      stream: names.tasks,
      consumer: names.servers,
      subject: names.taskSubject,
      acknowledged: this.finished,
      isWaiting: () => this.closing === undefined,
    });
    this.stops = [
      broker.onNotice(names.cancelNotice, (id) => this.cancel(id)),
      broker.listen({ onReconnect: () => this.lookForCancellations() }),
    ];
    this.puller.pull();
  }

  get isClosed(): boolean {
    return this.hasStoppedPulling && this.jobs.size === 0;
  }

  async close(options: { timeout?: number } = {}): Promise<void> {
    runtime.checkOptions(runtime.CLOSE_OPTIONS, Object(options));
    const { timeout } = options;
    this.closing ??= this.drain();
    if (timeout !== undefined) {
      await this.changes.until(() => this.isClosed, timeout);
      await Promise.all([this.puller.stop(), this.workers.close(0)]);
      // What cannot be told to the broker by now comes back when its lease ends.
      if (!this.queue.broker.connected) return;
      await this.changes.until(() => this.jobs.size === 0, REQUEST_TIMEOUT_MS);
      if (this.jobs.size > 0) return;
    }
    await this.closing;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  async prepare(): Promise<ConsumerInfo> {
    const consumer = await this.queue.repair();
    this.leases.follow(consumer);
    this.mender.suspect();
    return consumer;
  }

  room(): number {
    const { limit, running, threads } = this.workers;
    // Jobs whose results the broker is slow to store must not pile up.
    const room = Math.min(limit - running - this.waiting, threads + 2 * MOST_AHEAD - this.jobs.size);
    // A fetch costs as much as a quick task, so those are ordered many at a time.
    return this.solos > 0 || room * 2 < limit - threads ? 0 : room;
  }

  take(message: JsMsg): void {
    const opened = open(message.data);
    const { id, caller } = opened.fields;
    // Every format, to come as well, has these two fields, so that any server can answer.
    if (!isToken(id) || !isToken(caller)) {
      this.queue.broker.acknowledge(message);
      this.report(new BrokerError(`Dropped message ${message.seq} of the ${this.queue.title}: it is not a task`));
      return;
    }
    const held = this.jobs.get(id);
    if (this.finished.has(id) || this.canceled.has(id)) this.queue.broker.acknowledge(message);
    else if (held === undefined)
      this.see({ message, id, caller, canceled: false, run: undefined, starts: 0, waiting: true }, opened);
    // Its lease ran out during an outage, or else a caller's retry has stored the task twice.
    else if (held.message.seq === message.seq) held.message = message;
    else this.queue.broker.acknowledge(message);
  }

  onIdle(): void {
    this.mender.suspect();
  }

  onPullError(error: Error): void {
    this.report(error);
  }

  private async drain(): Promise<void> {
    const stopped = this.puller.finish();
    this.workers.takeBack(0);
    this.workers.changes.wake();
    await stopped;
    this.hasStoppedPulling = true;
    this.changes.wake();
    await this.changes.until(() => this.jobs.size === 0);
    this.leases.stop();
    for (const stop of this.stops) stop();
    // All tasks have ended. What is left on the threads was spawned by them, and is awaited by nobody.
    await this.workers.close(REQUEST_TIMEOUT_MS);
  }

  private cancel(id: string): void {
    // The notice may overtake the task.
    if (isToken(id)) this.canceled.add(id);
    const job = this.jobs.get(id);
    if (job !== undefined) cancelJob(job);
  }

  /** Notices are lost while the link is down, but a cancelled task has also been taken out of the queue. */
  private lookForCancellations(): void {
    for (const job of this.jobs.values()) {
      this.queue.holds(job.message.seq, job.id).then((held) => held || cancelJob(job), ignore);
    }
  }

  private async see(job: Job, opened: Opened): Promise<void> {
    const { broker } = this.queue;
    this.jobs.set(job.id, job);
    this.waiting++;
    let givenBack = false;
    try {
      const verdict = await this.decide(job, opened).catch(failIfOutOfSpace);
      this.stopWaiting(job);
      this.puller.pull();
      // A cancelled task has left the queue already.
      if (!job.canceled && verdict === null) {
        await writeStarts(this.queue, job.id, job.starts);
        givenBack = true;
      } else if (!job.canceled && verdict !== null) {
        await storeResult(this.queue, job, verdict[0], unpack(verdict[1]));
        this.finished.add(job.id);
        broker.acknowledge(job.message);
      }
    } catch (error) {
      // The task comes back when its lease ends.
      if (!broker.ended) this.report(error as Error);
    }
    this.stopWaiting(job);
    this.jobs.take(job.id);
    if (givenBack && broker.connected) job.message.nak();
    this.changes.wake();
    this.puller.pull();
  }

  private stopWaiting(job: Job): void {
    if (job.waiting) this.waiting--;
    job.waiting = false;
  }

  /** Runs the task, if it should run here and now. It rejects only if the broker fails it. */
  private async decide(job: Job, opened: Opened): Promise<Verdict> {
    const { queue, workers } = this;
    let task: TaskEnvelope;
    let url: string;
    try {
      task = envelopeOf(opened, "task");
      url = workers.catalog.urlOf(task.module, task.export);
    } catch (error) {
      return failure(error);
    }
    // These may have been ordered while tasks were quick and small.
    const isSurplus = task.object !== undefined && workers.running + this.waiting > workers.threads;
    if (job.message.redelivered) job.starts = await readStarts(queue, job.id);
    if (job.starts >= task.attempts) return failure(this.died(task));
    if (isSurplus) {
      workers.endLookahead();
      return null;
    }
    let { value } = opened;
    try {
      if (task.object !== undefined) value = await queue.objects.load(task.object);
    } catch (error) {
      if (error instanceof BrokerError && !(error instanceof MissingObject)) throw error;
      return failure(error);
    }
    const attempt = (): Promise<Verdict> => this.attempt(job, task, url, value);
    if (job.starts > 0 && job.starts + 1 === task.attempts) return this.alone(attempt);
    while (this.solos > 0) await this.lastTurn;
    return attempt();
  }

  /**
   * A task that kills its server takes the tasks beside it along. So a last attempt has the server to itself, and only
   * the culprit uses it up. Neither the wait for that nor the solitude lasts more than a lease.
   */
  private alone(attempt: () => Promise<Verdict>): Promise<Verdict> {
    const { workers } = this;
    const isQuiet = (): boolean => workers.running === 0 || this.closing !== undefined;
    this.solos++;
    const verdict = this.lastTurn.then(async () => {
      await workers.changes.until(isQuiet, this.leases.lease);
      const running = attempt();
      const ended = new Wakeup();
      running.catch(ignore).then(() => ended.wake());
      await ended.wait(this.leases.lease);
      this.solos--;
      this.puller.pull();
      return { running };
    });
    this.lastTurn = verdict;
    return verdict.then(({ running }) => running);
  }

  private async attempt(job: Job, task: TaskEnvelope, url: string, value: Buffer): Promise<Verdict> {
    if (job.message.redelivered && !this.closing) await writeStarts(this.queue, job.id, job.starts + 1);
    if (this.closing || job.canceled) return null;
    this.stopWaiting(job);
    try {
      job.run = this.workers.run(url, task.export, value, {
        name: task.name ?? `${task.module}.${task.export}`,
        timeout: task.timeout,
      });
      return await job.run.outcome;
    } catch (error) {
      if (!(error instanceof WorkerDiedError)) return failure(error);
      return ++job.starts < task.attempts ? null : failure(this.died(task, error));
    }
  }

  private died(task: TaskEnvelope, cause?: Error): WorkerDiedError {
    const times = task.attempts === 1 ? "its one attempt" : `each of its ${task.attempts} attempts`;
    return new WorkerDiedError(
      `The ${labelOf(task, task.name)} lost its thread or its server in ${times}. See whether it crashes them, or ` +
        "raise the context's attempts.",
      cause && { cause },
    );
  }
}
