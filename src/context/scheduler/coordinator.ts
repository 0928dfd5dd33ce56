// The coordinator decides which task runs when. It is a fiber on a thread of its own, so busy workers and a busy caller
// cannot hold it up, and all its state is plain JavaScript.
//
// The levels are a stack: the root, then one for each exclusive task whose lock holds. Only the top level starts tasks,
// which is the whole of the exclusion rule. A level ends when its exclusive task has, and nothing is left in it.

import { Channel } from "../../channel/channel.js";
import { Effort } from "../../channel/ops/channel-core.js";
import { attemptReceive, discardWhere } from "../../channel/ops/receive.js";
import { select } from "../../channel/select.js";
import { after } from "../../channel/timers.js";
import { isCancellation } from "../../shared/base/failures.js";
import { SILENT_TASK_HOLD_MS } from "../../shared/base/tuning.js";
import { host } from "../../shared/host/index.js";
import type { SpawnedFiber } from "../fiber/fiber.js";
import { endBody } from "../scope/scope-record.js";
import { builtinTask } from "../task/builtin.js";
import type { WorkerServices } from "../task/load.js";
import { isWithdrawn } from "./envelope.js";
import { type CoordinatorEvent, type SavedState, type TaskRequest, WAKE, type Wiring } from "./protocol.js";
import { sendUnlessClosed } from "./submit.js";

interface Level {
  queue: Channel<TaskRequest>;
  /** This task has been taken from the queue, and has not started yet. */
  head: TaskRequest | undefined;
  /** This many of its tasks have started and not ended, not counting the exclusive one that owns it. */
  running: number;
  /** This is the exclusive task whose lock the level is, until that task has ended. */
  owner: Job | undefined;
}

interface Job {
  /** These take the replies to its calls of `context.join()`. While there are any, it holds no worker. */
  joins: Channel<unknown[]>[];
}

const EXECUTE = builtinTask("execute");
const KEPT_ERRORS = 100;

class Coordinator {
  private readonly wiring: Wiring;
  /** This holds the wiring for the workers to look at, which spares every task a copy of all its handles. */
  private wiringBox: Channel<Wiring> | undefined = undefined;
  private readonly workers: number;
  private readonly root: Level;
  private readonly levels: Level[];
  private readonly jobs = new Map<number, Job>();
  /**
   * These tasks may not have begun yet. Each has the time until which an exclusive task waits for it, which as a rule
   * is for ever.
   */
  private readonly beginning = new Map<number, number>();
  private joining = 0;
  /** This is true if a queue may hold a task that has been withdrawn. */
  private withdrawals = false;
  private lastJob: number;
  private outsideHead: TaskRequest | undefined = undefined;
  private startedFromOutside: number;
  private errors: unknown[];
  private readonly watchers: Extract<CoordinatorEvent, { kind: "watch" | "settle" }>[] = [];

  constructor(wiring: Wiring, saved: SavedState) {
    this.wiring = wiring;
    this.workers = wiring.pool.capacity;
    this.errors = saved.errors;
    this.lastJob = saved.lastJob;
    this.startedFromOutside = saved.startedFromOutside;
    this.root = { queue: wiring.root, head: undefined, running: 0, owner: undefined };
    this.levels = [this.root];
  }

  private get top(): Level {
    return this.levels[this.levels.length - 1];
  }

  async run(): Promise<void> {
    const { events, begun, outside, leftover } = this.wiring;
    for (;;) {
      if (this.withdrawals) this.dropWithdrawn();
      // This is read first, so that `advance` sees every task that was accepted before the close.
      const closing = outside.closed;
      if (this.wiring.scope.canceled) this.dropAll();
      this.advance();
      const { top } = this;
      const idle = top === this.root && this.jobs.size === 0;
      if (idle) {
        this.wiringBox?.discard();
        this.wiringBox = undefined;
        this.answerWatchers();
      }
      if (idle && closing) {
        if (this.root.queue.close()) continue;
        break;
      }
      if (idle && this.fallAsleep()) return;
      const wanting = this.hasFreeWorker() && top.head === undefined && (top !== this.root || !this.outsideHead);
      // With a free worker, only an exclusive task stays at the head. It waits for the tasks before it to begin.
      const held = !wanting && this.hasFreeWorker();
      const heldUntil = held ? this.heldUntil : Number.POSITIVE_INFINITY;
      const cases = {
        event: events,
        inner: wanting && !top.queue.closed ? top.queue : null,
        outer: wanting && top === this.root && !closing ? outside : null,
        begun: held ? begun : null,
        overdue: heldUntil === Number.POSITIVE_INFINITY ? null : after(Math.max(0, heldUntil - host.now())),
      };
      const got = await select(cases, { ordered: true });
      if (got.closed) continue;
      if (got.key === "event") this.handle(got.value);
      else if (got.key === "inner") top.head = got.value;
      else if (got.key === "outer") this.outsideHead = got.value;
      else if (got.key === "begun") this.beginning.delete(got.value);
    }
    // Late questions get what they would from a coordinator that has ended.
    leftover.trySend(this.errors);
    events.close();
    for await (const event of events) if (event !== WAKE && "reply" in event) event.reply.close();
    const { scope, pool, control } = this.wiring;
    scope.runtime.perform(endBody, scope.address);
    control.closeWhenDone();
    await pool.close();
  }

  /**
   * Saves the state so that the fiber can end, and a scheduler that is never closed keeps no thread. Returns false if
   * work has come.
   */
  private fallAsleep(): boolean {
    const { asleep, events, outside, root } = this.wiring;
    asleep.trySend({ errors: this.errors, startedFromOutside: this.startedFromOutside, lastJob: this.lastJob });
    const saved = events.length + outside.length + root.length === 0 ? undefined : asleep.tryReceive();
    // The state may not be the one that we saved, if another coordinator has come and gone meanwhile.
    Object.assign(this, saved?.value);
    return saved === undefined;
  }

