import { expect } from "chai";
import { Channel, ClosedError, DataCloneError, TimeoutError, WaitGroup } from "millrace";
import { fails, failureOf, range } from "../support/expect.js";
import { forEachSetting } from "../support/matrix.js";

const sendAll = (suffix, channel, values) => Promise.all(values.map((value) => channel[`send${suffix}`](value)));
const receiveAll = (suffix, channel, count) =>
  Promise.all(Array.from({ length: count }, () => channel[`receive${suffix}`]()));

const MIXED = [1, "two", { three: [3] }, null, undefined, true, -0, Number.NaN, 9n, "x".repeat(500)];

describe("channel conformance", () => {
  forEachSetting(({ capacity, call, partner }) => {
    const bounded = capacity !== Number.POSITIVE_INFINITY;
    const filled = () => {
      const channel = new Channel(capacity);
      for (let i = 0; i < capacity; i++) channel.trySend(i);
      return channel;
    };
    const receiveSome = async (channel, count) => {
      const values = [];
      while (values.length < count) values.push(await call(channel, "receive"));
      return values;
    };

    it("delivers one sender's values in order, also when it does not await between sends", async () => {
      const channel = new Channel(capacity);
      const values = [...range(200), ...MIXED];
      const sent = partner(sendAll, channel, values);
      expect(await receiveSome(channel, values.length)).to.deep.equal(values);
      await sent;
      expect(channel.length).to.equal(0);
    });

    it("serves receivers oldest first", async () => {
      const channel = new Channel(capacity);
      const values = [...MIXED, ...range(200)];
      const received = partner(receiveAll, channel, values.length);
      for (const value of values) await call(channel, "send", value);
      expect(await received).to.deep.equal(values);
    });

    it("carries a reply channel inside a request", async () => {
      const requests = new Channel(capacity);
      const reply = new Channel(capacity);
      const sent = partner(sendAll, requests, [{ job: { replyTo: [reply] } }]);
      expect((await call(requests, "receive")).job.replyTo[0]).to.equal(reply);
      await sent;
    });

    it("drains what was sent before close, then reports the end in each way", async () => {
      const channel = new Channel(capacity);
      const values = range(Math.min(capacity, 100));
      await partner(sendAll, channel, values);
      expect([channel.close(), channel.close(), channel.closed]).to.deep.equal([true, false, true]);
      await fails(call(channel, "send", 1), ClosedError);
      await fails(() => channel.trySend(1), ClosedError);
      await fails(call(channel, "sendMany", []), ClosedError);
      expect(await receiveSome(channel, values.length)).to.deep.equal(values);
      await fails(call(channel, "receive"), ClosedError);
      await fails(() => channel.tryReceive(), ClosedError);
      expect(await call(channel, "receiveOrNull")).to.equal(null);
      expect(await call(channel, "receiveMany", 5)).to.deep.equal([]);
    });

    it("wakes a waiting receiver on close", async () => {
      const channel = new Channel(capacity);
      const started = new WaitGroup(1);
      const waiting = partner(
        (suffix, channel, started) => {
          started.done();
          return channel[`receiveOrNull${suffix}`]();
        },
        channel,
        started,
      );
      await call(started, "wait");
      channel.close();
      expect(await waiting).to.equal(null);
    });

    it("takes no value for a receive that timed out or was aborted", async () => {
      const channel = new Channel(capacity);
      await fails(call(channel, "receive", { timeout: 2 }), TimeoutError, /receive on Channel.*2 ms/);
      await fails(call(channel, "receive", { timeout: 0 }), TimeoutError);
      const sent = partner(sendAll, channel, ["kept"]);
      expect(await failureOf(call(channel, "receive", { signal: AbortSignal.abort("why") }))).to.equal("why");
      expect(await call(channel, "receive")).to.equal("kept");
      await sent;
    });

    it("is as it was after a value that cannot be sent", async () => {
      const channel = new Channel(capacity);
      const value = { user: { onChange() {} } };
      await fails(call(channel, "send", value), DataCloneError, /^value\.user\.onChange is a function/);
      expect(await fails(call(channel, "sendMany", [1, value]), DataCloneError, /^values\[1\]\.user/)).to.include({
        sent: 0,
      });
      const received = partner(receiveAll, channel, 1);
      await call(channel, "send", "next");
      expect(await received).to.deep.equal(["next"]);
    });

    it("moves batches element by element, in order with single sends", async () => {
      const channel = new Channel(capacity);
      const sent = partner(
        (suffix, channel, mixed) =>
          Promise.all([
            channel[`sendMany${suffix}`](Float64Array.from({ length: 300 }, (_, i) => i)),
            channel[`send${suffix}`]("between"),
            channel[`sendMany${suffix}`](mixed),
          ]),
        channel,
        MIXED,
      );
      const values = [];
      while (values.length < 301 + MIXED.length) {
        const batch = await call(channel, "receiveMany", 50);
        expect(batch.length).to.be.within(1, 50);
        values.push(...batch);
      }
      expect(values).to.deep.equal([...range(300), "between", ...MIXED]);
      await sent;
    });

    it("receives from, and sends to, exactly one of several", async () => {
      const [idle, channel] = [new Channel(0), new Channel(capacity)];
      const sent = partner(sendAll, channel, ["in"]);
      expect(await call(Channel, "receiveFirst", idle, channel)).to.equal("in");
      await sent;
      const received = partner(receiveAll, channel, 1);
      await call(Channel, "sendFirst", "out", [idle, channel], { timeout: 10_000 });
      expect(await received).to.deep.equal(["out"]);
      expect([idle.tryReceive(), idle.trySend(1)]).to.deep.equal([undefined, false]);
    });

    if (!bounded) return;

    it("holds exactly its capacity", async () => {
      const channel = filled();
      expect([channel.length, channel.capacity, channel.trySend("over")]).to.deep.equal([capacity, capacity, false]);
      expect(await partner(receiveAll, channel, capacity)).to.deep.equal(range(capacity));
      expect(channel.tryReceive()).to.equal(undefined);
    });

    it("never delivers a value whose send timed out", async () => {
      const channel = filled();
      await fails(call(channel, "send", { late: true }, { timeout: 2 }), TimeoutError);
      expect(await partner(receiveAll, channel, capacity)).to.deep.equal(range(capacity));
      expect(channel.tryReceive()).to.equal(undefined);
    });

    it("never delivers a value whose send was ended by close", async () => {
      const channel = filled();
      const started = new WaitGroup(1);
      const sending = failureOf(
        partner(
          (suffix, channel, started) => {
            started.done();
            return channel[`send${suffix}`]("late");
          },
          channel,
          started,
        ),
      );
      await call(started, "wait");
      channel.close();
      expect(await sending).to.be.instanceOf(ClosedError);
      expect(await call(channel, "receiveMany", 100)).to.deep.equal(range(capacity));
    });

    it("lets a matched send succeed although close follows at once", async () => {
      const channel = filled();
      const sent = partner(sendAll, channel, ["last"]);
      expect((await receiveSome(channel, capacity + 1)).at(-1)).to.equal("last");
      channel.close();
      expect(await sent).to.have.length(1);
    });

    it("says how much of a batch was sent when it fails", async () => {
      const channel = new Channel(capacity);
      const error = await fails(call(channel, "sendMany", range(100), { timeout: 2 }), TimeoutError);
      expect(error.sent).to.equal(capacity);
      expect(await partner(receiveAll, channel, capacity)).to.deep.equal(range(capacity));
      expect(channel.tryReceive()).to.equal(undefined);
    });
  });
});
