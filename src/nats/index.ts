// This is the entry `millrace/nats`.

import type { Cluster, ConnectOptions } from "./api.js";
import { BrokerCluster } from "./cluster.js";
import { openBroker } from "./connection.js";
import { detached } from "./runtime.js";

export type * from "./api.js";
export { BrokerError } from "./errors.js";

/**
 * Connects to a NATS broker that has JetStream, and gives a `Cluster`. It needs the packages `@nats-io/transport-node`,
 * `@nats-io/jetstream` and `@nats-io/obj`.
 *
 * @throws `BrokerError` within seconds, if there is no such broker or it refuses the connection.
 * @throws `TypeError` or `RangeError` for a bad option, and a plain `Error` if those packages are not installed.
 * @example
 * ```ts
 * // jobs.ts
 * export const square = (n: number) => n * n;
 * ```
 *
 * ```ts
 * const jobs = tasks<typeof import("./jobs.js")>(new URL("./jobs.js", import.meta.url));
 * await using cluster = await connect({ servers: "127.0.0.1:4222" });
 * const math = await cluster.context("math");
 * console.log(await math.spawn(jobs.square, 7)); // 49
 * ```
 */
export function connect(options: ConnectOptions = {}): Promise<Cluster> {
  return detached(async () => new BrokerCluster(await openBroker(options)));
}
