import { expect } from "chai";
import { resultOf } from "../../support/child.js";

describe("a value that its receiver cannot rebuild", () => {
  it("stays in the channel with those behind it, if its handles do not fit in the heap", async () => {
    const main = async () => {
      configure({ maxHeapBytes: 2 ** 20 });
      const [context, channel] = [new Concurrent("receiver"), new Channel(3)];
      const counters = Array.from({ length: 6000 }, (_, index) => new Atomic(index));
      await channel.sendMany(["first", counters, "last"]);
      const attempt = (channel) => channel.receiveMany(3).catch((error) => error.name);
      const seen = [];
      for (let i = 0; i < 3; i++) seen.push([await context.spawn(attempt, channel), channel.length]);
      const [back, last] = await channel.receiveMany(3);
      return [seen, back[5999] === counters[5999], last];
    };
    const seen = [
      [["first"], 2],
      ["LimitError", 2],
      ["LimitError", 2],
    ];
    expect(await resultOf(main)).to.deep.equal([seen, true, "last"]);
  });

  it("stays there too if the engine has no memory for it, even in a rendezvous", async () => {
    const main = async () => {
      const channel = new Channel();
      const sending = spawn(
        (channel) => channel.sendMany([new ArrayBuffer(4096), 2]).then(() => channel.close()),
        channel,
      );
      const { allocUnsafeSlow } = Buffer;
      Buffer.allocUnsafeSlow = () => new ArrayBuffer(2 ** 53 - 1);
      const forms = [
        () => channel.receive(),
        () => channel.receiveSync(),
        () => select([channel]),
        () => channel.receiveMany(2),
      ];
      const names = [];
      for (const form of forms) await (async () => form())().catch((error) => names.push(error.name));
      Buffer.allocUnsafeSlow = allocUnsafeSlow;
      const length = channel.length;
      const values = [(await channel.receive()).byteLength, await channel.receive()];
      await sending;
      return [names, length, values];
    };
    expect(await resultOf(main)).to.deep.equal([Array(4).fill("RangeError"), 1, [4096, 2]]);
  });
});
