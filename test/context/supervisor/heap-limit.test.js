import { expect } from "chai";
import { resultOf } from "../../support/child.js";

describe("a thread that passes the limit on its heap", () => {
  it("with no fiber to tell is a warning, and the next fiber gets a new thread", async () => {
    const main = async () => {
      const warned = new Promise((resolve) => process.removeAllListeners("warning").on("warning", resolve));
      const [context, go] = [new Concurrent("leaky", { resourceLimits: { maxOldGenerationSizeMb: 32 } }), new Atomic()];
      const leakLater = (go) => {
        setInterval(() => {
          for (const kept = []; go.get() === 1; ) kept.push(new Array(1000).fill(0.5));
        }, 1);
      };
      await context.spawn(leakLater, go);
      go.set(1);
      const holder = setInterval(() => {}, 1000);
      const { code, message } = await warned.finally(() => clearInterval(holder));
      return [code, /"leaky".*memory/.test(message), await context.spawn(() => "served")];
    };
    expect(await resultOf(main)).to.deep.equal(["MILLRACE_THREAD", true, "served"]);
  });

  it("costs one job at most, among jobs that each leak a little", async () => {
    const main = async () => {
      process.removeAllListeners("warning");
      const context = new Concurrent("leaky", { resourceLimits: { maxOldGenerationSizeMb: 48 } });
      const leak = () => {
        globalThis.kept ??= [];
        return globalThis.kept.push(new Array(2 ** 18).fill(0.5));
      };
      const outcomes = [];
      for (let job = 0; job < 100; job++) outcomes.push(await context.spawn(leak).catch((error) => error.name));
      return outcomes;
    };
    const outcomes = await resultOf(main);
    expect(outcomes.filter((outcome) => outcome === 1)).to.have.length.above(1);
    // The job after a failure is the first on a new thread.
    for (const [job, outcome] of outcomes.slice(0, -1).entries()) {
      if (typeof outcome === "string") expect([outcome, outcomes[job + 1]]).to.deep.equal(["WorkerDiedError", 1]);
    }
  });
});
