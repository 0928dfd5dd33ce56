// A cluster is the connection that users hold. It opens contexts, channels and servers, and closes them all at its end.

import { bound } from "../shared/base/checks.js";
import type {
  Cluster,
  QueueOptions,
  RemoteChannel,
  RemoteContext,
  RemoteContextOptions,
  ServeOptions,
  Server,
} from "./base/api.js";
import { RemoteHandle } from "./base/handle.js";
import { CHANNEL_OPTIONS, CONTEXT_OPTIONS, SERVE_OPTIONS } from "./base/options.js";
import { detached, runtime } from "./base/runtime.js";
import { DEFAULT_ATTEMPTS } from "./base/tuning.js";
import { type Broker, closedError } from "./broker/broker.js";
import { BrokerChannel, ChannelEnds } from "./channels/channel.js";
import { ValueQueue } from "./channels/value-queue.js";
import { checkName } from "./format/names.js";
import { Caller } from "./tasks/caller.js";
import { BrokerContext } from "./tasks/context.js";
import { TaskServer } from "./tasks/server.js";
import { TaskQueue } from "./tasks/task-queue.js";
import { Workers } from "./tasks/workers.js";

function warn(error: Error): void {
  process.emitWarning(error.message, { code: "MILLRACE_SERVER" });
}

export class BrokerCluster extends RemoteHandle implements Cluster {
  readonly closed: Promise<Error | undefined>;
  readonly broker: Broker;
  private readonly contexts = new Map<string, { queue: TaskQueue; caller: Caller }>();
  private readonly channels = new Map<string, ChannelEnds>();
  private readonly servers = new Set<TaskServer>();
  private closing: Promise<void> | undefined = undefined;

  constructor(broker: Broker) {
    super("cluster", `Cluster(${broker.settings.address})`);
    this.broker = broker;
    // If the connection ends by itself, the servers' threads must end too.
    this.closed = broker.closed.then((error) => this.close().then(() => error));
  }

  async context(name: string, options: RemoteContextOptions = {}): Promise<RemoteContext> {
    checkName("context", name);
    runtime.checkOptions(CONTEXT_OPTIONS, options);
    const { queue, caller } = await this.openContext(name, options);
    return new BrokerContext(queue, caller, options.attempts ?? DEFAULT_ATTEMPTS);
  }

  async channel<T>(name: string, capacity: number, options: QueueOptions = {}): Promise<RemoteChannel<T>> {
    checkName("channel", name);
    bound("A remote channel's capacity", capacity, 1);
    runtime.checkOptions(CHANNEL_OPTIONS, options);
    this.checkOpen();
    const ends = this.channels.get(name) ?? new ChannelEnds(new ValueQueue(this.broker, name));
    this.channels.set(name, ends);
    await ends.queue.open(capacity, options);
    return new BrokerChannel(ends, capacity);
  }

  async serve(name: string, options: ServeOptions): Promise<Server> {
    checkName("context", name);
    runtime.checkOptions(SERVE_OPTIONS, options);
    const { onError = warn } = options;
    this.checkOpen();
    return detached(async () => {
      const workers = new Workers(name, options);
      try {
        await workers.load();
        const { queue } = await this.openContext(name, options);
        await queue.checkResults();
        this.checkOpen();
        for (const server of this.servers) if (server.isClosed) this.servers.delete(server);
        // An error of the user's listener is theirs to see, and must not unwind the server.
        const server = new TaskServer(queue, workers, (error) => queueMicrotask(() => onError(error)));
        this.servers.add(server);
        return server;
      } catch (error) {
        await workers.close(0);
        throw error;
      }
    });
  }

  close(): Promise<void> {
    this.closing ??= detached(async () => {
      await Promise.all([
        ...[...this.contexts.values()].map(({ caller }) => caller.close()),
        ...[...this.channels.values()].map((ends) => ends.close()),
        ...[...this.servers].map((server) => server.close({ timeout: 0 })),
      ]);
      await this.broker.close();
    });
    return this.closing;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  private checkOpen(): void {
    this.broker.checkOpen();
    if (this.closing !== undefined) throw closedError();
  }

  private async openContext(name: string, options: RemoteContextOptions) {
    this.checkOpen();
    let context = this.contexts.get(name);
    if (context === undefined) {
      const queue = new TaskQueue(this.broker, name);
      context = { queue, caller: new Caller(queue) };
      this.contexts.set(name, context);
    }
    await context.queue.open(options);
    return context;
  }
}
