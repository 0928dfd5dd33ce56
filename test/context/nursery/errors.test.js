import { expect } from "chai";
import { Channel, DataCloneError, nursery, Scheduler, shield, sleep, spawn, WaitGroup } from "millrace";
import { resultOf } from "../../support/child.js";
import { fails, failureOf, range } from "../../support/expect.js";
import { useThreads } from "../../support/matrix.js";

/** Parks until it is cancelled, and then throws. */
async function failInCleanUp(parked, message) {
  await Promise.all([new Channel().receive(), parked.done()]).catch(() => {
    throw new RangeError(message);
  });
}

describe("the errors of a nursery", () => {
  const threads = useThreads(2);
  const here = (body, options) => nursery({ context: threads.context, ...options }, body);

  it("are all reachable or reported, over random trees with cancellations, shields, signals and time-outs", async () => {
    const main = async (seed, numRuns) => {
      const { default: fc } = await import("fast-check");
      const { act, marksIn, SHAPES } = await import("./test/fixtures/nursery-tree.js");
      const rarely = fc.constantFrom(false, false, false, true);
      const { tree } = fc.letrec((tie) => ({
        tree: fc.record({
          placement: fc.constantFrom("thread", "thread", "sameThread", "signal", "bare", "inline", "outside", "map"),
          awaited: rarely,
          shielded: rarely,
          handler: rarely,
          limit: fc.constantFrom("none", "timeout", "outer", "timer"),
          pause: fc.nat(3),
          ending: fc.constantFrom("return", "throw", "throw", "cancel", "linger", "linger"),
          cleanUp: fc.constantFrom(true, true, false),
          shape: fc.constantFrom(...Object.keys(SHAPES)),
          children: fc.oneof(
            { maxDepth: 3, depthSize: "xlarge" },
            fc.constant([]),
            fc.array(tie("tree"), { minLength: 1, maxLength: 3 }),
          ),
        }),
      }));
      const unhandled = [];
      process.on("unhandledRejection", (error) => unhandled.push(...marksIn(error)));
      const log = { thrown: new Channel(Infinity), heard: new Channel(Infinity), count: new Atomic() };
      const drain = (channel) => (channel.length === 0 ? [] : channel.receiveManySync(Infinity));
      const trees = fc.sample(tree, { seed, numRuns });
      const caught = [];
      for (let first = 0; first < numRuns; first += 10) {
        const run = (root) => act(root, log).catch((error) => caught.push(...marksIn(error)));
        await Promise.all(trees.slice(first, first + 10).map(run));
      }
      // Fibers outside any nursery may still run, and only the end of the program shows that all have been heard of.
      await new Promise((resolve) => process.once("beforeExit", resolve));
      await ExecutionContext.default.close();
      await new Promise(setImmediate);
      const surfaced = new Set([...caught, ...unhandled, ...drain(log.heard).flat()]);
      const thrown = drain(log.thrown);
      return { thrown: thrown.length, lost: thrown.filter((mark) => !surfaced.has(mark)) };
    };
    const { thrown, lost } = await resultOf(main, { args: [Number(process.env.SEED ?? 13), 400] });
    expect(lost).to.deep.equal([]);
    expect(thrown).to.be.above(100);
  });

  it("include one from the clean-up of an inner nursery that has the outer one's signal", async () => {
    const parked = new WaitGroup(1);
    const outcome = here((n) => {
      parked.wait().then(() => n.cancel());
      return shield(() => here((inner) => void inner.spawn(failInCleanUp, parked, "inner"), { signal: n.signal }));
    });
    await fails(outcome, RangeError, /inner/);
  });

  const firsts = {
    "a string": "first",
    undefined: undefined,
    "a frozen error": Object.freeze(new Error("first")),
    "a map": new Map(),
    "an error with a root cause in its suppressed": Object.assign(new Error("first"), {
      suppressed: new Error("root"),
    }),
  };
  for (const [name, first] of Object.entries(firsts)) {
    it(`come as an AggregateError if there are several, and the first is ${name}`, async () => {
      const parked = new WaitGroup(1);
      const body = async (n) => {
        n.spawn(failInCleanUp, parked, "second");
        await parked.wait();
        throw first;
      };
      const { errors, suppressed } = await fails(here(body), AggregateError);
      expect([errors[0] === first, errors[1].message, suppressed]).to.deep.equal([true, "second", [errors[1]]]);
      expect(await failureOf(here(() => Promise.reject(first)))).to.equal(first);
      if (first?.suppressed) expect(first.suppressed.message).to.equal("root");
    });
  }

  it("cross threads behind a signal's reason, and beside a thrown value that cannot", async () => {
    const fail = () => {
      throw Object.assign(AbortSignal.abort().reason, { suppressed: [() => {}, new RangeError("later")] });
    };
    const { name, suppressed } = await fails(threads.spawn(fail), DOMException);
    expect([name, suppressed.map(({ message }) => message)]).to.deep.equal(["AbortError", ["later"]]);
  });

  it("include those behind the reason of a scheduler's task whose signal has aborted", async () => {
    const [scheduler, parked, controller] = [new Scheduler({ workers: 1 }), new WaitGroup(1), new AbortController()];
    const task = (_, parked) => Promise.all([new Channel().receive(), parked.done()]).catch(() => JSON.parse("{"));
    await scheduler.schedule({ signal: controller.signal }, task, parked);
    await parked.wait();
    controller.abort();
    await fails(scheduler.join(), SyntaxError);
    await scheduler.close();
  });

  it("are reported as a LimitError if the heap has no room for them, and nothing hangs", async () => {
    const main = async () => {
      configure({ maxHeapBytes: 2 ** 20 });
      const [parked, gate] = [new WaitGroup(1000), new WaitGroup(1)];
      const fail = async (parked, gate) => {
        await shield(() => Promise.all([gate.wait(), parked.done()]));
        throw new RangeError("x".repeat(300));
      };
      const error = await nursery(async (n) => {
        for (let i = 0; i < 1000; i++) n.spawn(fail, parked, gate);
        await parked.wait();
        gate.done();
        // This thread would take the errors out of the heap as they come, if it were let.
        while (runtimeStats().fibers > 0);
      }).catch((error) => error);
      const names = [error, ...error.suppressed].map(({ name }) => name);
      return [
        [...new Set(names)],
        error.suppressed.some(({ message }) => /too full to carry/.test(message)),
        await spawn(() => "works on"),
      ];
    };
    expect(await resultOf(main)).to.deep.equal([["RangeError", "LimitError"], true, "works on"]);
  });

  it("include one for a generator function, which would run nothing, on any thread and in a scheduler", async () => {
    const scheduler = new Scheduler({ workers: 1 });
    for (const generator of [function* () {}, async function* () {}]) {
      const start = (options) => here((n) => void n.spawn(options, generator));
      const elsewhere = await fails(start({}), DataCloneError, /Generator.*stream/);
      expect((await fails(start({ sameThread: true }), DataCloneError)).message).to.equal(elsewhere.message);
      await scheduler.schedule(generator);
      await fails(scheduler.join(), DataCloneError, /Generator.*stream/);
    }
    await scheduler.close();
    const made = await spawn({ sameThread: true }, () =>
      (function* () {
        yield 1;
      })(),
    );
    expect([...made]).to.deep.equal([1]);
  });
});

