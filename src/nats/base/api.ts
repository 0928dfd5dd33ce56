// These are the public types of `millrace/nats`.

import type { NodeConnectionOptions } from "@nats-io/transport-node";
import type {
  ConcurrentOptions,
  ItemOutcome,
  ListOptions,
  MapOptions,
  MapStreamOptions,
  ReduceOptions,
  SpawnOptions,
  Stream,
  Task,
  WaitOptions,
} from "millrace";

/**
 * What `connect` takes: the NATS client's own options, credentials and TLS included, and two more.
 *
 * @example
 * ```ts
 * const options: ConnectOptions = { servers: ["127.0.0.1:4222"], replicas: 1, outageTimeout: 5000 };
 * const cluster = await connect(options);
 * await cluster.close();
 * console.log(await cluster.closed); // undefined
 * ```
 */
export type ConnectOptions = NodeConnectionOptions & {
  /** How many brokers hold a copy of each context and channel that this connection creates. The default is 1. */
  replicas?: number;
  /**
   * Pending calls reject with `BrokerError` once the broker has been away for this many milliseconds. The connection
   * goes on trying, so later calls may succeed. The default is 60,000.
   */
  outageTimeout?: number;
};

/**
 * What `cluster.channel` takes after the capacity. These are kept in the broker, for all who use the name. Giving one
 * changes it, and leaving it out does not. A channel's `replicas` cannot be changed.
 *
 * @example
 * ```ts
 * await using cluster = await connect({ servers: "127.0.0.1:4222" });
 * const options: QueueOptions = { lease: 30_000, replicas: 1 };
 * console.log((await cluster.channel("mail", 100, options)).name); // mail
 * ```
 */
export interface QueueOptions {
  /**
   * A task or a value that a process holds goes to another, once that process has been silent for this many
   * milliseconds. The default is 10,000.
   */
  lease?: number;
  /** How many brokers hold a copy, from 1 to 5. The default is that of `connect`. */
  replicas?: number;
}

/**
 * What `cluster.context` takes after the name.
 *
 * @example
 * ```ts
 * await using cluster = await connect({ servers: "127.0.0.1:4222" });
 * const options: RemoteContextOptions = { attempts: 5, retention: 3_600_000 };
 * console.log((await cluster.context("reports", options)).name); // reports
 * ```
 */
export interface RemoteContextOptions extends QueueOptions {
  /**
   * A task is started at most this many times before it rejects with `WorkerDiedError`. This goes with each task, and
   * is not kept for other callers. The default is 3.
   */
  attempts?: number;
  /**
   * The broker drops a task or a result that has lain there for this many milliseconds. It is kept in the broker, like
   * `lease`. The default is a day.
   */
  retention?: number;
}

/**
 * What may come before the task in `remoteContext.spawn`: the `name`, `signal` and `timeout` of `SpawnOptions`.
 *
 * @example
 * ```ts
 * const jobs = tasks<typeof import("./jobs.js")>(new URL("./jobs.js", import.meta.url));
 * await using cluster = await connect({ servers: "127.0.0.1:4222" });
 * const options: RemoteSpawnOptions = { name: "area", timeout: 10 };
 * const unserved = await cluster.context("unserved");
 * console.log(await unserved.spawn(options, jobs.square, 7).catch((error) => error.name)); // TimeoutError
 * ```
 */
export type RemoteSpawnOptions = Pick<SpawnOptions, "name" | "signal" | "timeout">;

/**
 * What `remoteContext.stats` gives.
 *
 * @example
 * ```ts
 * await using cluster = await connect({ servers: "127.0.0.1:4222" });
 * const { queued, live, completed, failed }: RemoteStats = await (await cluster.context("idle")).stats();
 * console.log(queued, live, completed, failed); // 0 0 0 0
 * ```
 */
export interface RemoteStats {
  /** How many tasks, of all callers, no server has taken yet. */
  queued: number;
  /** How many tasks, of all callers, a server has taken and not finished. */
  live: number;
  /** How many tasks of this connection have given a result. */
  completed: number;
  /** How many tasks of this connection have rejected, and were not cancelled. */
  failed: number;
}

/**
 * A queue of tasks in the broker, which `millrace serve` processes work off. Each task runs at least once, so write
 * tasks that may run twice.
 *
 * @example
 * ```ts
 * await using cluster = await connect({ servers: "127.0.0.1:4222" });
 * const math: RemoteContext = await cluster.context("math");
 * console.log(math.name); // math
 * ```
 */
