import { expect } from "chai";
import { Channel, ClosedError, DataCloneError, select, selectSync, TimeoutError, trySelect, WaitGroup } from "millrace";
import { fails, failureOf, range } from "../support/expect.js";
import { forEachSetting } from "../support/matrix.js";

const sendAll = (suffix, channel, values) => Promise.all(values.map((value) => channel[`send${suffix}`](value)));
const receiveAll = (suffix, channel, count) =>
  Promise.all(Array.from({ length: count }, () => channel[`receive${suffix}`]()));

const MIXED = [1, "two", { three: [3] }, null, undefined, true, -0, Number.NaN, 9n, "x".repeat(500)];

const failWith = (_suffix, channel, error) => channel.fail(error);
const brokenError = () => Object.assign(new RangeError("broken"), { row: 7 });

function expectBroken(error) {
  expect(error).to.be.instanceOf(RangeError).and.include({ message: "broken", row: 7 });
}

describe("channel conformance", () => {
  forEachSetting(({ capacity, suffix, call, partner }) => {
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

    it("drains what was sent before fail, then throws a new copy of the error in each way, each time", async () => {
      const [channel, idle] = [new Channel(capacity), new Channel()];
      const values = range(Math.min(capacity, 100));
      await partner(sendAll, channel, values);
      expect(await partner(failWith, channel, brokenError())).to.equal(true);
      expect([channel.fail("later"), channel.close(), channel.closed]).to.deep.equal([false, false, true]);
      expect(String(channel)).to.equal(`Channel(${values.length}/${capacity}, failed)`);
      expect(await receiveSome(channel, values.length)).to.deep.equal(values);
      const choose = suffix ? selectSync : select;
      const ways = [
        () => call(channel, "receive"),
        () => call(channel, "receiveOrNull"),
        () => call(channel, "receiveMany", 5),
        () => call(Channel, "receiveFirst", idle, channel),
        () => channel.tryReceive(),
        () => channel.values().next(),
        () => channel.readable().getReader().read(),
        () => choose({ channel }),
        () => choose([idle, channel], { ordered: true }),
        () => trySelect([idle, channel]),
        () => partner(receiveAll, channel, 1),
      ];
      const errors = new Set();
      for (const way of [...ways, ...ways]) errors.add(await failureOf(way));
      errors.forEach(expectBroken);
      expect(errors.size).to.equal(2 * ways.length);
    });

    it("gives a batch the last values of a failed channel, and the next batch the error", async () => {
      const channel = new Channel(capacity);
      const values = MIXED.slice(0, capacity);
      await partner(sendAll, channel, values);
      channel.fail(brokenError());
      if (capacity > 0) expect(await call(channel, "receiveMany", 100)).to.deep.equal(values);
      expectBroken(await failureOf(call(channel, "receiveMany", 100)));
    });

    it("refuses each way of sending after fail, with the error as the cause", async () => {
      const [channel, idle] = [new Channel(capacity), new Channel()];
      await partner(failWith, channel, brokenError());
      for (const way of [
        () => call(channel, "send", 1),
        () => call(channel, "sendMany", [1]),
        () => call(Channel, "sendFirst", {}, idle, channel),
        () => channel.trySend({}),
        () => (suffix ? selectSync : select)([idle, channel.sending({})]),
        () => trySelect([channel.sending(1)]),
        () => partner(sendAll, channel, ["late"]),
      ]) {
        expectBroken((await fails(way, ClosedError, /closed with an error/)).cause);
      }
    });

    it("stays cleanly closed if fail comes second", async () => {
      const channel = new Channel(capacity);
      channel.close();
      expect(await partner(failWith, channel, brokenError())).to.equal(false);
      expect(await call(channel, "receiveOrNull")).to.equal(null);
      expect(await fails(call(channel, "send", 1), ClosedError)).not.to.have.property("cause");
      expect(String(channel)).to.match(/closed\)$/);
    });

    it("fails with any value", async () => {
      const handle = new Channel();
      for (const thrown of [...MIXED, 0, false, 0.1, { handle }]) {
        const channel = new Channel(capacity);
        await partner(failWith, channel, thrown);
        const errors = [await failureOf(call(channel, "receiveOrNull")), await failureOf(() => trySelect([channel]))];
        const refusal = await fails(call(channel, "send", 1), ClosedError);
        expect(refusal).to.have.own.property("cause");
        for (const error of [...errors, refusal.cause]) {
          if (thrown?.handle) expect(error.handle).to.equal(handle);
          else expect(error).to.deep.equal(thrown);
        }
      }
    });

    it("wakes each kind of waiting receiver on fail", async () => {
      for (const [method, ...args] of [["receive"], ["receiveOrNull"], ["receiveMany", 5]]) {
        const [channel, started] = [new Channel(capacity), new WaitGroup(1)];
        const wait = (suffix, channel, started, method, args) => {
          started.done();
          return channel[method + suffix](...args);
        };
        const waiting = failureOf(partner(wait, channel, started, method, args));
        await call(started, "wait");
        channel.fail(brokenError());
        expectBroken(await waiting);
      }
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

    it("never delivers a value whose send was ended by fail", async () => {
      for (const method of ["send", "sendMany"]) {
        const [channel, started] = [filled(), new WaitGroup(1)];
        const wait = (suffix, channel, started, method) => {
          started.done();
          return channel[method + suffix](["late"]);
        };
        const sending = fails(partner(wait, channel, started, method), ClosedError);
        await call(started, "wait");
        channel.fail(brokenError());
        expectBroken((await sending).cause);
        expect(await receiveSome(channel, capacity)).to.deep.equal(range(capacity));
        expectBroken(await failureOf(call(channel, "receive")));
      }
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
