import { expect } from "chai";
import {
  Atomic,
  Channel,
  ClosedError,
  Concurrent,
  LimitError,
  nursery,
  Parallel,
  TimeoutError,
  WaitGroup,
} from "millrace";
import { resultOf } from "../../support/child.js";
import { drain, fails, range, until } from "../../support/expect.js";

const park = (gate) => gate.receiveOrNull();
const block = (gate) => gate.receiveOrNullSync();

/** Spawns until the queue is full, and returns the fibers that were admitted. */
function fill(context, ...call) {
  for (const fibers = []; ; ) {
    try {
      fibers.push(context.spawn(...call));
    } catch (error) {
      expect(error).to.be.instanceOf(LimitError);
      return fibers;
    }
  }
}

describe("a context's limits", () => {
  let context;
  let gate;
  beforeEach(() => {
    gate = new Channel();
  });
  afterEach(() => {
    gate.close();
    return context?.close({ timeout: 5000 });
  });

  for (const fibersPerThread of [1, 3]) {
    describe(`with fibersPerThread: ${fibersPerThread}`, () => {
      it("keep the other fibers queued, for whichever thread comes free", async () => {
        context = new Parallel("limited", { max: 2, fibersPerThread });
        const fibers = range(2 * fibersPerThread + 4).map(() => context.spawn(park, gate));
        for (const queued of [4, 3, 2, 1, 0]) {
          await until(() => context.stats().queued === queued && context.stats().live === 2 * fibersPerThread);
          expect(context.stats().perThread.map(({ live }) => live)).to.deep.equal([fibersPerThread, fibersPerThread]);
          await gate.send(1);
        }
        gate.close();
        await Promise.all(fibers);
      });

      it("are never passed, however the fibers overlap", async () => {
        context = new Parallel("limited", { max: 2, fibersPerThread });
        const overlap = async (n) => {
          globalThis.inside = (globalThis.inside ?? 0) + 1;
          await sleep(n % 2);
          return globalThis.inside--;
        };
        const seen = await Promise.all(range(200).map((n) => context.spawn(overlap, n)));
        expect(Math.max(...seen)).to.be.at.most(fibersPerThread);
      });

      for (const maxQueue of [0, 5]) {
        it(`admit what the threads will take and ${maxQueue} more, cold or warm`, async () => {
          context = new Parallel("limited", { max: 2, fibersPerThread, maxQueue });
          for (const _ of range(20)) {
            const fibers = fill(context, park, gate);
            expect(fibers).to.have.length(2 * fibersPerThread + maxQueue);
            await gate.sendMany(range(fibers.length));
            await Promise.all(fibers);
          }
        });
      }
    });
  }

  it("pass a fiber on from a thread that a sameThread fiber has filled while it was idle", async () => {
    context = new Parallel("limited", { max: 2, fibersPerThread: 1 });
    const [go, filled] = [new Channel(), new WaitGroup(1)];
    const fillLater = (go, filled, gate) => {
      go.receive().then(() => spawn({ sameThread: true }, () => filled.done() ?? gate.receiveOrNull()));
    };
    await context.spawn(fillLater, go, filled, gate);
    await go.send(1);
    await filled.wait();
    expect(await context.spawn(() => "served")).to.equal("served");
  });

  it("count one fiber for each free thread if fibersPerThread has no limit", async () => {
    context = new Parallel("limited", { max: 2, maxQueue: 3 });
    expect(fill(context, block, gate)).to.have.length(5);
    await until(() => context.stats().live === 2);
    expect(fill(context, block, gate)).to.have.length(0);
  });

  it("take a thread whose fibers only wait for free", async () => {
    context = new Concurrent("limited", { maxQueue: 0 });
    for (const _ of range(10)) {
      await context.ready();
      context.spawn(park, gate);
    }
    await until(() => context.stats().live === 10);
  });

  it("refuse a spawn by name, and neither move nor queue anything", async () => {
    context = new Concurrent("limited", { fibersPerThread: 1, maxQueue: 1 });
    fill(context, park, gate);
    const buffer = new ArrayBuffer(8);
    await fails(() => context.spawn({ transfer: [buffer] }, park, buffer), LimitError, /"limited".*maxQueue \(1\)/);
    await fails(
      nursery({ context }, (n) => n.spawn(park, gate)),
      LimitError,
    );
    expect(buffer.byteLength).to.equal(8);
    await until(() => context.stats().live === 1);
    expect(context.stats().queued).to.equal(1);
  });

  it("hold across spawning threads", async () => {
    context = new Parallel("limited", { max: 2, fibersPerThread: 1, maxQueue: 300 });
    const spawners = new Parallel("spawners", { min: 3, max: 3 });
    const [start, admitted] = [new WaitGroup(3), new Atomic()];
    const flood = (context, gate, start, admitted) => {
      start.done();
      start.waitSync();
      for (let attempt = 0; attempt < 400; attempt++) {
        try {
          context.spawn((gate) => gate.receiveOrNull(), gate);
          admitted.add(1);
        } catch (error) {
          if (error.name !== "LimitError") throw error;
        }
      }
    };
    await Promise.all(range(3).map(() => spawners.spawn(flood, context, gate, start, admitted)));
    expect(admitted.get()).to.equal(302);
    await spawners.close();
  });

  it("get a place back from a fiber that is cancelled, cannot be copied, or dies with its thread", async () => {
    context = new Concurrent("limited", { fibersPerThread: 1, maxQueue: 2 });
    const dying = context.spawn((gate) => gate.receive().then(() => process.exit(1)), gate);
    await context.spawn({ timeout: 1 }, park, gate).catch(() => {});
    await fails(() => context.spawn(park, () => {}), Error, /function/);
    await gate.send(1);
    await fails(dying, Error, /died/);
    expect(fill(context, park, gate)).to.have.length(3);
  });

  it("make map and mapStream wait for room, and shed none of their items", async () => {
    context = new Parallel("limited", { max: 2, fibersPerThread: 1, maxQueue: 0 });
    expect(await context.map(range(500), (n) => n)).to.deep.equal(range(500));
    const results = [];
    for await (const result of context.mapStream(range(500), (n) => n)) results.push(result);
    expect(results).to.deep.equal(range(500));
  });

  it("keep the async calls of map and mapStream from overlapping on a thread", async () => {
    context = new Concurrent("limited", { fibersPerThread: 1 });
    const overlap = async () => {
      globalThis.inside = (globalThis.inside ?? 0) + 1;
      await new Promise(setImmediate);
      return globalThis.inside--;
    };
    const seen = [await context.map(range(300), overlap), (await drain(context.mapStream(range(300), overlap))).values];
    expect(seen.flat()).to.deep.equal(Array(600).fill(1));
  });

  it("are named by a deadlock that they cause", async () => {
    const message = await resultOf(() => {
      const pool = new Concurrent("classic", { fibersPerThread: 1 });
      return pool.spawn(() => spawn(() => {})).catch((error) => `${error}`);
    });
    expect(message).to.match(/^DeadlockError[\s\S]*"classic" is at its fibersPerThread \(1\).* 1 queued/);
  });

  it("name a bad value", async () => {
    const bad = {
      fibersPerThread: [0, 1.5, "1"],
      maxQueue: [-1, Number.NaN, null],
      timing: [1],
      setup: ["connect", {}],
    };
    for (const [name, values] of Object.entries(bad)) {
      for (const value of values) {
        for (const Context of [Parallel, Concurrent]) {
          await fails(() => new Context("bad", { [name]: value }), Error, new RegExp(`^${name} must be`));
        }
      }
    }
    await fails(() => new Concurrent("bad", { max: 2 }), RangeError, /^max is 2/);
    await fails(() => new Concurrent("bad", 2), TypeError, /options must be an object/);
  });

  describe("and ready()", () => {
    it("resolves at once without a bound", async () => {
      context = new Parallel("unbounded");
      expect(await context.ready({ timeout: 0 })).to.equal(undefined);
    });

    it("waits for room, and obeys the options of a wait", async () => {
      context = new Concurrent("limited", { fibersPerThread: 1, maxQueue: 1 });
      fill(context, park, gate);
      await fails(context.ready({ timeout: 5 }), TimeoutError, /maxQueue.*after 5 ms/);
      await fails(context.ready({ signal: AbortSignal.timeout(5) }), DOMException);
      const ready = context.ready();
      await gate.send(1);
      await ready;
    });

    it("keeps the room for the spawn that follows, among many callers on several threads", async () => {
      context = new Parallel("limited", { max: 2, fibersPerThread: 1, maxQueue: 1 });
      const produce = async (context) => {
        const callers = Array.from({ length: 150 }, async (_, n) => {
          await context.ready();
          return context.spawn((n) => n, n);
        });
        return Promise.all(callers);
      };
      const producers = new Parallel("producers", 2);
      const results = await Promise.all([produce(context), ...range(2).map(() => producers.spawn(produce, context))]);
      expect(results).to.deep.equal([range(150), range(150), range(150)]);
      await producers.close();
    });

    it("keeps it from a spawner on the same thread that does not wait for room", async () => {
      context = new Concurrent("limited", { fibersPerThread: 1, maxQueue: 0 });
      let done = false;
      const barging = (async () => {
        while (!done) await (async () => context.spawn(() => {}))().catch(() => new Promise(setImmediate));
      })();
      try {
        for (const _ of range(100)) {
          await context.ready();
          await context.spawn(() => {});
          await new Promise(setImmediate);
        }
        expect(await context.map(range(100), (n) => n)).to.deep.equal(range(100));
      } finally {
        done = true;
        await barging;
      }
    });

    it("passes on room that a caller does not use", async () => {
      context = new Concurrent("limited", { fibersPerThread: 1, maxQueue: 0 });
      await Promise.all(range(20).map(() => context.ready()));
      await new Promise(setImmediate);
      expect(fill(context, park, gate)).to.have.length(1);
    });

    it("hears of a resize, and of a close", async () => {
      context = new Parallel("limited", { max: 1, fibersPerThread: 1, maxQueue: 0 });
      fill(context, park, gate);
      const first = context.ready().then(() => void context.spawn(park, gate));
      const second = context.ready();
      context.resize(2);
      await first;
      context.close();
      await fails(second, ClosedError);
    });
  });
});