export interface RemoteContext {
  /** The name that it was opened with. */
  readonly name: string;
  /**
   * Queues a member of `tasks`, and gives a plain promise of its one result. Cancelling the calling fiber cancels the
   * task too. What `transfer` lists is copied.
   *
   * @throws At once: `TypeError` or `RangeError` for an inline function or a bad option, `DataCloneError` or
   * `LimitError` for an argument that cannot cross, and `ClosedError` if the cluster is already closed.
   * @throws Whatever the task throws, which is not tried again, or `TypeError` if the server lacks the task.
   * @throws `WorkerDiedError` after `attempts` deaths, `TimeoutError` or `CanceledError` if it is cancelled,
   * `ClosedError` if the cluster closes meanwhile, and `BrokerError`.
   * @example
   * ```ts
   * const jobs = tasks<typeof import("./jobs.js")>(new URL("./jobs.js", import.meta.url));
   * await using cluster = await connect({ servers: "127.0.0.1:4222" });
   * const math = await cluster.context("math");
   * console.log(await math.spawn({ timeout: 10_000 }, jobs.square, 3)); // 9
   * ```
   */
  spawn<A extends unknown[], R>(task: Task<A, R>, ...args: A): Promise<Awaited<R>>;
  spawn<A extends unknown[], R>(options: RemoteSpawnOptions, task: Task<A, R>, ...args: A): Promise<Awaited<R>>;
  /**
   * Runs `task(item, index)` for each item, and gives the results in order. Each item is a task of its own, so put
   * small items into batches yourself.
   *
   * It has the options of `context.map`, with two differences. `args` travel with every task. And it is the server that
   * enforces a `timeout`, from when it gives the task to its threads. A server of an earlier release ignores that.
   *
   * @throws The first error that `remoteContext.spawn` would give, which cancels the rest.
   * @example
   * ```ts
   * const jobs = tasks<typeof import("./jobs.js")>(new URL("./jobs.js", import.meta.url));
   * await using cluster = await connect({ servers: "127.0.0.1:4222" });
   * const math = await cluster.context("math");
   * console.log(await math.map([1, 2, 3], jobs.square)); // [ 1, 4, 9 ]
   * ```
   */
  map<T, R, A extends unknown[], Settled extends boolean = false>(
    items: Iterable<T>,
    task: Task<[item: T, index: number, ...args: A], R>,
    options: MapOptions<A, Settled> & { args: unknown },
  ): Promise<ItemOutcome<R, NoInfer<Settled>>[]>;
  map<T, R, Settled extends boolean = false>(
    items: Iterable<T>,
    task: Task<[item: T, index: number], R>,
    options?: MapOptions<[], Settled>,
  ): Promise<ItemOutcome<R, NoInfer<Settled>>[]>;
  /**
   * Works like `remoteContext.map`, for a source of any length, as `context.mapStream` is. The default `window` is 256
   * items.
   *
   * @throws At once: `TypeError` or `RangeError` for a bad argument.
   * @throws From the loop: the first error of a task or of the source, or the signal's reason.
   * @example
   * ```ts
   * const jobs = tasks<typeof import("./jobs.js")>(new URL("./jobs.js", import.meta.url));
   * await using cluster = await connect({ servers: "127.0.0.1:4222" });
   * const math = await cluster.context("math");
   * for await (const square of math.mapStream([4], jobs.square)) console.log(square); // 16
   * ```
   */
  mapStream<T, R, A extends unknown[], Settled extends boolean = false>(
    source: Iterable<T> | AsyncIterable<T>,
    task: Task<[item: Awaited<T>, index: number, ...args: A], R>,
    options: MapStreamOptions<A, Settled> & { args: unknown },
  ): Stream<ItemOutcome<R, NoInfer<Settled>>>;
  mapStream<T, R, Settled extends boolean = false>(
    source: Iterable<T> | AsyncIterable<T>,
    task: Task<[item: Awaited<T>, index: number], R>,
    options?: MapStreamOptions<[], Settled>,
  ): Stream<ItemOutcome<R, NoInfer<Settled>>>;
  /**
   * Works like `remoteContext.map`, for a source of any length, and keeps no results. It has at most 256 tasks out, unless
   * `concurrency` says otherwise. Each result still comes back through the broker, so let the task return nothing.
   *
   * @throws The errors of `remoteContext.map`, and that of the source.
   * @example
   * ```ts
   * const jobs = tasks<typeof import("./jobs.js")>(new URL("./jobs.js", import.meta.url));
   * await using cluster = await connect({ servers: "127.0.0.1:4222" });
   * const math = await cluster.context("math");
   * await math.forEach([1, 2, 3], jobs.square);
   * console.log((await math.stats()).completed); // 3
   * ```
   */
  forEach<T, A extends unknown[]>(
    source: Iterable<T> | AsyncIterable<T>,
    task: Task<[item: Awaited<T>, index: number, ...args: A], unknown>,
    options: ListOptions<A> & { args: unknown },
  ): Promise<void>;
  forEach<T>(
    source: Iterable<T> | AsyncIterable<T>,
    task: Task<[item: Awaited<T>, index: number], unknown>,
    options?: ListOptions,
  ): Promise<void>;
  /**
   * Works like `remoteContext.forEach`, and combines the results into one, as `context.reduce` does. Each call of `merge`
   * is a task too, so every result crosses the broker twice.
   *
   * @throws `TypeError` for a source without items, unless the option `empty` is given.
   * @throws The errors of `remoteContext.forEach`, and that of `merge`.
   * @example
   * ```ts
   * const jobs = tasks<typeof import("./jobs.js")>(new URL("./jobs.js", import.meta.url));
   * await using cluster = await connect({ servers: "127.0.0.1:4222" });
   * const math = await cluster.context("math");
   * console.log(await math.reduce([1, 2, 3], jobs.square, jobs.add)); // 14
   * ```
   */
  reduce<T, R, A extends unknown[], Empty = never>(
    source: Iterable<T> | AsyncIterable<T>,
    task: Task<[item: Awaited<T>, index: number, ...args: A], R>,
    merge: Task<[a: Awaited<R>, b: Awaited<R>], NoInfer<Awaited<R> | PromiseLike<Awaited<R>>>>,
    options: ReduceOptions<A, Empty> & { args: unknown },
  ): Promise<Awaited<R> | Empty>;
  reduce<T, R, Empty = never>(
    source: Iterable<T> | AsyncIterable<T>,
    task: Task<[item: Awaited<T>, index: number], R>,
    merge: Task<[a: Awaited<R>, b: Awaited<R>], NoInfer<Awaited<R> | PromiseLike<Awaited<R>>>>,
    options?: ReduceOptions<[], Empty>,
  ): Promise<Awaited<R> | Empty>;
  /**
   * Asks the broker for the counts of this context's tasks.
   *
   * @throws `BrokerError`, or `ClosedError` if the cluster is closed.
   * @example
   * ```ts
   * const jobs = tasks<typeof import("./jobs.js")>(new URL("./jobs.js", import.meta.url));
   * await using cluster = await connect({ servers: "127.0.0.1:4222" });
   * const math = await cluster.context("math");
   * await math.spawn(jobs.square, 2);
   * console.log((await math.stats()).completed); // 1
   * ```
   */
  stats(): Promise<RemoteStats>;
}

