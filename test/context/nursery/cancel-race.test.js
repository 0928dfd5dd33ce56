import { expect } from "chai";
import { Atomic, Channel, ExecutionContext, nursery, Parallel, spawn, WaitGroup } from "millrace";
import { cancelAtSignal } from "../../support/cancel.js";

const ROUNDS = 400;

/** Parks and gives up, over and over, so that a cancellation is likely to find it half way into a wait. */
async function keepParking(how, channel, parks) {
  const { select } = await import("millrace");
  const wait = {
    receive: (options) => channel.receive(options),
    send: (options) => channel.send(1, options),
    select: (options) => select([channel], options),
  }[how];
  for (;;) {
    parks.add(1);
    await wait({ timeout: 0 }).catch((error) => {
      if (error.name !== "TimeoutError") throw error;
    });
  }
}

describe("a cancellation that comes while a fiber starts to wait", () => {
  let context;
  before(() => {
    context = new Parallel("racing", { min: 1, max: 1 });
  });
  after(() => context.close());

  for (const how of ["receive", "send", "select"]) {
    it(`leaves no ${how} parked for a later partner`, async () => {
      let met = 0;
      for (let round = 0; round < ROUNDS; round++) {
        const [channel, parks] = [new Channel(), new Atomic()];
        // Without a buffer, these succeed only if the fiber is parked.
        const meet = how === "send" ? () => channel.tryReceive() !== undefined : () => channel.trySend(1);
        await nursery({ context }, async (n) => {
          n.spawn(keepParking, how, channel, parks);
          while (parks.get() < 2) await new Promise(setImmediate);
          n.cancel();
          for (let attempt = 0; attempt < 20; attempt++) if (meet()) met++;
        });
      }
      expect(met).to.equal(0);
    });
  }
});

describe("a cancellation that comes just as a wait begins to listen for it", () => {
  it("ends a wait for a fiber from outside", async () => {
    const gate = new WaitGroup(1);
    const outsider = spawn((gate) => gate.wait(), gate);
    expect(await cancelAtSignal(async () => await outsider)).to.equal("CanceledError");
    gate.done();
    await outsider;
  });

  it("ends a mapStream", async () => {
    const silent = { [Symbol.asyncIterator]: () => ({ next: () => new Promise(() => {}) }) };
    expect(await cancelAtSignal(() => ExecutionContext.default.mapStream(silent, (n) => n).next())).to.equal(
      "CanceledError",
    );
  });
});
