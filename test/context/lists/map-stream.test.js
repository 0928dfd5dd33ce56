import { once } from "node:events";
import { createServer, request } from "node:http";
import { Readable } from "node:stream";
import { expect } from "chai";
import { Atomic, Channel, DataCloneError, nursery, Parallel, sleep, WaitGroup, WorkerDiedError } from "millrace";
import { resultOf } from "../../support/child.js";
import { drain, fails, range, until } from "../../support/expect.js";

/** Returns a source of `item(n)` for each n from 0, which counts its reads and notes that it was returned. */
function counted(form, item = (n) => n, length = Number.POSITIVE_INFINITY) {
  const source = { read: 0, returned: false };
  const numbers = (function* () {
    try {
      while (source.read < length) yield item(source.read++);
    } finally {
      source.returned = true;
    }
  })();
  const later = async function* () {
    yield* numbers;
  };
  return Object.assign(
    source,
    form === "sync" ? { [Symbol.iterator]: () => numbers } : { [Symbol.asyncIterator]: later },
  );
}

describe("context.mapStream", () => {
  let context;
  before(async () => {
    context = new Parallel("mapping", { min: 2, max: 2 });
    const both = new WaitGroup(2);
    await Promise.all(range(2).map(() => context.spawn((both) => both.done() ?? both.waitSync(), both)));
  });
  afterEach(() => expect(context.stats()).to.include({ live: 0, queued: 0 }));
  after(() => context.close({ timeout: 5000 }));

  for (const form of ["sync", "async"]) {
    describe(`of a ${form} source`, () => {
      it("gives fn(item, index) in order, and sends small items in batches", async () => {
        const before = context.stats().completed;
        const stream = context.mapStream(
          counted(form, (n) => 2 * n, 30_000),
          (item, index) => item - index,
        );
        expect(await drain(stream)).to.deep.equal({ values: range(30_000) });
        expect(context.stats().completed - before).to.be.below(10_000);
        expect(await drain(context.mapStream(counted(form, undefined, 0), (n) => n))).to.deep.equal({ values: [] });
      });

      for (const window of [1, 7, 100]) {
        it(`never reads more than a window of ${window} ahead`, async () => {
          const source = counted(form);
          for await (const n of context.mapStream(source, (n) => n, { window })) {
            if (n % 100 === 0) await sleep(2);
            expect(source.read - (n + 1)).to.be.at.most(window);
            if (n === 500) break;
          }
        });
      }

      it("reads only a few ahead once the items, or the results, are huge", async () => {
        const cases = [
          [(n) => (n < 5000 ? "" : new Uint8Array(8 << 20)), () => 0, 5000],
          [() => ({ data: new Uint8Array(8 << 20) }), () => 0, 0],
          [(n) => n, () => ({ data: new Uint8Array(8 << 20) }), 0],
        ];
        for (const [item, fn, small] of cases) {
          const source = counted(form, item, small + 20);
          let taken = 0;
          for await (const _ of context.mapStream(source, fn)) {
            expect(source.read - Math.max(++taken, small)).to.be.at.most(8);
          }
        }
      });

      it("cancels the rest at a break, waits for it, and returns the source", async () => {
        const running = new Atomic();
        const source = counted(form, () => running);
        const fn = async (running, index) => {
          running.add(1);
          await sleep(index === 0 ? 0 : 60_000).finally(() => running.sub(1));
        };
        for await (const _ of context.mapStream(source, fn)) break;
        expect([running.get(), source.returned]).to.deep.equal([0, true]);
      });

      it("gives the results before an item's error, and then that error", async () => {
        const source = counted(form);
        const { values, error } = await drain(context.mapStream(source, (n) => (n === 3000 ? JSON.parse("{") : n)));
        expect(values).to.deep.equal(range(values.length));
        expect(values).to.have.length(3000);
        expect(error).to.be.instanceOf(SyntaxError);
        expect(error.stack).to.include("for item 3000");
        expect(source.returned).to.equal(true);
      });

      it("gives the results before the source's error, and then that error", async () => {
        const problem = new RangeError("source");
        const item = (n) => {
          if (n === 50) throw problem;
          return n;
        };
        expect(await drain(context.mapStream(counted(form, item), (n) => n))).to.deep.equal({
          values: range(50),
          error: problem,
        });
      });
    });
  }

  it("gives a result as soon as it is there if it is not ordered", async () => {
    const gate = new Channel();
    const fn = (gate, index) => (index === 0 ? gate.receive() : index);
    const values = [];
    for await (const value of context.mapStream([gate, gate, gate], fn, { ordered: false })) {
      if (values.push(value) === 2) await gate.send(0);
    }
    expect(values.at(-1)).to.equal(0);
    expect(values).to.have.members([0, 1, 2]);
  });

  it("holds no item back for a source that waits, even once its batches have grown", async () => {
    const source = new Channel(Number.POSITIVE_INFINITY);
    await source.sendMany(range(20_000));
    for await (const n of context.mapStream(source, (n) => n)) {
      if (n === 20_020) break;
      if (n >= 19_999) await source.send(n + 1);
    }
    await source.send("kept");
    expect(source.length).to.equal(1);
  });

  for (const ordered of [true, false]) {
    it(`cancels items that never end after an error, with ordered: ${ordered}`, async () => {
      const fn = (n) => (n === 2 ? JSON.parse("{") : sleep(60_000));
      const { values, error } = await drain(context.mapStream(range(100), fn, { ordered }));
      expect([values, error.name, error.suppressed]).to.deep.equal([[], "SyntaxError", []]);
    });
  }

  it("throws the reason of its signal, and does not wait for a source that never answers", async () => {
    const controller = new AbortController();
    let returned = false;
    const never = () => new Promise(() => {});
    const source = {
      [Symbol.asyncIterator]: () => ({
        next: () => controller.abort("enough") ?? never(),
        return() {
          returned = true;
          return never();
        },
      }),
    };
    const { signal } = controller;
    expect(await drain(context.mapStream(source, (n) => n, { signal }))).to.deep.equal({ values: [], error: "enough" });
    expect(returned).to.equal(true);
    expect(await drain(context.mapStream([1], (n) => n, { signal }))).to.deep.equal({ values: [], error: "enough" });
  });

  it("ends a Node stream or a web stream that has gone quiet, as for await does", async () => {
    const node = new Readable({ objectMode: true, read() {} });
    node.push(1);
    let canceled = false;
    const cancel = () => {
      canceled = true;
    };
    const web = new ReadableStream({ start: (controller) => controller.enqueue(1), cancel });
    for (const source of [node, web]) for await (const _ of context.mapStream(source, (n) => n)) break;
    const unread = Readable.from([1]);
    await context.mapStream(unread, (n) => n)[Symbol.asyncDispose]();
    expect([node.destroyed, canceled, web.locked, unread.destroyed]).to.deep.equal([true, true, false, true]);
    const whole = ReadableStream.from([1, 2]);
    expect([await drain(context.mapStream(whole, (n) => n)), whole.locked]).to.deep.equal([{ values: [1, 2] }, false]);
  });

  it("leaves a request's socket open for the answer, if a part of its body fails", async () => {
    const server = createServer(async (body, response) => {
      const { error } = await drain(context.mapStream(body, (part) => JSON.parse(part)));
      response.writeHead(error instanceof SyntaxError ? 422 : 200).end();
    });
    await once(server.listen(0, "127.0.0.1"), "listening");
    const upload = request({ host: "127.0.0.1", port: server.address().port, method: "POST" });
    upload.write("{");
    const [response] = await once(upload, "response").finally(() => server.close().closeAllConnections());
    expect(response.statusCode).to.equal(422);
  });

  it("ends with the nursery of its consumer", async () => {
    const source = counted("async");
    await nursery(async (n) => {
      for await (const _ of context.mapStream(source, (n) => (n < 1 ? n : sleep(60_000)))) n.cancel();
    });
    expect(source.returned).to.equal(true);
  });

  it("gives an error, and never a clean end or a gap, if a thread dies", async () => {
    const { values, error } = await drain(context.mapStream(range(5000), (n) => (n === 4000 ? process.exit(0) : n)));
    expect(values).to.deep.equal(range(values.length));
    expect(error).to.be.instanceOf(WorkerDiedError);
    await until(() => context.stats().live === 0);
  });

  it("splits batches, and waits, when the heap is small", async () => {
    const total = await resultOf(async () => {
      configure({ maxHeapBytes: 4 << 20, maxMessageBytes: 300_000 });
      const items = Array.from({ length: 3200 }, (_, n) => ({ text: "x".repeat(n < 3000 ? 1 : 200_000) }));
      let total = 0;
      for await (const length of ExecutionContext.default.mapStream(items, ({ text }) => text.length)) total += length;
      return total;
    });
    expect(total).to.equal(3000 + 200 * 200_000);
  });

  it("reports a deadlock of its own, and no other, and does not hold the process if it is dropped", async () => {
    const outcome = await resultOf(async () => {
      const pool = ExecutionContext.default;
      const paused = pool.mapStream(Array(100_000), () => 1);
      await paused.next();
      const stuck = pool.mapStream([1], () => new Channel().receive());
      const name = await stuck.next().catch((error) => error.name);
      let count = 1;
      for await (const one of paused) count += one;
      await pool.mapStream(Array(100_000), () => 1, { signal: new AbortController().signal }).next();
      return [name, count];
    });
    expect(outcome).to.deep.equal(["DeadlockError", 100_000]);
  });

  it("says what is wrong with its input", async () => {
    const fn = (n) => n;
    await fails(() => context.mapStream(fn, [1]), TypeError, /iterable first/);
    await fails(() => context.mapStream([1]), TypeError, /Expected a function/);
    await fails(() => context.mapStream([1], fn, { window: 0 }), RangeError, /^window must be/);
    await fails(() => context.mapStream([1], fn, { ordered: "no" }), TypeError, /^ordered must be/);
    await fails(() => context.mapStream([1], fn, { signal: {} }), TypeError, /^signal must be/);
    await fails(() => context.mapStream([1], fn, 5), TypeError, /options must be/);
    const { values, error } = await drain(context.mapStream([1, fn, 3], fn));
    expect(values).to.deep.equal([1]);
    expect(error).to.be.instanceOf(DataCloneError);
  });
});