/**
 * A durable queue in the broker. Each value goes to one receiver, at least once. It has no `fail`, and is no case for
 * `select`. Any of its calls may reject with `BrokerError`, or with `ClosedError` once the cluster is closed.
 *
 * @example
 * ```ts
 * await using cluster = await connect({ servers: "127.0.0.1:4222" });
 * const orders: RemoteChannel<string> = await cluster.channel("orders", 100);
 * await orders.send("flour");
 * console.log(orders.name, orders.capacity, await orders.receive()); // orders 100 flour
 * ```
 */
export interface RemoteChannel<T> extends AsyncIterable<T> {
  /** The name that it was opened with. */
  readonly name: string;
  /** How many values it holds before a sender has to wait. Values that are not yet acknowledged count too. */
  readonly capacity: number;
  /**
   * Resolves once the broker has stored the value, and waits while the queue is full. No retry stores a value twice.
   *
   * @throws `ClosedError` if the channel is closed, and `DataCloneError` or `LimitError` for a value that cannot cross.
   * @throws The errors of every wait, which `WaitOptions` lists.
   * @example
   * ```ts
   * await using cluster = await connect({ servers: "127.0.0.1:4222" });
   * const events = await cluster.channel<{ id: bigint }>("events", 100);
   * await events.send({ id: 1n });
   * console.log(await events.receive()); // { id: 1n }
   * ```
   */
  send(value: T, options?: WaitOptions): Promise<void>;
  /**
   * Sends each element in order. If it fails part-way, the error's `sent` says how many values went.
   *
   * @throws The errors of `remoteChannel.send`.
   * @example
   * ```ts
   * await using cluster = await connect({ servers: "127.0.0.1:4222" });
   * const batch = await cluster.channel<number>("batch", 100);
   * await batch.sendMany([1, 2]);
   * console.log(await batch.receive(), await batch.receive()); // 1 2
   * ```
   */
  sendMany(values: ArrayLike<T>, options?: WaitOptions): Promise<void>;
  /**
   * Waits for a value, and acknowledges it as it returns. So a crash after that loses the value, where `for await`
   * would not.
   *
   * @throws `ClosedError` once the channel is closed and drained.
   * @throws The errors of every wait, which `WaitOptions` lists.
   * @example
   * ```ts
   * await using cluster = await connect({ servers: "127.0.0.1:4222" });
   * const quiet = await cluster.channel("quiet", 100);
   * console.log(await quiet.receive({ timeout: 10 }).catch((error) => error.name)); // TimeoutError
   * ```
   */
  receive(options?: WaitOptions): Promise<T>;
  /**
   * Receives a value, or gives `null` once the channel is closed and drained.
   *
   * @throws The errors of every wait, which `WaitOptions` lists.
   * @example
   * ```ts
   * await using cluster = await connect({ servers: "127.0.0.1:4222" });
   * const ended = await cluster.channel("ended", 100);
   * await ended.close();
   * console.log(await ended.receiveOrNull()); // null
   * ```
   */
  receiveOrNull(options?: WaitOptions): Promise<T | null>;
  /**
   * Iterates over the values until the channel is closed and drained, as `for await` on the channel does. Each value is
   * acknowledged when the loop asks for the next, or is left.
   *
   * @throws At once: `ClosedError` if the cluster is closed.
   * @throws From the loop: the errors of `remoteChannel.receiveOrNull`.
   * @example
   * ```ts
   * await using cluster = await connect({ servers: "127.0.0.1:4222" });
   * const letters = await cluster.channel<string>("letters", 100);
   * await letters.send("a");
   * await letters.close();
   * for await (const letter of letters.values({ timeout: 10_000 })) console.log(letter); // a
   * await letters.delete();
   * ```
   */
  values(options?: WaitOptions): AsyncIterableIterator<T>;
  /**
   * Gives a web stream of the values. Each is acknowledged as it is read.
   *
   * @throws At once: `ClosedError` if the cluster is closed.
   * @example
   * ```ts
   * await using cluster = await connect({ servers: "127.0.0.1:4222" });
   * const lines = await cluster.channel<string>("lines", 100);
   * await lines.send("mill");
   * console.log((await lines.readable().getReader().read()).value); // mill
   * ```
   */
  readable(): ReadableStream<T>;
  /**
   * Gives a web stream that sends what is written to it. When the stream closes, aborts or fails, it closes the
   * channel.
   *
   * @throws `TypeError` if it is given options. A write rejects with the errors of `remoteChannel.send`.
   * @example
   * ```ts
   * await using cluster = await connect({ servers: "127.0.0.1:4222" });
   * const parts = await cluster.channel<string>("parts", 100);
   * await parts.writable().getWriter().write("part 1");
   * console.log(await parts.receive()); // part 1
   * ```
   */
  writable(): WritableStream<T>;
  /**
   * Closes the channel for every process, and for good. Receivers still get what was sent. It gives `true` if the
   * channel was open.
   *
   * @example
   * ```ts
   * await using cluster = await connect({ servers: "127.0.0.1:4222" });
   * const done = await cluster.channel("done", 100);
   * console.log(await done.close(), await done.close()); // true false
   * await done.delete();
   * ```
   */
  close(): Promise<boolean>;
  /**
   * Removes the channel and its values from the broker, which frees the name.
   *
   * @example
   * ```ts
   * await using cluster = await connect({ servers: "127.0.0.1:4222" });
   * await (await cluster.channel("scratch", 1)).delete();
   * console.log((await cluster.channel("scratch", 50)).capacity); // 50
   * ```
   */
  delete(): Promise<void>;
}

