// Each guarantee of a context's limits holds for both kinds of context, for every way to spawn, and from any thread.
// The scenarios are in a task module, since they run on the spawner's thread. Each gives an account of what it saw.

import { expect } from "chai";
import { Concurrent, Parallel, tasks } from "millrace";
import { until } from "../support/expect.js";
import { useThreads } from "../support/matrix.js";

const SCENARIOS = new URL("../fixtures/limit-scenarios.js", import.meta.url);
const [scenarios, remote] = [await import(SCENARIOS), tasks(SCENARIOS)];

const FIBERS_PER_THREAD = 2;
const MAX_QUEUE = 3;

const KINDS = {
  Parallel: { threads: 2, create: (options) => new Parallel("limited", { min: 2, max: 2, ...options }) },
  Concurrent: { threads: 1, create: (options) => new Concurrent("limited", options) },
};

describe("the limits of a context", () => {
  const spawners = useThreads(1);

  for (const [kind, { threads, create }] of Object.entries(KINDS)) {
    describe(kind, () => {
      const live = threads * FIBERS_PER_THREAD;
      let bounded;
      let killing;
      before(() => {
        bounded = create({ fibersPerThread: FIBERS_PER_THREAD, maxQueue: MAX_QUEUE });
        killing = create({ fibersPerThread: 1, killAfter: 1 });
      });
      afterEach(() => until(() => [bounded, killing].every((context) => scenarios.isIdle(context))));
      after(() => Promise.all([bounded, killing].map((context) => context.close({ timeout: 0 }))));

      for (const way of Object.keys(scenarios.WAYS)) {
        for (const across of [false, true]) {
          describe(`by ${way}, from ${across ? "another" : "the main"} thread`, () => {
            const run = (name, context, ...args) =>
              across ? spawners.spawn(remote[name], context, way, ...args) : scenarios[name](context, way, ...args);

            it("timeout rejects while the fiber still computes, and spares one that is in time", async () => {
              expect(await run("timeOutRunning", bounded)).to.deep.equal({
                inTime: "in time",
                error: "TimeoutError",
                liveAtError: 1,
                // Only a nursery waits for the fiber's real end.
                endedWithScope: way !== "context.spawn",
              });
            });

            it("timeout counts the queue, where the fiber gives up its place and never starts", async () => {
              const seen = await run("timeOutQueued", bounded, live);
              expect(seen).to.deep.equal({ error: "TimeoutError", queued: 0, runs: 0 });
            });

            it("fibersPerThread keeps the rest queued, and starts one for each that ends", async () => {
              const loads = await run("drainOneByOne", bounded, live, MAX_QUEUE);
              const perThread = Array(threads).fill(FIBERS_PER_THREAD);
              expect(loads).to.deep.equal([3, 2, 1, 0].map((queued) => ({ queued, perThread })));
            });

            it("maxQueue admits its exact number, and a refused spawn moves nothing and never runs", async () => {
              const admitted = live + MAX_QUEUE;
              const seen = await run("overfill", bounded);
              expect(seen).to.deep.equal({ admitted, error: "LimitError", bytesKept: 8, runs: admitted });
            });

            it("ready waits while the queue is full, and then keeps the room for each caller's spawn", async () => {
              const seen = await run("waitForRoom", bounded, 20);
              expect(seen).to.deep.equal({ whileFull: "TimeoutError", early: 0, results: [...Array(20).keys()] });
            });

            it("ready keeps the room from a spawn on the same thread that has not waited", async () => {
              const seen = await run("raceForLastPlace", bounded, live + MAX_QUEUE);
              expect(seen).to.deep.equal({ patient: "admitted", hasty: "LimitError" });
            });

            it("killAfter ends a cancelled fiber that never yields, and no other, and the queue goes on", async () => {
              expect(await run("killOverrun", killing, threads)).to.deep.equal({
                error: "CanceledError",
                stepsAfter: 0,
                queued: "served",
                others: Array(threads - 1).fill(null),
              });
            });
          });
        }
      }

      it("killAfter ends a fiber whose time is up after its spawner's thread has died", async () => {
        const spawner = new Concurrent("spawner");
        await spawner.spawn(remote.leaveOverrun, killing);
        await spawner.close({ timeout: 0 });
        await until(() => scenarios.isIdle(killing));
      });
    });
  }
});
