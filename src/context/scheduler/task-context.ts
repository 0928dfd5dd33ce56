import type { Channel } from "../../channel/channel.js";
import { show } from "../../shared/base/errors.js";
import { Portable, portablePrototypes, registerPortable } from "../../shared/codec/format.js";
import { admit, type WaitOptions } from "../../shared/runtime/waiting-call.js";
import type { Spawnable } from "../task/task.js";
import { OpenScope, type ProgressScope } from "./progress.js";
import type { Request, Wiring } from "./protocol.js";
import type { Scheduler } from "./scheduler.js";
import { ask, type ScheduleOptions, submit, tell } from "./submit.js";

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
  protected abstract queue(): Channel<Request>;

  /** Resolves once the task is queued. From outside any task, waits while the queue is full. */
  schedule<A extends unknown[]>(task: Schedulable<A>, ...args: A): Promise<void>;
  schedule<A extends unknown[]>(options: ScheduleOptions, task: Schedulable<A>, ...args: A): Promise<void>;
  schedule(...call: unknown[]): Promise<void> {
    return submit(this.wiring, this.queue(), false, call);
  }

  /** As `schedule`. Once this task starts, no other of its level does until it and all its descendants have ended. */
  scheduleExclusive<A extends unknown[]>(task: Schedulable<A>, ...args: A): Promise<void>;
  scheduleExclusive<A extends unknown[]>(options: ScheduleOptions, task: Schedulable<A>, ...args: A): Promise<void>;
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
 * A task's first argument. What is scheduled through it belongs to the lock of the task, if that is exclusive, and
 * else to the level that the task is on. It never waits for room.
 */
export class TaskContext extends TaskQueue {
  private readonly level: Channel<Request>;
  /** The task's number, if it is exclusive. */
  private readonly lock: number;

  /** @internal */
  constructor(wiring: Wiring, level: Channel<Request>, lock: number) {
    super(wiring);
    this.level = level;
    this.lock = lock;
  }

  /** The scheduler, for tasks that belong to the root and to no lock. It does not wait for room either. */
  get scheduler(): Scheduler {
    return Object.assign(Object.create(portablePrototypes[Portable.SCHEDULER]), { wiring: this.wiring, inside: true });
  }

  /** Aborts when the scheduler is cancelled. For `fetch` and the like. */
  get signal(): AbortSignal {
    return this.wiring.scope.signal;
  }

  /** In an exclusive task: waits for its descendants, and holds no worker meanwhile. Their errors go to the scheduler. */
  async join(options?: WaitOptions): Promise<void> {
    const { wiring, lock: task } = this;
    if (task === 0) {
      throw new TypeError(
        "Only an exclusive task has descendants to join. Schedule this one with scheduleExclusive().",
      );
    }
    admit(options);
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
      if (!(result instanceof Promise)) scope.end();
    }
    return result instanceof Promise ? result.finally(() => scope.end()) : result;
  }

  override toString(): string {
    return `TaskContext(${this.lock === 0 ? "normal" : "exclusive"}${this.level.closed ? ", ended" : ""})`;
  }

  /** @internal */
  protected queue(): Channel<Request> {
    return this.level;
  }
}

registerPortable(Portable.TASK_CONTEXT, TaskContext);
