import { AsyncLocalStorage } from "node:async_hooks";
import { expect } from "chai";
import { Channel, ClosedError, nursery, sleep, spawn, WaitGroup } from "millrace";
import { resultOf } from "../../support/child.js";
import { fails, range } from "../../support/expect.js";
import { useThreads } from "../../support/matrix.js";

describe("what the runtime makes for itself", () => {
  it("is freed at its end, even if no thread's garbage is ever collected", async () => {
    const main = async () => {
      const blind = () => {
        FinalizationRegistry.prototype.register = () => {};
      };
      const [context, scheduler, { signal }] = [
        new Concurrent("one"),
        new Scheduler({ workers: 1 }),
        new AbortController(),
      ];
      await Promise.all([blind(), context.spawn(blind), scheduler.schedule(blind)]);
      const jobs = [
        () => nursery({ context, name: "named" }, (n) => void n.spawn(() => {})),
        () => nursery({ context }, (n) => n.spawn((n) => nursery(() => n.signal.aborted), n)),
        () => context.spawn({ signal }, () => {}),
        () => scheduler.schedule({ signal }, () => {}).then(() => scheduler.join()),
      ];
      const levels = [];
      for (const job of jobs) {
        for (let round = 0; round < 20; round++) await Promise.all(Array.from({ length: 30 }, job));
        levels.push(runtimeStats().heapBytesUsed);
      }
      return levels;
    };
    // The scopes of any one kind of job would take 150 KB.
    expect(Math.max(...(await resultOf(main)))).to.be.below(60_000);
  });

  it("includes the handle of a mutex that another thread has unlocked or that nobody can reach, but not of one that is still held", async () => {
    const main = async () => {
      const [locker, carrier] = [new Concurrent("locker"), new Channel(1)];
      const collect = async () => {
        for (let i = 0; i < 4; i++) await sleep(5).then(() => gc());
      };
      const settle = async () => {
        for (let i = 0; i < 2; i++) await Promise.all([locker.spawn(collect), collect()]);
        return runtimeStats().heapBytesUsed;
      };
      const lockMany = (count) => Array.from({ length: count }, () => new Mutex()).filter((mutex) => mutex.tryLock());
      await locker.spawn(lockMany, 1).then(([mutex]) => carrier.send(mutex));
      const before = await settle();
      await locker.spawn(lockMany, 1000).then(async (mutexes) => {
        await locker.spawn(collect);
        for (const mutex of mutexes) mutex.unlock();
      });
      await locker.spawn(() => void Array.from({ length: 100 }, () => new Mutex().tryLock()));
      const grown = (await settle()) - before;
      await locker.close({ timeout: 0 });
      return [grown, await (await carrier.receive()).lock().catch((error) => error.name)];
    };
    const [grown, lockError] = await resultOf(main, { flags: ["--expose-gc"] });
    expect(grown).to.be.below(1000);
    expect(lockError).to.equal("WorkerDiedError");
  });
});

describe("a nursery's handle, after its end", () => {
  const threads = useThreads(1);

  it("still answers, refuses spawns, and travels", async () => {
    let kept;
    await nursery({ context: threads.context, name: "over" }, (n) => {
      kept = n;
      n.cancel();
    });
    const describe = (n) => [n.name, n.canceled, n.signal.aborted, n.fibers(), String(n), n.cancel()];
    const expected = ["over", true, true, [], 'Nursery("over", ended)', undefined];
    expect([describe(kept), await threads.spawn(describe, kept)]).to.deep.equal([expected, expected]);
    await fails(() => kept.spawn(() => {}), ClosedError, /"over" has ended/);
    await fails(
      threads.spawn((n) => n.spawn(() => {}), kept),
      ClosedError,
      /"over" has ended/,
    );
  });

  it("leaves code that outlives it to spawn into the nursery around it, and its waits to go on", async () => {
    const [gate, spawned, results] = [new WaitGroup(1), new WaitGroup(1), new Channel(1)];
    const leaveBehind = (gate, spawned, results) => {
      gate.wait().then(async () => {
        // This many more nurseries make the thread let go of those that have ended.
        for (let i = 0; i < 200; i++) await nursery(() => {});
        spawn({ name: "stray" }, (results) => results.receive(), results);
        spawned.done();
      });
    };
    await nursery({ context: threads.context }, async (outer) => {
      await nursery({ context: threads.context }, (inner) => inner.spawn(leaveBehind, gate, spawned, results));
      gate.done();
      await spawned.wait();
      expect(outer.fibers().map(({ name }) => name)).to.deep.equal(["stray"]);
      await results.send();
    });
  });
});

describe("async context that a fiber enters", () => {
  const threads = useThreads(1);

  it("lasts for that fiber, and reaches no other on its thread", async () => {
    const enter = async (value) => {
      globalThis.store ??= new (process.getBuiltinModule("node:async_hooks").AsyncLocalStorage)();
      const found = store.getStore();
      store.enterWith(value);
      await sleep(1);
      return [found, store.getStore()];
    };
    const expected = range(6).map((value) => [undefined, value]);
    const results = [
      await threads.spawn(enter, 0),
      ...(await Promise.all([1, 2].map((value) => threads.spawn(enter, value)))),
    ];
    await nursery({ context: threads.context }, async (n) => {
      for (const value of [3, 4, 5]) results.push(await n.spawn(enter, value));
    });
    expect(results).to.deep.equal(expected);
  });

  it("is still inherited by a fiber on the spawner's own thread", async () => {
    const store = new AsyncLocalStorage();
    expect(await store.run("spawner", () => spawn({ sameThread: true }, () => store.getStore()))).to.equal("spawner");
    store.disable();
  });
});
