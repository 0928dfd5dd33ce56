// Runs examples/server.js for a test.

import { expect } from "chai";
import { withListening } from "./listening.js";

/** This pattern backtracks for ever on any line of ordinary length. */
export const ENDLESS = "(.*)*~~";
export const HEALTHY = "^MIT";
export const FOUND = { lines: ["MIT License"] };

/** The service's own limit outlasts every test, so only a request that lowers it can time out. */
const NO_LIMIT = { TIMEOUT_MS: "600000" };

/** Calls `body` with a service that listens and whose threads are ready, and ends the service afterwards. */
export function withService({ env, deadline }, body) {
  return withListening("server", { env: { ...NO_LIMIT, ...env }, deadline }, async (service) => {
    await service.logged("thread ready", Number(env.THREADS));
    async function ask(query, signal) {
      const response = await fetch(`${service.url}?${new URLSearchParams(query)}`, { signal });
      return { status: response.status, id: response.headers.get("x-request-id"), body: await response.json() };
    }
    await body({ ...service, ask });
  });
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
