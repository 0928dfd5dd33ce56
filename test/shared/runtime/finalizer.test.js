import { expect } from "chai";
import { resultOf } from "../../support/child.js";

describe("a terminated thread", () => {
  it("frees no handle, which would commit the transaction that it was in", async () => {
    const main = async () => {
      const [context, stuck, number] = [new Concurrent("victim"), new Atomic(), new Atomic()];
      // A spare word of the Atomic's block stands for the first half of a change.
      const address = number.address + 15;
      const dieHalfway = async (stuck, address) => {
        const { Channel } = await import("millrace");
        // Node runs the finalisers of a thread that is stopped in a timer, with an immediate pending.
        await new Promise(() =>
          setTimeout(() => {
            for (let i = 0; i < 10; i++) new Channel();
            gc();
            setImmediate(() => {});
            stuck.heap.write(address, 1);
            for (;;) stuck.set(1);
          }),
        );
      };
      const fiber = context.spawn(dieHalfway, stuck, address).catch((error) => error.name);
      while (stuck.get() === 0) await sleep(1);
      const before = number.heap.words[address];
      await context.close({ timeout: 0 });
      return [await fiber, before, number.heap.words[address]];
    };
    expect(await resultOf(main, { flags: ["--expose-gc"] })).to.deep.equal(["WorkerDiedError", 1, 0]);
  });
});
