import { existsSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect } from "chai";
import {
  CanceledError,
  Channel,
  Concurrent,
  nursery,
  Parallel,
  sleep,
  tasks,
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

  for (const ending of ["dies", "is closed"]) {
    it(`and the timeout hold for a fiber whose spawner's thread ${ending}`, async () => {
      context = new Concurrent("killing", { killAfter: 5 });
      const spawner = new Concurrent("spawner");
      await Promise.all([context, spawner].map((each) => each.spawn(() => {})));
      const orphan = (context, dies) => {
        context.spawn({ timeout: 400 }, () => {
          for (;;);
        });
        if (dies) process.exit(1);
      };
      await spawner.spawn(orphan, context, ending === "dies").catch(() => {});
      await spawner.close();
      expect(await context.spawn(() => "served")).to.equal("served");
    });
  }

  it("spares a thread that is still loading the fiber's module, which the next would have to load too", async () => {
    context = new Concurrent("killing", { killAfter: 0 });
    const folder = mkdtempSync(join(tmpdir(), "millrace-"));
    const source = `import { existsSync, writeFileSync } from "node:fs";
      writeFileSync(new URL("loading", import.meta.url), "");
      while (!existsSync(new URL("go", import.meta.url)));
      export const run = () => 1;`;
    writeFileSync(join(folder, "jobs.mjs"), source);
    const [jobs, controller] = [tasks(join(folder, "jobs.mjs")), new AbortController()];
    await context.spawn(() => Object.assign(globalThis, { warm: true }).warm);
    const fiber = context.spawn({ signal: controller.signal }, jobs.run);
    await until(() => existsSync(join(folder, "loading")));
    controller.abort();
    await sleep(50);
    writeFileSync(join(folder, "go"), "");
    await fails(fiber, CanceledError, /before it started/);
    expect(await context.spawn(() => globalThis.warm)).to.equal(true);
    rmSync(folder, { recursive: true });
  });

  it("does not put off a verdict of deadlock once its fiber has ended", async () => {
    const name = await resultOf(async () => {
      const [pool, parked] = [new Concurrent("killing", { killAfter: 600_000 }), new WaitGroup(1)];
      await nursery({ context: pool }, async (n) => {
        n.spawn((parked) => Promise.all([new Channel().receive(), parked.done()]), parked);
        await parked.wait();
        n.cancel();
      });
      return new Channel().receive().catch((error) => error.name);
    });
    expect(name).to.equal("DeadlockError");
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
    const main = async (url) => {
      const pool = new Concurrent("killing", { killAfter: 5 });
      const controller = new AbortController();
      const server = (await import("node:net")).createServer();
      await new Promise((resolve) => server.listen(0, "127.0.0.1", resolve));
      const connected = new Promise((resolve) => server.once("connection", resolve));
      const stuck = async (port) => {
        const { execFileSync } = await import("node:child_process");
        execFileSync(process.execPath, ["-e", `require("net").connect(${port}, "127.0.0.1").resume()`]);
      };
      const fiber = pool.spawn({ signal: controller.signal }, stuck, server.address().port);
      const socket = await connected;
      controller.abort();
      const names = [await fiber.catch((error) => error.name), await pool.spawn(() => "served")];
      await pool.actor(tasks(url).Log);
      await pool.close();
      socket.end();
      server.close();
      return names;
    };
    const url = new URL("../../fixtures/service.js", import.meta.url).href;
    expect(await resultOf(main, { args: [url] })).to.deep.equal(["CanceledError", "served"]);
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
