import { expect } from "chai";
import {
  Channel,
  ClosedError,
  after as deadline,
  select,
  selectSync,
  sleep,
  TimeoutError,
  ticker,
  trySelect,
} from "millrace";
import { fails, failureOf, range } from "../support/expect.js";
import { useThreads } from "../support/matrix.js";

describe("select", () => {
  const threads = useThreads(4);

  it("names the case that happened, by key or by index, and passes over disabled ones", async () => {
    const [jobs, acks] = [new Channel(1), new Channel(1)];
    await jobs.send("job");
    expect(await select({ off: null, job: jobs, gone: undefined })).to.deep.equal({
      key: "job",
      value: "job",
      closed: false,
    });
    expect(selectSync([jobs, null, acks.sending(7)])).to.deep.equal({ key: 2, value: undefined, closed: false });
    expect(trySelect([jobs, acks])).to.deep.equal({ key: 1, value: 7, closed: false });
    expect(trySelect([jobs, acks, deadline(60_000)])).to.equal(undefined);
  });

  it("finds a closed, drained channel ready, and throws for a send to a closed one", async () => {
    const channel = new Channel();
    const parked = select({ channel });
    channel.close();
    expect(await parked).to.deep.equal({ key: "channel", value: undefined, closed: true });
    await fails(select([channel.sending(1)]), ClosedError);
  });

  it("throws the error of a channel that fails while it is parked, and makes no other case happen", async () => {
    const [channel, full, other] = [new Channel(), new Channel(), new Channel()];
    const receivers = [select({ channel, out: other.sending(1) }), Channel.receiveFirst(full, channel)].map(failureOf);
    const sink = new Channel();
    const senders = [select([sink.sending(1), other.sending(2)]), Channel.sendFirst(3, other, sink)].map(failureOf);
    await threads.spawn((...channels) => channels.map((channel) => channel.fail("why")), channel, sink);
    expect(await Promise.all(receivers)).to.deep.equal(["why", "why"]);
    for (const error of await Promise.all(senders))
      expect(error).to.be.instanceOf(ClosedError).and.include({ cause: "why" });
    expect([other.tryReceive(), full.trySend(1)]).to.deep.equal([undefined, false]);
  });

  it("throws a channel's error only if that case is the one to happen", async () => {
    const [ready, failed] = [new Channel(1), new Channel()];
    ready.trySend("first");
    failed.fail("why");
    expect(selectSync([ready, failed], { ordered: true }).value).to.equal("first");
    ready.trySend("kept");
    expect(await failureOf(select([failed, ready], { ordered: true }))).to.equal("why");
    expect(ready.length).to.equal(1);
  });

  it("takes the first written of the ready cases when ordered", () => {
    const channels = range(3).map(() => new Channel(100));
    for (const channel of channels.slice(1)) channel.sendManySync(range(50));
    const keys = range(100).map(() => selectSync(channels, { ordered: true }).key);
    expect(keys).to.deep.equal([...Array(50).fill(1), ...Array(50).fill(2)]);
  });

  it("splits two ready cases beside two idle ones within 48 to 52%", async () => {
    const channels = range(4).map(() => new Channel(Number.POSITIVE_INFINITY));
    for (const channel of channels.slice(0, 2)) channel.sendManySync(range(20_000));
    for (let i = 0; i < 20_000; i++) await select(channels);
    expect(channels[0].length / 20_000).to.be.within(0.48, 0.52);
  });

  it("gives a closed channel its even share too", () => {
    const [open, closed] = [new Channel(4000), new Channel()];
    open.sendManySync(range(4000));
    closed.close();
    expect(range(4000).filter(() => selectSync({ open, closed }).closed).length).to.be.within(1800, 2200);
  });

  it("counts after() from its creation, keeps it ready, and lets a ready channel beat it", async () => {
    const channel = new Channel(1);
    const start = performance.now();
    const late = deadline(20);
    expect((await select({ channel, late })).key).to.equal("late");
    expect(performance.now() - start).to.be.at.least(20);
    expect([trySelect({ channel, late }).key, selectSync({ late }).key]).to.deep.equal(["late", "late"]);
    for (let i = 0; i < 50; i++) {
      channel.trySend(i);
      expect((await select({ late, channel }, { ordered: i % 2 === 0 })).key).to.equal("channel");
    }
  });

  it("has no effect when it times out or is aborted", async () => {
    const [a, b] = [new Channel(), new Channel()];
    await fails(select([a, b.sending({ big: "x".repeat(999) })], { timeout: 2 }), TimeoutError, /select \[receive on/);
    const controller = new AbortController();
    const aborted = failureOf(select([a, b.sending(1)], { signal: controller.signal }));
    controller.abort("enough");
    expect([await aborted, a.trySend(1), b.tryReceive()]).to.deep.equal(["enough", false, undefined]);
  });

  it("names a case that is not a channel, and refuses a select that could never end", async () => {
    const channel = new Channel(1);
    channel.trySend(1);
    await fails(select({ channel, reply: Promise.resolve() }), TypeError, /Case "reply" of the select is a promise/);
    await fails(() => trySelect([channel, 5]), TypeError, /Case 1 of the select is 5/);
    await fails(select(channel), TypeError, /object or an array of cases/);
    await fails(select({ off: null }), TypeError, /empty/);
    await fails(() => selectSync([]), TypeError, /empty/);
    await fails(select([], { timeout: 1 }), TimeoutError);
    await fails(select([channel, new Channel().sending(() => {})]), Error, /value is a function/);
    expect([trySelect([]), channel.length]).to.deep.equal([undefined, 1]);
  });

  it("works over 1,000 channels", async () => {
    const channels = range(1000).map(() => new Channel());
    const sender = threads.spawn(async (channels) => {
      for (let i = 0; i < 1000; i += 7) await channels[i].send(i);
    }, channels);
    for (let i = 0; i < 1000; i += 7) expect(await select(channels)).to.include({ key: i, value: i });
    await sender;
  });

  it("pairs sending and receiving selects 200,000 times over four threads, among time-outs, each value once", async () => {
    const channels = range(3).map(() => new Channel());
    const send = async (channels, id, blocking) => {
      let late = 0;
      for (let value = id, i = 0; value < 200_000; i++) {
        const cases = [...channels.map((channel) => channel.sending(value)), i % 3 ? null : after((i % 5) / 200)];
        const { key } = blocking ? selectSync(cases) : await select(cases);
        if (key === 3) late++;
        else value += 2;
      }
      return late;
    };
    const receive = async (channels, blocking) => {
      const values = [];
      for (let i = 0; ; i++) {
        const cases = [...channels, i % 3 ? null : after((i % 5) / 200)];
        const got = blocking ? selectSync(cases) : await select(cases);
        if (got.closed) return Int32Array.from(values);
        if (got.key < 3) values.push(got.value);
      }
    };
    const receivers = [false, true].map((blocking) => threads.spawn(receive, channels, blocking));
    const lates = await Promise.all([0, 1].map((id) => threads.spawn(send, channels, id, id === 1)));
    channels[0].close();
    const values = (await Promise.all(receivers)).flatMap((part) => [...part]).sort((a, b) => a - b);
    expect([values.length, values.findIndex((value, index) => value !== index)]).to.deep.equal([200_000, -1]);
    expect(Math.min(...lates)).to.be.above(0);
  });
});

describe("timers", () => {
  const threads = useThreads(1);

  it("sleeps no less than it is told, and can be aborted", async () => {
    const start = performance.now();
    await Promise.all([sleep(15), sleep(15, {})]);
    expect(performance.now() - start).to.be.at.least(15);
    const controller = new AbortController();
    const sleeping = failureOf(sleep(60_000, { signal: controller.signal }));
    controller.abort("up");
    expect(await sleeping).to.equal("up");
    await fails(sleep(-1), RangeError);
    await fails(() => deadline("5"), RangeError);
    await fails(() => ticker(0), RangeError);
  });

  it("ticks for async, blocking and selecting readers on any thread, until closed", async () => {
    const start = performance.now();
    const ticks = ticker(5);
    const stamps = [await ticks.receive(), ticks.receiveSync(), (await select({ ticks })).value];
    stamps.push(await threads.spawn((ticks) => selectSync([ticks]).value, ticks));
    expect(performance.now() - start).to.be.at.least(20);
    expect(stamps).to.deep.equal([...stamps].sort());
    ticks.close();
    await sleep(10);
    expect(await ticks.receiveOrNull()).to.equal(null);
  });

  it("drops ticks for a slow reader", async () => {
    const ticks = ticker(2);
    await sleep(20);
    expect(await ticks.receiveMany(100)).to.have.length(1);
  });
});
