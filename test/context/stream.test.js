import { expect } from "chai";
import {
  Atomic,
  CanceledError,
  Channel,
  DataCloneError,
  nursery,
  Parallel,
  sleep,
  TimeoutError,
  WaitGroup,
  WorkerDiedError,
} from "millrace";
import { resultOf } from "../support/child.js";
import { drain, fails, range, until } from "../support/expect.js";

const FORMS = {
  sync: function* (count, made, ended) {
    try {
      for (let n = 0; n < count; n++) {
        made?.add(1);
        yield n;
      }
    } finally {
      ended?.add(1);
    }
  },
  async: async function* (count, made, ended) {
    try {
      for (let n = 0; n < count; n++) {
        made?.add(1);
        yield n;
      }
    } finally {
      await sleep(5);
      ended?.add(1);
    }
  },
};
const FOREVER = Number.POSITIVE_INFINITY;

describe("context.stream", () => {
  let context;
  beforeEach(() => {
    context = new Parallel("streams", 2);
  });
  afterEach(() => context.close({ timeout: 5000 }));

  for (const [form, count] of Object.entries(FORMS)) {
    describe(`of a ${form} generator`, () => {
      it("gives every value in order, and then stays ended", async () => {
        const stream = context.stream(count, 5000);
        expect(await drain(stream)).to.deep.equal({ values: range(5000) });
        expect(await stream.next()).to.deep.equal({ done: true, value: undefined });
        expect(await drain(context.stream(count, 0))).to.deep.equal({ values: [] });
      });

      for (const capacity of [1, 3, undefined]) {
        it(`runs exactly as far ahead as a capacity of ${capacity}`, async () => {
          const made = new Atomic();
          const stream = context.stream({ capacity }, count, FOREVER, made);
          for (const taken of range(4)) {
            await until(() => made.get() >= taken + (capacity ?? 16));
            await sleep(5);
            expect(made.get()).to.equal(taken + (capacity ?? 16));
            await stream.next();
          }
          await stream[Symbol.asyncDispose]();
        });
      }

      it("has run its finally when a break leaves the loop", async () => {
        const [made, ended] = [new Atomic(), new Atomic()];
        // The generator is at a yield by then, so its clean-up may wait.
        for await (const _ of context.stream(count, FOREVER, made, ended)) {
          await until(() => made.get() === 17);
          break;
        }
        expect([ended.get(), context.stats().live]).to.deep.equal([1, 0]);
      });

      it("is cancelled by its signal", async () => {
        const [controller, ended] = [new AbortController(), new Atomic()];
        const stream = context.stream({ signal: controller.signal }, count, FOREVER, undefined, ended);
        await stream.next();
        controller.abort();
        expect((await drain(stream)).error).to.be.instanceOf(CanceledError);
        expect(ended.get()).to.equal(1);
      });
    });
  }

  it("throws the generator's error after the values before it", async () => {
    const stream = context.stream(function* () {
      yield* [null, undefined, { a: 1 }];
      throw new RangeError("late");
    });
    await until(() => context.stats().failed === 1);
    const { values, error } = await drain(stream);
    expect(values).to.deep.equal([null, undefined, { a: 1 }]);
    expect(error).to.be.instanceOf(RangeError);
  });

  it("answers calls of next that overlap in their order", async () => {
    const stream = context.stream(FORMS.async, 3);
    const steps = await Promise.all(range(5).map(() => stream.next()));
    expect(steps.map(({ value }) => value)).to.deep.equal([0, 1, 2, undefined, undefined]);
  });

  it("cancels a generator that waits, and throws at the break what its finally throws", async () => {
    const parked = new WaitGroup(1);
    const generator = async function* (parked) {
      yield 1;
      await Promise.all([new Channel().receive(), parked.done()]).finally(() => JSON.parse("{"));
    };
    await fails(async () => {
      for await (const _ of context.stream(generator, parked)) {
        await parked.wait();
        break;
      }
    }, SyntaxError);
  });

  it("never throws at a break an error that the generator has only run ahead into", async () => {
    const generator = async function* (turns) {
      yield 1;
      for (let turn = 0; turn < turns; turn++) await new Promise(setImmediate);
      throw new RangeError("ahead");
    };
    for (const round of range(200)) for await (const _ of context.stream(generator, round % 10)) break;
    expect(context.stats().failed).to.equal(200);
  });

  it("gives an error, and never a clean end, if its thread dies", async () => {
    const { values, error } = await drain(
      context.stream(function* () {
        yield* [1, 2];
        process.exit(0);
      }),
    );
    expect(values).to.deep.equal([1, 2]);
    expect(error).to.be.instanceOf(WorkerDiedError);
  });

  it("times out while the generator computes", async () => {
    const stop = new Atomic();
    const stream = context.stream(
      { timeout: 50 },
      function* (stop) {
        while (stop.get() === 0);
        yield 1;
      },
      stop,
    );
    expect((await drain(stream)).error).to.be.instanceOf(TimeoutError);
    stop.set(1);
  });

  it("ends the generator when its consumer is cancelled, or dies", async () => {
    const ended = new Atomic();
    await nursery(async (n) => {
      for await (const _ of context.stream(FORMS.sync, FOREVER, undefined, ended)) n.cancel();
    });
    expect(ended.get()).to.equal(1);
    const mortal = new Parallel("mortal", 1);
    const consume = async (context, ended) => {
      const generator = function* (ended) {
        try {
          for (;;) yield 1;
        } finally {
          ended.add(1);
        }
      };
      for await (const _ of context.stream(generator, ended)) process.exit(1);
    };
    await fails(mortal.spawn(consume, context, ended), WorkerDiedError);
    await until(() => ended.get() === 2);
    await mortal.close();
  });

  it("does not hold the process if it is dropped, and runs with sameThread", async () => {
    const values = await resultOf(async () => {
      const count = function* () {
        for (let n = 0; ; n++) yield n;
      };
      const streams = [{}, { sameThread: true }].map((options) => ExecutionContext.default.stream(options, count));
      return Promise.all(streams.map(async (stream) => (await stream.next()).value));
    });
    expect(values).to.deep.equal([0, 0]);
  });

  it("says what is wrong with its input", async () => {
    await fails(() => context.stream({ capacity: 0 }, FORMS.sync), RangeError, /^capacity must be/);
    await fails(() => context.stream(FORMS.sync(1)), TypeError, /Expected a function/);
    await fails(context.stream(() => 5).next(), TypeError, /takes a generator function.*5/);
    const { error } = await drain(
      context.stream(function* () {
        yield { f() {} };
      }),
    );
    expect(error).to.be.instanceOf(DataCloneError);
    await fails(context.spawn(FORMS.sync, 1), DataCloneError, /use context\.stream\(\)/);
  });
});
