import { expect } from "chai";
import { program } from "../support/child.js";

/** Runs `main` as a program, which must succeed, and gives the warnings that its main thread has heard. */
async function warningsOf(main, options) {
  const listening = `async () => {
    process.removeAllListeners("warning").on("warning", ({ code, message }) => console.log(code, message));
    await (${main})();
  }`;
  const { code, stdout, stderr } = await program(listening, options);
  expect([code, stderr]).to.deep.equal([0, ""]);
  return stdout.split("\n").slice(0, -1);
}

const UNKNOWN =
  /^MILLRACE_OPTION (.*) has no option "(\w+)"\. (?:The nearest is|It has only|It has) (\w+).* is ignored\.$/;
const gistOf = (warning) => UNKNOWN.exec(warning)?.slice(1).join(" ") ?? warning;

describe("an unknown option", () => {
  it("of any call gets one warning, which names it and the nearest real one, and the call goes on", async () => {
    const main = async () => {
      for (let round = 0; round < 2; round++) {
        const pool = new Parallel("p", { max: 1, maxThreads: 4, workerData: {} });
        pool.resize({ maxQueue: 3 });
        new Concurrent("c", { killafter: 5, resourceLimits: { maxOldGenerationSize: 64 } });
        await pool.spawn({ timout: 5 }, () => {});
        await nursery({ context: pool, onerror: "ignore" }, (n) => n.spawn({ nmae: "x" }, () => {}));
        await collect({ checks() {} }, () => {});
        for await (const _ of pool.stream({ capcity: 2 }, function* () {}));
        for await (const _ of pool.mapStream([1], (n) => n, { concurency: 2 }));
        await pool.map([1], (n) => n, { ordered: false });
        const channel = new Channel(2);
        await channel.send(1, { timeoutMs: 5 });
        await select([channel], { order: true });
        trySelect([channel], { timeout: 5 });
        const scheduler = new Scheduler({ workers: 1, queuesize: 4 });
        await scheduler.schedule({ sameThread: true }, () => {});
        await scheduler.close();
        await pool.close({ force: true });
      }
    };
    expect((await warningsOf(main)).map(gistOf)).to.deep.equal([
      "new Parallel() maxThreads max",
      "new Parallel() workerData setupArgs",
      "resize() maxQueue max",
      "new Concurrent() killafter killAfter",
      "resourceLimits maxOldGenerationSize maxOldGenerationSizeMb",
      "spawn() timout timeout",
      "nursery() onerror onError",
      "spawn() nmae name",
      "collect() checks check",
      "stream() capcity capacity",
      "mapStream() concurency concurrency",
      "map() ordered settled",
      "A call that waits timeoutMs timeout",
      "select() order ordered",
      "trySelect() timeout ordered",
      "new Scheduler() queuesize queueSize",
      "schedule() sameThread name",
      "close() force timeout",
    ]);
  });

  it("is told of once, on the main thread, however many threads pass it", async () => {
    const main = async () => {
      const mistake = () => sleep(0, { singal: 1 });
      await Promise.all(["a", "b", "c"].map((name) => new Concurrent(name).spawn(mistake)));
      await mistake();
    };
    expect((await warningsOf(main)).map(gistOf)).to.deep.equal(["A call that waits singal signal"]);
  });

  it("stays text in its warning, and cannot flood the log", async () => {
    const main = async () => {
      await sleep(0, { "\u001b[2J\n": 1 });
      for (let n = 0; n < 1000; n++) await new Channel(1).send(n, { [`key${n}`]: 1 });
    };
    const warnings = await warningsOf(main);
    expect(warnings[0]).to.include(String.raw`"\u001b[2J\n"`);
    expect(warnings).to.have.length(20);
  });

  it("is not seen in a program that passes every real one, and leaves others undefined", async () => {
    const main = async () => {
      const { signal } = new AbortController();
      const limits = { fibersPerThread: 9, maxQueue: 9, killAfter: 900, timing: true, setup: () => {} };
      const pool = new Parallel("p", { min: 0, max: 1, idleTimeout: 900, ...limits, other: undefined });
      const one = new Concurrent("c", {
        ...limits,
        resourceLimits: { maxOldGenerationSizeMb: 99, codeRangeSizeMb: 0, stackSizeMb: 2 },
      });
      const call = { name: "x", signal, timeout: 9000 };
      await one.spawn({ ...call, transfer: [], sameThread: false }, () => {});
      await nursery({ ...call, onError: "ignore", threads: 1, killAfter: 900 }, (n) => n.spawn(() => {}));
      await collect({ ...call, context: pool, check: () => true }, (n) => n.spawn(() => {}));
      for await (const _ of pool.stream({ ...call, capacity: 1 }, function* () {}));
      for await (const _ of pool.mapStream([1], (n) => n, { window: 1, ordered: false, signal }));
      await select([after(0)], { ordered: true, ref: true, signal, timeout: 9000 });
      const scheduler = new Scheduler({ workers: 1, queueSize: 1 });
      await scheduler.scheduleExclusive({ ...call, transfer: [] }, () => {});
      await scheduler.close({ timeout: 9000 });
    };
    expect(await warningsOf(main)).to.deep.equal([]);
  });
});

describe("resourceLimits", () => {
  it("with a value that Node would pass over get a warning that shows it", async () => {
    const main = () => {
      for (const resourceLimits of [{ maxOldGenerationSizeMb: "64" }, { stackSizeMb: Number.NaN }, 64]) {
        new Parallel("p", { resourceLimits });
      }
    };
    const warnings = await warningsOf(main);
    expect(warnings).to.have.length(3);
    expect(warnings[0]).to.match(/maxOldGenerationSizeMb must be a number of megabytes, but got "64"/);
    expect(warnings[1]).to.match(/stackSizeMb must be .* but got NaN/);
    expect(warnings[2]).to.match(/must be an object such as { maxOldGenerationSizeMb: 256 }, but got 64/);
  });

  it("that a flag of the process overrides get a warning that names the flag", async () => {
    const main = () => void new Parallel("p", { resourceLimits: { maxOldGenerationSizeMb: 48, stackSizeMb: 2 } });
    const flag = "--max-old-space-size=500";
    for (const options of [{ flags: [flag] }, { env: { NODE_OPTIONS: flag } }]) {
      const warnings = await warningsOf(main, options);
      expect(warnings).to.have.length(1);
      expect(warnings[0]).to.match(/maxOldGenerationSizeMb has no effect, because --max-old-space-size overrides it/);
    }
  });
});
