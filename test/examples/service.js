// Runs examples/server.js for a test, and reads its log.

import { spawn } from "node:child_process";
import { EventEmitter, once } from "node:events";
import { createInterface } from "node:readline";
import { expect } from "chai";
import { root } from "../support/child.js";

/** This pattern backtracks for ever on any line of ordinary length. */
export const ENDLESS = "(.*)*~~";
export const HEALTHY = "^MIT";
export const FOUND = { lines: ["MIT License"] };

/** The service's own limit outlasts every test, so only a request that lowers it can time out. */
const NO_LIMIT = { TIMEOUT_MS: "600000" };

/**
 * Calls `body` with a service that listens and whose threads are ready, and ends the service afterwards. At the
 * deadline the service is killed, which fails whatever waits for it.
 */
export async function withService({ env, deadline = 25_000 }, body) {
  const child = spawn(process.execPath, ["examples/server.js"], {
    cwd: root,
    env: { ...process.env, ...NO_LIMIT, ...env },
    stdio: ["ignore", "pipe", "inherit"],
    timeout: deadline,
    killSignal: "SIGKILL",
  });
  const ended = once(child, "close");
  const log = [];
  const changes = new EventEmitter();
  let isOver = false;
  createInterface(child.stdout)
    .on("line", (line) => {
      log.push(line);
      changes.emit("change");
    })
    .on("close", () => {
      isOver = true;
      changes.emit("change");
    });

  const linesWith = (text) => log.filter((line) => line.includes(text));
  async function logged(text, times = 1) {
    while (linesWith(text).length < times) {
      if (isOver) throw new Error(`the service ended before it logged "${text}" ${times} times:\n${log.join("\n")}`);
      await once(changes, "change");
    }
    return linesWith(text)[times - 1];
  }

  try {
    const [url] = /http:\S+/.exec(await logged("listening"));
    await logged("thread ready", Number(env.THREADS));
    async function ask(query, signal) {
      const response = await fetch(`${url}?${new URLSearchParams(query)}`, { signal });
      return { status: response.status, id: response.headers.get("x-request-id"), body: await response.json() };
    }
    async function stop() {
      child.kill("SIGTERM");
      return (await ended)[0];
    }
    await body({ url, ask, logged, linesWith, stop });
  } finally {
    child.kill("SIGKILL");
    await ended;
  }
}

/**
 * Sends endless jobs among healthy ones until `kills` threads have been replaced, and checks every answer. An endless
 * job may time out while it is still queued, which kills nothing, so the kills are counted by the threads' set-ups.
 */
export function survivesKills(kills, deadline) {
  const threads = 2;
  return withService({ env: { THREADS: `${threads}` }, deadline }, async ({ ask, linesWith, stop }) => {
    const replaced = () => linesWith("thread ready").length - threads;
    const healthy = async () => expect(await ask({ pattern: HEALTHY })).to.deep.include({ status: 200, body: FOUND });
    const endlessIds = [];
    async function endless() {
      const { status, id } = await ask({ pattern: ENDLESS, timeout: 50 });
      expect(status).to.equal(504);
      endlessIds.push(id);
    }
    async function client() {
      while (replaced() < kills) await Promise.all([healthy(), endless(), healthy(), healthy()]);
    }
    await Promise.all([client(), client()]);
    await healthy();
    expect(await stop()).to.equal(0);
    expect(replaced(), "a thread is replaced only for an endless job").to.be.within(kills, endlessIds.length);
  });
}