/**
 * What `cluster.serve` takes after the name.
 * A server's `setup` gets no arguments.
 *
 * @example
 * ```ts
 * await using cluster = await connect({ servers: "127.0.0.1:4222" });
 * const options: ServeOptions = {
 *   modules: [new URL("./jobs.js", import.meta.url)],
 *   threads: 1,
 *   onError: (error) => console.error(error),
 * };
 * console.log((await cluster.serve("local", options)).threads); // 1
 * ```
 */
export interface ServeOptions
  extends Omit<RemoteContextOptions, "attempts">,
    Pick<ConcurrentOptions, "killAfter" | "resourceLimits" | "setup"> {
  /** The task modules, as URLs or paths. Only their own exports are ever run. */
  modules: readonly (string | URL)[];
  /** How many threads run the tasks. The default is `ExecutionContext.defaultWorkersCount`. */
  threads?: number;
  /** Hears of trouble that no caller can be told of. By default that is a warning of the process. */
  onError?(error: Error): void;
}

/**
 * Runs the tasks of one context on this machine. `cluster.serve` makes one, and `await using` closes it.
 *
 * @example
 * ```ts
 * await using cluster = await connect({ servers: "127.0.0.1:4222" });
 * const modules = [new URL("./jobs.js", import.meta.url)];
 * const server: Server = await cluster.serve("local", { modules, threads: 1 });
 * console.log(server.name, server.threads, server.tasks); // local 1 [ 'jobs.add', 'jobs.square' ]
 * ```
 */
