import { once } from "node:events";
import { Worker } from "node:worker_threads";
import { expect } from "chai";
import * as Comlink from "comlink";
import nodeEndpoint from "comlink/dist/esm/node-adapter.mjs";
import {
  attach,
  Channel,
  ClosedError,
  Mutex,
  registerWithComlink,
  share,
  unshare,
  WaitGroup,
  WorkerDiedError,
} from "millrace";
import { Piscina } from "piscina";
import { program } from "../support/child.js";
import { fails, range } from "../support/expect.js";

const guest = new URL("../fixtures/guest.js", import.meta.url);
const startGuest = (role, value) => new Worker(guest, { workerData: { role, token: share(value) } });

describe("share and attach", () => {
  it("lets a piscina pool read one channel", async () => {
    const pool = new Piscina({ filename: guest.href, minThreads: 2, maxThreads: 2 });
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
    const worker = startGuest("comlink");
    const questions = new Channel();
    const answers = Comlink.wrap(nodeEndpoint(worker)).answer({ questions });
    await questions.send("why");
    expect(await (await answers).receive()).to.equal("re: why");
    await worker.terminate();
  });

  it("works in a worker that has a heap of its own, and refuses to mix the two", async () => {
    const channel = new Channel();
    const exited = once(startGuest("ownHeap", channel), "exit");
    await channel.send("foreign");
    expect(await channel.receive()).to.deep.equal(["own", "foreign", true]);
    const [inSelect, inMessage] = await channel.receive();
    expect(inSelect).to.match(/^TypeError: Cases 0 and 1 .* different heaps/);
    expect(inMessage).to.match(/^TypeError: value\.own is Channel.* another heap/);
    expect(await exited).to.deep.equal([0]);
  });

  it("lets a worker that has adopted the heap spawn fibers, with shared and moved buffers", async () => {
    const results = new Channel();
    const exited = once(startGuest("spawner", results), "exit");
    expect(await Promise.all([results.receive(), exited])).to.deep.equal([[42, 0, 3], [0]]);
  });

  it("cleans up after a worker that is terminated", async () => {
    const [channel, mutex, ready] = [new Channel(), new Mutex(), new WaitGroup(1)];
    const worker = startGuest("parked", { channel, mutex, ready });
    await ready.wait();
    await worker.terminate();
    expect(channel.trySend("for nobody")).to.equal(false);
    await fails(mutex.lock(), WorkerDiedError);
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
