import { expect } from "chai";
import { CanceledError, Channel, ClosedError, DataCloneError, nursery, select, TimeoutError } from "millrace";
import { BrokerError } from "millrace/nats";
import { cancelAtSignal } from "../support/cancel.js";
import { drain, fails, range, until } from "../support/expect.js";
import { startBroker, startProgram } from "./support/processes.js";
import { startRelay } from "./support/relay.js";
import { clusterAt, freshBroker, rawAt } from "./support/setting.js";

describe("a remote channel", () => {
  const setting = freshBroker();
  const STREAM = "MILLRACE_CHANNEL_events";
  const stored = () => setting.raw.count(STREAM);
  const open = (capacity, options) => setting.cluster.channel("events", capacity, options);
  const openElsewhere = async (capacity, address = setting.address) =>
    (await clusterAt(address)).channel("events", capacity);

  it("gives values in order, drains after close, and refuses sends from everywhere", async () => {
    const [ours, theirs] = await Promise.all([open(8), openElsewhere(8)]);
    const values = [-0, null, undefined, 5n, new Map([["a", Buffer.from("b")]])];
    for (const value of values) ours.send(value);
    expect([await ours.close(), await theirs.close()]).to.deep.equal([true, false]);
    await fails((await openElsewhere(8)).send(1), ClosedError, /"events" is closed/);
    for (const value of values) expect(await theirs.receive()).to.deep.equal(value);
    expect(await theirs.receiveOrNull()).to.equal(null);
    await fails(ours.receive({ timeout: 0 }), ClosedError);
  });

  it("makes a send wait while it is full, and a send that gives up has no effect", async () => {
    const [ours, theirs] = await Promise.all([open(2), openElsewhere(2)]);
    await ours.sendMany([1, 2], { timeout: 5000 });
    await fails(ours.send("late", { timeout: 50 }), TimeoutError, /send to the channel "events"/);
    await fails(ours.send("aborted", { signal: AbortSignal.abort(new RangeError("no")) }), RangeError);
    await nursery(async (n) => {
      const canceled = ours.send("canceled");
      n.cancel();
      await fails(canceled, CanceledError);
    });
    const waiting = ours.send(3).then(() => ours.close());
    expect(await stored()).to.equal(2);
    expect(await drain(theirs)).to.deep.equal({ values: [1, 2, 3] });
    await waiting;
  });

  it("wakes waiting senders and receivers when it is closed", async () => {
    const [ours, theirs] = await Promise.all([open(1), openElsewhere(1)]);
    const empty = await setting.cluster.channel("empty", 1);
    const sending = fails(ours.sendMany(Int32Array.of(1, 2, 3)), ClosedError);
    const receiving = empty.receiveOrNull();
    await until(async () => (await stored()) === 1);
    await theirs.close();
    await (await (await clusterAt(setting.address)).channel("empty", 1)).close();
    expect([(await sending).sent, await receiving]).to.deep.equal([1, null]);
    expect(await drain(theirs)).to.deep.equal({ values: [1] });
  });

  it("takes nothing for a receive that has given up, and a ready value beats a time-out of 0", async () => {
    const [ours, theirs] = await Promise.all([open(8), openElsewhere(8)]);
    await fails(ours.receive({ timeout: 0 }), TimeoutError, /receive from the channel "events"/);
    await fails(ours.receive({ timeout: 300 }), TimeoutError);
    await until(async () => (await setting.raw.manager.consumers.info(STREAM, "receivers")).num_waiting > 0);
    await theirs.sendMany([1, 2]);
    await until(async () => (await setting.raw.manager.consumers.info(STREAM, "receivers")).delivered.consumer_seq > 0);
    expect(await ours.receive({ timeout: 0 })).to.equal(1);
    expect(await theirs.receive({ timeout: 0 })).to.equal(2);
  });

  it("gives each value to exactly one of many receivers, from many senders", async () => {
    const channels = await Promise.all(range(4).map(() => openElsewhere(4)));
    const received = Promise.all(channels.flatMap((channel) => [drain(channel), drain(channel)]));
    await Promise.all(channels.map((channel, from) => channel.sendMany(range(150).map((n) => from * 150 + n))));
    await channels[0].close();
    const outcomes = await received;
    expect(outcomes.filter(({ error }) => error)).to.deep.equal([]);
    expect(outcomes.flatMap(({ values }) => values).sort((a, b) => a - b)).to.deep.equal(range(600));
  });

  it("is opened by many at once, as a context is, but not over somebody else's subjects", async () => {
    const clusters = await Promise.all(range(6).map(() => clusterAt(setting.address)));
    for (const name of range(40).map((n) => `n${n}`)) {
      const opened = await Promise.all(clusters.flatMap((each) => [each.channel(name, 1), each.context(name)]));
      expect(opened.map((each) => each.name)).to.deep.equal(Array(12).fill(name));
    }
    await setting.raw.manager.streams.add({ name: "OTHER", subjects: ["millrace.channel.taken"] });
    await fails(setting.cluster.channel("taken", 1), BrokerError, /subjects overlap/);
  });

  it("takes its first large values from many at once", async () => {
    const broker = await startBroker({ config: "max_payload: 200000" });
    const clusters = await Promise.all(range(6).map(() => clusterAt(broker.address)));
    for (const name of range(30).map((n) => `n${n}`)) {
      const ends = await Promise.all(clusters.map((each) => each.channel(name, 6)));
      await Promise.all(ends.map((end) => end.send(Buffer.alloc(200_000))));
      expect(await ends[0].receive()).to.have.length(200_000);
    }
  });

  it("ends a receive whose nursery is cancelled just as it begins to listen for that", async () => {
    const channel = await setting.cluster.channel("events", 1);
    expect(await cancelAtSignal(() => channel.receive())).to.equal("CanceledError");
  });

  it("keeps its order after several receives have timed out", async () => {
    for (const waits of [1, 2, 3, 4, 8, 3, 4, 8]) {
      const channel = await setting.cluster.channel("ordered", 100);
      await Promise.all(range(waits).map(() => fails(channel.receive({ timeout: 20 }), TimeoutError)));
      await channel.sendMany(range(6));
      for (const n of range(6)) expect(await channel.receive()).to.equal(n);
    }
  });

  it("acknowledges a value of a channel that was deleted and made again elsewhere", async () => {
    const other = await clusterAt(setting.address);
    const [first, old] = await Promise.all([setting.cluster, other].map((each) => each.channel("again", 4)));
    await first.send(0);
    await old.receive();
    await first.delete();
    await fails(old.send(0), ClosedError, /deleted/);
    await (await setting.cluster.channel("again", 4)).send(1);
    for await (const _ of old) {
      await other.channel("again", 4);
      break;
    }
    await until(async () => (await setting.raw.count("MILLRACE_CHANNEL_again")) === 0);
  });

  describe("while a large value loads", () => {
    const large = Buffer.alloc(3e6, 1);

    /** Starts a receive, and calls `interrupt` just as it asks the broker for the value's object. */
    async function interruptLoad(options, interrupt) {
      const steady = await setting.cluster.channel("large", 4);
      await steady.send(large);
      const relay = await startRelay(setting.broker);
      const cluster = await clusterAt(relay.address);
      const channel = await cluster.channel("large", 4);
      relay.dropping = { test: (text) => void (text.includes("CONSUMER.CREATE.OBJ_") && interrupt(relay, cluster)) };
      const error = await channel.receive(options).then(expect.fail, (reason) => reason);
      relay.mend();
      expect((await steady.receive()).equals(large)).to.equal(true);
      return error;
    }

    it("gives it back if the call's signal aborts", async () => {
      const stopper = new AbortController();
      expect(await interruptLoad({ signal: stopper.signal }, () => stopper.abort("enough"))).to.equal("enough");
    });

    it("gives it back if the link breaks, and the call's time is up", async () => {
      expect(await interruptLoad({ timeout: 200 }, (relay) => relay.cut())).to.be.instanceOf(TimeoutError);
    });

    it("gives it to nobody here if the connection is closed", async () => {
      const closeSlowly = (relay, cluster) => {
        // The connection then stays open for the rest of the value, while it waits for its last answer.
        relay.dropping = /^PING\r\n$/;
        cluster.close();
      };
      expect(await interruptLoad({}, closeSlowly)).to.be.instanceOf(ClosedError);
    });
  });

  it("loses no send that races a close", async () => {
    const other = await clusterAt(setting.address);
    for (const round of range(20)) {
      const [ours, theirs] = await Promise.all([setting.cluster, other].map((each) => each.channel(`c${round}`, 1000)));
      const sending = fails(ours.sendMany(range(5000)), ClosedError);
      const received = [];
      for await (const value of theirs) if (received.push(value) === 5) await theirs.close();
      expect(received).to.deep.equal(range((await sending).sent));
    }
  });

  for (const [how, body] of Object.entries({
    "is killed": () => process.kill(process.pid, "SIGKILL"),
    "throws, and nobody catches it": () => JSON.parse("{"),
  })) {
    it(`loses nothing when the body of a for await ${how}`, async () => {
      const events = await open(8, { lease: 300 });
      await events.sendMany([1, 2, 3]);
      await events.close();
      const main = `async (cluster) => { for await (const n of await cluster.channel("events", 8)) n === 2 && (${body})(); }`;
      expect(await startProgram(setting.address, main).ended).to.not.equal(0);
      expect((await drain(events)).values.sort()).to.deep.equal([2, 3]);
    });
  }

  it("acknowledges the value at which a loop is left, even if the connection closes at once", async () => {
    const events = await open(8);
    await events.sendMany([1, 2, 3]);
    for await (const _ of events) break;
    await setting.cluster.close();
    const theirs = await openElsewhere(8);
    expect([await stored(), await theirs.receive()]).to.deep.equal([2, 2]);
  });

  it("keeps the lease of a value while a loop's body waits", async () => {
    const [ours, theirs] = await Promise.all([open(8, { lease: 600 }), openElsewhere(8)]);
    await ours.send(1);
    for await (const _ of ours) {
      await fails(theirs.receive({ timeout: 2000 }), TimeoutError);
      break;
    }
  });

  it("works as web streams, and as the way into a select", async () => {
    const [ours, theirs] = await Promise.all([open(2), openElsewhere(2)]);
    const local = new Channel();
    const piped = Promise.all([
      ReadableStream.from(range(10)).pipeTo(ours.writable()),
      theirs.readable().pipeTo(local.writable()),
    ]);
    expect((await select({ local })).value).to.equal(0);
    expect((await drain(local)).values).to.deep.equal(range(10).slice(1));
    await piped;
    const FIX = /remote channel cannot be a case.*pipeTo\(local.writable\(\)\)/;
    await fails(() => select({ ours }), TypeError, FIX);
    await fails(() => select({ out: ours.sending(1) }), TypeError, FIX);
    await fails(() => Channel.receiveFirst(local, ours), TypeError, FIX);
  });

  it("takes no value for a read that was cancelled or released", async () => {
    const events = await open(2);
    const canceled = events.readable().getReader();
    const released = events.readable().getReader();
    const reads = Promise.allSettled([canceled.read(), released.read()]);
    await until(async () => (await setting.raw.manager.consumers.info(STREAM, "receivers")).num_waiting > 0);
    await canceled.cancel();
    released.releaseLock();
    await reads;
    await events.send("kept");
    expect(await (await openElsewhere(2)).receive()).to.equal("kept");
  });

  it("carries large values, and removes them", async () => {
    const events = await open(1);
    const large = Buffer.alloc(3e6, "large");
    await events.send(large);
    await fails(events.send(large, { timeout: 1000 }), TimeoutError);
    expect((await (await openElsewhere(1)).receive()).equals(large)).to.equal(true);
    await until(
      async () => (await setting.raw.manager.streams.info("OBJ_millrace_channel_events")).state.bytes < 10_000,
    );
    await events.delete();
    expect(await setting.raw.manager.streams.names().next()).to.deep.equal([]);
  });

  it("ends waits when it is deleted or the connection closes, and its name can be used again", async () => {
    const [ours, theirs] = await Promise.all([open(1), openElsewhere(1)]);
    const waiting = fails(theirs.receive(), ClosedError, /deleted/);
    await ours.delete();
    await waiting;
    await fails(theirs.send(1), ClosedError, /deleted/);
    const again = await open(Number.POSITIVE_INFINITY);
    await again.send(2);
    expect(await again.receive()).to.equal(2);
    await Promise.all([fails(again.receive(), ClosedError, /connection/), setting.cluster.close()]);
    await fails(again.send(1), ClosedError, /connection/);
  });

  it("does not take the value of a new channel for one that it held of a deleted one", async () => {
    const [ours, theirs] = await Promise.all([open(1), openElsewhere(1)]);
    await ours.send("old");
    const values = ours.values();
    await values.next();
    await theirs.delete();
    await (await openElsewhere(1)).send("new");
    await open(1);
    expect((await values.next()).value).to.equal("new");
  });

  it("refuses bad arguments, and sends none of a list that has a bad value", async () => {
    const events = await open(4);
    await fails(open(0), RangeError, /capacity must be a whole number of at least 1/);
    await fails(open(5), RangeError, /has capacity 4, not 5/);
    await fails(setting.cluster.channel("other", 4, { replicas: 3 }), BrokerError, /replicas/);
    expect((await fails(events.sendMany([1, () => {}]), DataCloneError, /^values\[1\] is a function/)).sent).to.equal(
      0,
    );
    expect(await stored()).to.equal(0);
  });

  describe("when the broker's answer is lost", () => {
    let relay;
    let flaky;
    let steady;
    beforeEach(async () => {
      relay = await startRelay(setting.broker);
      flaky = await openElsewhere(1, relay.address);
      steady = await open(1, { lease: 300 });
    });

    async function sendUnheard(options) {
      relay.deaf = true;
      const sending = flaky.send("once", options);
      await until(async () => (await stored()) === 1);
      relay.cut();
      return { sending };
    }

    for (const [name, meanwhile] of Object.entries({
      "": () => {},
      ", although the channel was closed meanwhile": () => steady.close(),
    })) {
      it(`stores a send once${name}`, async () => {
        const { sending } = await sendUnheard();
        await meanwhile();
        relay.mend();
        await sending;
        await steady.close();
        expect(await drain(steady)).to.deep.equal({ values: ["once"] });
      });
    }

    it("stores a send once, although the broker restarted and the value was received meanwhile", async () => {
      const { sending } = await sendUnheard();
      await setting.broker.restart();
      expect(await steady.receive()).to.equal("once");
      relay.mend();
      await sending;
      expect(await stored()).to.equal(0);
    });

    it("says so if a send must end before its outcome is known", async () => {
      const { sending } = await sendUnheard({ timeout: 100 });
      await fails(sending, BrokerError, /may or may not be stored/);
    });

    it("gives a value once although its acknowledgement was lost", async () => {
      await steady.send(1);
      // A receiver that finds a value of its own still stored also deletes it, and then it would never come again.
      relay.dropping = /\+ACK|MSG\.DELETE/;
      expect(await flaky.receive()).to.equal(1);
      const next = flaky.receive();
      await until(
        async () => (await setting.raw.manager.consumers.info(STREAM, "receivers")).delivered.consumer_seq > 1,
      );
      relay.mend();
      await steady.send(2);
      expect(await next).to.equal(2);
    });
  });

  describe("when a crash has taken the broker's messages back in time", () => {
    for (const [who, expected] of [
      ["remembers them", [3]],
      ["is gone", [1, 3]],
    ]) {
      it(`frees the room of values that came back, if their receiver ${who}`, async () => {
        const events = await open(2, { lease: 400 });
        await events.sendMany([1, Buffer.alloc(2e6)]);
        const rollBack = await setting.broker.snapshot(STREAM, "msgs");
        await events.receive();
        await events.receive();
        await until(
          async () => (await setting.raw.manager.streams.info("OBJ_millrace_channel_events")).state.bytes < 1e4,
        );
        if (who === "is gone") await setting.cluster.close();
        await rollBack();
        const theirs = await openElsewhere(2);
        expect(await (await rawAt(setting.address)).count(STREAM)).to.equal(2);
        const received = drain(who === "is gone" ? theirs : events);
        await theirs.send(3);
        await theirs.close();
        expect(await received).to.deep.equal({ values: expected });
      });
    }

    it("delivers the values that take the numbers of lost ones", async () => {
      const events = await open(8);
      const rollBack = await setting.broker.snapshot(STREAM, "msgs");
      await events.sendMany([1, 2]);
      await events.receive();
      await events.receive();
      await rollBack();
      await events.send(3);
      expect(await events.receive()).to.equal(3);
    });
  });

  it("loses and doubles nothing while the broker restarts", async () => {
    const [ours, theirs] = await Promise.all([open(16, { lease: 500 }), openElsewhere(16)]);
    const sending = ours.sendMany(range(1500)).then(() => ours.close());
    const received = [];
    let restarts = Promise.resolve();
    for await (const value of theirs) {
      if (received.push(value) % 400 === 0) restarts = restarts.then(() => setting.broker.restart());
    }
    await Promise.all([sending, restarts]);
    expect(received.sort((a, b) => a - b)).to.deep.equal(range(1500));
  });
});
