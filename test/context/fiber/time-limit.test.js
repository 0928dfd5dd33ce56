import { expect } from "chai";
import {
  Atomic,
  CanceledError,
  Channel,
  Concurrent,
  collect,
  nursery,
  Parallel,
  spawn,
  TimeoutError,
  WaitGroup,
  WorkerDiedError,
} from "millrace";
import { resultOf } from "../../support/child.js";
import { fails, range, until } from "../../support/expect.js";

/** Computes, and never yields, until `stop` is set. */
function spin(started, stop) {
  started.done();
  while (stop?.get() !== 1);
  return "late";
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
    const fiber = context.spawn({ timeout: 300, name: "slow" }, spin, started, stop);
    const error = await fails(fiber, TimeoutError, /fiber "slow" \(#\d+\) timed out after 300 ms/);
    expect(context.stats().live).to.equal(1 - started.count);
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
    const channel = new Channel(1);
    await fails(
      context.spawn({ timeout: 20 }, (channel) => channel.receive(), channel),
      TimeoutError,
    );
    await channel.send("kept");
    await until(() => context.stats().live === 0);
    expect(channel.length).to.equal(1);
  });

  it("keeps an error that the fiber throws afterwards, and reports it nowhere else", async () => {
    const fiber = spawn({ timeout: 1, sameThread: true }, () =>
      new Channel().receive().finally(() => {
        throw new RangeError("clean-up");
      }),
    );
    const error = await fails(fiber, TimeoutError);
    await until(() => error.suppressed?.length > 0);
    expect(error.suppressed[0].message).to.equal("clean-up");
  });

  it("does not fail a nursery, which still waits for the fiber's real end", async () => {
    const [started, stop] = [new WaitGroup(1), new Atomic()];
    let fiber;
    let ended = false;
    const results = collect({ context }, (n) => {
      n.spawn(() => "quick");
      fiber = n.spawn({ timeout: 500 }, spin, started, stop);
    }).finally(() => {
      ended = true;
    });
    await fails(fiber, TimeoutError);
    await new Promise(setImmediate);
    expect(ended && started.count === 0).to.equal(false);
    stop.set(1);
    expect(await results).to.deep.equal(["quick"]);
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

describe("killAfter", () => {
  let context;
  afterEach(() => context?.close({ timeout: 0 }));

  it("ends and replaces the thread of a fiber that ignores its signal, whose awaiter gets CanceledError", async () => {
    context = new Concurrent("killing", { killAfter: 5 });
    const [started, controller] = [new WaitGroup(1), new AbortController()];
    const fiber = context.spawn({ signal: controller.signal }, spin, started);
    await started.wait();
    const queued = context.spawn(() => "served");
    controller.abort();
    await fails(fiber, CanceledError, /killAfter/);
    expect(await queued).to.equal("served");
    await until(() => context.size === 1);
  });

  it("gives the thread's other fibers a WorkerDiedError that names the culprit", async () => {
    context = new Concurrent("killing", { killAfter: 0 });
    const [parked, started, controller] = [new WaitGroup(1), new WaitGroup(1), new AbortController()];
    const neighbour = context.spawn((parked) => Promise.all([new Channel().receive(), parked.done()]), parked);
    await parked.wait();
    const culprit = context.spawn({ name: "culprit", signal: controller.signal }, spin, started);
    await started.wait();
    controller.abort();
    await Promise.all([
      fails(neighbour, WorkerDiedError, /killAfter, because fiber "culprit"/),
      fails(culprit, CanceledError),
    ]);
  });

  it("leaves alone a fiber that ends in time, and one that was never cancelled", async () => {
    context = new Concurrent("killing", { killAfter: 400 });
    const threadOf = async () => (await import("node:worker_threads")).threadId;
    const [before, parked, controller] = [await context.spawn(threadOf), new WaitGroup(1), new AbortController()];
    const { signal } = controller;
    const fiber = context.spawn({ signal }, (parked) => Promise.all([new Channel().receive(), parked.done()]), parked);
    await parked.wait();
    controller.abort();
    await fails(fiber, CanceledError, /^The fiber was cancelled/);
    await context.spawn(() => {
      for (const end = Date.now() + 500; Date.now() < end; );
    });
    expect(await context.spawn(threadOf)).to.equal(before);
  });

  it("lets a nursery with threads end, with the error that cancelled it and no other", async () => {
    const started = new WaitGroup(2);
    const failing = nursery({ threads: 2, killAfter: 5 }, async (n) => {
      for (const _ of range(2)) n.spawn(spin, started);
      await started.wait();
      throw new RangeError("first");
    });
    expect((await fails(failing, RangeError, /first/)).suppressed).to.deep.equal([]);
  });

  it("costs no healthy fiber its life, when others end just as their time is up", async () => {
    context = new Parallel("killing", { max: 2, fibersPerThread: 1, killAfter: 1 });
    const lane = async (offset) => {
      for (const round of range(12)) {
        const [started, controller] = [new WaitGroup(1), new AbortController()];
        const { signal } = controller;
        const overrun = (started, signal, ms) => {
          started.done();
          for (const end = performance.now() + ms; performance.now() < end; );
          return signal.aborted;
        };
        const risky = context.spawn({ signal }, overrun, started, signal, 1 + ((round + offset) % 8) / 2);
        const healthy = range(6).map((n) => context.spawn((n) => sleep(1).then(() => n), n));
        await started.wait();
        controller.abort();
        await risky.catch((error) => expect(error).to.be.instanceOf(CanceledError));
        expect(await Promise.all(healthy)).to.deep.equal(range(6));
      }
    };
    await Promise.all([lane(0), lane(4)]);
  });

  it("frees the awaiter and the context from a thread that is in a system call", async () => {
    const outcome = await resultOf(async () => {
      const pool = new Concurrent("killing", { killAfter: 5 });
      const [started, controller] = [new WaitGroup(1), new AbortController()];
      const server = (await import("node:net")).createServer();
      await new Promise((resolve) => server.listen(0, "127.0.0.1", resolve));
      const connected = new Promise((resolve) => server.once("connection", resolve));
      const stuck = async (port) => {
        const { execFileSync } = await import("node:child_process");
        execFileSync(process.execPath, ["-e", `require("net").connect(${port}, "127.0.0.1").resume()`]);
      };
      const fiber = pool.spawn({ signal: controller.signal }, stuck, server.address().port, started);
      const socket = await connected;
      controller.abort();
      const names = [await fiber.catch((error) => error.name), await pool.spawn(() => "served")];
      socket.end();
      server.close();
      return names;
    });
    expect(outcome).to.deep.equal(["CanceledError", "served"]);
  });

  it("ends a fiber that waits under shield, and that is no deadlock meanwhile", async () => {
    const name = await resultOf(async () => {
      const parked = new WaitGroup(1);
      return nursery({ threads: 1, killAfter: 800 }, async (n) => {
        n.spawn((parked) => shield(() => Promise.all([new Channel().receive(), parked.done()])), parked);
        await parked.wait();
        n.cancel();
        return "ended";
      });
    });
    expect(name).to.equal("ended");
  });

  it("names a bad value, and refuses a nursery without threads", async () => {
    await fails(() => new Parallel("bad", { killAfter: -1 }), RangeError, /^killAfter must be/);
    await fails(
      nursery({ threads: 1, killAfter: "5" }, () => {}),
      RangeError,
      /^killAfter must be/,
    );
    await fails(
      nursery({ killAfter: 5 }, () => {}),
      TypeError,
      /^killAfter needs a nursery with threads/,
    );
  });
});
