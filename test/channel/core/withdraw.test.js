import { expect } from "chai";
import { range } from "../../support/expect.js";
import { importInternals } from "../../support/internals.js";

const inner = await importInternals();

describe("messages that are discarded from the middle of a buffer", () => {
  before(() => inner.configure({ maxHeapBytes: 2 ** 20 }));

  it("leave the others in order, before those of parked senders, whichever are chosen", () => {
    const groups = range(10).map(() => new inner.WaitGroup());
    for (const chosen of range(2 ** 8)) {
      // Eight values fill the ring, and two more wait with their senders.
      const channel = new inner.Channel(8);
      for (const [id, group] of groups.entries()) channel.send({ group, id }, { ref: false });
      const unwanted = groups.filter((_group, id) => chosen & (1 << id));
      const count = inner.discardWhere(channel, (address) => unwanted.some((group) => group.address === address));
      const left = range(10 - count).map(() => channel.tryReceive().value.id);
      expect([count, left, channel.length]).to.deep.equal([
        unwanted.length,
        range(10).filter((id) => !(chosen & (1 << id))),
        0,
      ]);
    }
  });
});
