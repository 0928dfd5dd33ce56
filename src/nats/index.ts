// This is the entry `millrace/nats`.

import type { Cluster, ConnectOptions } from "./base/api.js";
import { detached } from "./base/runtime.js";
import { openBroker } from "./broker/connection.js";
import { BrokerCluster } from "./cluster.js";

export type * from "./base/api.js";
export { BrokerError } from "./base/errors.js";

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
 * export const add = (a: number, b: number) => a + b;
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
