// What most tests of a cluster need: a broker, connections to it, and a look behind millrace's back.

import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { jetstream, jetstreamManager } from "@nats-io/jetstream";
import { connect as connectRaw } from "@nats-io/transport-node";
import { tasks } from "millrace";
import { connect } from "millrace/nats";
import { newFolder, startBroker, stopAll } from "./processes.js";

export const jobs = tasks(new URL("./jobs.js", import.meta.url));

const opened = [];

/** Has `thing.close()` called when the test has ended. */
export function closeLater(thing) {
  opened.push(thing);
  return thing;
}

export async function cleanUp() {
  await stopAll();
  await Promise.all(opened.splice(0).map((each) => each.close()));
}

export async function clusterAt(servers, options) {
  return closeLater(await connect({ servers, reconnectTimeWait: 50, reconnectJitter: 0, ...options }));
}

export async function rawAt(servers) {
  const connection = closeLater(await connectRaw({ servers, maxReconnectAttempts: -1, reconnectTimeWait: 50 }));
  const manager = await jetstreamManager(connection, { checkAPI: false, timeout: 1000 });
  // The client drops a request that is made while it reconnects.
  let link;
  (async () => {
    let mend;
    for await (const { type } of connection.status()) {
      if (type === "disconnect") link = new Promise((resolve) => (mend = resolve));
      if (type === "reconnect") mend();
    }
  })();
  const request = connection.request.bind(connection);
  connection.request = (...args) => Promise.resolve(link).then(() => request(...args));
  const count = async (stream) => (await manager.streams.info(stream)).state.messages;
  return { connection, manager, count, client: jetstream(connection) };
}

/** Gives each test of the suite a fresh `broker`, a `cluster` on it, and a `raw` connection. */
export function freshBroker() {
  const setting = {};
  beforeEach(async () => {
    setting.broker = await startBroker();
    setting.address = setting.broker.address;
    setting.cluster = await clusterAt(setting.address);
    setting.raw = await rawAt(setting.address);
  });
  afterEach(cleanUp);
  return setting;
}

/** A journal is a file that tasks add lines to. A gate is a file that they wait for. */
export function newJournal() {
  const folder = newFolder();
  const [path, gate] = [join(folder, "journal"), join(folder, "gate")];
  const lines = () => (existsSync(path) ? readFileSync(path, "utf8").split("\n").slice(0, -1) : []);
  return { path, gate, lines, open: () => writeFileSync(gate, "") };
}