describe("a context's timing", () => {
  it("is absent unless it is asked for", () => {
    expect(new Parallel("untimed").stats()).to.not.have.any.keys("waitTime", "runTime");
  });

  it("sums up the wait and the run of each fiber that has started", async () => {
    const context = new Parallel("timed", { max: 1, fibersPerThread: 1, timing: true });
    expect(context.stats().runTime).to.deep.equal({ count: 0, mean: 0, p50: 0, p99: 0, max: 0 });
    const before = performance.now();
    const fibers = [context.spawn(() => sleep(100)), ...range(8).map(() => context.spawn(() => sleep(10)))];
    fibers.push(context.spawn({ signal: AbortSignal.abort() }, () => {}));
    fibers.push(context.spawn(() => sleep(10).then(() => JSON.parse("{"))));
    await Promise.allSettled(fibers);
    const elapsed = performance.now() - before;
    await context.close();
    const { waitTime, runTime } = context.stats();
    expect([waitTime.count, runTime.count]).to.deep.equal([10, 10]);
    // A sleep never ends early, and one thread ran them all, so these bounds hold at any speed.
    expect(runTime.mean).to.be.within(19, elapsed / 10);
    expect(runTime.p50).to.be.within(9.7, (2 * elapsed) / 10);
    expect(runTime.max).to.be.within(100, elapsed);
    expect(runTime.p99).to.be.within(0.97 * runTime.max, runTime.max);
    expect(waitTime.p50).to.be.within(125, waitTime.max);
    expect(waitTime.max).to.be.within(180, elapsed);
  });
});
