import { once } from "node:events";
import { Worker } from "node:worker_threads";
import { expect } from "chai";
import * as Comlink from "comlink";
import nodeEndpoint from "comlink/dist/esm/node-adapter.mjs";
import {
  attach,
  Channel,
  ClosedError,
  Concurrent,
  Mutex,
  registerWithComlink,
  share,
  unshare,
  WaitGroup,
  WorkerDiedError,
} from "millrace";
import { Piscina } from "piscina";
import { program } from "../../support/child.js";
import { fails, range } from "../../support/expect.js";

const workerFile = new URL("../../fixtures/external-worker.js", import.meta.url);
const startWorker = (role, value) => new Worker(workerFile, { workerData: { role, token: share(value) } });

describe("share and attach", () => {
  it("lets a piscina pool read one channel", async () => {
    const pool = new Piscina({ filename: workerFile.href, minThreads: 2, maxThreads: 2 });
    const channel = new Channel(4);
    const token = share(channel);
    const sums = Promise.all([pool.run(token), pool.run(token)]);
    await channel.sendMany(range(1000));
    channel.close();
    expect((await sums).reduce((a, b) => a + b)).to.equal(499_500);
    await pool.destroy();
  });

  it("passes handles through Comlink calls, in both directions and at depth", async () => {
    registerWithComlink(Comlink);
    const worker = startWorker("comlink");
    // Comlink stops serving the worker's port once all the proxies of one `wrap` are collected, so there is only one.
    const { answer, echo } = Comlink.wrap(nodeEndpoint(worker));
    const questions = new Channel();
    const answers = answer({ questions });
    await questions.send("why");
    expect(await (await answers).receive()).to.equal("re: why");
    class Request {
      reply = questions;
    }
    expect((await echo(new Request())).reply).to.equal(questions);
    expect((await echo(new Map([[questions, 1]]))).get(questions)).to.equal(1);
    await worker.terminate();
  });

  it("works in a worker that has a heap of its own, and refuses to mix the two", async () => {
    const channel = new Channel();
    const exited = once(startWorker("ownHeap", channel), "exit");
    await channel.send("foreign");
    expect(await channel.receive()).to.deep.equal(["own", "foreign", true]);
    const [inSelect, inMessage] = await channel.receive();
    expect(inSelect).to.match(/^TypeError: Cases 0 and 1 .* different heaps/);
    expect(inMessage).to.match(/^TypeError: value\.own is Channel.* another heap/);
    expect(await exited).to.deep.equal([0]);
  });

  it("starts a worker's fiber that takes a shared buffer while that worker blocks", async () => {
    const results = new Channel();
    const exited = once(startWorker("blocker", results), "exit");
    expect(await Promise.all([results.receive(), exited])).to.deep.equal([[1, 2], [0]]);
  });

  it("lets a worker that has adopted the heap spawn fibers, with shared and moved buffers", async () => {
    const results = new Channel();
    const exited = once(startWorker("spawner", results), "exit");
    expect(await Promise.all([results.receive(), exited])).to.deep.equal([[42, 0, 3], [0]]);
  });

  const lineages = {
    "a worker": (handles) => [handles, startWorker("parked", handles)],
    "a worker's own worker": (handles) => [handles, startWorker("parent", handles)],
    "a fiber's own worker": async (handles) => {
      const context = new Concurrent("parent");
      const start = async (url, handles) => {
        const { Worker } = await import("node:worker_threads");
        new Worker(new URL(url), { workerData: { role: "parked", token: share(handles) } });
      };
      await context.spawn(start, workerFile.href, handles);
      return [handles, { terminate: () => context.close({ timeout: 0 }) }];
    },
    "a worker that made the heap": async () => {
      const worker = startWorker("maker");
      return [attach((await once(worker, "message"))[0]), worker];
    },
  };
  for (const [name, start] of Object.entries(lineages)) {
    it(`cleans up after ${name} that is terminated`, async () => {
      const [{ channel, mutex, ready }, worker] = await start({
        channel: new Channel(),
        mutex: new Mutex(),
        ready: new WaitGroup(1),
      });
      await ready.wait();
      await worker.terminate();
      await fails(mutex.lock(), WorkerDiedError);
      expect(channel.trySend("for nobody")).to.equal(false);
    });
  }

  it("lets a worker send from its exit listener", async () => {
    const channel = new Channel();
    const exited = once(startWorker("farewell", channel), "exit");
    expect(await Promise.all([channel.receive(), exited])).to.deep.equal(["last words", [0]]);
  });

  it("finds the deadlock once the worker that might have helped has ended", async () => {
    const main = async () => {
      const channel = new Channel();
      new (await import("node:worker_threads")).Worker("", { eval: true, workerData: share(channel) });
      await channel.receive();
    };
    expect((await program(main)).stderr).to.include("DeadlockError");
  });

  it("pins handles until unshare, and refuses anything else", async () => {
    const token = structuredClone(share({ channel: new Channel(3) }));
    const { channel } = attach(token);
    expect([attach(token).channel === channel, unshare(token), unshare(token), channel.trySend(1)]).to.deep.equal([
      true,
      true,
      false,
      true,
    ]);
    share(new Channel()); // Takes over the token's memory.
    await fails(() => attach(token), ClosedError, /unshared/);
    await fails(() => attach(channel), TypeError, /token from share/);
    await fails(() => attach(JSON.parse(JSON.stringify(token))), TypeError, /postMessage/);
  });
});
