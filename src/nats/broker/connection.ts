// This makes the connection, and says what is wrong if it cannot. No error of it holds a secret.

import type { NatsConnection, NodeConnectionOptions } from "@nats-io/transport-node";
import { show } from "../../shared/base/text.js";
import type { ConnectOptions } from "../base/api.js";
import { BrokerError } from "../base/errors.js";
import { CONNECT_OPTIONS } from "../base/options.js";
import { runtime } from "../base/runtime.js";
import { CONNECTION_DEFAULTS, DEFAULT_OUTAGE_TIMEOUT_MS, REQUEST_TIMEOUT_MS } from "../base/tuning.js";
import { Broker } from "./broker.js";
import { type Clients, loadClients } from "./clients.js";
import { isJetStreamOff, isTransient, reasonOf } from "./faults.js";

/** These are the names that people guess. To go on without one of them would reach another broker, or no account. */
const MISNAMED = {
  url: "servers",
  username: "user",
  password: "pass",
  creds: "authenticator: credsAuthenticator(bytes), from @nats-io/transport-node",
};

const CREDENTIALS = /^(\w+:\/\/)?(.*)@/s;

export async function openBroker(options: ConnectOptions): Promise<Broker> {
  if (typeof options !== "object" || options === null) {
    // A string is not shown, since it may be a URL with a password.
    const got = typeof options === "string" ? "a string" : show(options);
    throw new TypeError(`connect() takes options, as in connect({ servers: "127.0.0.1:4222" }), but got ${got}`);
  }
  for (const [wrong, right] of Object.entries(MISNAMED)) {
    if (wrong in options) throw new TypeError(`connect() has no option ${wrong}. Use ${right}.`);
  }
  runtime.checkOptions(CONNECT_OPTIONS, options);
  const { replicas = 1, outageTimeout = DEFAULT_OUTAGE_TIMEOUT_MS, ...rest } = options;
  const settings = clientOptions(rest);
  const address = [settings.servers ?? `127.0.0.1:${settings.port ?? 4222}`].flat().join(", ");
  const clients = await loadClients();
  let connection: NatsConnection;
  try {
    connection = await clients.transport.connect(settings);
  } catch (error) {
    // The client's error is not passed on as the cause, since its fields may repeat what it was given.
    throw new BrokerError(explain(error, address, settings));
  }
  try {
    return new Broker(clients, connection, await managerOf(clients, connection, address), {
      address,
      replicas,
      outageTimeout,
      inboxPrefix: settings.inboxPrefix,
    });
  } catch (error) {
    await connection.close();
    throw error;
  }
}

/** The client ignores credentials in a URL, which other NATS clients take, so they are moved to where it looks. */
function clientOptions(given: NodeConnectionOptions): NodeConnectionOptions {
  const defined = Object.fromEntries(Object.entries(given).filter(([, value]) => value !== undefined));
  const options: NodeConnectionOptions = { ...CONNECTION_DEFAULTS, ...defined };
  if (options.servers === undefined) return options;
  const servers = [options.servers].flat();
  if (servers.length === 0 || servers.some((server) => typeof server !== "string" || /,[^@]*$/.test(server))) {
    throw new TypeError('servers must be an address such as "127.0.0.1:4222", or an array of them');
  }
  // The client takes no notice of the scheme, and would send the password in plain text to a broker without TLS.
  if (servers.some((server) => /^tls:/i.test(server))) options.tls ||= {};
  options.servers = servers.map((server) => {
    const userInfo = CREDENTIALS.exec(server)?.[2];
    const hasOwn = options.user !== undefined || options.token !== undefined || options.authenticator !== undefined;
    if (userInfo !== undefined && !hasOwn) {
      const [name, ...password] = userInfo.split(":").map(unescaped);
      Object.assign(options, password.length === 0 ? { token: name } : { user: name, pass: password.join(":") });
    }
    return server.replace(CREDENTIALS, "$1");
  });
  return options;
}

function unescaped(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

function explain(error: unknown, address: string, { pass, token, tls }: NodeConnectionOptions): string {
  let reason = reasonOf(error);
  for (const secret of [pass, token]) if (secret) reason = reason.replaceAll(secret, "…");
  if (/Authorization|Authentication/.test((error as Error)?.name)) {
    return `The broker at ${address} refused the credentials (${reason}). Check the user and password, token or key.`;
  }
  let fix = "Check the address and the options, or start a broker with nats-server -js.";
  if (/tls|ssl|cert|ENOENT/i.test(reason)) fix = "Check the TLS options against the broker's.";
  // The client reports a handshake that the broker has refused as a time-out.
  else if (tls && reason === "timeout") fix = "Check the address, and whether the broker wants a client certificate.";
  return `Could not connect to a broker at ${address} (${reason}). ${fix}`;
}

async function managerOf({ jetstream }: Clients, connection: NatsConnection, address: string) {
  const manager = await jetstream.jetstreamManager(connection, { checkAPI: false, timeout: REQUEST_TIMEOUT_MS });
  try {
    await manager.getAccountInfo();
  } catch (error) {
    if (isJetStreamOff(error)) {
      throw new BrokerError(
        `The broker at ${address} has JetStream turned off. Start it with nats-server -js, and enable JetStream for ` +
          "this account.",
      );
    }
    // Brokers that are electing a leader will answer the calls to come.
    if (!isTransient(error)) {
      throw new BrokerError(`The broker at ${address} does not let this user use JetStream (${reasonOf(error)})`);
    }
  }
  return manager;
}
