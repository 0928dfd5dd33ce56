import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { inspect } from "node:util";
import { expect } from "chai";
import {
  Atomic,
  CanceledError,
  CaptureError,
  Channel,
  Concurrent,
  DataCloneError,
  ExecutionContext,
  sleep,
  spawn,
  tasks,
  WaitGroup,
} from "millrace";
import { resultOf } from "../support/child.js";
import { fails, failureOf, range } from "../support/expect.js";
import { useThreads } from "../support/matrix.js";

const fixture = (name) => new URL(`../fixtures/${name}`, import.meta.url);
const jobs = tasks(fixture("jobs.js"));

describe("spawn", () => {
  const threads = useThreads(2);

  it("gives a fiber with an id and a name, and its result", async () => {
    const [plain, named] = [
      threads.spawn((a, b) => ({ sum: a + b }), 1, 2),
      threads.spawn({ name: "n" }, async () => "later"),
    ];
    expect([plain.name, named.name, plain.id === named.id]).to.deep.equal([`fiber-${plain.id}`, "n", false]);
    expect([await plain, await named, await named]).to.deep.equal([{ sum: 3 }, "later", "later"]);
    expect(inspect(named)).to.equal("Fiber(n, done)");
  });

  it("passes any count of numbers as they are, with or without a scope", async () => {
    const numbers = [-0, Number.NaN, 2 ** 53, 0.1, -1, Number.NEGATIVE_INFINITY, 5e-324, 7, 8, 9];
    for (const options of [{}, { timeout: 60_000 }]) {
      const lists = range(numbers.length + 1).map((count) => numbers.slice(0, count));
      const echoes = lists.map((list) => threads.spawn(options, (...all) => all, ...list));
      expect(await Promise.all(echoes)).to.deep.equal(lists);
    }
  });

  it("gives a fiber that a logger can turn into JSON", async () => {
    const fiber = spawn({ name: "logged" }, () => {});
    expect(JSON.stringify({ fiber })).to.equal('{"fiber":"Fiber(logged, pending)"}');
    await fiber;
  });

  it("brings a fiber's error to whoever awaits it, with its stack and name", async () => {
    const error = await failureOf(
      threads.spawn({ name: "loader" }, function explode() {
        throw Object.assign(new TypeError("no", { cause: "why" }), { code: "E_NO", retry() {} });
      }),
    );
    expect(error).to.be.instanceOf(TypeError).and.include({ code: "E_NO", cause: "why" });
    expect(error.stack).to.match(/at explode [\s\S]*in fiber "loader"/);
    expect(await failureOf(threads.spawn(() => Promise.reject("plain")))).to.equal("plain");
  });

  it("lets an inline function see the package's exports, and import from the spawning file", async () => {
    const holder = {
      async method() {
        return (await import("../fixtures/jobs.js")).add(new Atomic(1).get(), 2);
      },
    };
    expect(await threads.spawn(holder.method)).to.equal(3);
    expect(await threads.spawn(async () => (await import("millrace")).Channel === Channel)).to.equal(true);
    expect(await threads.spawn(() => spawn(async () => (await import("../fixtures/jobs.js")).add(2, 2)))).to.equal(4);
  });

  it("names a captured variable and the ways to fix it, and works on", async () => {
    const outer = 1;
    await fails(
      threads.spawn(async () => (await 0) + outer),
      CaptureError,
      /uses outer.*as an argument.*task module.*closure transform/,
    );
    await fails(
      threads.spawn(() => import.meta.url),
      CaptureError,
      /import\.meta/,
    );
    await fails(() => threads.spawn(Math.abs, 1), TypeError, /built-in or bound/);
    await fails(() => threads.spawn(Promise.resolve()), TypeError, /not fn\(\)/);
    expect(await threads.spawn((outer) => outer, outer)).to.equal(1);
  });

  it("names an argument or a result that cannot be sent", async () => {
    await fails(() => threads.spawn(() => {}, 1, { f() {} }), DataCloneError, /^arguments\[1\]\.f is a function/);
    await fails(
      threads.spawn(() => [Symbol("s")]),
      DataCloneError,
      /^result\[0\] is a symbol/,
    );
    expect(threads.context.stats()).to.include({ queued: 0, live: 0 });
  });

  it("runs a module's exports, which share the thread's runtime", async () => {
    expect(await threads.spawn(jobs.add, 2, 3)).to.equal(5);
    expect(await (await threads.spawn(jobs.makeChannel, "made there")).receive()).to.equal("made there");
  });

  it("rejects at once for a task module that is missing, malformed or throws, with the real error and the path", async () => {
    const folder = mkdtempSync(join(tmpdir(), "millrace-"));
    writeFileSync(join(folder, "bad #1.mjs"), "export const f = (;");
    await fails(threads.spawn(tasks(join(folder, "bad #1.mjs")).f), SyntaxError, /bad%20%231\.mjs/);
    rmSync(folder, { recursive: true });
    await fails(threads.spawn(tasks(fixture("missing.js")).f), Error, /missing\.js/);
    await fails(threads.spawn(tasks(fixture("throws.js")).f), RangeError, /broken on load.*throws\.js/);
    await fails(threads.spawn(jobs.subtract), TypeError, /no function "subtract".*add, makeChannel/);
    await fails(() => tasks("./jobs.js"), TypeError, /import\.meta\.url/);
    expect([await threads.spawn(jobs.add, 1, 1), threads.context.size]).to.deep.equal([2, 2]);
  });

  it("shares SharedArrayBuffers and moves transferables, from any thread", async () => {
    const shared = new Int32Array(new SharedArrayBuffer(8), 4);
    const moved = new Uint8Array([7]);
    const { port1, port2 } = new MessageChannel();
    const relay = (shared, moved, port) => {
      const use = (shared, [n], port) => {
        shared[0] = n;
        port.postMessage("hello");
        return { again: shared, fresh: new SharedArrayBuffer(3) };
      };
      return spawn({ transfer: [port] }, use, shared, moved, port);
    };
    const fiber = threads.spawn({ transfer: [moved.buffer, port2] }, relay, shared, moved, port2);
    expect(moved.length).to.equal(0);
    const { again, fresh } = await fiber;
    again[0]++;
    expect([shared[0], fresh.byteLength]).to.deep.equal([8, 3]);
    expect(await new Promise((resolve) => port1.once("message", resolve))).to.equal("hello");
    port1.close();
    await fails(() => threads.spawn({ transfer: [{}] }, () => {}), Error);
  });

  it("carries an AbortSignal's abort across threads", async () => {
    const controller = new AbortController();
    const parked = new WaitGroup(1);
    const reason = ({ signal }, parked) => {
      const receiving = new Channel().receive({ signal });
      parked.done();
      return receiving.catch((error) => error);
    };
    const fiber = threads.spawn(reason, { signal: controller.signal }, parked);
    await parked.wait();
    controller.abort({ why: "user" });
    expect(await fiber).to.deep.equal({ why: "user" });
    expect(await threads.spawn((signal) => signal.reason, AbortSignal.abort("before"))).to.equal("before");
  });

  it("carries an abort to a copy of a copy, after the fiber between has ended", async () => {
    const [controller, reasons] = [new AbortController(), new Channel()];
    const listen = (signal, reasons) => new Channel().receive({ signal }).catch((reason) => reasons.send(reason));
    const relay = (source, ...args) => void spawn(new Function(`return ${source}`)(), ...args);
    await threads.spawn(relay, String(listen), controller.signal, reasons);
    controller.abort("passed on");
    expect(await reasons.receive()).to.equal("passed on");
  });

  it("does not let a fiber inherit an earlier one's AsyncLocalStorage", async () => {
    const context = new Concurrent("stores");
    await context.spawn(async () => {
      globalThis.storage = new (await import("node:async_hooks")).AsyncLocalStorage();
      await storage.run("private", () => new Channel().receive({ timeout: 5 }).catch(() => {}));
    });
    expect(await context.spawn(() => storage.getStore())).to.equal(undefined);
    await context.close();
  });

  it("cancels one fiber by its signal, runs its finally, and spares its neighbour", async () => {
    const context = new Concurrent("shared");
    const [channel, log] = [new Channel(), new Channel(4)];
    const wait = (channel, log) => log.trySend("parked") && channel.receive().finally(() => log.trySend("finally"));
    const controller = new AbortController();
    const [victim, neighbour] = [
      context.spawn({ signal: controller.signal }, wait, channel, log),
      context.spawn(wait, channel, log),
    ];
    await Promise.all([log.receive(), log.receive()]);
    controller.abort();
    await channel.send("kept");
    await fails(victim, CanceledError);
    expect([await neighbour, log.length]).to.deep.equal(["kept", 2]);
    await fails(
      context.spawn({ signal: controller.signal }, () => "ran"),
      CanceledError,
      /before it started/,
    );
    await context.close();
  });

  it("runs any closure on the calling thread with sameThread, and copies nothing", async () => {
    const thing = { f() {} };
    expect(await spawn({ sameThread: true }, (same) => same === thing && thing, thing)).to.equal(thing);
    await fails(() => threads.spawn({ sameThread: true }, () => {}), TypeError, /not in it/);
    expect(
      await threads.spawn((local = 5) => ExecutionContext.current.spawn({ sameThread: true }, () => local)),
    ).to.equal(5);
  });

  it("runs more distinct functions than it interns", async () => {
    const main = async () => {
      const results = [];
      for (let i = 0; i < 40; i++) results.push(await spawn(new Function(`return ${i} /*${"x".repeat(20_000)}*/`)));
      return results;
    };
    expect(await resultOf(main)).to.deep.equal(range(40));
  });

  it("maps in order, in chunks", async () => {
    const { context } = threads;
    expect(await context.map(range(50_000), (n, index) => n + index)).to.deep.equal(range(50_000).map((n) => 2 * n));
    expect(await context.map(new Set([3, 1]), (ms) => sleep(ms).then(() => [ms]))).to.deep.equal([[3], [1]]);
    expect(await context.map([], () => {})).to.deep.equal([]);
    await fails(
      context.map((n) => n, []),
      TypeError,
      /items first/,
    );
  });

  it("starts no more items of a map after its first error", async () => {
    // With one thread, the first item is sure to run before any other.
    const [context, ran] = [new Concurrent("in turn"), new Atomic()];
    const failFirst = (ran, index) => (index === 0 ? JSON.parse("{") : ran.add(1));
    await fails(context.map(Array(500).fill(ran), failFirst), SyntaxError);
    await context.close();
    expect(ran.get()).to.equal(0);
  });

  it("cancels the items of a map that are waiting when another fails", async () => {
    const [waiting, gate, endings] = [new WaitGroup(7), new Channel(), new Channel(7)];
    const failFirst = async ({ waiting, gate, endings }, index) => {
      if (index === 0) return waiting.wait().then(() => JSON.parse("{"));
      const receiving = gate.receive();
      waiting.done();
      endings.trySend(await receiving.catch((error) => error.name));
    };
    await fails(threads.context.map(Array(8).fill({ waiting, gate, endings }), failFirst), SyntaxError);
    expect([gate.trySend("too late"), endings.length]).to.deep.equal([false, 7]);
    expect(await endings.receiveMany(7)).to.deep.equal(Array(7).fill("CanceledError"));
  });
});
