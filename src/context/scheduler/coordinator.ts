// Decides which task runs when. It is a fiber on a thread of its own, so busy workers and a busy caller cannot hold
// it up, and all its state is plain.
//
// The levels are a stack: the root, then one for each exclusive task whose lock holds. Only the top level starts tasks,
// which is the whole of the exclusion rule. A level ends when its exclusive task has, and nothing is left in it.

import { Channel } from "../../channel/channel.js";
import { select, trySelect } from "../../channel/select.js";
import { after } from "../../channel/timers.js";
import { isCancellation } from "../fiber/cancel-scope.js";
import type { SpawnedFiber } from "../fiber/fiber.js";
import { endBody } from "../fiber/scope-record.js";
import { builtinTask } from "../task/builtin.js";
import { dispose } from "./envelope.js";
import { EXECUTE } from "./execute.js";
import type { Event, Memory, Request, Wiring } from "./protocol.js";
import { offer } from "./submit.js";

interface Level {
  queue: Channel<Request>;
  /** Taken from the queue, and not started yet. */
  head: Request | undefined;
  /** Its tasks that have started and not ended, the exclusive one above it aside. */
  running: number;
  /** The exclusive task whose lock this is, until that has ended. */
  owner: Job | undefined;
}

interface Job {
  /** Replies for its calls of `context.join()`. While there are any, it holds no worker. */
  joins: Channel<unknown[]>[];
}

/**
 * A task that was handed out earlier must have begun before an exclusive one does. One that returns from its first
 * call has for certain. One that computes on says so just before that call, and this covers its losing its core there.
 */
const BEGUN_AFTER_MS = 50;
const KEPT_ERRORS = 100;

class Coordinator {
  private readonly wiring: Wiring;
  private readonly workers: number;
  private readonly root: Level;
  private readonly levels: Level[];
  private readonly jobs = new Map<number, Job>();
  /** Tasks that may not have begun, and the time from which they count as begun. */
  private readonly beginning = new Map<number, number>();
  private joining = 0;
  private lastJob: number;
  private outsideHead: Request | undefined = undefined;
  private startedFromOutside: number;
  private errors: unknown[];
  private readonly watchers: Extract<Event, { kind: "watch" | "settle" }>[] = [];

  constructor(wiring: Wiring, memory: Memory) {
    this.wiring = wiring;
    this.workers = wiring.pool.capacity;
    this.errors = memory.errors;
    this.lastJob = memory.lastJob;
    this.startedFromOutside = memory.startedFromOutside;
    this.root = { queue: wiring.root, head: undefined, running: 0, owner: undefined };
    this.levels = [this.root];
  }

  private get top(): Level {
    return this.levels[this.levels.length - 1];
  }

  async run(): Promise<void> {
    const { events, outside, leftover } = this.wiring;
    for (;;) {
      // Read first: a task that is accepted before the close is then seen by `advance`.
      const closing = outside.closed;
      this.advance();
      const { top } = this;
      const idle = top === this.root && this.jobs.size === 0;
      if (idle) this.answerWatchers();
      if (idle && closing) {
        if (this.root.queue.close()) continue;
        break;
      }
      if (idle && this.fallAsleep()) return;
      const wanting = this.hasFreeWorker() && top.head === undefined && (top !== this.root || !this.outsideHead);
      const begunAt = wanting || !this.hasFreeWorker() ? Number.POSITIVE_INFINITY : this.allBegunAt();
      const cases = {
        event: events,
        inner: wanting && !top.queue.closed ? top.queue : null,
        outer: wanting && top === this.root && !closing ? outside : null,
        begun: begunAt === Number.POSITIVE_INFINITY ? null : after(Math.max(0, begunAt - performance.now())),
      };
      const got = await select(cases, { ordered: true });
      if (got.closed) continue;
      if (got.key === "event") this.handle(got.value);
      else if (got.key === "inner") top.head = got.value;
      else if (got.key === "outer") this.outsideHead = got.value;
    }
    // Late questions get what they would from a coordinator that has ended.
    leftover.trySend(this.errors);
    events.close();
    for await (const event of events) if ("reply" in event) event.reply.close();
    const { scope, pool, control } = this.wiring;
    endBody(scope.heap, scope.address);
    control.closeWhenDone();
    await pool.close();
  }

  /** With no work the fiber ends, so that a scheduler that is never closed keeps no thread. False if work has come. */
  private fallAsleep(): boolean {
    const { asleep, events, outside, root } = this.wiring;
    asleep.trySend({ errors: this.errors, startedFromOutside: this.startedFromOutside, lastJob: this.lastJob });
    const memory = events.length + outside.length + root.length === 0 ? undefined : asleep.tryReceive();
    // Not our own, if another coordinator has come and gone meanwhile.
    Object.assign(this, memory?.value);
    return memory === undefined;
  }

