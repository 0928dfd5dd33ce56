// This is the context that users hold. It turns their calls into tasks for the caller to queue.

import type { Stream } from "millrace";
import type { WorkMaker } from "../../context/lists/work.js";
import { quote, show } from "../../shared/base/text.js";
import type { RemoteContext, RemoteSpawnOptions, RemoteStats } from "../base/api.js";
import { RemoteHandle } from "../base/handle.js";
import { REMOTE_SPAWN_OPTIONS } from "../base/options.js";
import { detached, runtime } from "../base/runtime.js";
import { encodeValue } from "../format/encode.js";
import { moduleNameOf } from "../format/names.js";
import type { Caller, Target } from "./caller.js";
import { type RemoteCall, RemoteWork } from "./remote-work.js";
import type { TaskQueue } from "./task-queue.js";

export class BrokerContext extends RemoteHandle implements RemoteContext {
  readonly name: string;
  private readonly queue: TaskQueue;
  private readonly caller: Caller;
  private readonly attempts: number;
  private readonly targets = new WeakMap<object, Target>();

  constructor(queue: TaskQueue, caller: Caller, attempts: number) {
    super("context", `RemoteContext(${quote(queue.name)})`);
    this.name = queue.name;
    this.queue = queue;
    this.caller = caller;
    this.attempts = attempts;
  }

  spawn<R>(first: unknown, ...rest: unknown[]): Promise<R> {
    const { options, fn, args } = runtime.requestOf(first, rest, REMOTE_SPAWN_OPTIONS);
    if (options.sameThread) throw new TypeError(`sameThread cannot start a task in ${this}. Use spawn().`);
    return this.call(this.targetOf(fn), args, options);
  }

  // The types of these four are the interface's.

  map(items: unknown, task: unknown, options?: unknown): Promise<never> {
    return runtime.mapOver(this.work, items, task, options) as Promise<never>;
  }

  mapStream(source: unknown, task: unknown, options?: unknown): Stream<never> {
    return new runtime.MapStream(this.work, source, task, options);
  }

  forEach(source: unknown, task: unknown, options?: unknown): Promise<void> {
    return runtime.forEachOf(this.work, source, task, options);
  }

  reduce(source: unknown, task: unknown, merge: unknown, options?: object): Promise<never> {
    return runtime.reduceOver(this.work, source, task, merge, options) as Promise<never>;
  }

  private readonly work: WorkMaker = (plan) => {
    // Only a server knows when a task starts, so the time-out goes along with it.
    const timeout = Number.isFinite(plan.timeout) ? plan.timeout : undefined;
    const stores = runtime.currentStores();
    const callOf = (task: unknown): RemoteCall => {
      const target = { ...this.targetOf(task), timeout };
      // The list cancels its tasks by the signal, also when its caller is cancelled.
      return (args, signal) => detached(() => this.call(target, args, { signal }, stores));
    };
    return new RemoteWork(plan, callOf(plan.fn), plan.merge === undefined ? undefined : callOf(plan.merge));
  };

  async stats(): Promise<RemoteStats> {
    const { queue, caller } = this;
    const { num_pending: queued, num_ack_pending: live } = await queue.count();
    return { queued, live, completed: caller.completed, failed: caller.failed };
  }

  private call<R>(
    target: Target,
    args: unknown[],
    options: RemoteSpawnOptions,
    stores = runtime.currentStores(),
  ): Promise<R> {
    let value: Buffer;
    try {
      value = encodeValue(stores === runtime.NO_STORES ? { arguments: args } : { arguments: args, stores }, "");
    } catch (error) {
      throw runtime.nameStore(error, "stores");
    }
    return this.caller.call(target, value, options) as Promise<R>;
  }

  private targetOf(task: unknown): Target {
    let target = this.targets.get(task as object);
    if (target !== undefined) return target;
    const found = runtime.exportOf(task);
    if (found === undefined) {
      throw new TypeError(
        `A remote context runs only the exports of task modules, but got ${show(task)}. Export the function from a ` +
          "module, give that to millrace serve, and pass its member of tasks(url) here.",
      );
    }
    target = { module: moduleNameOf(found.url), export: found.name, attempts: this.attempts };
    this.targets.set(task as object, target);
    return target;
  }
}
