import FakeTimers from "@sinonjs/fake-timers";
import { expect } from "chai";
import { Atomic, Channel, collect, Parallel, spawn, TimeoutError, WaitGroup } from "millrace";
import { resultOf } from "../../support/child.js";
import { fails, until } from "../../support/expect.js";

/** Computes, and never yields, until `stop` is set. */
function spin(started, stop) {
  started.done();
  while (stop?.get() !== 1);
  return "late";
}

/** Calls `start` under fake timers, and moves their clock on by `ms` once the fiber has started. */
async function expireAfterStart(started, ms, start) {
  const clock = FakeTimers.install({ toFake: ["setTimeout", "clearTimeout"] });
  try {
    start();
    await started.wait();
    clock.tick(ms);
  } finally {
    clock.uninstall();
  }
}

describe("a spawn's timeout", () => {
  let context;
  beforeEach(async () => {
    context = new Parallel("limits", { min: 1, max: 1 });
    await context.spawn(() => {});
  });
  afterEach(() => context.close({ timeout: 0 }));

  it("gives the result of a fiber that is in time", async () => {
    expect(await context.spawn({ timeout: 20_000 }, (n) => n + 1, 1)).to.equal(2);
    expect(await context.spawn({ timeout: Number.POSITIVE_INFINITY }, () => 3)).to.equal(3);
  });

  it("rejects the awaiter while the fiber still computes, and drops its late result", async () => {
    const [started, stop] = [new WaitGroup(1), new Atomic()];
    let fiber;
    await expireAfterStart(started, 60_000, () => {
      fiber = context.spawn({ timeout: 60_000, name: "slow" }, spin, started, stop);
    });
    const error = await fails(fiber, TimeoutError, /fiber "slow" \(#\d+\) timed out after 60000 ms/);
    expect(context.stats().live).to.equal(1);
    stop.set(1);
    await until(() => context.stats().live === 0);
    expect(await fails(fiber, TimeoutError)).to.equal(error);
  });

  it("counts the time in the queue, and the fiber then never starts", async () => {
    const [started, stop, runs] = [new WaitGroup(1), new Atomic(), new Atomic()];
    const first = context.spawn(spin, started, stop);
    await started.wait();
    await fails(
      context.spawn({ timeout: 5 }, (runs) => runs.add(1), runs),
      TimeoutError,
    );
    expect(context.stats().queued).to.equal(0);
    stop.set(1);
    await first;
    expect(await context.spawn((runs) => runs.get(), runs)).to.equal(0);
  });

  it("cancels the fiber's waits, which then take nothing", async () => {
    const [started, channel] = [new WaitGroup(1), new Channel(1)];
    const wait = (started, channel) => Promise.all([channel.receive(), started.done()]);
    let fiber;
    await expireAfterStart(started, 60_000, () => {
      fiber = context.spawn({ timeout: 60_000 }, wait, started, channel);
    });
    await fails(fiber, TimeoutError);
    await channel.send("kept");
    await until(() => context.stats().live === 0);
    expect(channel.length).to.equal(1);
  });

  it("keeps an error that the fiber throws afterwards, and reports it nowhere else", async () => {
    const started = new WaitGroup(1);
    const wait = () => Promise.all([new Channel().receive(), started.done()]).finally(() => JSON.parse("{"));
    let fiber;
    await expireAfterStart(started, 60_000, () => {
      fiber = spawn({ timeout: 60_000, sameThread: true }, wait);
    });
    const error = await fails(fiber, TimeoutError);
    await until(() => error.suppressed?.length > 0);
    expect(error.suppressed[0]).to.be.instanceOf(SyntaxError);
  });

  it("does not fail a nursery, which still waits for the fiber's real end", async () => {
    const [started, stop] = [new WaitGroup(1), new Atomic()];
    let fiber;
    let ended = false;
    let results;
    await expireAfterStart(started, 60_000, () => {
      results = collect({ context }, (n) => {
        n.spawn(() => "quick");
        fiber = n.spawn({ timeout: 60_000 }, spin, started, stop);
      }).finally(() => {
        ended = true;
      });
    });
    await fails(fiber, TimeoutError);
    await new Promise(setImmediate);
    expect(ended).to.equal(false);
    stop.set(1);
    expect(await results).to.deep.equal(["quick"]);
  });

  it("holds although the spawner's thread is too busy to see the time", async () => {
    const [ended, runs] = [new WaitGroup(1), new Atomic()];
    const late = context.spawn({ timeout: 20 }, () => {
      for (const end = performance.now() + 40; performance.now() < end; );
    });
    const unstarted = context.spawn({ timeout: 20 }, (runs) => runs.add(1), runs);
    context.spawn((ended) => ended.done(), ended);
    ended.waitSync();
    await Promise.all([fails(late, TimeoutError), fails(unstarted, TimeoutError)]);
    expect(runs.get()).to.equal(0);
  });

  it("rules out a verdict of deadlock, and does not hold the process once its fiber has ended", async () => {
    const name = await resultOf(async () => {
      await spawn({ timeout: 600_000 }, () => {});
      return spawn({ timeout: 700 }, () => new Channel().receive()).catch((error) => error.name);
    });
    expect(name).to.equal("TimeoutError");
  });

  it("names a bad value", async () => {
    for (const timeout of [-1, "5", Number.NaN, null]) {
      await fails(() => context.spawn({ timeout }, () => {}), RangeError, /^timeout must be/);
    }
  });
});
