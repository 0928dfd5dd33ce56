import { Channel } from "../../channel/channel.js";
import { addSuppressed, show, TimeoutError, wholeNumber } from "../../shared/base/errors.js";
import { Portable, registerPortable } from "../../shared/codec/format.js";
import { admit, checkOptions, type WaitOptions } from "../../shared/runtime/waiting-call.js";
import { Atomic } from "../../shared/sync/atomic.js";
import { ExecutionContext, Parallel } from "../context.js";
import { placeScope } from "../fiber/cancel-scope.js";
import { poolOfThread } from "../fiber/launch.js";
import { openScope, Policy } from "../fiber/scope-record.js";
import { Nursery } from "../nursery/handle.js";
import { COORDINATE } from "./coordinator.js";
import { createBoard, type Report, readReports } from "./progress.js";
import type { Request, Wiring } from "./protocol.js";
import { ask, tell } from "./submit.js";
import { type Progress, progressOf } from "./tallies.js";
import { TaskQueue } from "./task-context.js";

/** What `new Scheduler` takes. */
export interface SchedulerOptions {
  /** The most tasks that run at once, each on a thread. Default: `ExecutionContext.defaultWorkersCount`. */
  workers?: number;
  /** How many tasks from outside may be queued before `schedule` waits. Default: 1,024. */
  queueSize?: number;
}

const UNBOUNDED = Number.POSITIVE_INFINITY;

function wire(options: SchedulerOptions): Wiring {
  if (typeof options !== "object" || options === null) {
    throw new TypeError(`new Scheduler() takes options such as { workers: 4 }, but got ${show(options)}`);
  }
  const { workers = ExecutionContext.defaultWorkersCount, queueSize = 1024 } = options;
  wholeNumber("workers", workers, 1, 1000);
  if (queueSize !== UNBOUNDED) wholeNumber("queueSize", queueSize, 1);
  const pool = new Parallel("scheduler", workers);
  const scope = new Nursery(placeScope(pool.runtime, pool.address, 0, Policy.IGNORE, { name: "scheduler" }));
  openScope(scope.heap, scope.address, 0, false);
  const control = new Parallel("scheduler's coordinator", 1);
  const wiring: Wiring = {
    outside: new Channel(queueSize),
    root: new Channel(UNBOUNDED),
    events: new Channel(UNBOUNDED),
    asleep: new Channel(1),
    coordinate: COORDINATE,
    leftover: new Channel(1),
    accepted: new Atomic(),
    work: new Atomic(),
    scope,
    control,
    pool,
    board: createBoard(),
  };
  wiring.asleep.trySend({ errors: [], startedFromOutside: 0, lastJob: 0 });
  return wiring;
}

/**
 * Runs tasks on a fixed number of workers, in the order they were scheduled. An exclusive task has all the workers
 * for itself and its descendants, so what it loads can be let go before the next one loads its own.
 */
export class Scheduler extends TaskQueue {
  /** Set in the one that a task's context gives. */
  private readonly inside: boolean = false;

  constructor(options: SchedulerOptions = {}) {
    super(wire(options));
  }

  /** Whether any task is queued or running. */
  get alive(): boolean {
    return this.wiring.work.get() > 0;
  }

  /** Waits until no work is left. Then rethrows the first error since the last `join`, with later ones in `suppressed`. */
  async join(options?: WaitOptions): Promise<void> {
    const { wiring } = this;
    admit(options);
    if (this.onWorker()) throw new TypeError("A task cannot wait for its own scheduler. Use context.join().");
    const reply = ask(wiring, (reply) => ({ kind: "settle", reply }));
    const settled = await reply.receiveOrNull(options).catch((error: unknown) => {
      // The coordinator forgets errors that it has handed over. Now it either cannot, or has.
      reply.close();
      if (reply.length === 0) throw error;
      return reply.tryReceive()?.value;
    });
    const errors = settled ?? wiring.leftover.tryReceive()?.value ?? [];
    if (errors.length === 0) return;
    addSuppressed(errors[0], errors.slice(1));
    throw errors[0];
  }

  /** The tasks' reports, until no work is left. While it is being read no status is lost; else the newest 1,024 are kept. */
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
  protected queue(): Channel<Request> {
    return this.inside || this.onWorker() ? this.wiring.root : this.wiring.outside;
  }

  private onWorker(): boolean {
    const { heap, address } = this.wiring.pool;
    return poolOfThread(heap) === address;
  }

  private refuseOutsiders(): void {
    this.wiring.outside.close();
    tell(this.wiring, { kind: "stir" });
  }
}

registerPortable(Portable.SCHEDULER, Scheduler);
