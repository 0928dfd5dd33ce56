import { expect } from "chai";
import fc from "fast-check";
import { Channel, select } from "millrace";
import { range } from "../../support/expect.js";

describe("numbers in a buffer", () => {
  // This NaN has the bits of a slot that holds a block's address.
  const [impostor] = new Float64Array(new BigUint64Array([0x7ff9_0000_0000_1234n]).buffer);
  const numbers = [0, -0, 1, -1, 2 ** 31, 0.5, Number.NaN, impostor, Number.POSITIVE_INFINITY];

  it("keep their value and their place among other values, however they are sent and received", () => {
    const send = fc.oneof(
      fc.array(fc.constantFrom(...numbers, "text", null), { maxLength: 9 }),
      fc.array(fc.constantFrom(...numbers), { maxLength: 9 }).map((values) => Float64Array.from(values)),
      fc.int32Array({ maxLength: 9 }),
    );
    const steps = fc.array(fc.tuple(send, fc.boolean(), fc.nat(9)), { minLength: 20, maxLength: 40 });
    const property = fc.property(fc.constantFrom(20, 32, Number.POSITIVE_INFINITY), steps, (capacity, script) => {
      const [channel, queue] = [new Channel(capacity), []];
      for (const [values, together, wanted] of script) {
        if (queue.length + values.length <= capacity) {
          if (together) channel.sendManySync(values);
          else for (const value of values) channel.sendSync(value);
          queue.push(...values);
        }
        const due = queue.splice(0, wanted);
        const got =
          due.length > 0 && wanted % 2 ? channel.receiveManySync(wanted) : due.map(() => channel.receiveSync());
        expect([got, channel.length]).to.deep.equal([due, queue.length]);
      }
    });
    fc.assert(property, { seed: 1, numRuns: 300 });
  });
});

// A single call resumes many others, and a resumed `receiveMany` goes on to take more.
describe("batches among parked callers of one thread", () => {
  for (const [payload, wrap] of Object.entries({ numbers: (n) => n, objects: (n) => ({ n }) })) {
    it(`one sendMany of ${payload} serves each parked receiveMany its own values`, async () => {
      const channel = new Channel();
      const received = range(2).map(() => channel.receiveMany(2));
      await channel.sendMany(range(4).map(wrap));
      expect(await Promise.all(received)).to.deep.equal([[0, 2].map(wrap), [1, 3].map(wrap)]);
    });
  }

  for (const capacity of [0, 4]) {
    it(`one sendMany resumes 20,000 of them, at capacity ${capacity}`, async () => {
      const [channel, count] = [new Channel(capacity), 20_000];
      const received = range(count).map(() => channel.receiveMany(2));
      await channel.sendMany(range(2 * count));
      expect(await Promise.all(received)).to.deep.equal(range(count).map((n) => [n, count + n]));
    });
  }

  it("any mix of calls, none awaited before the next, gives each value that was sent exactly once", async () => {
    const calls = fc.array(fc.tuple(fc.nat(7), fc.integer({ min: 1, max: 6 })), { maxLength: 30, size: "max" });
    const property = fc.asyncProperty(fc.constantFrom(0, 1, 3, 64), calls, async (capacity, script) => {
      const channel = new Channel(capacity);
      const [sent, received] = [[], []];
      let next = 0;
      const sending = (count, send) => {
        const values = range(count).map(() => (next++ % 3 === 0 ? String(next) : next));
        return send(values).then(
          (went) => went === false || sent.push(...values),
          (error) => sent.push(...values.slice(0, error.sent ?? 0)),
        );
      };
      const note = (value) => value == null || received.push(value);
      const kinds = [
        () => sending(1, ([value]) => channel.send(value)),
        () => sending(1, async ([value]) => channel.trySend(value)),
        () => sending(1, ([value]) => select([channel.sending(value)])),
        (count) => sending(count, (values) => channel.sendMany(values)),
        () => channel.receiveOrNull().then(note),
        () => note(channel.tryReceive()?.value),
        () => select([channel]).then(({ value }) => note(value)),
        (count) => channel.receiveMany(count).then((values) => values.map(note)),
      ];
      const pending = script.map(([kind, count]) => kinds[kind](count));
      channel.close();
      await Promise.all(pending);
      for await (const value of channel) note(value);
      expect(received).to.have.members(sent);
    });
    await fc.assert(property, { seed: 1, numRuns: 2000 });
  });
});
