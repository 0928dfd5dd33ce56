import { Channel } from "../../channel/channel.js";
import { wholeNumber } from "../../shared/base/checks.js";
import type { OptionTable } from "../../shared/base/option-table.js";
import { newObject } from "../../shared/runtime/handle.js";
import { checkOptions } from "../../shared/runtime/options.js";
import { Atomic } from "../../shared/sync/atomic.js";
import { ExecutionContext, Parallel } from "../context.js";
import { Nursery } from "../nursery/nursery.js";
import { createScope, openScope } from "../scope/scope-record.js";
import { Policy } from "../scope/scope-state.js";
import { createBoard } from "./progress.js";
import type { Wiring } from "./protocol.js";

/**
 * What a `Scheduler` is made with.
 *
 * @example
 * ```ts
 * const options: SchedulerOptions = { workers: 4, queueSize: 100 };
 * await new Scheduler(options).schedule(() => console.log("working")); // working
 * ```
 */
export interface SchedulerOptions {
  /** The most tasks that run at once, each on a thread. The default is `ExecutionContext.defaultWorkersCount`. */
  workers?: number;
  /** How many tasks from outside may be queued before `scheduler.schedule` waits. The default is 1,024. */
  queueSize?: number;
}

const UNBOUNDED = Number.POSITIVE_INFINITY;

const SCHEDULER_OPTIONS: OptionTable<SchedulerOptions> = {
  call: "new Scheduler()",
  usage: "new Scheduler() takes options such as { workers: 4 }",
  checks: {
    workers: (what, value) => wholeNumber(what, value, 1, 1000),
    queueSize: (what, value) => value === UNBOUNDED || wholeNumber(what, value, 1),
  },
};

/** Checks the options, and makes all that a new scheduler consists of. It starts no thread. */
export function wire(options: SchedulerOptions): Wiring {
  checkOptions(SCHEDULER_OPTIONS, options);
  const { workers = ExecutionContext.defaultWorkersCount, queueSize = 1024 } = options;
  const pool = new Parallel("scheduler", workers);
  const scope = new Nursery(
    newObject(pool.runtime, createScope, pool.address, 0, Policy.IGNORE, { name: "scheduler" }),
  );
  openScope(scope.heap, scope.address, 0, false);
  const control = new Parallel("scheduler's coordinator", 1);
  const wiring: Wiring = {
    outside: new Channel(queueSize),
    root: new Channel(UNBOUNDED),
    events: new Channel(UNBOUNDED),
    begun: new Channel(UNBOUNDED),
    asleep: new Channel(1),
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
