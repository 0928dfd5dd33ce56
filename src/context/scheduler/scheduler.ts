// Users hold a scheduler as a `Scheduler` outside its tasks, and as a `TaskContext` inside one. The two give each other
// out, and have a base in common, so all three classes are in one file.

import type { Channel } from "../../channel/channel.js";
import { TimeoutError } from "../../shared/base/errors.js";
import { combineErrors, withoutCancellations } from "../../shared/base/failures.js";
import { show } from "../../shared/base/text.js";
import { checkCall, checkOptions, type WaitOptions } from "../../shared/runtime/wait-options.js";
import { SpawnedFiber } from "../fiber/fiber.js";
import { isThenable } from "../fiber/results.js";
import { ownPool } from "../pool/membership.js";
import type { Miscall, Misplaced } from "../task/miscall.js";
import type { Spawnable } from "../task/task.js";
import { OpenScope, type ProgressScope, type Report, readReports } from "./progress.js";
import { type TaskRequest, WAKE, type Wiring } from "./protocol.js";
import { ask, type ScheduleOptions, submit, tell } from "./submit.js";
import { type Progress, progressOf } from "./tallies.js";
import { type SchedulerOptions, wire } from "./wire.js";

/** What a scheduler runs: an inline function or a module task, whose first parameter is its `TaskContext`. */
export type Schedulable<A extends unknown[]> = Spawnable<[context: TaskContext, ...args: A], unknown>;

/** The ways to add a task, which a scheduler and a task's context have in common. */
export abstract class TaskQueue {
  /** @internal */
  readonly wiring: Wiring;

  /** @internal */
  constructor(wiring: Wiring) {
    this.wiring = wiring;
  }

  /** @internal */
  protected abstract queue(): Channel<TaskRequest>;

  /** Resolves once the task is queued. From outside any task, waits while the queue is full. */
  schedule<A extends unknown[]>(task: Schedulable<A>, ...args: A): Promise<void>;
  schedule<A extends unknown[]>(
    options: ScheduleOptions | Misplaced<A>,
    task: Schedulable<A>,
    ...args: A
  ): Promise<void>;
  /** No call fits this overload, which only makes the compiler name a missing argument. */
  schedule<Call extends unknown[] = []>(
    ...call: Miscall<Call, [options: ScheduleOptions, task: Schedulable<unknown[]>, ...args: unknown[]], [TaskContext]>
  ): Promise<void>;
  schedule(...call: unknown[]): Promise<void> {
    return submit(this.wiring, this.queue(), false, call);
  }

  /** As `schedule`. Once this task starts, no other of its level does until it and all its descendants have ended. */
  scheduleExclusive<A extends unknown[]>(task: Schedulable<A>, ...args: A): Promise<void>;
  scheduleExclusive<A extends unknown[]>(
    options: ScheduleOptions | Misplaced<A>,
    task: Schedulable<A>,
    ...args: A
  ): Promise<void>;
  /** No call fits this overload, which only makes the compiler name a missing argument. */
  scheduleExclusive<Call extends unknown[] = []>(
    ...call: Miscall<Call, [options: ScheduleOptions, task: Schedulable<unknown[]>, ...args: unknown[]], [TaskContext]>
  ): Promise<void>;
  scheduleExclusive(...call: unknown[]): Promise<void> {
    return submit(this.wiring, this.queue(), true, call);
  }

  /** Whether the scheduler has been cancelled. One read of shared memory, fit for a hot loop. */
  get canceled(): boolean {
    return this.wiring.scope.canceled;
  }

  /** The same as `toString()`. */
  toJSON(): string {
    return this.toString();
  }

  /** @internal */
  [Symbol.for("nodejs.util.inspect.custom")](): string {
    return this.toString();
  }
}

/**
 * Runs tasks on a fixed number of workers, in the order they were scheduled. An exclusive task has all the workers
 * for itself and its descendants, so what it loads can be let go before the next one loads its own.
 */
export class Scheduler extends TaskQueue {
  /** This is true in the scheduler that a task's context gives, whose calls never wait for room. */
  private readonly inside: boolean = false;

  constructor(options: SchedulerOptions = {}) {
    super(wire(options));
  }

  /** Whether any task is queued or running. */
  get alive(): boolean {
    return this.wiring.work.get() > 0;
  }

  /**
   * Waits until no work is left. Then rethrows the first error since the last `join`, with later ones in `suppressed`.
   */
  async join(options?: WaitOptions): Promise<void> {
    const { wiring } = this;
    checkCall(options);
    if (this.onWorker()) throw new TypeError("A task cannot wait for its own scheduler. Use context.join().");
    const reply = ask(wiring, (reply) => ({ kind: "settle", reply }));
    const settled = await reply
      .receiveOrNull(options)
      .catch((error: unknown) => {
        // The coordinator forgets the errors that it has sent. Once the reply is closed, it either cannot send them, or
        // already has.
        reply.close();
        if (reply.length === 0) throw error;
        return reply.tryReceive()?.value;
      })
      .finally(() => reply.discard());
    const errors = settled ?? wiring.leftover.tryReceive()?.value ?? [];
    if (errors.length > 0) throw combineErrors(withoutCancellations(errors));
  }

