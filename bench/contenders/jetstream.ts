// This is the exchange of a remote task, written straight on the JetStream client. As in millrace, the task and the
// result are each stored in a work queue under an id, and acknowledged. There is no thread, lease or cancellation.

import { jetstream, jetstreamManager } from "@nats-io/jetstream";
import { connect } from "@nats-io/transport-node";
import type { RemoteCaller } from "./contender.js";
import { echo } from "./jobs.js";

interface Message {
  id: string;
  value: number;
}

/** Connects, and calls `onMessage` for each message of a queue, which is acknowledged when that has ended. */
async function consume(servers: string, name: string, onMessage: (message: Message) => Promise<unknown> | undefined) {
  const connection = await connect({ servers, noAsyncTraces: true });
  const manager = await jetstreamManager(connection);
  const client = jetstream(connection);
  await manager.streams.add({ name, subjects: [name], retention: "workqueue", storage: "file" });
  await manager.consumers.add(name, { durable_name: name, ack_policy: "explicit", max_ack_pending: -1 });
  await (await client.consumers.get(name, name)).consume({
    max_messages: 256,
    callback(message) {
      const handled = onMessage(message.json());
      if (handled === undefined) message.ack();
      else handled.then(() => message.ack());
    },
  });
  const store = (subject: string, message: Message): Promise<unknown> =>
    client.publish(subject, JSON.stringify(message), { msgID: message.id });
  return { connection, store };
}

export async function jetStreamServer(servers: string): Promise<void> {
  const { store } = await consume(
    servers,
    "tasks",
    ({ id, value }): Promise<unknown> => store("results", { id, value: echo(value) }),
  );
}

export async function jetStreamCaller(servers: string): Promise<RemoteCaller> {
  const pending = new Map<string, (result: number) => void>();
  let calls = 0;
  const { connection, store } = await consume(servers, "results", ({ id, value }) => {
    pending.get(id)?.(value);
    pending.delete(id);
    return undefined;
  });
  return {
    call: (value) =>
      new Promise((resolve, reject) => {
        const id = `${++calls}`;
        pending.set(id, resolve);
        store("tasks", { id, value }).catch(reject);
      }),
    close: () => connection.close(),
  };
}
