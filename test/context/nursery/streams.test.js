import { expect } from "chai";
import { Atomic, CanceledError, Concurrent, nursery, shield, sleep, WaitGroup } from "millrace";
import { fails, until } from "../../support/expect.js";

describe("a stream that is read in a nursery", () => {
  let context;
  before(() => {
    context = new Concurrent("streams");
  });
  after(() => context.close({ timeout: 5000 }));

  // Each sets -1 when it has begun. It takes a while to clean up, and then sets 1.
  const OPEN = {
    stream: (context, ended) =>
      context.stream(async function* (ended) {
        try {
          ended.set(-1);
          for (;;) yield 1;
        } finally {
          await shield(() => sleep(20));
          ended.set(1);
        }
      }, ended),
    mapStream: (context, ended) =>
      context.mapStream([ended, ended], async (ended, index) => {
        if (index === 0) return;
        ended.set(-1);
        await sleep(60_000).catch(() => shield(() => sleep(20)));
        ended.set(1);
      }),
  };

  for (const [name, open] of Object.entries(OPEN)) {
    it(`ends before the nursery does, if that is cancelled between two reads of a ${name}`, async () => {
      const ended = new Atomic();
      const stream = open(context, ended);
      await nursery(async (n) => {
        await stream.next();
        await until(() => ended.get() === -1 && context.stats().live === 1);
        n.cancel();
        await sleep(60_000);
      });
      expect([ended.get(), context.stats().live]).to.deep.equal([1, 0]);
      await fails(stream.next(), CanceledError);
      expect((await stream.next()).done).to.equal(true);
    });

    it(`does so too if a fiber on another thread reads the ${name}`, async () => {
      const [ended, read] = [new Atomic(), new WaitGroup(1)];
      const reader = `async (context, ended, read) => {
        await (${open})(context, ended).next();
        read.done();
        await sleep(60_000);
      }`;
      await nursery(async (n) => {
        // biome-ignore lint/security/noGlobalEval: only the function's text travels
        n.spawn(eval(reader), context, ended, read);
        await read.wait();
        await until(() => ended.get() === -1 && context.stats().live === 1);
        n.cancel();
      });
      expect([ended.get(), context.stats().live]).to.deep.equal([1, 0]);
    });

    it(`neither holds nor follows a nursery that has ended, as a ${name}`, async () => {
      const ended = new Atomic();
      const stream = open(context, ended);
      const scope = await nursery((n) => stream.next().then(() => n));
      await until(() => ended.get() === -1 && context.stats().live === 1);
      scope.cancel();
      expect([ended.get(), context.stats().live]).to.deep.equal([-1, 1]);
      await stream.return();
      expect(ended.get()).to.equal(1);
    });
  }
});