  private handle(event: Event): void {
    if (event.kind === "watch" || event.kind === "settle") this.watchers.push(event);
    else if (event.kind === "yielded") this.beginning.delete(event.task);
    else if (event.kind === "entered") {
      if (this.beginning.has(event.task)) this.beginning.set(event.task, performance.now() + BEGUN_AFTER_MS);
    } else if (event.kind === "unjoin") this.endJoins(this.jobs.get(event.task), false);
    else if (event.kind === "join") {
      const job = this.jobs.get(event.task);
      if (job === undefined) event.reply.trySend([]);
      else if (job.joins.push(event.reply) === 1) this.joining++;
    }
  }

  private endJoins(job: Job | undefined, done: boolean): void {
    if (job === undefined || job.joins.length === 0) return;
    this.joining--;
    for (const reply of job.joins.splice(0)) {
      if (done) reply.trySend([]);
      else reply.close();
    }
  }

  private hasFreeWorker(): boolean {
    return this.jobs.size - this.joining < this.workers || this.wiring.scope.canceled;
  }

  private allBegunAt(): number {
    return Math.max(0, ...this.beginning.values());
  }

  /** Starts every task that may start, and ends every lock that is over. */
  private advance(): void {
    for (;;) {
      const { top } = this;
      const free = this.hasFreeWorker();
      if (top === this.root && !free) return;
      const next = this.next(top);
      if (next !== undefined) {
        if (!free || (next.exclusive && this.allBegunAt() > performance.now() && !this.wiring.scope.canceled)) return;
        this.start(top, next);
      } else if (top === this.root || top.running > 0) return;
      else if (top.owner !== undefined) {
        if (free) this.endJoins(top.owner, true);
        return;
      }
      // Somebody who kept the context may schedule even now. Either that fails, or the next pass finds the task.
      else if (!top.queue.close()) this.levels.pop();
    }
  }

  /** The oldest task of a level, which stays its head. */
  private next(level: Level): Request | undefined {
    if (level === this.root)
      this.outsideHead ??= level.head?.after === this.startedFromOutside ? undefined : poll(this.wiring.outside);
    // After the look outside, so that a task that was queued before that one is seen.
    level.head ??= poll(level.queue);
    if (level !== this.root || this.outsideHead === undefined) return level.head;
    return level.head !== undefined && level.head.after <= this.startedFromOutside ? level.head : this.outsideHead;
  }

  private start(level: Level, request: Request): void {
    if (request === level.head) level.head = undefined;
    else {
      this.outsideHead = undefined;
      this.startedFromOutside++;
    }
    const { wiring } = this;
    const number = ++this.lastJob;
    const job: Job = { joins: [] };
    const home: Level = request.exclusive
      ? { queue: new Channel(Number.POSITIVE_INFINITY), head: undefined, running: 0, owner: job }
      : level;
    let fiber: SpawnedFiber<unknown>;
    try {
      const args = [wiring, home.queue, number, request];
      fiber = wiring.scope.start({ options: { name: request.name }, fn: EXECUTE, args, flags: 0 });
    } catch (error) {
      this.conclude(request, [error]);
      return;
    }
    this.jobs.set(number, job);
    this.beginning.set(number, Number.POSITIVE_INFINITY);
    if (request.exclusive) this.levels.push(home);
    else home.running++;
    const end = (errors: unknown[]): void => {
      this.endJoins(job, true);
      this.jobs.delete(number);
      this.beginning.delete(number);
      if (request.exclusive) home.owner = undefined;
      else home.running--;
      this.conclude(request, errors);
      wiring.events.trySend({ kind: "stir" });
    };
    fiber.observed().then(
      () => end([]),
      (error: unknown) => end([error]),
    );
  }

  private conclude(request: Request, errors: unknown[]): void {
    for (const error of errors) {
      const canceled = this.wiring.scope.canceled && isCancellation(error);
      if (!canceled && this.errors.length < KEPT_ERRORS) this.errors.push(error);
    }
    dispose(request.envelope);
    this.wiring.work.sub(1);
  }

  private answerWatchers(): void {
    const heard = this.watchers
      .splice(0)
      .filter(({ kind, reply }) => offer(reply, kind === "settle" ? this.errors : []));
    if (heard.some(({ kind }) => kind === "settle")) this.errors = [];
  }
}

function poll(queue: Channel<Request>): Request | undefined {
  return trySelect([queue])?.value;
}

export const COORDINATE = builtinTask("coordinate", (wiring: Wiring, memory: Memory) =>
  new Coordinator(wiring, memory).run(),
);
