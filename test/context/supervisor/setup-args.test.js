import { createSecretKey } from "node:crypto";
import { expect } from "chai";
import { Channel, Concurrent, DataCloneError, Parallel, tasks, WorkerDiedError } from "millrace";
import { program, resultOf } from "../../support/child.js";
import { fails, range, until } from "../../support/expect.js";

const jobs = tasks(new URL("../../fixtures/thread-data.js", import.meta.url));
const sharedCount = () => new Int32Array(new SharedArrayBuffer(4));

describe("a context's setupArgs", () => {
  const contexts = [];
  const noted = (context) => contexts.push(context) && context;
  afterEach(() => Promise.all(contexts.splice(0).map((context) => context.close({ timeout: 0 }))));

  it("are copied when the context is made, and each context has its own", async () => {
    const setupArgs = [{ name: "first" }, undefined];
    const first = noted(new Parallel("first", { setup: jobs.keep, setupArgs }));
    setupArgs[0].name = "second";
    const second = noted(new Concurrent("second", { setup: jobs.keep, setupArgs }));
    setupArgs.length = 0;
    expect(await first.spawn(jobs.kept)).to.deep.equal([{ name: "first" }, undefined]);
    expect(await second.spawn(jobs.kept)).to.deep.equal([{ name: "second" }, undefined]);
  });

  it("bring whatever a call can carry to each of many threads that start at once", async () => {
    const [count, reports, stop] = [sharedCount(), new Channel(8), new AbortController()];
    const module = new WebAssembly.Module(Uint8Array.of(0, 97, 115, 109, 1, 0, 0, 0));
    const setup = async (count, reports, { blob, module, key }, signal) => {
      Atomics.add(count, 0, 1);
      signal.addEventListener("abort", () => reports.trySend(signal.reason));
      await reports.send([await blob.text(), module instanceof WebAssembly.Module, `${key.export()}`]);
    };
    const things = { blob: new Blob(["blob"]), module, key: createSecretKey(Buffer.from("key")) };
    noted(new Parallel("many", { min: 3, max: 3, setup, setupArgs: [count, reports, things, stop.signal] }));
    for (const _ of range(3)) expect(await reports.receive()).to.deep.equal(["blob", true, "key"]);
    stop.abort("enough");
    for (const _ of range(3)) expect(await reports.receive()).to.equal("enough");
    expect(count[0]).to.equal(3);
  });

  it("reach the threads that start after idling out, a death, a kill and a resize", async () => {
    const count = sharedCount();
    const setup = (count, blob) => Atomics.add(count, 0, blob.size);
    const options = { max: 1, idleTimeout: 1, killAfter: 0, setup, setupArgs: [count, new Blob(["1"])] };
    const pool = noted(new Parallel("again", options));
    const [started, stop] = [new Channel(1), new AbortController()];
    const spin = (started) => {
      for (started.trySend(); ; );
    };
    const endings = [
      () => pool.spawn(() => {}),
      () =>
        fails(
          pool.spawn(() => process.exit(1)),
          WorkerDiedError,
        ),
      async () => {
        const endless = pool.spawn({ signal: stop.signal }, spin, started).catch(() => {});
        await started.receive();
        stop.abort();
        await endless;
      },
    ];
    for (const end of endings) {
      const before = count[0];
      await end();
      await until(() => pool.size === 0);
      expect(count[0]).to.be.above(before);
    }
    const before = count[0];
    pool.resize({ min: 2, max: 2 });
    await until(() => count[0] === before + 2);
  });

  it("outlive the thread that made the context", async () => {
    const maker = noted(new Concurrent("maker"));
    const make = (keep) =>
      new Parallel("heir", { setup: keep, setupArgs: [new SharedArrayBuffer(3), new Blob(["ab"])] });
    const heir = noted(await maker.spawn(make, jobs.keep));
    await maker.close();
    const [buffer, blob] = await heir.spawn(jobs.kept);
    expect([buffer.byteLength, blob.size]).to.deep.equal([3, 2]);
  });

  it("arrive while the main thread is blocked, and do not keep the program from ending", async () => {
    const result = await resultOf(() => {
      const sizes = new Channel();
      const setup = (sizes, buffer, blob) => sizes.send(buffer.byteLength + blob.size);
      const setupArgs = [sizes, new SharedArrayBuffer(3), new Blob(["ab"]), new AbortController().signal];
      new Parallel("early", { min: 2, max: 2, setup, setupArgs });
      new Parallel("unused", { setup, setupArgs });
      return [sizes.receiveSync(), sizes.receiveSync()];
    });
    expect(result).to.deep.equal([5, 5]);
  });

  it("stop watching a signal among them once the context has closed, so that a deadlock is seen again", async () => {
    const result = await resultOf(async () => {
      const pool = new Concurrent("watching", { setup() {}, setupArgs: [new AbortController().signal] });
      await pool.close();
      return new Channel().receive().catch((error) => error.name);
    });
    expect(result).to.equal("DeadlockError");
  });

  it("are freed once the context has closed and gone, and at once if they are refused", async () => {
    const main = async () => {
      const { setTimeout } = await import("node:timers/promises");
      const make = (...more) => {
        const setupArgs = [
          new Uint8Array(2 ** 20),
          new Channel(2 ** 16),
          new SharedArrayBuffer(8),
          new Blob([]),
          ...more,
        ];
        return new Concurrent("brief", { setup() {}, setupArgs });
      };
      const use = async (pool) => void [await pool.spawn(() => {}), await pool.close()];
      const before = (await spawn(() => {})) ?? runtimeStats().heapBytesUsed;
      await use(make(new AbortController().signal));
      let refused;
      try {
        make(Symbol());
      } catch (error) {
        refused = error.name;
      }
      while (runtimeStats().heapBytesUsed > before + 2 ** 17) await setTimeout(5, gc());
      return [refused, ExecutionContext.all().map(({ name }) => name)];
    };
    expect(await resultOf(main, { flags: ["--expose-gc"] })).to.deep.equal(["DataCloneError", ["default"]]);
  });

  it("name the part that cannot be copied", async () => {
    const make = (...setupArgs) => new Parallel("refused", { min: 1, setup: jobs.keep, setupArgs });
    await fails(
      () => make(sharedCount(), { x() {} }),
      DataCloneError,
      /^setupArgs\[1\]\.x is a function.* Leave it out/,
    );
    await fails(() => make(new ReadableStream()), DataCloneError, /^setupArgs\[0\] is a ReadableStream/);
  });

  it("are ignored, with a warning, if they are no array or have no setup", async () => {
    const { result, stderr } = await program(async () => {
      const setup = (...args) => Object.assign(globalThis, { args });
      const pools = [new Parallel("a", { setup, setupArgs: "text" }), new Concurrent("b", { setupArgs: [() => {}] })];
      return Promise.all(pools.map((pool) => pool.spawn(() => globalThis.args ?? "no setup")));
    });
    expect(result).to.deep.equal([[], "no setup"]);
    expect(stderr).to.match(/setupArgs must be an array .* \[config\], but got .*text.*\. It is ignored/);
    expect(stderr).to.include("setupArgs is ignored, because there is no setup");
  });
});
