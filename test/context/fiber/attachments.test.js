import { once } from "node:events";
import { expect } from "chai";
import { Channel, DataCloneError, spawn } from "millrace";
import { resultOf } from "../../support/child.js";
import { fails, failureOf, range } from "../../support/expect.js";
import { useThreads } from "../../support/matrix.js";

describe("a shared buffer that is sent again and again", () => {
  const threads = useThreads(2);
  const bump = (views) => views.map((view) => Atomics.add(view, 0, 1)).length;

  it("is the same memory each time, among few buffers or many", async () => {
    for (const count of [1, 20, 100]) {
      const views = range(count).map(() => new Int32Array(new SharedArrayBuffer(4)));
      for (const _ of range(3)) {
        await Promise.all([...views.map((view) => threads.spawn(bump, [view])), threads.spawn(bump, views)]);
      }
      expect(views.map((view) => view[0])).to.deep.equal(views.map(() => 6));
    }
  });

  it("may be a result, and keeps its identity within a value", async () => {
    const kept = () => {
      globalThis.kept ??= new SharedArrayBuffer(8);
      return [globalThis.kept, new Int32Array(globalThis.kept, 4), Atomics.add(new Int32Array(globalThis.kept), 1, 1)];
    };
    for (const _ of range(6)) {
      const [buffer, view, before] = await threads.spawn(kept);
      expect([view.buffer === buffer, view[0]]).to.deep.equal([true, before + 1]);
    }
  });

  it("is still refused by a channel", async () => {
    const buffer = new SharedArrayBuffer(4);
    for (const _ of range(3)) await threads.spawn(bump, [new Int32Array(buffer)]);
    await fails(() => new Channel(1).trySend(buffer), DataCloneError, /SharedArrayBuffer/);
  });

  it("reaches a queued fiber after its sender has let go of it, and then leaves the heap", async () => {
    const result = await resultOf(async () => {
      const context = new Concurrent("one");
      const gate = new Channel(1);
      const blocked = context.spawn((gate) => gate.receiveSync(), gate);
      const read = (view) => view[0];
      // A thread keeps fewer loans than this, so the early ones live on only in their fibers.
      const round = () =>
        Array.from({ length: 150 }, (_, id) => new Int32Array(new SharedArrayBuffer(4)).fill(id)).flatMap((view) => [
          context.spawn(read, view),
          context.spawn(read, view),
        ]);
      const fibers = round();
      gate.sendSync(1);
      await blocked;
      const values = await Promise.all(fibers);
      const held = runtimeStats().heapBytesUsed;
      while (runtimeStats().heapBytesUsed >= held) await new Promise((resolve) => setTimeout(resolve, 10));
      return values;
    });
    expect(result).to.deep.equal(range(300).map((index) => index >> 1));
  });
});

describe("a transferred buffer", () => {
  const threads = useThreads(1);

  it("arrives whole and leaves nothing behind, whether it is small or large", async () => {
    for (const size of [16, 2 ** 16, 2 ** 21]) {
      for (const beside of [undefined, new SharedArrayBuffer(1)]) {
        const buffer = new Uint8Array(size).fill(7).buffer;
        const look = (whole, part) => [whole.byteLength, part.buffer === whole, part.byteOffset, part[0]];
        const fiber = threads.spawn({ transfer: [buffer] }, look, buffer, Buffer.from(buffer, 4, 8), beside);
        expect([buffer.byteLength, ...(await fiber)]).to.deep.equal([0, size, true, 4, 7]);
      }
    }
  });

  it("stays where it is if the spawn fails", async () => {
    const buffer = new ArrayBuffer(8);
    await fails(() => threads.spawn({ transfer: [buffer] }, () => {}, buffer, Symbol("s")), DataCloneError);
    const twice = await failureOf(() => threads.spawn({ transfer: [buffer, buffer] }, () => {}, buffer));
    expect([twice.name, buffer.byteLength]).to.deep.equal(["DataCloneError", 8]);
  });

  it("is named, with the fix, if it is one that cannot be moved", async () => {
    const buffer = new ArrayBuffer(8);
    for (const [item, message] of [
      [Buffer.alloc(8), /^transfer\[1\] is a Buffer, and only the ArrayBuffer under it can be moved\. List its buffer/],
      [new Float32Array(2 ** 20), /^transfer\[1\] is a Float32Array/],
      [buffer, /^transfer\[1\] is in the list twice/],
      [{}, /^transfer\[1\] is .* which cannot be moved/],
    ]) {
      await fails(() => threads.spawn({ transfer: [buffer, item] }, () => {}, buffer, item), DataCloneError, message);
    }
    expect(buffer.byteLength).to.equal(8);
  });

  it("counts towards no limit on messages", async () => {
    const result = await resultOf(async () => {
      configure({ maxMessageBytes: 4096 });
      const buffer = new ArrayBuffer(2 ** 16);
      return await spawn({ transfer: [buffer] }, (moved) => moved.byteLength, buffer);
    });
    expect(result).to.equal(2 ** 16);
  });
});