  private handle(event: CoordinatorEvent): void {
    if (event === WAKE) return;
    if (event.kind === "watch" || event.kind === "settle") this.watchers.push(event);
    else if (event.kind === "withdrawn") this.withdrawals = true;
    else if (event.kind === "entered") {
      if (this.beginning.has(event.task)) this.beginning.set(event.task, host.now() + SILENT_TASK_HOLD_MS);
    } else if (event.kind === "unjoin") this.endJoins(this.jobs.get(event.task), false);
    else if (event.kind === "join") {
      const job = this.jobs.get(event.task);
      if (job === undefined) event.reply.trySend([]);
      else if (job.joins.push(event.reply) === 1) this.joining++;
    }
  }

  /** Takes withdrawn tasks out of every queue. One pass serves all the news of them that has come. */
  private dropWithdrawn(): void {
    const { events, outside, work } = this.wiring;
    for (let left = events.length; left > 0; left--) this.handle(poll(events) as CoordinatorEvent);
    this.withdrawals = false;
    for (const level of this.levels) if (level.head?.envelope.withdrawn) this.drop(level, level.head);
    if (this.outsideHead?.envelope.withdrawn) this.drop(this.root, this.outsideHead);
    for (const queue of [outside, ...this.levels.map((level) => level.queue)]) {
      work.sub(discardWhere(queue, (envelope) => isWithdrawn(queue.heap, envelope)));
    }
  }

  /** Drops the queued tasks of every level, also of those that are under the lock of a task which has yet to end. */
  private dropAll(): void {
    for (const level of this.levels)
      for (let next = this.next(level); next; next = this.next(level)) this.drop(level, next);
  }

  private drop(level: Level, request: TaskRequest): void {
    this.dequeue(level, request);
    this.conclude(request, []);
  }

  private dequeue(level: Level, request: TaskRequest): void {
    if (request === level.head) level.head = undefined;
    else {
      this.startedFromOutside = this.placeOf(request) + 1;
      this.outsideHead = undefined;
    }
  }

  /**
   * Returns how many tasks came from outside before the one at the head. Some may have left from the queue's middle.
   */
  private placeOf(outsideHead: TaskRequest): number {
    return Math.max(this.startedFromOutside, outsideHead.after);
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

  /** An exclusive task may not start before this time. */
  private get heldUntil(): number {
    return Math.max(0, ...this.beginning.values());
  }

  /** Starts every task that may start, and ends every lock that is over. */
  private advance(): void {
    const { begun } = this.wiring;
    for (let task = poll(begun); task !== undefined; task = poll(begun)) this.beginning.delete(task);
    for (;;) {
      const { top } = this;
      const free = this.hasFreeWorker();
      if (top === this.root && !free) return;
      const next = this.next(top);
      if (next !== undefined) {
        if (!free || (next.exclusive && this.heldUntil > host.now() && !this.wiring.scope.canceled)) return;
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

  /** Returns the oldest task of a level, which stays at its head. */
  private next(level: Level): TaskRequest | undefined {
    if (level === this.root)
      this.outsideHead ??= level.head?.after === this.startedFromOutside ? undefined : poll(this.wiring.outside);
    // This comes after the look outside, so that a task that was queued before that one is seen.
    level.head ??= poll(level.queue);
    if (level !== this.root || this.outsideHead === undefined) return level.head;
    return level.head !== undefined && level.head.after <= this.placeOf(this.outsideHead)
      ? level.head
      : this.outsideHead;
  }

  private start(level: Level, request: TaskRequest): void {
    this.dequeue(level, request);
    const { wiring } = this;
    const number = ++this.lastJob;
    const job: Job = { joins: [] };
    const home: Level = request.exclusive
      ? { queue: new Channel(Number.POSITIVE_INFINITY), head: undefined, running: 0, owner: job }
      : level;
    let fiber: SpawnedFiber<unknown>;
    try {
      this.wiringBox ??= new Channel(1);
      if (this.wiringBox.length === 0) this.wiringBox.trySend(wiring);
      const args = [this.wiringBox, home.queue, number, request.envelope, request.exclusive];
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
      wiring.events.trySend(WAKE);
    };
    fiber.observed().then(
      () => end([]),
      (error: unknown) => end([error]),
    );
  }

  private conclude(request: TaskRequest, errors: unknown[]): void {
    for (const error of errors) {
      const canceled = this.wiring.scope.canceled && isCancellation(error);
      if (!canceled && this.errors.length < KEPT_ERRORS) this.errors.push(error);
    }
    request.envelope.finish();
    this.wiring.work.sub(1);
  }

  private answerWatchers(): void {
    const watchers = this.watchers.splice(0);
    const heard = watchers.filter(({ kind, reply }) => sendUnlessClosed(reply, kind === "settle" ? this.errors : []));
    if (heard.some(({ kind }) => kind === "settle")) this.errors = [];
    for (const { reply } of watchers) reply.discard();
  }
}

/** Returns a queue's oldest value, or `undefined` if it is empty, whether or not it is closed. */
function poll<T>(queue: Channel<T>): T | undefined {
  const got = attemptReceive(queue, Effort.EXACT);
  return typeof got === "symbol" ? undefined : (got as T);
}

/** This is the builtin that runs as the coordinator's fiber. */
export function coordinate(_worker: WorkerServices, wiring: Wiring, saved: SavedState): Promise<void> {
  return new Coordinator(wiring, saved).run();
}
