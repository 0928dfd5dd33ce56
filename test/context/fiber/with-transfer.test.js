import { once } from "node:events";
import { expect } from "chai";
import {
  Atomic,
  Channel,
  collect,
  DataCloneError,
  Isolated,
  nursery,
  Scheduler,
  spawn,
  tasks,
  withTransfer,
} from "millrace";
import { filled } from "../../fixtures/thread-data.js";
import { resultOf } from "../../support/child.js";
import { drain, fails, range, until } from "../../support/expect.js";
import { useThreads } from "../../support/matrix.js";

const jobs = tasks(new URL("../../fixtures/thread-data.js", import.meta.url));

describe("withTransfer", () => {
  const threads = useThreads(1);
  const leftBehind = () => threads.spawn(() => globalThis.last.length);

  it("moves a small or a large buffer out of a task or an inline function", async () => {
    const inline = async (size) => {
      await null;
      globalThis.last = new Uint8Array(size).fill(7);
      return withTransfer({ bytes: globalThis.last }, [globalThis.last.buffer]);
    };
    for (const fn of [jobs.filled, inline]) {
      for (const size of [0, 16, 2 ** 21]) {
        const result = await threads.spawn(fn, size);
        expect([Object.keys(result), Buffer.alloc(size, 7).equals(result.bytes)]).to.deep.equal([["bytes"], true]);
        expect(await leftBehind()).to.equal(0);
      }
    }
  });

  it("moves ports and streams", async () => {
    const { port, stream } = await threads.spawn(() => {
      const { port1, port2 } = new MessageChannel();
      port2.once("message", (word) => port2.postMessage(`re: ${word}`));
      const stream = ReadableStream.from(["mill", "race"]);
      return withTransfer({ port: port1, stream }, [port1, stream]);
    });
    port.postMessage("hello");
    expect([await once(port, "message"), (await drain(stream)).values]).to.deep.equal([
      ["re: hello"],
      ["mill", "race"],
    ]);
    port.close();
  });

  it("moves the result of an actor's method, even past a finally that waits", async () => {
    const painter = await threads.context.actor(jobs.Painter);
    expect([[...(await painter.take())], await painter.size()]).to.deep.equal([[1, 2], 0]);
    expect([[...(await painter.takeLater())], await painter.size()]).to.deep.equal([[3], 0]);
    await painter[Symbol.asyncDispose]();
  });

  it("moves nothing for a call that has not asked, whether that is a later one or one that was waiting", async () => {
    const [painter, gate] = [await threads.context.actor(jobs.Painter), new Channel()];
    const waiting = painter.look(gate);
    await painter.size();
    await gate.send();
    expect([...(await waiting)]).to.deep.equal([1, 2]);
    await painter.sizeLater();
    expect([[...(await painter.look())], await painter.size()]).to.deep.equal([[1, 2], 2]);
    await painter[Symbol.asyncDispose]();
  });

  it("gives the result itself to a direct call and to a sameThread fiber", async () => {
    expect(filled(4).bytes).to.equal(globalThis.last).and.have.length(4);
    expect((await spawn({ sameThread: true }, filled, 4)).bytes)
      .to.equal(globalThis.last)
      .and.have.length(4);
    delete globalThis.last;
    expect([withTransfer(5, []), await threads.spawn(() => withTransfer(null, []))]).to.deep.equal([5, null]);
  });

  it("works in a nursery, an Isolated and a scheduled task", async () => {
    const sizes = (results) => results.map(({ bytes }) => bytes.length);
    expect(sizes(await collect((n) => void [n.spawn(jobs.filled, 1), n.spawn(jobs.filled, 2)]))).to.deep.equal([1, 2]);
    expect(sizes([await nursery((n) => n.spawn(jobs.filled, 3))])).to.deep.equal([3]);
    expect(sizes([await new Isolated("mover", jobs.filled, 2 ** 21).wait()])).to.deep.equal([2 ** 21]);
    const [scheduler, seen] = [new Scheduler({ workers: 1 }), new Atomic(0)];
    await scheduler.schedule((_task, seen) => withTransfer([seen.add(1)], [new ArrayBuffer(1)]), seen);
    await until(() => seen.get() === 1);
    await scheduler.close();
  });

  it("gives each item of a batch its own result, although some share a buffer or move nothing", async () => {
    const item = (n) => {
      if (!globalThis.last?.length) globalThis.last = new Uint8Array(200);
      const view = globalThis.last.subarray(n, n + 1).fill(n);
      if (n % 3 === 0) return Uint8Array.of(n);
      return n % 3 === 1 ? withTransfer(view, [view.buffer]) : Promise.resolve(withTransfer(view, [view.buffer]));
    };
    await threads.spawn(() => delete globalThis.last);
    for (const run of [
      () => threads.context.map(range(200), item),
      async () => (await drain(threads.context.mapStream(range(200), item))).values,
    ]) {
      expect((await run()).map((view) => [...view])).to.deep.equal(range(200).map((n) => [n]));
      expect(await leftBehind()).to.equal(0);
    }
  });

  it("counts towards no limit, and is named by the errors that it would prevent", async () => {
    const [moved, ...errors] = await resultOf(async () => {
      configure({ maxMessageBytes: 4096, maxHeapBytes: 2 ** 23 });
      const move = (size) => ((buffer) => withTransfer(buffer, [buffer]))(new ArrayBuffer(size));
      const buffers = [await spawn(move, 2 ** 16), await spawn(move, 2 ** 25)];
      const messageOf = (fn) => spawn(fn).catch((error) => error.message);
      return [
        buffers.map((buffer) => buffer.byteLength),
        await messageOf(() => new ArrayBuffer(2 ** 16)),
        await messageOf(() => ({ port: new MessageChannel().port1 })),
      ];
    });
    expect(moved).to.deep.equal([2 ** 16, 2 ** 25]);
    expect(errors[0]).to.match(/larger than maxMessageBytes.*withTransfer/);
    expect(errors[1]).to.match(/^result\.port is a MessagePort.*withTransfer/);
  });

  it("names what is wrong with a list, and the fix", async () => {
    const bytes = new Uint8Array(4);
    await fails(() => withTransfer(bytes), TypeError, /^transfer must be an array, as in .* but got undefined/);
    await fails(() => withTransfer(bytes, bytes.buffer), TypeError, /^transfer must be an array/);
    await fails(() => withTransfer(Promise.resolve(bytes), []), TypeError, /promise\. Await it first/);
    for (const [list, message] of [
      [[bytes], /^transfer\[0\] is a Uint8Array.* List its buffer/],
      [[bytes.buffer, bytes.buffer], /^transfer\[1\] is in the list twice/],
      [[new SharedArrayBuffer(1)], /^transfer\[0\] is a SharedArrayBuffer/],
      [[undefined], /^transfer\[0\] is undefined, which cannot be moved/],
    ]) {
      await fails(() => withTransfer(bytes, list), DataCloneError, message);
    }
    const unmovable = () => withTransfer([], [new Map()]);
    await fails(threads.spawn(unmovable), DataCloneError, /^An item of transfer cannot be moved/);
  });

  it("moves buffers to a worker of the user's own, and refuses it a port", async () => {
    const result = await resultOf(async () => {
      const { Worker } = await import("node:worker_threads");
      // The worker gets a slot that another thread has had.
      const earlier = new Concurrent("earlier");
      await earlier.spawn(() => {}).then(() => earlier.close());
      const results = new Channel();
      const main = async ({ attach, spawn }, token) => {
        const results = attach(token);
        const move = (port) => {
          const item = port ? new MessageChannel().port1 : new ArrayBuffer(2 ** 21);
          return withTransfer(item, [item]);
        };
        results.send([await spawn(move, true).catch((error) => error.message), (await spawn(move, false)).byteLength]);
      };
      const text = `import("millrace").then(async (all) => (${main})(all, (await import("node:worker_threads")).workerData))`;
      new Worker(text, { eval: true, workerData: share(results) });
      return results.receive();
    });
    expect(result[0]).to.match(/^A fiber can move only ArrayBuffers to a worker of your own/);
    expect(result[1]).to.equal(2 ** 21);
  });

  it("keeps the thread of a stream from idling out, and still lets the program end", async () => {
    const main = async () => {
      const [pool, other] = ["streaming", "other"].map((name) => new Parallel(name, { max: 1, idleTimeout: 1 }));
      const gate = new WaitGroup(1);
      const offer = (gate) => {
        const stream = new ReadableStream({
          start: (to) => gate.wait({ ref: false }).then(() => to.enqueue("late") ?? to.close()),
        });
        return withTransfer(stream, [stream]);
      };
      const stream = await pool.spawn(offer, gate);
      // Meanwhile, two threads with the same time-out start and idle out in turn.
      for (let round = 0; round < 2; round++) for (await other.spawn(() => {}); other.size > 0; ) await sleep(1);
      gate.done();
      return [pool.size, pool.size > 0 && (await new Response(stream.pipeThrough(new TextEncoderStream())).text())];
    };
    expect(await resultOf(main)).to.deep.equal([1, "late"]);
  });

  it("gives a working port to the awaiter of a fiber that ends well although it was cancelled", async () => {
    const main = async () => {
      const [began, stop] = [new WaitGroup(1), new AbortController()];
      const offer = async (began) => {
        began.done();
        await new Channel().receive().catch(() => {});
        const { port1, port2 } = new MessageChannel();
        port2.once("message", (text) => port2.postMessage(`${text}, and back`));
        return withTransfer(port1, [port1]);
      };
      const fiber = new Concurrent("own").spawn({ signal: stop.signal }, offer, began);
      await began.wait();
      stop.abort();
      const port = await fiber;
      port.postMessage("there");
      return new Promise((resolve) => port.once("message", resolve));
    };
    expect(await resultOf(main)).to.equal("there, and back");
  });

  describe("closes a port or a stream that nobody will get", () => {
    /** The other end listens until it is closed, and then says so. */
    const offer = async (kind, started, gate, closed, how) => {
      started.trySend();
      while (gate.get() === 0) await new Promise((resolve) => setTimeout(resolve, 1));
      const { port1, port2 } = new MessageChannel();
      port2.on("message", () => {}).on("close", () => closed.trySend("closed"));
      const item = kind === "port" ? port1 : new ReadableStream({ cancel: () => port1.close() });
      return withTransfer(how === "left out" ? [] : [item, how === "uncopyable" ? Symbol() : 0], [item]);
    };
    const WAYS = {
      "if the fiber timed out": async (start) => {
        const pool = new Concurrent("warm");
        // On a slow machine the time may be over before the fiber has started.
        for (let timeout = 20; !start.hasBegun(); timeout *= 2) await start(pool, { timeout }).catch(() => {});
      },
      "if its spawner has gone": async (start) => {
        const caller = new Concurrent("caller");
        const delegate = (pool, text, ...args) => void pool.spawn(new Function(`return ${text}`)(), ...args);
        await caller.spawn(delegate, new Concurrent("own"), ...start.parts);
        await caller.close({ timeout: 0 });
      },
      "if the result cannot be sent": (start) => void start(new Concurrent("own"), {}, "uncopyable").catch(() => {}),
      "if the result leaves it out": (start) => void start(new Concurrent("own"), {}, "left out"),
    };
    const main = async (text, way, kind) => {
      const [started, gate, closed] = [new Channel(1), new Atomic(0), new Channel(1)];
      const [offer, run] = new Function(`return [${text}, ${way}]`)();
      const start = (pool, options, how) => pool.spawn(options, offer, kind, started, gate, closed, how);
      const parts = [text, kind, started, gate, closed];
      await run(Object.assign(start, { parts, hasBegun: () => started.length > 0 }));
      gate.set(1);
      return closed.receive();
    };
    for (const [title, way] of Object.entries(WAYS)) {
      it(title, async () => {
        for (const kind of ["port", "stream"]) {
          expect(await resultOf(main, { args: [`${offer}`, `${way}`, kind] }), kind).to.equal("closed");
        }
      });
    }
  });
});
