import { expect } from "chai";
import { Atomic, Channel, Concurrent, Mutex, Parallel, sleep, WaitGroup, WorkerDiedError } from "millrace";
import { resultOf } from "../../support/child.js";
import { fails, range } from "../../support/expect.js";

describe("a thread that dies", () => {
  let context;
  afterEach(() => context?.close({ timeout: 5000 }));

  const endings = {
    "process.exit": [() => process.exit(0), /exit code 0/],
    "an uncaught error in a timer": [() => new Promise(() => setTimeout(() => JSON.parse("{"))), /JSON/],
    resourceLimits: [
      () => {
        for (const kept = []; ; ) kept.push(new Array(1000).fill(0.5));
      },
      /memory/,
    ],
  };
  for (const [name, [die, why]] of Object.entries(endings)) {
    it(`by ${name} fails its started fibers, takes no further value, and is replaced for the queued ones`, async () => {
      context = new Parallel("mortal", { max: 1, resourceLimits: { maxOldGenerationSizeMb: 32 } });
      const [channel, parked] = [new Channel(1), new WaitGroup(1)];
      const neighbour = context.spawn(
        (channel, parked) => Promise.all([channel.receive(), parked.done()]),
        channel,
        parked,
      );
      await parked.wait();
      const errors = await Promise.all(
        [neighbour, context.spawn(die)].map((fiber) => fails(fiber, WorkerDiedError, why)),
      );
      expect(errors[0].cause instanceof Error).to.equal(name !== "process.exit");
      await channel.send("kept");
      expect(await context.spawn((channel) => channel.receive(), channel)).to.equal("kept");
      expect(context.stats()).to.include({ threads: 1, failed: 2 });
    });
  }

  it("while it rebuilds a fiber's error raises nothing in that error's place", async () => {
    const names = await resultOf(async () => {
      const [spawner, thrower] = [new Concurrent("spawner"), new Concurrent("thrower")];
      const dieInDecoder = (thrower) => {
        globalThis.RegExp = class {
          constructor() {
            process.exit(1);
          }
        };
        return thrower.spawn(() => Promise.reject(/thrown/));
      };
      const error = await spawner.spawn(dieInDecoder, thrower).catch((error) => error);
      await spawner.close();
      return [error.name, thrower.stats().failed];
    });
    expect(names).to.deep.equal(["WorkerDiedError", 1]);
  });

  it("leaves its unstarted fibers to another", async () => {
    context = new Concurrent("replaced");
    const dying = fails(
      context.spawn(() => process.exit(1)),
      WorkerDiedError,
    );
    expect(await Promise.all(range(50).map((n) => context.spawn((n) => n, n)))).to.deep.equal(range(50));
    await dying;
  });

  it("never delivers the value of a send that it had parked", async () => {
    context = new Concurrent("sender");
    const channel = new Channel();
    await fails(
      context.spawn((channel) => [channel.send({ from: "the dead" }), process.exit(1)], channel),
      WorkerDiedError,
    );
    expect(channel.tryReceive()).to.equal(undefined);
  });

  for (const ending of ["process.exit", "an error in a microtask"]) {
    it(`by ${ending} loses only the values that had been handed to its parked receives`, async () => {
      context = new Concurrent("receiver");
      const [channel, step] = [new Channel(Number.POSITIVE_INFINITY), new Atomic()];
      const parkAndDie = async (channel, step, ending) => {
        queueMicrotask(() => {
          for (step.set(1); step.get() === 1; );
          if (ending === "process.exit") process.exit(1);
          throw new Error("uncaught");
        });
        channel.receiveMany(100);
        for await (const _ of channel);
      };
      const dying = fails(context.spawn(parkAndDie, channel, step, ending), WorkerDiedError);
      while (step.get() === 0) await sleep(1);
      await channel.sendMany(range(50));
      step.set(2);
      await dying;
      expect(await channel.receiveMany(100, { timeout: 0 })).to.deep.equal(range(50).slice(2));
    });
  }

  it("tells the next taker of a Mutex that it held, once, and leaves it unlocked", async () => {
    context = new Concurrent("holder");
    const [mutex, step] = [new Mutex(), new Channel()];
    const hold = async (mutex, step) => {
      await mutex.lock();
      await step.sendMany([1, 2]);
      process.exit(1);
    };
    const first = fails(context.spawn(hold, mutex, step), WorkerDiedError);
    await step.receive();
    const waiters = [fails(mutex.lock(), WorkerDiedError, /held this Mutex/), mutex.run(() => "second")];
    await step.receive();
    expect((await Promise.all([first, ...waiters]))[2]).to.equal("second");
    await Promise.all([fails(context.spawn(hold, mutex, step), WorkerDiedError), step.receive(), step.receive()]);
    await fails(() => mutex.tryLock(), WorkerDiedError);
    expect(mutex.tryLock()).to.equal(true);
  });

  it("before it has started fails the queued fibers, and is not started again and again", async () => {
    const main = async (setting) => {
      if (setting === "workerUrl") configure({ workerUrl: "./no-such-worker.js" });
      const resourceLimits =
        setting === "resourceLimits" ? { maxOldGenerationSizeMb: 1, maxYoungGenerationSizeMb: 1 } : {};
      const context = new Parallel("stillborn", { max: 2, resourceLimits });
      const names = [];
      for (let i = 0; i < 2; i++) names.push(await context.spawn(() => {}).catch((error) => error.name));
      await context.close();
      return names;
    };
    for (const setting of ["workerUrl", "resourceLimits"]) {
      expect(await resultOf(main, { args: [setting] })).to.deep.equal(["WorkerDiedError", "WorkerDiedError"]);
    }
  });
});
