import { rejects } from "node:assert";
import { expect } from "chai";
import { runnerApart } from "../../dist/bench/measure/process.js";
import { sample } from "../../dist/bench/measure/sample.js";
import { judge, summarise } from "../../dist/bench/measure/summary.js";
import { measure } from "../../dist/bench/measure/turns.js";
import { expectedChecksum } from "../../dist/bench/plan/checksum.js";
import { workOf } from "../../dist/bench/plan/scenarios.js";
import { casesFor, sumOfMarks } from "./support.js";

const work = workOf({ kind: "stream" }, 2);

/** A contender on a make-believe clock, which takes `msEach` for a message on each of two cores. */
function simulated(msEach, checksumOf = sumOfMarks) {
  const counts = [];
  return {
    counts,
    async run(count) {
      counts.push(count);
      return { wallMs: count * msEach, cpuMs: 2 * count * msEach, checksum: checksumOf(count) };
    },
    close: async () => {},
  };
}

function measureWith(runners, { runs = 1, goals = [], obstacle = () => undefined, onTurn = () => {} } = {}) {
  const entrants = Object.keys(runners).map((name) => ({ name, contender: name, work }));
  const start = ({ name }) => runners[name];
  return measure({ name: "case", entrants, goals }, { runs, durationMs: 100, obstacle, start, onTurn });
}

