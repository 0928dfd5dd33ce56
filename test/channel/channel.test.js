import { inspect } from "node:util";
import { expect } from "chai";
import { Channel, ClosedError, TimeoutError } from "millrace";
import { fails, failureOf, range } from "../support/expect.js";
import { useThreads } from "../support/matrix.js";

describe("Channel", () => {
  const threads = useThreads(4);

  it("refuses a capacity that is not a whole number from 0 up, or Infinity", async () => {
    for (const capacity of [-1, 1.5, Number.NaN, "3", null, {}, Number.NEGATIVE_INFINITY]) {
      await fails(() => new Channel(capacity), RangeError, /capacity must be a whole number/);
    }
    expect(new Channel(2 ** 40).capacity).to.equal(2 ** 40);
  });

  it("refuses bad options, and takes no value for them", async () => {
    const channel = new Channel(1);
    channel.trySend(1);
    await fails(channel.receive({ timeout: -1 }), RangeError, /timeout/);
    await fails(channel.receive({ signal: new AbortController() }), TypeError, /controller\.signal/);
    await fails(channel.receive(new AbortController().signal), TypeError, /\{ timeout, signal \}/);
    await fails(channel.receive(100), TypeError);
    await fails(channel.receiveMany(0), RangeError, /max/);
    await fails(channel.sendMany("abc"), TypeError, /array/);
    await fails(Channel.receiveFirst(channel, { timeout: 1 }), TypeError, /put the channels in an array/);
    await fails(Channel.receiveFirst([]), TypeError, /no channel/);
    expect(channel.length).to.equal(1);
  });

  it("shows itself as a summary", () => {
    const channel = new Channel(64);
    channel.sendManySync([1, 2, 3]);
    expect([String(channel), inspect(channel)]).to.deep.equal(["Channel(3/64, open)", "Channel(3/64, open)"]);
    channel.close();
    expect(JSON.stringify({ channel })).to.equal('{"channel":"Channel(3/64, closed)"}');
  });

  it("has Crystal's spellings", () => {
    expect(new Channel()["receive?"]).to.equal(Channel.prototype.receiveOrNull);
    expect([Channel.receive_first, Channel.send_first, Channel.ClosedError]).to.deep.equal([
      Channel.receiveFirst,
      Channel.sendFirst,
      ClosedError,
    ]);
  });

  it("ends a rendezvous send only when a receiver has the value", async () => {
    const channel = new Channel();
    const events = [];
    const sent = channel.send(1).then(() => events.push("sent"));
    await new Promise((resolve) => setImmediate(resolve));
    events.push("receiving");
    await Promise.all([channel.receive(), sent]);
    expect(events).to.deep.equal(["receiving", "sent"]);
  });

  it("copies a value when send is called, even if the send has to wait", async () => {
    const channel = new Channel();
    const values = [{ n: 1 }, { n: 2 }];
    const sent = [channel.send(values[0]), channel.sendMany(values)];
    values[0].n = values[1].n = 0;
    expect(await channel.receiveMany(9)).to.deep.equal([{ n: 1 }, { n: 1 }, { n: 2 }]);
    await Promise.all(sent);
  });

  it("lets a ready call beat timeout 0, and an aborted signal beat a ready call", async () => {
    const channel = new Channel(1);
    await channel.send(1, { timeout: 0 });
    expect(await failureOf(channel.receive({ signal: AbortSignal.abort("no") }))).to.equal("no");
    expect(await channel.receive({ timeout: 0 })).to.equal(1);
  });

  it("succeeds if a partner got there before the abort", async () => {
    const [channel, sent] = [new Channel(), new Channel(1)];
    const controller = new AbortController();
    const receiving = channel.receive({ signal: controller.signal });
    const sender = threads.spawn((channel, sent) => channel.send("won").then(() => sent.send(true)), channel, sent);
    while (sent.length === 0); // Keeps this thread from hearing of the hand-over.
    controller.abort();
    expect(await receiving).to.equal("won");
    await sender;
  });

  it("tells each of several batches that one signal aborts how much of it was sent", async () => {
    for (const reason of [undefined, "a primitive"]) {
      const controller = new AbortController();
      const sends = [2, 5].map((capacity) =>
        failureOf(new Channel(capacity).sendMany(range(9), { signal: controller.signal })),
      );
      controller.abort(reason);
      const errors = await Promise.all(sends);
      expect([errors[0].sent, errors[1].sent, errors[1].cause]).to.deep.equal([2, 5, controller.signal.reason]);
    }
  });

  it("copies the value of a sendFirst once, whichever channel takes it", async () => {
    let copies = 0;
    const value = {
      get n() {
        return ++copies;
      },
    };
    const channels = [new Channel(), new Channel(), new Channel(1)];
    await Channel.sendFirst(value, channels);
    const parked = Channel.sendFirst(value, channels);
    expect([await channels[1].receive(), await channels[2].receive(), await parked]).to.deep.equal([
      { n: 2 },
      { n: 1 },
      undefined,
    ]);
  });

  it("lets any number of calls wait on one signal", async () => {
    const channel = new Channel();
    const controller = new AbortController();
    const waits = range(100).map(() => failureOf(channel.receive({ signal: controller.signal })));
    controller.abort("stop");
    expect(new Set(await Promise.all(waits))).to.deep.equal(new Set(["stop"]));
    expect(channel.trySend(1)).to.equal(false);
  });

  it("keeps a time-out beyond the range of the host's timers", async () => {
    const channel = new Channel();
    const waiting = channel.receive({ timeout: 2 ** 33 });
    await fails(new Channel().receive({ timeout: 10 }), TimeoutError);
    await channel.send("in time");
    expect(await waiting).to.equal("in time");
  });

  it("iterates over null and undefined, takes nothing ahead, and stays open after break", async () => {
    const channel = new Channel(9);
    await channel.sendMany([null, undefined, 3, 4]);
    const seen = [];
    for await (const value of channel) if (seen.push(value) === 3) break;
    expect([seen, channel.length, channel.closed]).to.deep.equal([[null, undefined, 3], 1, false]);
    await fails(async () => {
      for await (const value of channel.values({ timeout: 5 })) seen.push(value);
    }, TimeoutError);
    expect(seen.at(-1)).to.equal(4);
  });

  it("withdraws an iterator's waiting next() on return()", async () => {
    const channel = new Channel();
    const values = channel.values();
    const next = values.next();
    await values.return();
    expect([(await next).done, channel.trySend(1)]).to.deep.equal([true, false]);
  });

  it("gives receiveFirst the first ready channel, a closed one included", async () => {
    const [a, b, c] = [new Channel(1), new Channel(1), new Channel(1)];
    await Promise.all([b.send("b"), c.send("c")]);
    expect(await Channel.receiveFirst(a, b, c)).to.equal("b");
    a.close();
    await fails(Channel.receiveFirst(a, b, c), ClosedError);
    await fails(Channel.sendFirst(1, a, b), ClosedError);
    await Channel.sendFirst("to b", c, b, a);
    expect([b.tryReceive(), c.tryReceive()]).to.deep.equal([{ value: "to b" }, { value: "c" }]);
  });

  it("keeps order while its buffer grows, shrinks and wraps, past a lap of the published position", async () => {
    const channel = new Channel(Number.POSITIVE_INFINITY);
    let [sent, received] = [0, 0];
    for (const [sends, receives] of [
      [5, 3],
      [40, 41],
      [2 ** 19, 1],
      [0, 2 ** 19],
      [2 ** 19, 2 ** 19],
      [30, 30],
    ]) {
      for (let i = 0; i < sends; i++) channel.trySend(sent++);
      for (let i = 0; i < receives; i++) if (channel.tryReceive().value !== received++) expect.fail(`at ${received}`);
      expect(channel.length).to.equal(sent - received);
    }
  });

  for (const [capacity, count] of [
    [64, 1_000_000],
    [0, 40_000],
    [1, 40_000],
    [Number.POSITIVE_INFINITY, 200_000],
  ]) {
    it(`moves ${count} values from four senders to four receivers at capacity ${capacity}, each once and in order`, async () => {
      const channel = new Channel(capacity);
      const receivers = range(4).map((id) =>
        threads.spawn(
          async (channel, id) => {
            const values = [];
            if (id % 2) for await (const value of channel) values.push(value);
            else while (!channel.closed || channel.length > 0) values.push(...(await channel.receiveMany(7)));
            return Float64Array.from(values, Number);
          },
          channel,
          id,
        ),
      );
      const send = async (channel, id, count) => {
        for (let value = id; value < count; value += 4) await channel.send(value % 97 === 0 ? String(value) : value);
      };
      await Promise.all(range(4).map((id) => threads.spawn(send, channel, id, count)));
      channel.close();
      const seen = new Uint8Array(count);
      for (const values of await Promise.all(receivers)) {
        const last = [-1, -1, -1, -1];
        for (const value of values) {
          if (value <= last[value % 4] || seen[value]++) expect.fail(`${value} is repeated or out of order`);
          last[value % 4] = value;
        }
      }
      expect(seen.indexOf(0)).to.equal(-1);
    });
  }
});
