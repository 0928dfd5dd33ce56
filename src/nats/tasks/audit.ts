// The broker says nothing when a task or its result expires, is purged or goes down with a disk. The audit finds such
// tasks, so that their callers do not wait for ever. It also warns when tasks wait and no server is there.

import type { ConsumerInfo } from "@nats-io/jetstream";
import { BrokerError } from "../base/errors.js";
import { detached } from "../base/runtime.js";
import type { Table } from "../base/table.js";
import { AUDIT_MS } from "../base/tuning.js";
import { ignore } from "../base/waits.js";
import { toMillis } from "../broker/streams.js";
import type { TaskQueue } from "./task-queue.js";

export interface Outstanding {
  id: string;
  label(): string;
  /** This is the task's number in the queue, or 0 until it is stored. */
  sequence: number;
  /** This is true once its result has begun to arrive. */
  answered: boolean;
}

export class Audit<Call extends Outstanding> {
  private readonly queue: TaskQueue;
  private readonly caller: string;
  /** These are the pending calls, oldest first. */
  private readonly calls: Table<string, Call>;
  private readonly onLost: (call: Call, error: Error) => void;
  private timer: NodeJS.Timeout | undefined = undefined;
  private stopped = false;
  /** These tasks had left the queue at the last look, so their results, if any, come no later than `lastResult`. */
  private suspects: Call[] = [];
  private lastResult = 0;
  /** This many looks in a row have found tasks and no server. */
  private unserved = 0;

  constructor(queue: TaskQueue, caller: string, calls: Table<string, Call>, onLost: Audit<Call>["onLost"]) {
    this.queue = queue;
    this.caller = caller;
    this.calls = calls;
    this.onLost = onLost;
  }

  /** Sees to it that looks are taken for as long as any call is pending. */
  start(): void {
    if (this.timer !== undefined || this.stopped) return;
    const look = async (): Promise<void> => {
      // An outage is the puller's to report.
      await this.look().catch(ignore);
      this.timer = undefined;
      if (this.calls.size > 0) this.start();
    };
    const pause = Math.min(AUDIT_MS, toMillis(this.queue.keeping.max_age) || AUDIT_MS);
    this.timer = detached(() => setTimeout(look, pause).unref());
  }

  stop(): void {
    this.stopped = true;
    clearTimeout(this.timer);
  }

  private isWaiting(call: Call): boolean {
    return this.calls.has(call.id) && !call.answered;
  }

  private async look(): Promise<void> {
    const { queue } = this;
    if (!queue.broker.connected || !(await this.judgeSuspects())) return;
    const gone: Call[] = [];
    // Tasks expire in order, so the oldest that is still there ends the search.
    for (const call of [...this.calls.values()]) {
      if (call.sequence === 0 || !this.isWaiting(call)) continue;
      if (await queue.holds(call.sequence, call.id)) {
        this.checkServers(await queue.broker.manager.consumers.info(queue.names.tasks, queue.names.servers));
        break;
      }
      gone.push(call);
    }
    if (!gone.some((call) => this.isWaiting(call))) return;
    // A server stores a result before it removes the task.
    this.lastResult = (await queue.broker.manager.streams.info(queue.names.results)).state.last_seq;
    this.suspects = gone;
  }

  /** Fails the suspects whose results would have come by now. Returns `false` if it is too early to tell. */
  private async judgeSuspects(): Promise<boolean> {
    const { broker, names, title } = this.queue;
    if (this.suspects.some((call) => this.isWaiting(call))) {
      const { num_pending, num_ack_pending, ack_floor } = await broker.manager.consumers.info(
        names.results,
        this.caller,
      );
      if (num_pending + num_ack_pending > 0 && ack_floor.stream_seq < this.lastResult) return false;
    }
    for (const call of this.suspects.splice(0).filter((each) => this.isWaiting(each))) {
      const message =
        `The ${call.label()} is gone from the ${title}, with no result. It waited longer than the retention ` +
        `(${toMillis(this.queue.keeping.max_age)} ms), or the broker's streams were purged or lost. Spawn it again.`;
      this.onLost(call, new BrokerError(message));
    }
    return true;
  }

  private checkServers({ num_waiting, num_ack_pending }: ConsumerInfo): void {
    const { name, title } = this.queue;
    this.unserved = num_waiting + num_ack_pending === 0 ? this.unserved + 1 : 0;
    // One look may fall into a restart.
    if (this.unserved !== 2) return;
    const fix = `Start one: millrace serve --context ${name} MODULE`;
    process.emitWarning(`Tasks wait in the ${title}, and no server asks for them. ${fix}`, {
      code: "MILLRACE_NO_SERVER",
    });
  }
}
