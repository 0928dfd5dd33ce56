import { inspect } from "node:util";
import { expect } from "chai";
import {
  Atomic,
  Channel,
  ClosedError,
  Concurrent,
  ExecutionContext,
  Isolated,
  LimitError,
  Parallel,
  sleep,
  spawn,
  tasks,
  WaitGroup,
  WorkerDiedError,
} from "millrace";
import { resultOf } from "../support/child.js";
import { fails, range, until } from "../support/expect.js";

const jobs = tasks(new URL("../fixtures/jobs.js", import.meta.url));
const threadId = () => process.getBuiltinModule("node:worker_threads").threadId;

describe("Parallel", () => {
  let context;
  afterEach(() => context?.close({ timeout: 5000 }));

  /** Starts fibers that stay parked until the function it returns is called. */
  async function park(count, task = jobs.park) {
    const [started, channel] = [new WaitGroup(count), new Channel()];
    const fibers = range(count).map(() => context.spawn(task, started, channel));
    await started.wait();
    return () => channel.close() && Promise.all(fibers);
  }

  it("refuses bad bounds", async () => {
    for (const bounds of [
      0,
      -1,
      1.5,
      "2",
      null,
      Number.POSITIVE_INFINITY,
      { min: 3, max: 2 },
      { min: -1 },
      { idleTimeout: -1 },
    ]) {
      await fails(() => new Parallel("bad", bounds), RangeError);
    }
    await fails(() => new Parallel(4), TypeError, /name/);
    await fails(() => new Parallel("huge", 5000), LimitError, /max/);
    context = new Parallel("good", 2);
    await fails(() => context.resize(0), RangeError);
    await fails(() => context.resize({ min: 3 }), RangeError);
    expect([context.capacity, context.size, inspect(context)]).to.deep.equal([2, 0, 'Parallel("good", 0/2 threads)']);
  });

  it("stays at one thread for one fiber at a time", async () => {
    context = new Parallel("serial", 4);
    for (let i = 0; i < 500; i++) await context.spawn((n) => n, i);
    expect(context.stats()).to.include({ threads: 1, queued: 0, live: 0, completed: 500, failed: 0 });
  });

  for (const [kind, task] of [
    ["module", jobs.park],
    ["inline", (started, channel) => started.done() ?? channel.receiveOrNull()],
  ]) {
    it(`spreads 32 ${kind} fibers that park at once over threads that are still booting`, async () => {
      context = new Parallel("spread", 4);
      const release = await park(32, task);
      const { perThread, live } = context.stats();
      expect([perThread.length, live]).to.deep.equal([4, 32]);
      for (const thread of perThread) expect([thread.live > 0, thread.utilization <= 1]).to.deep.equal([true, true]);
      await release();
    });
  }

  it("keeps a booting thread's share for it, however many fibers a third thread has", async () => {
    context = new Parallel("uneven", 1);
    const releases = [await park(40)];
    context.resize(2);
    releases.push(await park(1));
    context.resize(3);
    releases.push(await park(4));
    const loads = context.stats().perThread.map(({ live }) => live);
    expect(loads).to.have.length(3).and.not.include(0);
    await Promise.all(releases.map((release) => release()));
  });

  it("grows for each fiber that comes while all its threads have one, however quickly those take it", async () => {
    for (let round = 0; round < 4; round++) {
      await context?.close();
      context = new Parallel("eager", 2);
      const [started, channel, stop] = [new WaitGroup(2), new Channel(), new Atomic()];
      // This one keeps its thread looking at the queue.
      const churn = async (started, stop, context) => {
        for (started.done(); stop.get() === 0; ) await context.spawn({ sameThread: true }, () => {});
      };
      const fibers = [context.spawn(churn, started, stop, context)];
      await until(() => started.count === 1);
      fibers.push(context.spawn(jobs.park, started, channel));
      await started.wait();
      expect(context.size).to.equal(2);
      stop.set(1);
      await Promise.all([channel.close(), ...fibers]);
    }
  });

  it("never leaves a fiber behind a CPU-bound one while another thread is free", async () => {
    context = new Parallel("busy", 2);
    const [stop, spinning] = [new Atomic(), new WaitGroup(1)];
    const compute = (stop, spinning) => {
      for (spinning.done(); stop.get() === 0; );
    };
    const spinner = context.spawn(compute, stop, spinning);
    await spinning.wait();
    const release = await park(10);
    expect(context.stats().perThread.map(({ live }) => live)).to.have.members([1, 10]);
    await context.spawn((stop) => stop.set(1), stop);
    await Promise.all([spinner, release()]);
  });

  it("starts new fibers, and fires timers, beside fibers that are always ready", async () => {
    context = new Concurrent("crowded");
    const stop = new Atomic();
    const chatter = context.spawn(async (stop) => {
      const [ping, pong] = [new Channel(), new Channel()];
      const echo = spawn({ sameThread: true }, async () => {
        for await (const n of ping) await pong.send(n);
      });
      while (stop.get() === 0) await ping.send(1).then(() => pong.receive());
      ping.close();
      return echo.then(() => "stopped");
    }, stop);
    await context.spawn((stop) => new Promise((resolve) => setTimeout(() => resolve(stop.set(1)), 10)), stop);
    expect(await chatter).to.equal("stopped");
  });

  it("shrinks to min when idle, but keeps a thread whose fibers are parked, and grows again", async () => {
    context = new Parallel("elastic", { min: 1, max: 3, idleTimeout: 10 });
    expect(context.size).to.equal(1);
    for (let round = 0; round < 2; round++) {
      const release = await park(6);
      await sleep(40);
      expect(context.size).to.equal(3);
      await release();
      await until(() => context.size === 1);
    }
    expect(context.stats().completed).to.equal(12);
  });

  it("lets surplus threads finish their fibers after a resize, and gives them no new one", async () => {
    context = new Parallel("resized", 3);
    const release = await park(3);
    context.resize(1);
    const used = new Set(await Promise.all(range(20).map(() => context.spawn(threadId))));
    expect([used.size, context.size, context.capacity]).to.deep.equal([1, 3, 1]);
    await release();
    await until(() => context.size === 1);
    context.resize({ min: 2, max: 4 });
    expect(context.size).to.equal(2);
  });

  it("gives no new fiber to a thread that becomes surplus while it is taking one after another", async () => {
    context = new Parallel("resized midway", 2);
    const block = (started, gate) => started.done() ?? gate.waitSync();
    for (let round = 0; round < 5; round++) {
      context.resize({ min: 2, max: 2 });
      // Each thread goes from the end of this fiber straight on to the queue, without a turn of its poll loop.
      const [started, gate] = [new WaitGroup(2), new WaitGroup(1)];
      const blockers = range(2).map(() => context.spawn(block, started, gate));
      await started.wait();
      context.resize(1);
      const later = range(500).map(() => context.spawn(threadId));
      gate.done();
      expect(new Set(await Promise.all(later)).size, `round ${round}`).to.equal(1);
      await Promise.all(blockers);
    }
  });

  it("closes after its fibers and their own spawns, and refuses outsiders meanwhile", async () => {
    context = new Parallel("closing", 2);
    const go = new Channel();
    const parent = context.spawn((go) => go.receive().then(() => spawn(() => "child")), go);
    const closed = context.close();
    await fails(() => context.spawn(() => {}), ClosedError, /"closing" is closed/);
    expect(ExecutionContext.all()).to.include(context);
    await go.send();
    await closed;
    expect([await parent, context.size]).to.deep.equal(["child", 0]);
    expect(ExecutionContext.all()).not.to.include(context);
  });

  it("rejects every fiber, running, parked or queued, when closed by force", async () => {
    context = new Parallel("forced", 1);
    const [started, channel] = [new WaitGroup(2), new Channel()];
    const fibers = [
      context.spawn((started, channel) => started.done() ?? channel.receive(), started, channel),
      context.spawn((started) => {
        for (started.done(); ; );
      }, started),
      context.spawn(() => "queued", new SharedArrayBuffer(1)),
    ].map((fiber) => fails(fiber, WorkerDiedError, /"forced" was ended by close/));
    await started.wait();
    await context.close({ timeout: 0 });
    await Promise.all(fibers);
    expect([channel.trySend(1), context.stats().failed]).to.deep.equal([false, 3]);
  });

  it("starts a thread while its spawner is blocked, and keeps it after that spawner's has ended", async () => {
    context = new Parallel("outliving", 1);
    const channel = new Channel();
    const start = (context, channel) => {
      context.spawn(async (channel) => channel.send(await channel.receive()), channel);
      channel.sendSync("echo");
    };
    const spawner = new Isolated("spawner", start, context, channel);
    await spawner.wait();
    await spawner.close();
    expect(await channel.receive()).to.equal("echo");
  });

  it("makes the default context as MILLRACE_WORKERS says, and only when it is used", async () => {
    const main = async () => {
      const before = [ExecutionContext.all().length, runtimeStats().threads];
      const inner = await spawn(() => ExecutionContext.current === ExecutionContext.default);
      const { capacity } = ExecutionContext.current;
      await ExecutionContext.default.close();
      return [before, inner, capacity, await spawn(() => "again")];
    };
    expect(await resultOf(main, { env: { MILLRACE_WORKERS: "3" } })).to.deep.equal([[0, 0], true, 3, "again"]);
    await fails(
      resultOf(main, { env: { MILLRACE_WORKERS: "many" } }),
      Error,
      /MILLRACE_WORKERS must be a whole number/,
    );
  });
});