describe("map, when an item throws", () => {
  const threads = useThreads(1);

  it("cancels the other items, and rejects once all have ended, with every error", async () => {
    const [log, never, third] = [new Channel(Infinity), new Channel(), new Channel(1)];
    const item = async ([log, never, third], index) => {
      log.trySend("started");
      if (index === 2) third.trySend();
      try {
        if (index === 0) throw await third.receive().then(() => new SyntaxError("first"));
        await never.receive();
      } finally {
        await shield(() => sleep(index));
        log.trySend("ended");
        // biome-ignore lint/correctness/noUnsafeFinally: clean-up that fails is what is being tested
        if (index === 2) throw new RangeError("second");
      }
    };
    const error = await fails(
      threads.context.map(
        range(64).map(() => [log, never, third]),
        item,
      ),
      SyntaxError,
    );
    const events = log.receiveManySync(Infinity);
    const count = (wanted) => events.filter((event) => event === wanted).length;
    expect([count("ended"), never.trySend(1)]).to.deep.equal([count("started"), false]);
    expect(error.suppressed.map(({ message }) => message)).to.deep.equal(["second"]);
  });

  it("also tells of a thread that dies at any of the first locks that it takes to report the error", async () => {
    const main = async () => {
      const { Parallel } = await import("millrace");
      // The first chunk has two items. One is deaf to the cancellation, so the chunk lasts until the thread dies.
      const item = (locks, index) => {
        if (index === 0) return new Promise((resolve) => setTimeout(resolve, 60_000));
        const { compareExchange } = Atomics;
        Atomics.compareExchange = (...args) => {
          if (--locks === 0) process.exit(3);
          return compareExchange(...args);
        };
        throw new SyntaxError("item");
      };
      const outcomes = [];
      for (let locks = 1; locks <= 6; locks++) {
        const context = new Parallel("dying", 1);
        const error = await context.map(Array(32).fill(locks), item).catch((error) => error);
        outcomes.push([error, ...error.suppressed].map(({ name }) => name).join());
        await context.close();
      }
      return outcomes;
    };
    expect(new Set(await resultOf(main))).to.have.all.keys("WorkerDiedError", "SyntaxError,WorkerDiedError");
  });
});