describe("the messages that carry attachments", () => {
  /** Returns how many messages the main thread posts to the supervisor, and gets from it, for each kind of spawn. */
  const countMessages = async () => {
    const { Worker } = await import("node:worker_threads");
    const context = new Concurrent("one");
    await context.spawn(() => {});
    let counts;
    const { postMessage, emit } = Worker.prototype;
    Worker.prototype.postMessage = function (...args) {
      counts.posted++;
      return postMessage.apply(this, args);
    };
    Worker.prototype.emit = function (event, ...args) {
      if (event === "message") counts.received++;
      return emit.call(this, event, ...args);
    };
    const size = (item) => item.size ?? item.byteLength;
    const move = (buffer) => context.spawn({ transfer: [buffer] }, size, buffer);
    const shared = new SharedArrayBuffer(8);
    const found = {};
    for (const [kind, start] of Object.entries({
      blobs: () => context.spawn(size, new Blob(["12345678"])),
      large: () => move(new ArrayBuffer(2 ** 20)),
      small: () => move(new ArrayBuffer(8)),
      shared: () => context.spawn(size, shared),
    })) {
      counts = { posted: 0, received: 0 };
      const sizes = await Promise.all(Array.from({ length: 20 }, start));
      found[kind] = { ...counts, sizes: [...new Set(sizes)] };
    }
    return found;
  };
  let found;
  before(async () => {
    found = await resultOf(countMessages);
  });

  it("go one way, one for each spawn", () => {
    expect(found.blobs).to.deep.equal({ posted: 20, received: 0, sizes: [8] });
    expect(found.large).to.deep.equal({ posted: 20, received: 0, sizes: [2 ** 20] });
  });

  it("are not needed for a small transfer, which is copied", () => {
    expect(found.small).to.deep.equal({ posted: 0, received: 0, sizes: [8] });
  });

  it("end with the second for a shared buffer, which is then lent", () => {
    expect(found.shared).to.deep.equal({ posted: 2, received: 0, sizes: [8] });
  });
});

describe("a transferred port", () => {
  const threads = useThreads(1);

  it("arrives closed if its other end has closed while its fiber was queued, beside one that is open", async () => {
    const [closing, open, gate] = [new MessageChannel(), new MessageChannel(), new Channel(1)];
    const blocked = threads.spawn((gate) => gate.receiveSync(), gate);
    const listen = (closing, open) =>
      new Promise((resolve) => closing.on("message", resolve).on("close", () => resolve(open.postMessage("open"))));
    const ports = [closing.port1, open.port1];
    closing.port2.close();
    const fiber = threads.spawn({ transfer: ports }, listen, ...ports);
    // These pass through the supervisor after the ports, so its event loop has turned several times by their end.
    for (const _ of range(3)) await spawn((blob) => blob.size, new Blob([]));
    gate.trySend(1);
    const [[message]] = await Promise.all([once(open.port2, "message"), fiber, blocked]);
    open.port2.close();
    expect(message).to.equal("open");
  });
});

describe("an attachment that no fiber will get", () => {
  it("is let go of when its queued fiber is cancelled, even if its spawner has died", async () => {
    const main = async () => {
      const [busy, gate] = [new Concurrent("busy"), new Channel(1)];
      const blocked = busy.spawn((gate) => gate.receiveSync(), gate);
      const { port1, port2 } = new MessageChannel();
      const closed = new Promise((resolve) => port1.on("close", () => resolve("closed")));
      const passOnAndDie = (busy, port) =>
        nursery({ context: busy }, (n) => {
          n.spawn({ transfer: [port] }, () => {}, port);
          process.exit(3);
        });
      const death = await spawn({ transfer: [port2] }, passOnAndDie, busy, port2).catch((error) => error.name);
      const outcome = [death, await closed];
      gate.trySend(1);
      await blocked;
      return outcome;
    };
    expect(await resultOf(main)).to.deep.equal(["WorkerDiedError", "closed"]);
  });
});

