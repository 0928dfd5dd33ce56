import { expect } from "chai";
import {
  Atomic,
  CanceledError,
  CaptureError,
  DataCloneError,
  Parallel,
  sleep,
  WaitGroup,
  WorkerDiedError,
} from "millrace";
import { fails, range, until } from "../../support/expect.js";
import { useThreads } from "../../support/matrix.js";

const add = (a, b) => a + b;
const sumTo = (count) => (count * (count - 1)) / 2;

async function* slowly(count) {
  for (let n = 0; n < count; n++) yield sleep(n % 10 === 0 ? 2 : 0).then(() => n);
}

describe("context.reduce", () => {
  const threads = useThreads(2);
  afterEach(() => expect(threads.context.stats()).to.include({ live: 0, queued: 0 }));

  it("merges the results of sync and async functions, with a sync or an async merge", async () => {
    const later = async (n) => (n % 1000 === 0 ? sleep(1).then(() => n) : n);
    const addLater = async (a, b) => (b % 1000 === 1 ? sleep(1).then(() => a + b) : a + b);
    for (const fn of [(n) => n, later]) {
      for (const merge of [add, addLater]) {
        expect(await threads.context.reduce(Array(30_000).keys(), fn, merge)).to.equal(sumTo(30_000));
      }
    }
  });

  it("gives merge copies, so that it may change or keep a result that the function uses again", async () => {
    const fn = (n, _index, reused) => {
      reused.sum = reused.all[0].n = n;
      return reused;
    };
    const merge = (a, b) => {
      a.sum += b.sum;
      a.all.push(...b.all);
      return a;
    };
    const { sum, all } = await threads.context.reduce(range(3000), fn, merge, { args: [{ all: [{}] }] });
    expect([sum, all.map(({ n }) => n).sort((a, b) => a - b)]).to.deep.equal([sumTo(3000), range(3000)]);
  });

  it("lets only a part for each thread travel, even from a slow source", async () => {
    // A part that merge has made has a getter, which each copy of it calls.
    const merge = (a, b) => ({
      sum: a.sum + b.sum,
      copies: a.copies,
      get counted() {
        return a.copies.add(1);
      },
    });
    for (const [source, count] of [
      [Array(50_000).keys(), 50_000],
      [slowly(100), 100],
    ]) {
      const copies = new Atomic();
      const { sum } = await threads.context.reduce(source, (sum, _index, copies) => ({ sum, copies }), merge, {
        args: [copies],
      });
      expect(sum).to.equal(sumTo(count));
      // Two threads that hand in their parts at once may have to copy one of them again.
      expect(copies.get()).to.be.within(1, 3);
    }
  });

  it("leaves room for a source that runs on the same threads", async () => {
    const context = new Parallel("narrow", { max: 1, fibersPerThread: 1 });
    const doubled = context.mapStream(slowly(50), (n) => 2 * n);
    expect(await context.reduce(doubled, (n) => n, add)).to.equal(2 * sumTo(50));
    await context.close();
  });

  it("carries shared buffers and handles in its results", async () => {
    const [shared, atomic] = [new Int32Array(new SharedArrayBuffer(4)), new Atomic()];
    const fn = (_n, _index, shared, atomic) => ({ shared, atomic });
    const merged = await threads.context.reduce(range(1000), fn, (a) => a, { args: [shared, atomic] });
    merged.shared[0] = 7;
    expect([shared[0], merged.atomic === atomic]).to.deep.equal([7, true]);
  });

  it("gives the option empty for no items, and only then", async () => {
    const { context } = threads;
    const empty = new Map();
    expect(await context.reduce([], (n) => n, add, { empty })).to.equal(empty);
    expect(await context.reduce([], (n) => n, add, { empty: undefined })).to.equal(undefined);
    expect(await context.reduce([5], (n) => n, add, { empty: 100 })).to.equal(5);
    expect(await context.reduce([5], () => {}, add, { empty: 100 })).to.equal(undefined);
    await fails(
      context.reduce([], (n) => n, add),
      TypeError,
      /no items.*option empty/,
    );
  });

  it("throws the error of the function, of merge or of a result, and never gives a part", async () => {
    const { context } = threads;
    await fails(
      context.reduce(range(5000), (n) => (n === 4000 ? JSON.parse("{") : n), add),
      SyntaxError,
    );
    await fails(
      context.reduce(
        range(5000),
        (n) => n,
        () => JSON.parse("{"),
      ),
      SyntaxError,
    );
    await fails(
      context.reduce(
        range(5000),
        (n) => n,
        (a, b) => add(a, b),
      ),
      CaptureError,
      /add/,
    );
    await fails(
      context.reduce(
        range(5000),
        (n) => (n === 4000 ? [Symbol()] : []),
        (a) => a,
      ),
      DataCloneError,
      /item 4000/,
    );
    await fails(context.reduce([1], add, 0), TypeError, /merges two of its results, but got 0/);
  });

  it("throws even a CanceledError of the merge of two threads' parts", async () => {
    const meet = (n, _index, both) => both.done() ?? both.waitSync() ?? n;
    const merge = () => Promise.reject(new CanceledError("merge"));
    await fails(threads.context.reduce([1, 2], meet, merge, { args: [new WaitGroup(2)] }), CanceledError, /merge/);
  });

  it("fails if a thread dies with its part, although none of its items is in progress", async () => {
    const context = new Parallel("doomed", 1);
    const fn = (n) => void (n === 1 && setTimeout(() => process.exit(1)));
    async function* source() {
      yield* [0, 1];
      await until(() => context.stats().failed === 1);
      yield 2;
    }
    await fails(
      context.reduce(source(), fn, (a) => a),
      WorkerDiedError,
    );
    await context.close();
  });
});

describe("context.forEach", () => {
  const threads = useThreads(2);

  it("runs each item once, and sends no result", async () => {
    const runs = new Uint8Array(new SharedArrayBuffer(100_000));
    const fn = (n, _index, runs) => ++runs[n] && (() => "a function cannot be copied");
    expect(await threads.context.forEach(runs.keys(), fn, { args: [runs] })).to.equal(undefined);
    expect(runs.every((count) => count === 1)).to.equal(true);
  });

  it("reads only a window ahead of the items that have ended, and returns its source after an error", async () => {
    const [begun, seen] = [new Atomic(), { read: 0, returned: false }];
    function* endless() {
      try {
        for (;;) yield seen.read++;
      } finally {
        seen.returned = true;
      }
    }
    const stop = new AbortController();
    const fn = (_n, _index, begun) => sleep(60_000 + begun.add(1));
    const stopped = fails(threads.context.forEach(endless(), fn, { args: [begun], signal: stop.signal }), DOMException);
    await until(() => begun.get() === 8192);
    stop.abort();
    await stopped;
    expect(seen).to.deep.equal({ read: 8192, returned: true });
  });
});