describe("bench: measuring", () => {
  it("expects the sum of the marks, wrapped at 32 bits", () => {
    for (const count of [1, 1023, 1024, 1025, 9_000_001]) {
      expect(expectedChecksum(work, count)).to.equal(sumOfMarks(count));
    }
  });

  it("warms up for the duration, then reports a run that fills it", async () => {
    const runner = simulated(1 / 64);
    expect(await sample(runner, work, { durationMs: 100 })).to.include({ count: 6400, wallMs: 100 });
    expect(runner.counts.slice(0, -1).reduce((sum, count) => sum + count)).to.be.within(6400, 5 * 6400);
  });

  it("reports exactly the count that is asked for, and for skynet a whole tree", async () => {
    const size = { durationMs: 10, messages: 777 };
    expect(await sample(simulated(1), work, size)).to.include({ count: 777 });
    expect(await sample(simulated(1), workOf({ kind: "skynet" }), size)).to.include({ count: 100 });
  });

  it("makes a cold run the first of its process, with one count for the fast and the slow", async () => {
    for (const [given, count] of [
      [{ kind: "stream" }, 100_000],
      [{ kind: "stream", payload: "bytes" }, 2000],
      [{ kind: "skynet" }, 1e6],
      [{ kind: "trickle" }, 1000],
      [{ kind: "program", program: "moved" }, 2000],
    ]) {
      for (const runner of [simulated(0.001), simulated(10)]) {
        await sample(runner, workOf(given), { durationMs: 250, cold: true });
        expect(runner.counts).to.eql([count]);
      }
    }
  });

  it("scales a program's counts with the duration, unless they are what the program is about", async () => {
    for (const [program, size, counts] of [
      ["moved", { durationMs: 250 }, [500, 2000]],
      ["moved", { durationMs: 25 }, [50, 200]],
      ["moved", { durationMs: 250, messages: 7 }, [500, 7]],
      ["first-200", { durationMs: 25, messages: 7, cold: true }, [1, 200]],
      ["cold-start", { durationMs: 2000 }, [1]],
    ]) {
      const runner = simulated(1);
      await sample(runner, workOf({ kind: "program", program }), size);
      expect(runner.counts).to.eql(counts);
    }
  });

  it("times a channel's first values after only one, whatever the flags say", async () => {
    for (const size of [{ durationMs: 250 }, { durationMs: 1, messages: 7, cold: true, quick: true }]) {
      const runner = simulated(1);
      await sample(runner, casesFor("first-100k")[0].entrants[0].work, size);
      expect(runner.counts).to.eql([1, 100_000]);
    }
  });

  it("lowers a count of the work's own for a short or quick run, and never raises it", async () => {
    for (const [more, size, counts] of [
      [{}, { durationMs: 250 }, [250, 1000]],
      [{}, { durationMs: 2000 }, [250, 1000]],
      [{}, { durationMs: 25 }, [25, 100]],
      [{}, { durationMs: 250, quick: true }, [5, 20]],
      [{}, { durationMs: 250, messages: 8 }, [2, 8]],
      [{}, { durationMs: 250, cold: true }, [1000]],
      [{ gauge: "peak" }, { durationMs: 250 }, [1000]],
      [{ gauge: "launch" }, { durationMs: 250, quick: true }, [20]],
    ]) {
      const runner = simulated(1);
      await sample(runner, workOf({ kind: "generator", count: 1000, ...more }), size);
      expect(runner.counts).to.eql(counts);
    }
  });

  it("gives no figures for a contender that loses a message, even in its warm-up, and carries on", async () => {
    const lossy = simulated(1, (count) => sumOfMarks(count === 2 ? 1 : count));
    const { contenders } = await measureWith({ lossy, sound: simulated(1) });
    expect(contenders[0].error).to.equal("wrong checksum for a count of 2: got 1, expected 3");
    expect(contenders[0].figures).to.equal(undefined);
    expect(contenders[1].figures.perSecond.median).to.equal(1000);
  });

  it("lets the contenders take turns, a different one first in each round", async () => {
    const runner = simulated(1);
    const order = [];
    await measureWith({ a: runner, b: runner, c: runner }, { runs: 3, onTurn: ({ name }) => order.push(name) });
    expect(order.join("")).to.equal("abcbcacab");
  });

  it("judges a target by the medians, and gives no verdict without the peer", async () => {
    const runners = { ours: simulated(1), slow: simulated(4), absent: undefined };
    const goals = [
      { measure: "throughput", over: "slow", atLeast: 4 },
      { measure: "throughput", over: "slow", atLeast: 4.1 },
      { measure: "cost", over: "slow", atMost: 0.2 },
      { measure: "load", under: 2 },
      { measure: "throughput", over: "absent", atLeast: 0 },
    ];
    const obstacle = ({ name }) => (runners[name] ? undefined : "not installed");
    const { targets, contenders } = await measureWith(runners, { goals, obstacle });
    expect(targets.map(({ value }) => value)).to.eql([4, 4, 0.25, 2, undefined]);
    expect(targets.map(({ met }) => met)).to.eql([true, false, false, false, undefined]);
    expect(contenders[2].missing).to.equal("not installed");
  });

  it("takes medians of the runs, percentiles of all their latencies, and the highest peak of memory", () => {
    const latencies = [...Array(101).keys()];
    const figures = summarise([
      { count: 1000, wallMs: 10, cpuMs: 30, peakBytes: 5, latencies: latencies.slice(50) },
      { count: 1000, wallMs: 1, cpuMs: 1, peakBytes: 9, latencies: latencies.slice(0, 50) },
      { count: 2000, wallMs: 4, cpuMs: 8, peakBytes: 7 },
    ]);
    expect(figures).to.deep.include({
      perSecond: { median: 500_000, min: 100_000, max: 1_000_000 },
      wallNs: 2000,
      cpuNs: 4000,
      latencyNs: { p50: 50, p99: 99 },
    });
    expect(judge({ measure: "memory", under: 8 }, [{ figures }])).to.include({ value: 9, met: false });
  });

  it("ends a process that does not answer", async () => {
    const runner = runnerApart({ contender: "millrace", work: workOf({ kind: "idle" }, 1) }, { timeoutMs: 20 });
    await rejects(runner.run(1e9).finally(runner.close), /no answer in 0.02 s/);
  });

  it("says why a process failed", async () => {
    const runner = runnerApart({ contender: "millrace", work: { ...work, capacity: -1 } }, { timeoutMs: 20_000 });
    await rejects(runner.run(1).finally(runner.close), /RangeError: .*capacity/);
  });
});
