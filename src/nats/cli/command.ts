// This is the command `millrace serve`.

import type { Authenticator } from "@nats-io/transport-node";
import { configure } from "millrace";
import { BrokerError } from "../base/errors.js";
import { loadClients } from "../broker/clients.js";
import { openBroker } from "../broker/connection.js";
import { reasonOf } from "../broker/faults.js";
import { BrokerCluster } from "../cluster.js";
import { HELP, type Plan, planOf, UsageError } from "./flags.js";

const SIGNALS = { SIGINT: 130, SIGTERM: 143 };

function say(text: string): void {
  console.log(`millrace: ${reasonOf(text)}`);
}

function complain(error: unknown): void {
  console.error(`millrace: ${reasonOf(error)}`);
}

/** Resolves at the first signal. A second one ends the process. */
function signalled(): Promise<undefined> {
  return new Promise((resolve) => {
    let heard = false;
    for (const [signal, code] of Object.entries(SIGNALS)) {
      process.on(signal, () => {
        if (heard) process.exit(code);
        heard = true;
        resolve(undefined);
      });
    }
  });
}

async function authenticatorOf(credentials: Buffer): Promise<Authenticator> {
  const authenticator = (await loadClients()).transport.credsAuthenticator(credentials);
  try {
    authenticator("nonce");
  } catch {
    throw new UsageError("the file for --creds is no NATS credentials file, with a user's JWT and seed");
  }
  return authenticator;
}

async function serve({ context, connection, credentials, maxMessageBytes, serving }: Plan): Promise<void> {
  configure({ maxMessageBytes });
  const authenticator = credentials && (await authenticatorOf(credentials));
  const broker = await openBroker({ ...connection, authenticator });
  const cluster = new BrokerCluster(broker);
  try {
    const server = await cluster.serve(context, { ...serving, onError: complain });
    const stopped = signalled();
    broker.listen({
      onDisconnect: () => complain("lost the broker, and will keep trying"),
      onReconnect: () => say("found the broker again"),
    });
    const threads = `${server.threads} thread${server.threads === 1 ? "" : "s"}`;
    say(`serving ${context} at ${broker.settings.address} on ${threads}: ${server.tasks.join(", ")}`);
    const error = await Promise.race([stopped, cluster.closed]);
    if (error !== undefined) throw error;
    say("finishing the tasks that run");
    await server.close();
  } finally {
    await cluster.close();
  }
}

// A server goes on when whatever reads its output has gone.
for (const stream of [process.stdout, process.stderr]) stream.on("error", () => {});

try {
  const plan = planOf(process.argv.slice(3), process.env);
  if (plan === undefined) process.stdout.write(HELP);
  else await serve(plan);
} catch (error) {
  // The frames say where in a task module the fault lies.
  const isModules = error instanceof Error && /while loading|\/runner\.js|SyntaxError/.test(String(error.stack));
  if (isModules) console.error(`millrace: ${String(error.stack).split("\n").map(reasonOf).join("\n")}`);
  else complain(error);
  process.exitCode = error instanceof BrokerError ? 1 : 2;
}
// The client never closes the socket of a host that accepts it and then says nothing.
process.stdout.write("", () => process.stderr.write("", () => process.exit()));
