import { inspect } from "node:util";
import { expect } from "chai";
import {
  CanceledError,
  Channel,
  ClosedError,
  DataCloneError,
  nursery,
  Parallel,
  sleep,
  spawn,
  WaitGroup,
  WorkerDiedError,
} from "millrace";
import { Invalid, jobs } from "../fixtures/service.js";
import { resultOf } from "../support/child.js";
import { fails, range, until } from "../support/expect.js";
import { useThreads } from "../support/matrix.js";

const SERVICE = new URL("../fixtures/service.js", import.meta.url).href;

describe("an actor", () => {
  const others = useThreads(2);
  let context;
  beforeEach(() => {
    context = new Parallel("actors", { max: 2, idleTimeout: 10 });
  });
  afterEach(() => context.close({ timeout: 5000 }));

  it("keeps its state, and each method gives a promise, whatever its name", async () => {
    const log = await context.actor(jobs.Log, "first");
    const { add } = log;
    expect(add("second")).to.be.instanceOf(Promise);
    expect([await log.all(), await log.name()]).to.deep.equal([["first", "second"], "log"]);
    expect([`${log}`, JSON.stringify(log)]).to.deep.equal(['Actor("Log", alive)', '"Actor(\\"Log\\", alive)"']);
    expect(inspect(log)).to.include('Actor("Log", alive)');
  });

  it("says how to stream from a method, and what to spawn in place of one", async () => {
    const log = await context.actor(jobs.Log, "first");
    await fails(log.each(), DataCloneError, /From an actor, use a channel/);
    const advice = /^An actor's method cannot be spawned/;
    await fails(() => context.spawn(log.all), TypeError, advice);
    await fails(() => context.stream(log.each), TypeError, advice);
    await fails(context.map([1], log.add), TypeError, advice);
    expect(await context.spawn((log) => log.all(), log)).to.deep.equal(["first"]);
    expect(await spawn({ sameThread: true }, log.all)).to.deep.equal(["first"]);
  });

  it("begins one caller's calls in order, also those that bring attachments", async () => {
    const log = await context.actor(jobs.Log, 0);
    const entries = range(2000).map((n) => (n % 500 === 7 ? new Blob([`${n}`]) : n));
    expect(await Promise.all(entries.map((entry) => log.add(entry)))).to.deep.equal(range(2000).map((n) => n + 2));
  });

  it("lets calls that wait overlap", async () => {
    const [log, channel] = [await context.actor(jobs.Log, "first"), new Channel()];
    const taking = log.take(channel);
    await log.add("second");
    await channel.send("third");
    expect(await taking).to.equal(3);
  });

  it("travels to other threads, its own among them, by reference", async () => {
    const [log, channel] = [await context.actor(jobs.Log, "first"), new Channel(1)];
    const addAll = (log, lane) => Promise.all(Array.from({ length: 300 }, (_, n) => log.add([lane, n])));
    await Promise.all([others, others, context, context, context].map((where, lane) => where.spawn(addAll, log, lane)));
    await channel.send({ log });
    const entries = await (await channel.receive()).log.all();
    for (const lane of range(5))
      expect(entries.filter(([from]) => from === lane).map(([, n]) => n)).to.deep.equal(range(300));
  });

  it("outlives the errors of its calls", async () => {
    const log = await context.actor(jobs.Log, "first");
    expect((await fails(log.reject("age"), Invalid)).stack).to.include('in fiber "Log.reject"');
    await fails(log.entries(), TypeError, /"Log" has no method "entries"/);
    await fails(log.add(fails), DataCloneError, /arguments\[0\] is a function/);
    expect(await log.all()).to.deep.equal(["first"]);
  });

  it("says why it cannot be made", async () => {
    await fails(context.actor(jobs.Log, "bad"), Invalid);
    await fails(context.actor(jobs.Missing), TypeError, /exports no function "Missing"/);
    await fails(context.actor(jobs.prefix), TypeError, /takes a class/);
    await fails(context.actor(Invalid), TypeError, /class of a task module.*local "Invalid"/);
  });

  it("keeps its thread from idling out until it is disposed, and the next goes to another", async () => {
    const logs = [await context.actor(jobs.Log), await context.actor(jobs.Log)];
    expect(await logs[0].address()).to.not.equal(await logs[1].address());
    await sleep(60);
    expect(context.stats()).to.include({ threads: 2, live: 0 });
    for (const log of logs) await log[Symbol.asyncDispose]();
    await until(() => context.size === 0);
    await fails(logs[0].all(), ClosedError);
  });

  it("takes no place under fibersPerThread while it is idle", async () => {
    const classic = new Parallel("classic", { max: 1, fibersPerThread: 1, maxQueue: 0 });
    const log = await classic.actor(jobs.Log, "first");
    expect(await classic.spawn((log) => log.all(), log)).to.deep.equal(["first"]);
    await classic.close();
  });

  it("is disposed once, after the calls in flight, and refuses later ones", async () => {
    const [events, channel] = [new Channel(5), new Channel()];
    const log = await context.actor(jobs.Log, "first", events);
    const taking = log.take(channel);
    const disposals = [log[Symbol.asyncDispose](), log[Symbol.asyncDispose]()];
    await fails(log.add("late"), ClosedError, /"Log" has been disposed/);
    expect(events.length).to.equal(0);
    await channel.send("second");
    await Promise.all([taking, ...disposals]);
    await log[Symbol.asyncDispose]();
    expect(await events.receiveMany(5)).to.deep.equal([["first", "second"]]);
  });

  it("gives the error of its dispose method to whoever disposes it", async () => {
    const log = await context.actor(jobs.Log, "fail to dispose");
    await fails(log[Symbol.asyncDispose](), Invalid);
    await fails(log.all(), ClosedError);
  });

  it("is disposed by its context's close, once the fibers that may call it have ended", async () => {
    const [events, gate] = [new Channel(1), new Channel()];
    const log = await context.actor(jobs.Log, "first", events);
    context.spawn(async (log, gate) => log.add(await gate.receive()), log, gate);
    const closing = context.close();
    await fails(log.add("outside"), ClosedError);
    await gate.send("inside");
    await closing;
    expect(events.tryReceive()).to.deep.equal({ value: ["first", "inside"] });
  });

  it("is not disposed by that close while a fiber has left the queue and has yet to start", async () => {
    const events = new Channel(1);
    context.resize({ min: 2 });
    const log = await context.actor(jobs.Log, "first", events);
    // A thread counts a fiber as started with this call, and the one without the actor gets both fibers.
    const holdUpNextStart = () => {
      const { add } = Atomics;
      Atomics.add = (...args) => {
        Atomics.add = add;
        Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 200);
        return add(...args);
      };
    };
    await context.spawn(holdUpNextStart);
    context.spawn((log) => log.add("inside"), log);
    await until(() => context.stats().queued === 0);
    await context.close();
    expect(events.tryReceive()).to.deep.equal({ value: ["first", "inside"] });
  });

  it("is disposed by that close before the older actors, which it may need", async () => {
    const events = new Channel(1);
    const log = await context.actor(jobs.Log, 0, events);
    for (const entry of [3, 2, 1]) await context.actor(jobs.Writer, log, entry);
    await context.close();
    expect(events.tryReceive()).to.deep.equal({ value: [0, 1, 2, 3] });
  });

  it("fails every pending and later call, on every thread, if its thread dies", async () => {
    const [log, started, gate] = [await context.actor(jobs.Log), new WaitGroup(3), new Channel()];
    const pending = [log.take(new Channel(), started)];
    pending.push(others.spawn((log, started) => log.take(new Channel(), started), log, started));
    await until(() => started.count === 1);
    const blocking = log.block(gate, started);
    pending.push(log.exit(), log.add("never begun"));
    const failures = pending.map((call) => fails(call, WorkerDiedError));
    await Promise.all([gate.send(1), blocking, ...failures]);
    await context.spawn(() => "a new thread may have the same slot");
    await fails(log.all(), WorkerDiedError, /"Log" has been lost with its thread.*exit code 3/);
    await fails(
      others.spawn((log) => log.all(), log),
      WorkerDiedError,
    );
    await log[Symbol.asyncDispose]();
  });

  it("tells of a death while it was idle at the next call, even if that only disposes it", async () => {
    const log = await context.actor(jobs.Log);
    await log.crashLater();
    await until(() => `${log}`.includes("died"));
    expect((await fails(log[Symbol.asyncDispose](), WorkerDiedError)).cause).to.be.instanceOf(RangeError);
  });

  it("dies in a forced close", async () => {
    const [log, started] = [await context.actor(jobs.Log), new WaitGroup(1)];
    const failures = [log.block(new Channel(), started), log.all()].map((call) =>
      fails(call, WorkerDiedError, /close/),
    );
    await started.wait();
    await Promise.all([context.close({ timeout: 0 }), ...failures]);
    await fails(log.all(), WorkerDiedError);
  });

  it("frees a caller that is cancelled, and goes on with its call", async () => {
    const [log, channel, started] = [await context.actor(jobs.Log, "first"), new Channel(), new WaitGroup(1)];
    await nursery(async (n) => {
      const taking = fails(log.take(channel, started), CanceledError);
      await started.wait();
      n.cancel();
      await Promise.all([taking, fails(log.add("refused"), CanceledError)]);
    });
    await channel.send("second");
    await until(async () => (await log.all()).join() === "first,second");
  });

  it("makes no unhandled rejection of a call that fails after its caller was cancelled", async () => {
    const main = async (url) => {
      const pool = new Parallel("actors", 1);
      const [log, channel, started] = [await pool.actor(tasks(url).Log), new Channel(), new WaitGroup(1)];
      await nursery((n) => {
        const calls = [log.takeAndReject(channel, started), pool.actor(tasks(url).Log, "bad")];
        n.cancel();
        return Promise.allSettled(calls);
      });
      await channel.send(1);
      await pool.close();
      return pool.stats().failed;
    };
    expect(await resultOf(main, { args: [SERVICE] })).to.equal(2);
  });

  it("does not hold the process, even with a timer, and a call that is stuck is a deadlock", async () => {
    const main = async (url) => {
      const log = await ExecutionContext.default.actor(tasks(url).Log);
      const channel = new Channel();
      const message = await log.take(channel).catch((error) => `${error}`);
      await channel.send(1);
      await log.tick();
      return message;
    };
    expect(await resultOf(main, { args: [SERVICE] })).to.match(
      /^DeadlockError[\s\S]*fiber "Log.take".* waits for receive/,
    );
  });
});
