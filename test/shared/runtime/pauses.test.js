// Each of these programs stops itself with SIGSTOP for longer than one of the runtime's own time limits.

import { expect } from "chai";
import { resultOf } from "../../support/child.js";

/** Runs `main`, and gives it the URL of a module whose `pauseProcess` any thread may call. */
const paused = (main) => resultOf(main, { args: [new URL("../../fixtures/pause.js", import.meta.url).href] });

describe("a pause of the whole process", () => {
  it("is not taken for the death of a user's worker that holds a lock", async () => {
    const main = async (url) => {
      const { Worker } = await import("node:worker_threads");
      const workerData = { token: share(new Channel()), step: new Int32Array(new SharedArrayBuffer(8)) };
      const start = (role) =>
        new Promise((resolve) => {
          const worker = new Worker(new URL(url), { workerData: { ...workerData, role }, execArgv: [] });
          worker.on("message", resolve).on("error", (error) => resolve(error.name));
        });
      return Promise.all([start("holder"), start("waiter")]);
    };
    expect(await paused(main)).to.deep.equal([true, false]);
  });

  it("does not count against the clean-up of a cancelled fiber, under killAfter", async () => {
    const main = async (url) => {
      const [context, parked] = [new Concurrent("patient", { killAfter: 1000 }), new WaitGroup(1)];
      const cleanUp = async (url, parked) => {
        const { pauseProcess } = await import(url);
        await Promise.all([new Channel().receive(), parked.done()]).catch(() => {});
        await shield(async () => {
          await sleep(50);
          pauseProcess(1200);
          await sleep(50);
        });
        return "cleaned up";
      };
      const controller = new AbortController();
      const fiber = context.spawn({ signal: controller.signal }, cleanUp, url, parked);
      await parked.wait();
      controller.abort();
      return fiber;
    };
    expect(await paused(main)).to.equal("cleaned up");
  });

  it("does not make a dump take a thread for one that never yields", async () => {
    const main = async (url) => {
      const [context, step] = [new Concurrent("dumped"), new Atomic()];
      const work = async (url, step) => {
        const { block, pauseProcess } = await import(url);
        for (step.set(1); step.get() === 1; );
        pauseProcess(600);
        block(20);
        await new Channel().receive();
      };
      context.spawn(work, url, step).catch(() => {});
      while (step.get() === 0) await sleep(1);
      const dump = dumpFibers();
      step.set(2);
      const [{ state }] = await dump;
      await context.close({ timeout: 0 });
      return state;
    };
    expect(await paused(main)).to.equal("waiting");
  });

  it("counts towards a time-out that the user has set, as it does for any timer", async () => {
    const main = async (url) => {
      const { pauseProcess } = await import(url);
      const channel = new Channel();
      const outcome = channel.receive({ timeout: 300 }).catch((error) => error.name);
      pauseProcess(350);
      setTimeout(() => channel.trySend("in time"), 50);
      return outcome;
    };
    expect(await paused(main)).to.equal("TimeoutError");
  });
});
