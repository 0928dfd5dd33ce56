// Users hold a scheduler as a `Scheduler` outside its tasks, and as a `TaskContext` inside one. The two give each other
// out, and have a base in common, so all three classes are in one file.

import type { Channel } from "../../channel/channel.js";
import { isThenable } from "../../shared/base/checks.js";
import { TimeoutError } from "../../shared/base/errors.js";
import { combineErrors, withoutCancellations } from "../../shared/base/failures.js";
import { show } from "../../shared/base/text.js";
import {
  CLOSE_OPTIONS,
  checkCall,
  checkOptionsAndSignal,
  type WaitOptions,
} from "../../shared/runtime/wait-options.js";
import { SpawnedFiber } from "../fiber/fiber.js";
import { ownPool } from "../pool/membership.js";
import type { Miscall, Misplaced } from "../task/miscall.js";
import type { Spawnable } from "../task/task.js";
import { OpenScope, type ProgressScope, type Report, readReports } from "./progress.js";
import { type TaskRequest, WAKE, type Wiring } from "./protocol.js";
import { ask, type ScheduleOptions, submit, tell } from "./submit.js";
import { type Progress, progressOf } from "./tallies.js";
import { type SchedulerOptions, wire } from "./wire.js";

/**
 * What a scheduler runs: an inline function or a `Task`, whose first parameter is its `TaskContext`. Its result is
 * dropped.
 *
 * @example
 * ```ts
 * const greet: Schedulable<[name: string]> = (_context, name) => console.log(`hello, ${name}`); // hello, mill
 * await new Scheduler().schedule(greet, "mill");
 * ```
 */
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

  /**
   * Queues a task, which will be called as `task(context, ...args)`, and resolves once it is queued. From outside any
   * task, it waits while the queue is full. A task lasts until its bare spawns have ended too, and its error is kept
   * for `scheduler.join`.
   *
   * Tasks are handed to the workers in the order in which they were scheduled. With several workers, one whose module
   * is slow to load may begin after the next.
   *
   * @throws `ClosedError` if the scheduler is closed, or if the exclusive task that it would belong to has ended.
   * @throws `CanceledError` if the scheduler was cancelled.
   * @throws `TypeError` for a bad task, `DataCloneError` or `LimitError` for an argument that cannot be copied, and the
   * errors that `WaitOptions` lists.
   * @example
   * ```ts
   * const scheduler = new Scheduler();
   * const total = new Atomic();
   * for (const n of [1, 2, 3]) await scheduler.schedule((_context, total, n) => total.add(n), total, n);
   * await scheduler.join();
   * console.log(total.get()); // 6
   * ```
   */
  schedule<A extends unknown[]>(task: Schedulable<A>, ...args: A): Promise<void>;
  schedule<A extends unknown[]>(
    options: ScheduleOptions | Misplaced<A>,
    task: Schedulable<A>,
    ...args: A
  ): Promise<void>;
  /** No call fits this overload, which only makes the compiler name a missing argument. @hidden */
  schedule<Call extends unknown[] = []>(
    ...call: Miscall<Call, [options: ScheduleOptions, task: Schedulable<unknown[]>, ...args: unknown[]], [TaskContext]>
  ): Promise<void>;
  schedule(...call: unknown[]): Promise<void> {
    return submit(this.wiring, this.queue(), false, call);
  }

  /**
   * Queues an exclusive task. Once it starts, no other task of its level starts until it and all its descendants have
   * ended. The tasks that it schedules form a level of their own, and may be exclusive in turn.
   *
   * It begins only after the tasks before it have shown that they run: by returning, awaiting, blocking in a `…Sync`
   * call, or reading a handle or `canceled`. So a task that only computes holds it back until its end. A task that
   * waits on a `SharedArrayBuffer` shows nothing, so on a worker that has been given one, the exclusive task begins at
   * the latest 50 ms after the worker set about that call.
   *
   * @throws The errors of `scheduler.schedule`.
   * @example
   * ```ts
   * const scheduler = new Scheduler();
   * const log = new Channel<string>(2);
   * async function parent(context: TaskContext, log: Channel<string>) {
   *   await context.schedule((_context, log) => log.send("its child"), log);
   * }
   * await scheduler.scheduleExclusive(parent, log);
   * await scheduler.schedule((_context, log) => log.send("the next task"), log);
   * await scheduler.join();
   * console.log(await log.receiveMany(2)); // [ 'its child', 'the next task' ]
   * ```
   */
  scheduleExclusive<A extends unknown[]>(task: Schedulable<A>, ...args: A): Promise<void>;
  scheduleExclusive<A extends unknown[]>(
    options: ScheduleOptions | Misplaced<A>,
    task: Schedulable<A>,
    ...args: A
  ): Promise<void>;
  /** No call fits this overload, which only makes the compiler name a missing argument. @hidden */
  scheduleExclusive<Call extends unknown[] = []>(
    ...call: Miscall<Call, [options: ScheduleOptions, task: Schedulable<unknown[]>, ...args: unknown[]], [TaskContext]>
  ): Promise<void>;
  scheduleExclusive(...call: unknown[]): Promise<void> {
    return submit(this.wiring, this.queue(), true, call);
  }

  /**
   * Whether the scheduler has been cancelled. This is one read of shared memory, so a hot loop can afford it.
   *
   * @example
   * ```ts
   * const scheduler = new Scheduler();
   * await scheduler.schedule((context) => {
   *   while (!context.canceled);
   * });
   * scheduler.cancel();
   * await scheduler.join();
   * console.log(scheduler.canceled); // true
   * ```
   */
  get canceled(): boolean {
    return this.wiring.scope.canceled;
  }

  /**
   * Gives the same summary as `toString()`, so that it can be logged as JSON.
   *
   * @example
   * ```ts
   * console.log(JSON.stringify(new Scheduler())); // "Scheduler(0 tasks, open)"
   * ```
   */
  toJSON(): string {
    return this.toString();
  }

  /** @internal */
  [Symbol.for("nodejs.util.inspect.custom")](): string {
    return this.toString();
  }
}