describe("a main thread that blocks", () => {
  it("hands over a shared buffer, and then a loan of it, before any thread has started", async () => {
    const main = () => {
      const flags = new Int32Array(new SharedArrayBuffer(16));
      const raise = (flags, index) => {
        Atomics.store(flags, index, index + 1);
        Atomics.notify(flags, index);
      };
      for (const index of flags.keys()) {
        spawn(raise, flags, index);
        Atomics.wait(flags, index, 0, 10_000);
      }
      return [...flags];
    };
    expect(await resultOf(main)).to.deep.equal([1, 2, 3, 4]);
  });

  it("hears of a death, and gets the dead thread's successor", async () => {
    const main = () => {
      const news = new Channel(1);
      const watch = async (doomed, news) => {
        const death = await doomed.spawn(() => process.exit(3)).catch((error) => error.name);
        await news.send([death, await doomed.spawn(() => "replaced")]);
      };
      spawn(watch, new Concurrent("doomed"), news);
      return news.receiveSync({ timeout: 10_000 });
    };
    expect(await resultOf(main)).to.deep.equal(["WorkerDiedError", "replaced"]);
  });
});

describe("a worker of the user's own that is terminated before it has posted its attachments", () => {
  const USES = {
    "a fiber": (_all, pool, buffer) => void pool.spawn((buffer) => buffer, buffer) ?? pool,
    "a set-up": ({ Parallel }, _pool, buffer) => new Parallel("theirs", { setup() {}, setupArgs: [buffer] }),
  };
  for (const [name, use] of Object.entries(USES)) {
    it(`leaves ${name} to fail, and not to wait for ever`, async () => {
      const main = async (use) => {
        const { Worker } = await import("node:worker_threads");
        const [pools, pool] = [new Channel(1), new Parallel("ours", { max: 1, fibersPerThread: 1 })];
        const unheard = [];
        process.on("unhandledRejection", (error) => unheard.push(error.name));
        // The worker blocks in a way that gives millrace no turn, so it never hears from the supervisor.
        const work = (all, { token, flag }, use) => {
          const { pools, pool } = all.attach(token);
          pools.trySend(use(all, pool, new SharedArrayBuffer(4)));
          Atomics.store(flag, 0, 1);
          Atomics.notify(flag, 0);
          Atomics.wait(flag, 0, 1);
        };
        const text = `import("millrace").then(async (all) => (${work})(all, (await import("node:worker_threads")).workerData, ${use}))`;
        const flag = new Int32Array(new SharedArrayBuffer(4));
        const worker = new Worker(text, { eval: true, workerData: { token: share({ pools, pool }), flag } });
        Atomics.wait(flag, 0, 0);
        await worker.terminate();
        const next = await (await pools.receive())
          .spawn(() => "next")
          .catch((error) => `${error.name}: ${error.message}`);
        await new Promise(setImmediate);
        return [next, unheard];
      };
      const [next, unheard] = await resultOf(main, { args: [`${use}`] });
      if (name === "a fiber") expect([next, unheard]).to.deep.equal(["next", ["WorkerDiedError"]]);
      else expect(next).to.match(/^WorkerDiedError: .* terminated too soon/);
    });
  }
});

describe("a supervisor that dies", () => {
  it("fails a result whose attachment it had, and its successor is sent the loans afresh", async () => {
    const main = async () => {
      // The death of the idle pool thread is reported in this way.
      process.on("unhandledRejection", () => {});
      const started = new Promise((resolve) => process.once("worker", resolve));
      const context = new Concurrent("one");
      const view = new Int32Array(new SharedArrayBuffer(4)).fill(7);
      const read = () => context.spawn((view) => view[0], view);
      const before = [await read(), await read(), await read()];
      const supervisor = await started;
      // The Blob reaches the main thread only as this event, which is held back until the supervisor is gone.
      const { emit } = supervisor;
      supervisor.emit = (event, ...args) =>
        event === "message" ? supervisor.terminate() : emit.call(supervisor, event, ...args);
      const lost = await context.spawn(() => new Blob(["text"])).catch((error) => error.name);
      return [before, lost, await read()];
    };
    expect(await resultOf(main)).to.deep.equal([[7, 7, 7], "WorkerDiedError", 7]);
  });
});
