// This is the context that users hold. It turns their calls into tasks for the caller to queue.

import type { MapStreamOptions, Stream, Task } from "millrace";
import { quote, show } from "../../shared/base/text.js";
import type { RemoteContext, RemoteSpawnOptions, RemoteStats } from "../base/api.js";
import { RemoteHandle } from "../base/handle.js";
import { REMOTE_SPAWN_OPTIONS } from "../base/options.js";
import { runtime } from "../base/runtime.js";
import { MAP_WINDOW } from "../base/tuning.js";
import { encodeValue } from "../format/encode.js";
import { moduleNameOf } from "../format/names.js";
import type { Caller, Target } from "./caller.js";
import { RemoteMapStream } from "./map.js";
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

  async map<T, R>(
    items: Iterable<T>,
    task: Task<[item: T, index: number], R>,
    options?: unknown,
  ): Promise<Awaited<R>[]> {
    runtime.checkOptions(runtime.MAP_OPTIONS, Object(options));
    if (typeof items?.[Symbol.iterator] !== "function") {
      throw new TypeError(`map() takes the items first and then the task, but got ${show(items)} first`);
    }
    const target = this.targetOf(task);
    const all = [...items];
    const results = new Array<Awaited<R>>(all.length);
    const run = async (_item: unknown, index: number, signal: AbortSignal): Promise<void> => {
      results[index] = await this.call(target, [all[index], index], { signal });
    };
    // Out of order, one slow item holds up no other.
    for await (const _ of new RemoteMapStream(all.keys(), run, { ordered: false, window: MAP_WINDOW }));
    return results;
  }

  mapStream<T, R>(
    source: Iterable<T> | AsyncIterable<T>,
    task: Task<[item: Awaited<T>, index: number], R>,
    options?: MapStreamOptions,
  ): Stream<Awaited<R>> {
    const target = this.targetOf(task);
    return new RemoteMapStream(source, (item, index, signal) => this.call(target, [item, index], { signal }), options);
  }

  async stats(): Promise<RemoteStats> {
    const { queue, caller } = this;
    const { num_pending: queued, num_ack_pending: live } = await queue.count();
    return { queued, live, completed: caller.completed, failed: caller.failed };
  }

  private call<R>(target: Target, args: unknown[], options: RemoteSpawnOptions): Promise<R> {
    const stores = runtime.currentStores();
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