/**
 * Runs tasks on a fixed number of workers, in the order in which they were scheduled, and gathers their progress. An
 * exclusive task has all the workers for itself and its descendants, so what it loads can be let go before the next one
 * loads its own.
 *
 * @example
 * ```ts
 * const scheduler = new Scheduler();
 * await scheduler.schedule(() => console.log("working")); // working
 * await scheduler.join();
 * console.log(scheduler.alive); // false
 * ```
 */
export class Scheduler extends TaskQueue {
  /** This is true in the scheduler that a task's context gives, whose calls never wait for room. */
  private readonly inside: boolean = false;

  /**
   * Makes a scheduler. It starts its threads as tasks need them.
   *
   * @throws `TypeError` or `RangeError` for a bad option.
   * @example
   * ```ts
   * const scheduler = new Scheduler({ workers: 2 });
   * await scheduler.schedule(() => console.log(ExecutionContext.current.capacity)); // 2
   * ```
   */
  constructor(options: SchedulerOptions = {}) {
    super(wire(options));
  }

  /** Whether any task is queued or running. */
  get alive(): boolean {
    return this.wiring.work.get() > 0;
  }

  /**
   * Waits until no work is left. Always await it, since it is where the errors of tasks come out.
   *
   * @throws The first error since the last `join`, with up to 99 more in its `suppressed`, as for a `nursery`.
   * @throws `TypeError` if a task of this scheduler calls it. A task uses `taskContext.join`.
   * @throws The errors of every wait, which `WaitOptions` lists.
   * @example
   * ```ts
   * const scheduler = new Scheduler();
   * await scheduler.schedule(() => JSON.parse("{"));
   * console.log(await scheduler.join().catch((error) => error.name)); // SyntaxError
   * ```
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
   * Gives the tasks' reports, until no work is left. Progress reports that come quickly are merged. While it is being
   * read no status is lost, and otherwise the newest 1,024 are kept.
   *
   * @example
   * ```ts
   * const scheduler = new Scheduler();
   * await scheduler.schedule((context) => context.scope((scope) => scope.status("loading")));
   * for await (const report of scheduler.reports()) {
   *   if (report.kind === "status") console.log(report.text); // loading
   * }
   * ```
   */
  reports(): AsyncGenerator<Report, void> {
    return readReports(this.wiring.board, () => ask(this.wiring, (reply) => ({ kind: "watch", reply })));
  }

  /**
   * Sums the progress of all the scopes that have this name, those that have ended too.
   *
   * @throws `TypeError` if `name` is not a string.
   * @example
   * ```ts
   * const scheduler = new Scheduler();
   * const copy = (context: TaskContext) => context.scope("bytes", (scope) => scope.progress(50, 50));
   * await scheduler.schedule(copy);
   * await scheduler.schedule(copy);
   * await scheduler.join();
   * console.log(scheduler.named("bytes").current); // 100
   * ```
   */
  named(name: string): Progress {
    if (typeof name !== "string") throw new TypeError(`named() takes a scope's name, but got ${show(name)}`);
    return progressOf(this.wiring.board.tallies, name);
  }