describe("Concurrent and Isolated", () => {
  it("runs a Concurrent's fibers on one thread, in the order they were spawned", async () => {
    const context = new Concurrent("one");
    const count = () => {
      globalThis.count = (globalThis.count ?? 0) + 1;
      return globalThis.count;
    };
    expect(await Promise.all(range(200).map(() => context.spawn(count)))).to.deep.equal(range(200).map((n) => n + 1));
    await context[Symbol.asyncDispose]();
    expect(context.size).to.equal(0);
  });

  it("lets an Isolated fiber block while others run, and sends its spawns to the default context", async () => {
    const channel = new Channel();
    const block = async (channel, path) => {
      const { readFileSync } = await import("node:fs");
      const home = await spawn(() => ExecutionContext.current.name);
      return [channel.receiveSync(), readFileSync(path, "utf8").slice(0, 6), home, ExecutionContext.current.name];
    };
    const isolated = new Isolated("blocker", block, channel, import.meta.filename);
    await spawn((channel) => channel.send("from a fiber"), channel);
    expect(await isolated.wait()).to.deep.equal(["from a fiber", "import", "default", "blocker"]);
    await until(() => isolated.size === 0);
    await fails(new Isolated("thrower", () => JSON.parse("{")).wait(), SyntaxError);
  });

  it("ends a blocked Isolated fiber by close", async () => {
    const started = new WaitGroup(1);
    const isolated = new Isolated("stuck", (started) => started.done() ?? new Channel().receiveSync(), started);
    await started.wait();
    await isolated.close({ timeout: 1 });
    await fails(isolated.wait(), WorkerDiedError);
  });
});