export interface Server extends AsyncDisposable {
  /** The name of the context that it serves. */
  readonly name: string;
  /** How many threads run its tasks. */
  readonly threads: number;
  /** The tasks that it runs, each as `module.export`. */
  readonly tasks: readonly string[];
  /**
   * Takes no more tasks, and finishes those that it runs. After `timeout` milliseconds it ends them, and they run
   * elsewhere.
   *
   * @example
   * ```ts
   * await using cluster = await connect({ servers: "127.0.0.1:4222" });
   * const server = await cluster.serve("local", { modules: [new URL("./jobs.js", import.meta.url)], threads: 1 });
   * await server.close({ timeout: 1000 });
   * console.log(ExecutionContext.all().length); // 0
   * ```
   */
  close(options?: { timeout?: number }): Promise<void>;
}

/**
 * A connection to a NATS broker with JetStream, which `connect` makes. It keeps the process alive until it is closed,
 * by `cluster.close` or by `await using`.
 *
 * The name of a context or a channel is 1 to 64 ASCII letters, digits, `-` or `_`. Any other is a `TypeError`.
 *
 * @example
 * ```ts
 * const cluster: Cluster = await connect({ servers: "127.0.0.1:4222" });
 * await cluster.close();
 * console.log(await cluster.closed); // undefined
 * ```
 */
export interface Cluster extends AsyncDisposable {
  /**
   * Opens the context of this name, and creates it if need be.
   *
   * @throws `TypeError` or `RangeError` for a bad name or option, `ClosedError` if the cluster is closed, and
   * `BrokerError`.
   * @example
   * ```ts
   * await using cluster = await connect({ servers: "127.0.0.1:4222" });
   * console.log((await cluster.context("images", { attempts: 5 })).name); // images
   * ```
   */
  context(name: string, options?: RemoteContextOptions): Promise<RemoteContext>;
  /**
   * Opens the channel of this name, and creates it if need be. Its capacity is at least 1, and may be `Infinity`.
   *
   * @throws `RangeError` for a capacity below 1, or if the channel exists with another capacity, or with other
   * replicas.
   * @throws The errors of `cluster.context`.
   * @example
   * ```ts
   * await using cluster = await connect({ servers: "127.0.0.1:4222" });
   * await cluster.channel("clicks", 1024);
   * console.log(await cluster.channel("clicks", 8).catch((error) => error.name)); // RangeError
   * ```
   */
  channel<T = unknown>(name: string, capacity: number, options?: QueueOptions): Promise<RemoteChannel<T>>;
  /**
   * Runs the context's tasks on threads of this process, as the command `millrace serve` does. It resolves once the
   * modules have loaded.
   *
   * @throws The error of a module that does not load, and the errors of `cluster.context`.
   * @example
   * ```ts
   * const jobs = tasks<typeof import("./jobs.js")>(new URL("./jobs.js", import.meta.url));
   * await using cluster = await connect({ servers: "127.0.0.1:4222" });
   * await cluster.serve("local", { modules: [new URL("./jobs.js", import.meta.url)] });
   * console.log(await (await cluster.context("local")).spawn(jobs.square, 5)); // 25
   * ```
   */
  serve(name: string, options: ServeOptions): Promise<Server>;
  /** Resolves when the connection has ended. It gives the error, unless it was `cluster.close` that ended it. */
  readonly closed: Promise<Error | undefined>;
  /**
   * Ends the connection, and its servers at once. What is pending rejects with `ClosedError`, and those tasks are
   * cancelled.
   *
   * @example
   * ```ts
   * const cluster = await connect({ servers: "127.0.0.1:4222" });
   * const pending = (await cluster.channel("empty", 1)).receive().catch((error) => error.name);
   * await cluster.close();
   * console.log(await pending); // ClosedError
   * ```
   */
  close(): Promise<void>;
}