  /**
   * Drops the queued tasks, cancels the running ones as a nursery would, and closes the scheduler.
   *
   * @example
   * ```ts
   * const scheduler = new Scheduler();
   * await scheduler.schedule(() => sleep(60_000));
   * scheduler.cancel();
   * await scheduler.join();
   * console.log(scheduler.alive); // false
   * ```
   */
  cancel(): void {
    this.wiring.scope.cancel();
    this.refuseOutsiders();
  }

  /**
   * Refuses new tasks from outside, waits for the rest, and ends the threads. After `timeout` milliseconds it cancels
   * the tasks, and ends their threads by force. The errors of tasks are left for `scheduler.join`.
   *
   * @throws The errors of `context.close`.
   * @example
   * ```ts
   * const scheduler = new Scheduler();
   * await scheduler.close({ timeout: 5000 });
   * console.log(await scheduler.schedule(() => {}).catch((error) => error.name)); // ClosedError
   * ```
   */
  async close(options: { timeout?: number } = {}): Promise<void> {
    const { pool, control } = this.wiring;
    checkOptionsAndSignal(options, CLOSE_OPTIONS);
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

  /**
   * Calls `scheduler.close`, so that `await using` closes the scheduler at the end of its block.
   *
   * @example
   * ```ts
   * const done = new Atomic();
   * {
   *   await using scheduler = new Scheduler();
   *   await scheduler.schedule((_context, done) => done.add(), done);
   * }
   * console.log(done.get()); // 1
   * ```
   */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  /**
   * Sums up its tasks and its state in one line.
   *
   * @example
   * ```ts
   * console.log(new Scheduler().toString()); // Scheduler(0 tasks, open)
   * ```
   */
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
 * A task's first argument. What an exclusive task schedules through it is that task's descendant. What any other task
 * schedules joins the level that the task is on. Neither ever waits for room in the queue.
 *
 * @example
 * ```ts
 * async function parent(context: TaskContext) {
 *   await context.schedule(() => console.log("a child")); // a child
 * }
 * await new Scheduler().schedule(parent);
 * ```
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

  /**
   * The scheduler, for a task that is to run at the outermost level, and is nobody's descendant. Scheduling through it
   * does not wait for room either.
   *
   * @example
   * ```ts
   * await new Scheduler().scheduleExclusive(async (context) => {
   *   await context.scheduler.schedule(() => {});
   *   await context.join();
   *   console.log("that task is still queued"); // that task is still queued
   * });
   * ```
   */
  get scheduler(): Scheduler {
    return Object.assign(Object.create(Scheduler.prototype), { wiring: this.wiring, inside: true });
  }

  /**
   * A signal that aborts when the scheduler is cancelled. Give it to `fetch` and the like.
   *
   * @example
   * ```ts
   * await new Scheduler().schedule((context) => console.log(context.signal.aborted)); // false
   * ```
   */
  get signal(): AbortSignal {
    return this.wiring.scope.signal;
  }

  /**
   * Waits for the descendants of an exclusive task, and holds no worker meanwhile. Their errors go to `scheduler.join`.
   *
   * @throws `TypeError` in a task that is not exclusive.
   * @throws The errors of every wait, which `WaitOptions` lists.
   * @example
   * ```ts
   * await new Scheduler().scheduleExclusive(async (context) => {
   *   const total = new Atomic();
   *   for (const n of [1, 2]) await context.schedule((_context, total, n) => total.add(n), total, n);
   *   await context.join();
   *   console.log(total.get()); // 3
   * });
   * ```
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

  /**
   * Calls `fn` with a `ProgressScope`, and gives what `fn` returns. The scope lasts until `fn`, or its promise, has
   * ended. `scheduler.named` sums the scopes that have a `name`.
   *
   * @throws Whatever `fn` throws, and `TypeError` if it is not a function.
   * @example
   * ```ts
   * const scheduler = new Scheduler();
   * await scheduler.schedule((context) => context.scope("files", (scope) => scope.progress(1, 4)));
   * await scheduler.join();
   * console.log(scheduler.named("files").fraction); // 0.25
   * ```
   */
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

  /**
   * Says in one line whether the task is exclusive.
   *
   * @example
   * ```ts
   * await new Scheduler().schedule((context) => console.log(context.toString())); // TaskContext(normal)
   * ```
   */
  override toString(): string {
    return `TaskContext(${this.lock === 0 ? "normal" : "exclusive"}${this.level.closed ? ", ended" : ""})`;
  }

  /** @internal */
  protected queue(): Channel<TaskRequest> {
    return this.level;
  }
}
