// This is the entry `millrace/nats`.

import type { Cluster, ConnectOptions } from "./api.js";
import { BrokerCluster } from "./cluster.js";
import { openBroker } from "./connection.js";
import { detached } from "./runtime.js";

export type * from "./api.js";
export { BrokerError } from "./errors.js";

/**
 * Connects to a NATS broker that has JetStream. It rejects with `BrokerError` within seconds if there is none.
 *
 * ```ts
 * await using cluster = await connect({ servers: "127.0.0.1:4222" });
 * const images = await cluster.context("images");
 * const small = await images.spawn(jobs.resize, bytes, 200);
 * ```
 */
export function connect(options: ConnectOptions = {}): Promise<Cluster> {
  return detached(async () => new BrokerCluster(await openBroker(options)));
}
