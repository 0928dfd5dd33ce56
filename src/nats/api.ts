// These are the public types of `millrace/nats`.

import type { NodeConnectionOptions } from "@nats-io/transport-node";
import type { ConcurrentOptions, MapStreamOptions, SpawnOptions, Stream, Task, WaitOptions } from "millrace";

/** What `connect` takes: the NATS client's own options, credentials and TLS included, and these. */
export type ConnectOptions = NodeConnectionOptions & {
  /** How many brokers hold a copy of each context and channel that this connection creates. Default: 1. */
  replicas?: number;
  /**
   * Pending calls reject with `BrokerError` once the broker has been away for this many milliseconds. The connection
   * goes on trying, so later calls may succeed. Default: 60,000.
   */
  outageTimeout?: number;
};

/** These are kept in the broker, for all who use the name. Giving one changes it, and leaving it out does not. */
export interface QueueOptions {
  /** What a process holds goes to another once it has been silent for this many milliseconds. Default: 10,000. */
  lease?: number;
  /** How many brokers hold a copy, from 1 to 5. Default: that of `connect`. */
  replicas?: number;
}

/** What `cluster.context` takes after the name. */
export interface RemoteContextOptions extends QueueOptions {
  /** A task is started at most this many times before it rejects with `WorkerDiedError`. Default: 3. */
  attempts?: number;
  /** The broker drops a task or a result that has lain there for this many milliseconds. Default: a day. */
  retention?: number;
}

/** What may come before the task in a remote `spawn`. */
export type RemoteSpawnOptions = Pick<SpawnOptions, "name" | "signal" | "timeout">;

/** What a remote context's `stats()` gives. */
export interface RemoteStats {
  /** Tasks of all callers that no server has taken yet. */
  queued: number;
  /** Tasks of all callers that a server has taken, and that have not ended. */
  live: number;
  /** Tasks of this connection that have given a result. */
  completed: number;
  /** Tasks of this connection that have rejected, and were not cancelled. */
  failed: number;
}

/** A queue of tasks in the broker, which `millrace serve` processes work off. Each task runs at least once. */
export interface RemoteContext {
  readonly name: string;
  /** Queues a member of `tasks(url)`, and gives its one result. Cancelling the calling fiber cancels it too. */
  spawn<A extends unknown[], R>(task: Task<A, R>, ...args: A): Promise<Awaited<R>>;
  spawn<A extends unknown[], R>(options: RemoteSpawnOptions, task: Task<A, R>, ...args: A): Promise<Awaited<R>>;
  /** Runs `task(item, index)` for each item, and gives the results in order. The first error cancels the rest. */
  map<T, R>(items: Iterable<T>, task: Task<[item: T, index: number], R>): Promise<Awaited<R>[]>;
  /** Is `map` for a source of any length. It reads `window` items, by default 256, ahead of its consumer. */
  mapStream<T, R>(
    source: Iterable<T> | AsyncIterable<T>,
    task: Task<[item: Awaited<T>, index: number], R>,
    options?: MapStreamOptions,
  ): Stream<Awaited<R>>;
  /** Asks the broker for the counts. */
  stats(): Promise<RemoteStats>;
}

/** A durable queue in the broker. Each value goes to one receiver, at least once. */
export interface RemoteChannel<T> extends AsyncIterable<T> {
  readonly name: string;
  readonly capacity: number;
  /** Resolves once the value is stored, and waits while the queue is full. `ClosedError` if it is closed. */
  send(value: T, options?: WaitOptions): Promise<void>;
  /** Sends in order. If it fails part-way, the error's `sent` says how far it got. */
  sendMany(values: ArrayLike<T>, options?: WaitOptions): Promise<void>;
  /** Waits for a value, and acknowledges it as it returns. `ClosedError` once the channel is closed and drained. */
  receive(options?: WaitOptions): Promise<T>;
  /** Is `receive` with `null` in place of `ClosedError`. */
  receiveOrNull(options?: WaitOptions): Promise<T | null>;
  /** Gives values until the channel is closed and drained. Each is acknowledged after the loop's body. */
  values(options?: WaitOptions): AsyncIterableIterator<T>;
  /** A web stream of the values. Each is acknowledged as it is read. */
  readable(): ReadableStream<T>;
  /** A web stream that sends. When it closes, aborts or fails, it closes the channel. */
  writable(): WritableStream<T>;
  /** Closes the channel for every process, and for good. Receivers drain it. It gives `true` if it was open. */
  close(): Promise<boolean>;
  /** Removes the channel and its values from the broker, which frees the name. */
  delete(): Promise<void>;
}

/** What `cluster.serve` takes after the name. */
export interface ServeOptions
  extends Omit<RemoteContextOptions, "attempts">,
    Pick<ConcurrentOptions, "killAfter" | "resourceLimits" | "setup"> {
  /** The task modules, as URLs or paths. Only their own exports are ever run. */
  modules: readonly (string | URL)[];
  /** Default: `ExecutionContext.defaultWorkersCount`. */
  threads?: number;
  /** Hears of trouble that no caller can be told of. By default that is a warning of the process. */
  onError?(error: Error): void;
}

/** Runs the tasks of one context on this machine. */
export interface Server extends AsyncDisposable {
  readonly name: string;
  readonly threads: number;
  /** What it runs, each as `module.export`. */
  readonly tasks: readonly string[];
  /** Takes no more tasks, and finishes those that it runs. After `timeout` it ends them, and they run elsewhere. */
  close(options?: { timeout?: number }): Promise<void>;
}

/** A connection to a NATS broker with JetStream. It holds the process until it is closed. */
export interface Cluster extends AsyncDisposable {
  /** Opens the context of this name, and creates it if need be. */
  context(name: string, options?: RemoteContextOptions): Promise<RemoteContext>;
  /** Opens the channel of this name, and creates it if need be. Its capacity is at least 1, and may be `Infinity`. */
  channel<T = unknown>(name: string, capacity: number, options?: QueueOptions): Promise<RemoteChannel<T>>;
  /** Runs the context's tasks on a local `Parallel`. It resolves once the modules have loaded. */
  serve(name: string, options: ServeOptions): Promise<Server>;
  /** Resolves when the connection has ended, with the error if it was not `close` that ended it. */
  readonly closed: Promise<Error | undefined>;
  /** Ends the connection and its servers. What is pending rejects with `ClosedError`, and its tasks are cancelled. */
  close(): Promise<void>;
}
