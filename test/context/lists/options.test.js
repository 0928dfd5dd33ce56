import { expect } from "chai";
import {
  Atomic,
  Channel,
  DataCloneError,
  nursery,
  Parallel,
  shield,
  sleep,
  splitRange,
  TimeoutError,
  WaitGroup,
} from "millrace";
import { drain, fails, failureOf, range, until } from "../../support/expect.js";
import { useThreads } from "../../support/matrix.js";

const statusesOf = (outcomes) => outcomes.map(({ value, reason }) => reason?.name ?? value);

/** Each runs `fn` over a source, and rejects with what the call throws. */
const CALLS = {
  map: (context, ...call) => context.map(...call),
  async mapStream(context, ...call) {
    for await (const _ of context.mapStream(...call));
  },
  forEach: (context, ...call) => context.forEach(...call),
  reduce: (context, source, fn, options) => context.reduce(source, fn, (a) => a, options),
};

describe("the options of a list", () => {
  const threads = useThreads(2);
  afterEach(() => until(() => threads.context.stats().live + threads.context.stats().queued === 0));

  for (const [name, run] of Object.entries(CALLS)) {
    const call = (...rest) => run(threads.context, ...rest);

    describe(`of ${name}`, () => {
      it("copy args once for each thread, and share their buffers", async () => {
        const [copies, marks] = [new Atomic(), new Uint8Array(new SharedArrayBuffer(50_000))];
        const fn = (n, index, own, copies, marks) => {
          own.seen ??= copies.add(1);
          marks[n] += Number(n === index);
        };
        await call(range(50_000), fn, { args: [{}, copies, marks] });
        expect(copies.get()).to.be.within(1, 2);
        expect(marks.every((mark) => mark === 1)).to.equal(true);
      });

      it("cancel the rest at the signal, wait for it, and throw the reason untouched", async () => {
        const [stop, reason, running] = [new AbortController(), new Error("enough"), new Atomic()];
        const fn = async (_n, _index, running) => {
          running.add(1);
          await sleep(60_000).finally(() => running.sub(1));
        };
        const failed = fails(call(range(1000), fn, { args: [running], signal: stop.signal }), Error, /enough/);
        await until(() => running.get() > 0);
        stop.abort(reason);
        expect([(await failed) === reason, "suppressed" in reason, running.get()]).to.deep.equal([true, false, 0]);
        await fails(
          call([1], () => 1, { signal: stop.signal }),
          Error,
          /enough/,
        );
      });

      it("reach the concurrency, and never pass it", async () => {
        for (const concurrency of [1, 3, 40]) {
          const [running, over, reached] = [new Atomic(), new Atomic(), new Channel()];
          const fn = async (_n, _index, concurrency, running, over, reached) => {
            const count = running.add(1) + 1;
            if (count > concurrency) over.add(1);
            if (count === concurrency) reached.close();
            await reached.receiveOrNull();
            running.sub(1);
          };
          await call(range(2000), fn, { concurrency, args: [concurrency, running, over, reached] });
          expect(over.get()).to.equal(0);
        }
      });

      it("fail the whole for an item that runs out of time, and name it", async () => {
        const fn = (n) => (n === 7 ? sleep(60_000) : n);
        const error = await fails(call(range(20), fn, { timeout: 500 }), TimeoutError, /item 7 timed out after 500 ms/);
        expect(error.suppressed).to.deep.equal([]);
      });

      it("report progress while an item waits, and once at the end", async () => {
        const [gate, seen] = [new Channel(1), []];
        const onProgress = (progress) => {
          if (seen.push(progress) && progress.done === 2) gate.trySend();
        };
        await call(range(3), (n, _index, gate) => (n === 2 ? gate.receive() : n), { args: [gate], onProgress });
        expect(seen.slice(-2).map(({ done, total }) => [done, total])).to.deep.equal([
          [2, 3],
          [3, 3],
        ]);
      });

      it("say what is wrong with them", async () => {
        const fn = (n) => n;
        await fails(() => call([1], fn, { args: "config" }), TypeError, /^args must be an array/);
        await fails(() => call([1], fn, { args: [1, { fn }] }), DataCloneError, /^args\[1\]\.fn is a function/);
        await fails(() => call([1], fn, { concurrency: 0 }), RangeError, /^concurrency must be/);
        await fails(() => call([1], fn, { timeout: -1 }), RangeError, /^timeout must be/);
        await fails(() => call([1], fn, { onProgress: true }), TypeError, /^onProgress must be a function/);
        await fails(() => call(fn, [1]), TypeError, new RegExp(`^${name}\\(\\) takes .* first`));
        await fails(() => call([1], function* () {}), DataCloneError, /none of its code has run/);
      });
    });
  }

  it("report progress no more than every 50 ms, with a total only if the source has one", async () => {
    const times = [];
    await threads.context.forEach(range(60), () => sleep(5), {
      concurrency: 1,
      onProgress: () => times.push(performance.now()),
    });
    expect(times.length).to.be.above(1);
    for (let at = 1; at < times.length - 1; at++) expect(times[at] - times[at - 1]).to.be.at.least(50);
    const channel = new Channel(2);
    channel.trySend(1) && channel.close();
    const last = [];
    for (const source of [[], new Set([1, 2]), splitRange(10, 4), range(3).values(), "a😀", channel]) {
      let progress;
      await threads.context.forEach(source, () => {}, { onProgress: (latest) => (progress = latest) });
      last.push(`${progress.done}/${progress.total}`);
    }
    expect(last).to.deep.equal(["0/0", "2/2", "3/3", "3/undefined", "2/undefined", "1/undefined"]);
  });

  it("fail the call if onProgress throws", async () => {
    const onProgress = () => JSON.parse("{");
    await fails(
      threads.context.map([0, 60_000], (ms) => sleep(ms), { onProgress }),
      SyntaxError,
    );
    await fails(
      threads.context.map([0], (n) => n, { onProgress }),
      SyntaxError,
    );
  });

  it("count a time-out from the item's own start, and not from the call", async () => {
    const context = new Parallel("held", { max: 1, fibersPerThread: 1 });
    const holder = context.spawn(() => sleep(600));
    expect(await context.map(range(3), (n) => n, { timeout: 500 })).to.deep.equal(range(3));
    await holder;
    await context.close();
  });

  it("wait for no item whose time is over, and cancel no other for it", async () => {
    const release = new Int32Array(new SharedArrayBuffer(4));
    const fn = (n, _index, release) => {
      if (n === 1) return Atomics.waitAsync(release, 0, 0).value;
      return n === 2 ? sleep(60_000) : n;
    };
    const options = { args: [release], settled: true, timeout: 300, concurrency: 2 };
    expect(statusesOf(await threads.context.map(range(4), fn, options))).to.deep.equal([
      0,
      "TimeoutError",
      "TimeoutError",
      3,
    ]);
    Atomics.store(release, 0, 1);
    Atomics.notify(release, 0);
  });

  it("count no time-out of an item that is slow to end after a cancellation", async () => {
    const begun = new WaitGroup(2);
    const fn = (ms, _index, begun) => begun.done() ?? sleep(60_000).finally(() => shield(() => sleep(ms)));
    const error = await nursery(async (n) => {
      const failure = failureOf(threads.context.map([0, 1200], fn, { args: [begun], timeout: 1000 }));
      await begun.wait();
      n.cancel();
      return failure;
    });
    expect([error.name, error.suppressed]).to.deep.equal(["CanceledError", []]);
  });

  it("drop a result that comes too late, although the caller was too busy to notice", async () => {
    const ended = new WaitGroup(1);
    const fn = (_n, _index, ended) => {
      for (const end = performance.now() + 20; performance.now() < end; );
      setTimeout(() => ended.done());
    };
    const outcomes = threads.context.map([0], fn, { args: [ended], settled: true, timeout: 5 });
    ended.waitSync();
    expect(statusesOf(await outcomes)).to.deep.equal(["TimeoutError"]);
  });

  it("give each outcome with settled, and cost no item its result for another's end", async () => {
    const context = new Parallel("fragile", { max: 2, fibersPerThread: 1, killAfter: 10 });
    const fn = (n, _index, runs, timed) => {
      runs[n]++;
      if (n === 100) throw new RangeError("thrown");
      if (n === 101 || n === 900) process.exit(1);
      if (n === 102) return () => {};
      while (n === 103 && timed);
      return n;
    };
    const items = range(1000).with(500, Symbol());
    for (const timeout of [undefined, 1000]) {
      const failures = { 100: "RangeError", 101: "WorkerDiedError", 102: "DataCloneError", 500: "DataCloneError" };
      const expected = Object.assign(
        range(1000),
        failures,
        { 900: "WorkerDiedError" },
        timeout && { 103: "TimeoutError" },
      );
      for (const call of [
        (...all) => context.map(...all),
        async (...all) => (await drain(context.mapStream(...all))).values,
      ]) {
        const runs = new Uint8Array(new SharedArrayBuffer(1000));
        expect(statusesOf(await call(items, fn, { args: [runs, !!timeout], settled: true, timeout }))).to.deep.equal(
          expected,
        );
        expect([...runs]).to.deep.equal(Array(1000).fill(1).with(500, 0));
      }
    }
    await context.close();
  });
});
