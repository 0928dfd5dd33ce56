// Items travel in batches. None of these tests may be able to tell.

import { expect } from "chai";
import {
  Atomic,
  Channel,
  Concurrent,
  DataCloneError,
  ExecutionContext,
  Parallel,
  sleep,
  spawn,
  tasks,
  WaitGroup,
  WorkerDiedError,
  withTransfer,
} from "millrace";
import { resultOf } from "../../support/child.js";
import { drain, fails, range, until } from "../../support/expect.js";
import { useThreads } from "../../support/matrix.js";

describe("the batches of a list", () => {
  const threads = useThreads(2);
  const streamed = async (...call) => {
    const { values, error } = await drain(threads.context.mapStream(...call));
    if (error !== undefined) throw error;
    return values;
  };
  const CALLS = { map: (...call) => threads.context.map(...call), mapStream: streamed };

  for (const [name, call] of Object.entries(CALLS)) {
    describe(name, () => {
      it("copies each result when it is given, although the function uses it again", async () => {
        const fill = (n, _index, scratch) => scratch.fill(n);
        const fillLater = async (n, _index, scratch) => scratch.fill(n);
        for (const fn of [fill, fillLater]) {
          expect((await call(range(5000), fn, { args: [new Int32Array(4)] })).map((filled) => filled[3])).to.deep.equal(
            range(5000),
          );
        }
      });

      it("lets a free thread begin the neighbours of an item that holds its own", async () => {
        // Each of two neighbours blocks until the other has begun.
        const meet = (n, _index, at, both) => (n === at || n === at + 1 ? (both.done() ?? both.waitSync()) : undefined);
        const meetLater = async (n, _index, at, both) => {
          await null;
          if (n === at || n === at + 1) both.done() ?? both.waitSync();
        };
        for (const fn of [meet, meetLater]) {
          for (const at of [0, 10_001, 19_998]) {
            expect(await call(range(20_000), fn, { args: [at, new WaitGroup(2)] })).to.have.length(20_000);
          }
        }
      });

      it("names the item that ends its thread", async () => {
        const fn = (n) => (n === 4000 ? process.exit(3) : n);
        const error = await fails(call(range(5000), fn), WorkerDiedError, /\(for item 4000\)$/);
        expect(error.suppressed).to.deep.equal([]);
        await until(() => threads.context.size === 2);
      });

      it("names the item that cannot be copied", async () => {
        const items = range(5000).map((n) => (n === 4000 ? { rows: [{ at: () => {} }] } : { n }));
        await fails(
          call(items, () => 1),
          DataCloneError,
          /^item\.rows\[0\]\.at .*\(for item 4000\)$/,
        );
      });

      it("closes the ports among the results of a list that fails", async () => {
        const closed = new Channel(1);
        const fn = async (n, _index, closed, given) => {
          if (n === 0) throw await given.wait().then(() => new RangeError("first"));
          const { port1, port2 } = new MessageChannel();
          port2.once("close", () => closed.trySend("closed"));
          port2.on("message", () => {});
          setTimeout(() => given.done());
          return withTransfer(port1, [port1]);
        };
        await fails(call([0, 1], fn, { args: [closed, new WaitGroup(1)] }), RangeError);
        expect(await closed.receive()).to.equal("closed");
      });
    });
  }

  it("gives every result before one that cannot be copied, and then names its item", async () => {
    const { values, error } = await drain(
      threads.context.mapStream(range(40_000), (n) => (n === 30_000 ? [() => {}] : n)),
    );
    expect(values).to.deep.equal(range(30_000));
    expect(error).to.be.instanceOf(DataCloneError);
    expect(error.message).to.match(/^result\[0\] is a function.*\(for item 30000\)$/);
  });

  it("throws the error of a stream's earliest item, although a later one failed first", async () => {
    const fn = async (n, _index, failed) => {
      if (n === 1) await failed.wait();
      if (n === 2) setTimeout(() => failed.done());
      if (n > 0) throw new Error(`item ${n}`);
    };
    const { values, error } = await drain(threads.context.mapStream(range(3), fn, { args: [new WaitGroup(1)] }));
    expect([values.length, error.message, ...error.suppressed.map(({ message }) => message)]).to.deep.equal([
      1,
      "item 1",
      "item 2",
    ]);
  });

  it("gives the results around an item that waits, or that holds its thread", async () => {
    const fn = (n, _index, gate, method) => (n === 20_000 ? gate[method]() : n);
    for (const args of [
      [new Channel(), "receive"],
      [new Channel(), "receiveSync"],
    ]) {
      for (const ordered of [true, false]) {
        let count = 0;
        for await (const _ of threads.context.mapStream(range(30_000), fn, { ordered, args })) {
          if (++count === (ordered ? 20_000 : 29_999)) await args[0].send(0);
        }
        expect(count).to.equal(30_000);
      }
    }
  });

  it("is helped by other threads while the caller's own is held by one of its items", async () => {
    const caller = () => {
      const meet = (n, _index, both) => (n < 2 ? (both.done() ?? both.waitSync()) : n);
      return ExecutionContext.current.map([...Array(5000).keys()], meet, { args: [new WaitGroup(2)] });
    };
    for (let round = 0; round < 10; round++) expect(await threads.spawn(caller)).to.have.length(5000);
  });

  it("goes on with a map while its caller blocks, and after its context has been told to close", async () => {
    const [context, all] = [new Parallel("closing", 2), new WaitGroup(10_000)];
    const items = range(10_000).map((n) => ({ n }));
    const results = context.map(items, ({ n }, _index, all) => all.done() ?? n, { args: [all] });
    for (const item of items) item.n = -1;
    const closed = context.close();
    all.waitSync({ timeout: 20_000 });
    expect(await results).to.deep.equal(range(10_000));
    await closed;
  });

  it("sends an object that all the items refer to once for each batch", async () => {
    let copies = 0;
    const table = {
      rows: "x".repeat(2 ** 22),
      get counted() {
        return ++copies;
      },
    };
    const items = range(20_000).map((n) => ({ n, table }));
    expect(await threads.context.map(items, ({ n }) => n)).to.deep.equal(range(20_000));
    expect(copies).to.be.below(100);
  });

  it("lets huge items have no effect on the batches of later ones", async () => {
    const batches = await resultOf(async () => {
      configure({ maxMessageBytes: 2 ** 20 });
      const small = { seen: 0 };
      const items = Array.from({ length: 200_002 }, (_, n) => (n < 2 ? new Uint8Array(800_000) : small));
      // The items of one batch share one copy, so each copy is seen for the first time once on each thread at most.
      const firsts = await new Parallel("pool", 2).map(items, (item) => item.seen++ === 0);
      return firsts.filter(Boolean).length;
    });
    expect(batches).to.be.within(1, 200);
  });

  it("counts the shared buffers and Blobs of its items towards the window", async () => {
    for (const make of [() => new SharedArrayBuffer(2 ** 20), () => new Blob([new Uint8Array(2 ** 20)])]) {
      const ended = new Atomic();
      function* source() {
        for (let read = 0; read < 200; read++) {
          expect(read - ended.get()).to.be.below(40);
          yield make();
        }
      }
      await threads.context.forEach(source(), (_item, _index, ended) => ended.add(1), { args: [ended] });
    }
  });

  it("reads on past items that wait, although each holds a batch open", async () => {
    const fn = (n, _index, last) => (n === 23_999 ? last.done() : n % 500 === 0 ? last.wait() : sleep(1));
    await threads.context.forEach(Array(24_000).keys(), fn, { args: [new WaitGroup(1)] });
  });

  it("gives the results before an error of the source or of an item's copy, even out of order", async () => {
    const error = new RangeError("source");
    function* failing() {
      yield* [1, 2, 3];
      throw error;
    }
    for (const source of [failing(), [1, 2, 3, Symbol()]]) {
      const outcome = await drain(threads.context.mapStream(source, (n) => sleep(5).then(() => n), { ordered: false }));
      expect(outcome.values).to.have.members([1, 2, 3]);
      expect(outcome.error).to.be.instanceOf(Array.isArray(source) ? DataCloneError : RangeError);
    }
  });

  it("leaves nothing of a list that is cancelled while it copies an item", async () => {
    const stop = new AbortController();
    const aborting = {
      get first() {
        return stop.abort();
      },
      second: "secret",
    };
    await fails(
      threads.context.map([aborting], () => {}, { signal: stop.signal }),
      DOMException,
    );
    expect(await threads.context.map([10, 20], (n) => n)).to.deep.equal([10, 20]);
  });

  it("finishes a map with a concurrency on a closing context that has other work", async () => {
    const context = new Concurrent("closing");
    const results = context.map(range(6), (n) => sleep(1).then(() => n), { concurrency: 1 });
    const others = range(50).map(() => context.spawn(() => sleep(1)));
    await Promise.all([context.close(), ...others]);
    expect(await results).to.deep.equal(range(6));
  });

  describe("in a small heap", () => {
    const inSmallHeap = (main) => resultOf(`() => configure({ maxHeapBytes: 2 ** 25 }) ?? (${main})()`);

    it("gives large results after many tiny ones, and begins only a few ahead of a slow consumer", async () => {
      const [bytes, mostAhead] = await inSmallHeap(async () => {
        const begun = new Atomic();
        const fn = (n, _index, begun) => (n < 50_000 ? "" : new Uint8Array(2 ** 20).fill(begun.add(1)));
        let [bytes, mostAhead] = [0, 0];
        for await (const result of new Parallel("pool", 2).mapStream(Array(50_300).keys(), fn, { args: [begun] })) {
          bytes += result.length;
          mostAhead = Math.max(mostAhead, begun.get() - bytes / 2 ** 20);
          if (bytes === 2 ** 20) await sleep(200);
        }
        return [bytes, mostAhead];
      });
      expect(bytes).to.equal(300 * 2 ** 20);
      expect(mostAhead).to.be.below(50);
    });

    it("gives large results in a row, even if they all come at once while the caller is busy", async () => {
      const wrong = await inSmallHeap(async () => {
        const pool = new Parallel("pool", 2);
        const inARow = await pool.map(Array(3200).keys(), (n) => (n < 100 ? new Uint8Array(2 ** 20).fill(n) : 0));
        const [begun, filled] = [new WaitGroup(100), new WaitGroup(100)];
        const burst = async (n, _index, begun, filled, scratch) => {
          begun.done();
          await begun.wait();
          await new Promise(setImmediate);
          return filled.done() ?? scratch.fill(n);
        };
        const atOnce = pool.map(Array(100).keys(), burst, { args: [begun, filled, new Uint8Array(2 ** 20)] });
        filled.waitSync();
        const wrongIn = (results) => results.slice(0, 100).filter((result, n) => result.at(-1) !== n).length;
        return [wrongIn(inARow), wrongIn(await atOnce)];
      });
      expect(wrong).to.deep.equal([0, 0]);
    });

    it("gives results of which the heap has room for only one or two", async () => {
      const count = await inSmallHeap(async () => {
        const results = new Parallel("pool", 4).mapStream(Array(40), () => new Uint8Array(9 * 2 ** 20));
        let count = 0;
        for await (const _ of results) count++;
        return count;
      });
      expect(count).to.equal(40);
    });

    it("sends small batches if the room is in small pieces", async () => {
      const count = await inSmallHeap(async () => {
        // Each of these spoils a piece of 32 KiB, and they take every one.
        const hoard = new Channel(Number.POSITIVE_INFINITY);
        try {
          for (;;) hoard.trySend(new Uint8Array(17_000));
        } catch {}
        const lengths = await new Parallel("pool", 2).map(Array(5000).fill("x".repeat(1000)), (text) => text.length);
        return hoard.close() && lengths.length;
      });
      expect(count).to.equal(5000);
    });

    it("echoes more items than the heap could hold", async () => {
      const same = await inSmallHeap(async () => {
        const items = Array.from({ length: 800 }, (_, n) => `${n}`.padEnd(100_000));
        return (await ExecutionContext.default.map(items, (text) => text)).filter((text, n) => text === items[n])
          .length;
      });
      expect(same).to.equal(800);
    });
  });

  it("fails every item with settled, and the whole without, if the function cannot be loaded", async () => {
    const { missing } = tasks(new URL("../../fixtures/thread-data.js", import.meta.url));
    await fails(threads.context.map(range(1000), missing), TypeError, /exports no function "missing"/);
    const outcomes = await threads.context.map(range(100), missing, { settled: true });
    expect(outcomes.map(({ reason }) => reason.name)).to.deep.equal(Array(100).fill("TypeError"));
  });

  it("tells once of an error that an item throws on from a fiber that it has spawned", async () => {
    const error = await fails(
      threads.context.map([0], () => spawn(() => JSON.parse("{"))),
      SyntaxError,
    );
    expect(error.suppressed).to.deep.equal([]);
  });

  it("reports a deadlock once, whether of its items or of its source", async () => {
    const outcomes = await resultOf(async () => {
      const pool = new Parallel("pool", 2);
      const told = (error) => [error.name, error.suppressed.length];
      const silent = { [Symbol.asyncIterator]: () => ({ next: () => new Promise(() => {}) }) };
      return [
        await pool.map(Array(100), () => new Channel().receive()).catch(told),
        await pool.forEach(silent, () => {}).catch(told),
      ];
    });
    expect(outcomes).to.deep.equal(Array(2).fill(["DeadlockError", 0]));
  });
});