  /**
   * The tasks' reports, until no work is left. While it is being read no status is lost; else the newest 1,024 are
   * kept.
   */
  reports(): AsyncGenerator<Report, void> {
    return readReports(this.wiring.board, () => ask(this.wiring, (reply) => ({ kind: "watch", reply })));
  }

  /** The sum of all scopes of that name, ended ones too. */
  named(name: string): Progress {
    if (typeof name !== "string") throw new TypeError(`named() takes a scope's name, but got ${show(name)}`);
    return progressOf(this.wiring.board.tallies, name);
  }

  /** Drops the queued tasks, cancels the running ones as a nursery would, and closes the scheduler. */
  cancel(): void {
    this.wiring.scope.cancel();
    this.refuseOutsiders();
  }

  /**
   * Refuses new tasks from outside, waits for the rest, and ends the threads. After `timeout` milliseconds it cancels
   * the tasks and ends their threads by force. Errors are left for `join`.
   */
  async close(options: { timeout?: number } = {}): Promise<void> {
    const { pool, control } = this.wiring;
    checkOptions(options);
    this.refuseOutsiders();
    try {
      await control.whenClosed(options.timeout);
    } catch (error) {
      if (!(error instanceof TimeoutError)) throw error;
      this.cancel();
      await pool.close({ timeout: 0 });
      await control.whenClosed();
    }
  }

  /** The same as `close()`, for `await using`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  override toString(): string {
    return `Scheduler(${this.wiring.work.get()} tasks, ${this.wiring.outside.closed ? "closed" : "open"})`;
  }

  /** @internal */
  protected queue(): Channel<TaskRequest> {
    return this.inside || this.onWorker() ? this.wiring.root : this.wiring.outside;
  }

  private onWorker(): boolean {
    const { heap, address } = this.wiring.pool;
    return ownPool(heap) === address;
  }

  private refuseOutsiders(): void {
    this.wiring.outside.close();
    tell(this.wiring, WAKE);
  }
}

/**
 * A task's first argument. What is scheduled through it belongs to the lock of the task, if that is exclusive, and
 * else to the level that the task is on. It never waits for room.
 */
export class TaskContext extends TaskQueue {
  private readonly level: Channel<TaskRequest>;
  /** This is the task's number if it is exclusive, and 0 if not. */
  private readonly lock: number;

  /** @internal */
  constructor(wiring: Wiring, level: Channel<TaskRequest>, lock: number) {
    super(wiring);
    this.level = level;
    this.lock = lock;
  }

  /** The scheduler, for tasks that belong to the root and to no lock. It does not wait for room either. */
  get scheduler(): Scheduler {
    return Object.assign(Object.create(Scheduler.prototype), { wiring: this.wiring, inside: true });
  }

  /** Aborts when the scheduler is cancelled. For `fetch` and the like. */
  get signal(): AbortSignal {
    return this.wiring.scope.signal;
  }

  /**
   * In an exclusive task: waits for its descendants, and holds no worker meanwhile. Their errors go to the scheduler.
   */
  async join(options?: WaitOptions): Promise<void> {
    const { wiring, lock: task } = this;
    if (task === 0) {
      throw new TypeError(
        "Only an exclusive task has descendants to join. Schedule this one with scheduleExclusive().",
      );
    }
    checkCall(options);
    try {
      // Without a reply, another call of ours has given up, and the coordinator has dropped them all.
      while ((await ask(wiring, (reply) => ({ kind: "join", task, reply })).receiveOrNull(options)) === null) {
        if (wiring.events.closed) return;
      }
    } catch (error) {
      tell(wiring, { kind: "unjoin", task });
      throw error;
    }
  }

  /** Calls `fn` with a scope to report status and progress in, until it has ended. Gives what `fn` returns. */
  scope<R>(fn: (scope: ProgressScope) => R): R;
  scope<R>(name: string, fn: (scope: ProgressScope) => R): R;
  scope(first: unknown, second?: unknown): unknown {
    const [name, fn] = second === undefined ? [undefined, first] : [first, second];
    if (typeof fn !== "function" || (name !== undefined && typeof name !== "string")) {
      throw new TypeError(`scope() takes an optional name and a function, but got ${show(first)} and ${show(second)}`);
    }
    const scope = new OpenScope(this.wiring.board, name);
    let result: unknown;
    try {
      result = fn(scope);
    } finally {
      if (!isThenable(result)) scope.end();
    }
    if (!isThenable(result)) return result;
    const ended = Promise.resolve(result).finally(() => scope.end());
    return result instanceof SpawnedFiber ? Object.assign(ended, { id: result.id, name: result.name }) : ended;
  }

  override toString(): string {
    return `TaskContext(${this.lock === 0 ? "normal" : "exclusive"}${this.level.closed ? ", ended" : ""})`;
  }

  /** @internal */
  protected queue(): Channel<TaskRequest> {
    return this.level;
  }
}
