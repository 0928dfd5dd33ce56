import { expect } from "chai";
import {
  Atomic,
  Channel,
  Concurrent,
  dumpFibers,
  Mutex,
  Parallel,
  Semaphore,
  SharedMap,
  SharedValue,
  WaitGroup,
} from "millrace";
import { resultOf } from "../support/child.js";
import { range, until } from "../support/expect.js";

describe("dumpFibers", () => {
  let context;
  const dump = async () => (await dumpFibers()).filter((fiber) => fiber.context === context.name);
  afterEach(() => context?.close({ timeout: 0 }));
  const spawn = (name, ...call) => {
    const fiber = context.spawn({ name }, ...call);
    fiber.catch(() => {});
    return fiber;
  };

  it("is empty, and starts nothing, in a program without fibers", async () => {
    expect(await resultOf(async () => [await dumpFibers(), runtimeStats().heapBytesUsed])).to.deep.equal([[], 0]);
  });

  it("names the waits for shared data and for permits", async () => {
    context = new Concurrent("dumped");
    const [value, map, semaphore] = [new SharedValue(0), new SharedMap(), new Semaphore(1)];
    semaphore.tryAcquire();
    spawn("watcher", async (value) => await value.changed(value.get()), value);
    for (const name of ["first", "second"]) {
      spawn(name, async (map) => await map.getOrCompute("key", () => new Promise(() => {})), map);
    }
    spawn("limited", async (semaphore) => await semaphore.run(() => {}), semaphore);
    await until(() => context.stats().live === 4);
    expect((await dump()).map(({ waitsFor }) => waitsFor.split("#")[0])).to.deep.equal([
      "a change of SharedValue",
      'the function of getOrCompute("key") on SharedMap',
      'getOrCompute("key") on SharedMap',
      "acquire on Semaphore",
    ]);
  });

  it("says what each fiber waits for, as often as it is asked, and disturbs none", async () => {
    context = new Concurrent("dumped", { fibersPerThread: 40 });
    const [channel, mutex] = [new Channel(), new Mutex()];
    await mutex.lock();
    const locker = spawn("locker", async (mutex) => void (await mutex.lock()), mutex);
    spawn("timer", () => new Promise((resolve) => setTimeout(resolve, 60_000)));
    const receivers = range(38).map(() => spawn(undefined, async (channel) => await channel.receive(), channel));
    const last = spawn("last", () => {});
    await until(() => context.stats().live === 40);
    const [{ id: thread }] = context.stats().perThread;
    for (const fibers of [await dump(), ...(await Promise.all([dump(), dump()]))]) {
      expect(fibers).to.have.length(41);
      expect(fibers[0]).to.include({ id: locker.id, name: "locker", context: "dumped", thread, state: "waiting" });
      expect(fibers[0].waitsFor).to.match(/^lock on Mutex#\d+/);
      expect(fibers[1]).to.include({ name: "timer", state: "waiting", waitsFor: undefined });
      for (const [n, { name, waitsFor }] of fibers.slice(2, 40).entries()) {
        expect([name, /^receive on Channel#\d+\(0\/0, open\)/.test(waitsFor)]).to.deep.equal([receivers[n].name, true]);
      }
      const queued = { id: last.id, name: "last", context: "dumped", thread: undefined, state: "queued" };
      expect(fibers[40]).to.deep.equal({ ...queued, waitsFor: undefined });
    }
    await channel.sendMany(range(38));
    expect(await Promise.all(receivers)).to.deep.equal(range(38));
  });

  it("answers although a thread never yields, and tells which fiber holds it", async () => {
    context = new Concurrent("dumped");
    const started = new WaitGroup(1);
    spawn("parked", () => new Channel().receive());
    spawn(
      "spinning",
      (started) => {
        for (started.done(); ; );
      },
      started,
    );
    await started.wait();
    spawn("behind", () => {});
    expect((await dump()).map(({ name, state }) => `${name} ${state}`)).to.deep.equal([
      "parked waiting",
      "spinning running",
      "behind queued",
    ]);
  });

  it("gets the answer of a thread that blocks", async () => {
    context = new Concurrent("dumped");
    const started = new WaitGroup(1);
    spawn("blocking", (started) => started.done() ?? new Channel().sendSync(1), started);
    await started.wait();
    const [fiber] = await dump();
    expect(fiber.state).to.equal("waiting");
    expect(fiber.waitsFor).to.match(/^send on Channel.*blocking its thread/);
  });

  it("gives each fiber its own name while thousands start and end", async () => {
    context = new Parallel("dumped", 2);
    const stop = new Atomic();
    const churn = async (stop) => {
      while (stop.get() === 0) {
        await Promise.all(Array.from({ length: 50 }, (_, n) => spawn({ name: "x".repeat(n + 1) }, () => {})));
      }
    };
    const churning = spawn("x", churn, stop);
    for (const _ of range(60)) {
      const fibers = await dump();
      expect(fibers.map(({ id }) => id)).to.include(churning.id);
      for (const { name } of fibers) expect(name).to.match(/^x{1,50}$/);
    }
    stop.set(1);
    await churning;
  });
});
