import { expect } from "chai";
import { CanceledError, Channel, DataCloneError, SharedValue, TimeoutError, WaitGroup } from "millrace";
import { resultOf } from "../../support/child.js";
import { fails, range } from "../../support/expect.js";
import { useThreads } from "../../support/matrix.js";

const GC = { flags: ["--expose-gc"] };

describe("SharedValue", () => {
  const threads = useThreads(2);

  it("holds a copy of any value, and counts its versions from 0", async () => {
    const original = { list: [1], channel: new Channel(1) };
    const shared = new SharedValue(original);
    original.list.push(2);
    expect([shared.version, shared.get().list, shared.get().channel === original.channel]).to.deep.equal([
      0,
      [1],
      true,
    ]);
    for (const [index, value] of [undefined, null, -0, "text", new Map([[1, 2n]])].entries()) {
      shared.set(value);
      const there = await threads.spawn((shared) => [shared.version, shared.get()], shared);
      expect([there, shared.get()]).to.deep.equal([[index + 1, value], value]);
    }
    expect(String(shared)).to.equal("SharedValue(version 5)");
  });

  it("gives the new value to a thread that never yields, as soon as set has returned", async () => {
    const [shared, asked, answers] = [new SharedValue({ n: 0 }), new Channel(), new Channel()];
    const answer = (shared, asked, answers) => {
      while (asked.receiveSync()) answers.sendSync(shared.get().n);
    };
    const reader = threads.spawn(answer, shared, asked, answers);
    for (const n of range(500)) {
      shared.set({ n });
      await asked.send(true);
      expect(await answers.receive()).to.equal(n);
    }
    await Promise.all([asked.send(false), reader]);
  });

  it("refuses bad input, and keeps its value", async () => {
    const shared = new SharedValue([1]);
    await fails(() => new SharedValue({ check() {} }), DataCloneError, /^value\.check is a function/);
    await fails(() => shared.set(Symbol("a")), DataCloneError, /symbol/);
    await fails(() => shared.update(async () => [2]), TypeError, /must be synchronous/);
    await fails(() => shared.update([2]), TypeError, /must be a function/);
    await fails(() => shared.update((list) => list.push(2) && JSON.parse("{")), SyntaxError);
    await fails(shared.changed({ timeout: 5 }), RangeError, /comes before the options/);
    expect([shared.version, shared.get()]).to.deep.equal([0, [1]]);
  });

  it("builds one copy for each version on a thread, although its handles there are collected", async () => {
    const main = async () => {
      const [context, shared] = [new Concurrent("reader"), new SharedValue({ n: 0 })];
      const read = (shared) => {
        globalThis.seen ??= { copies: new Set(), handles: new WeakSet(), arrivals: 0 };
        if (!seen.handles.has(shared)) seen.arrivals++;
        seen.handles.add(shared);
        return [seen.copies.add(shared.get()).size, seen.arrivals];
      };
      const collect = () => sleep(1).then(() => gc() ?? sleep(1));
      const counts = [];
      for (let call = 0; call < 6; call++) {
        if (call === 3) shared.set({ n: 1 });
        counts.push(await context.spawn(read, shared));
        await context.spawn(collect);
      }
      return [counts.map(([copies]) => copies), counts[5][1] > 2];
    };
    expect(await resultOf(main, GC)).to.deep.equal([[1, 1, 1, 2, 2, 2], true]);
  });

  for (const end of ["replaced", "freed", "freed with the channel that holds it"]) {
    it(`lets go of every thread's copy once it is ${end}`, async () => {
      const main = async (end) => {
        const context = new Concurrent("reader");
        const watch = (shared) => void Object.assign(globalThis, { copy: new WeakRef(shared.get()) });
        const isGone = () => sleep(1).then(() => gc() ?? globalThis.copy.deref() === undefined);
        await context.spawn(isGone).catch(() => {});
        const empty = runtimeStats().heapBytesUsed;
        const held = { shared: new SharedValue({ text: "x".repeat(2 ** 20) }), channel: new Channel(1) };
        if (end.includes("channel")) held.channel.trySend(held.shared);
        await context.spawn(watch, held.shared);
        watch(held.shared);
        const before = [await isGone(), await context.spawn(isGone)];
        if (end === "replaced") held.shared.set(1);
        else held.shared = undefined;
        for (let round = 0; round < 3; round++) await Promise.all([isGone(), context.spawn(isGone)]);
        held.channel = undefined;
        while (!((await isGone()) & (await context.spawn(isGone))));
        return [before, runtimeStats().heapBytesUsed - empty < 2000];
      };
      expect(await resultOf(main, { ...GC, args: [end] })).to.deep.equal([[false, false], true]);
    });
  }

  it("does not keep a program alive, or a thread from idling out, by a copy", async () => {
    const main = async () => {
      const [context, shared] = [new Parallel("reader", { max: 1, idleTimeout: 1 }), new SharedValue([1])];
      await context.spawn((shared) => shared.get(), shared);
      while (context.size > 0) await sleep(1);
      shared.set([2]);
      return [shared.get(), await spawn((shared) => shared.get(), shared), await dumpFibers()];
    };
    expect(await resultOf(main)).to.deep.equal([[2], [2], []]);
  });

  describe("update", () => {
    it("loses no write among threads", async () => {
      const shared = new SharedValue({ n: 0 });
      const count = (shared) => {
        for (let n = 0; n < 3000; n++) shared.update(({ n }) => ({ n: n + 1 }));
      };
      await Promise.all([threads.spawn(count, shared), threads.spawn(count, shared), count(shared)]);
      expect([shared.get(), shared.version]).to.deep.equal([{ n: 9000 }, 9000]);
    });

    it("gives its function a fresh copy each time, and never the one that get gives", () => {
      const shared = new SharedValue(["a"]);
      const own = shared.get();
      const result = shared.update((list) => {
        if (list[0] === "a") shared.set(["b"]);
        list.push("c");
        return list;
      });
      expect([own, result, shared.get(), shared.version]).to.deep.equal([["a"], ["b", "c"], ["b", "c"], 2]);
    });
  });

  describe("changed", () => {
    it("resolves with the current version once that differs, on any thread", async () => {
      const [shared, parked] = [new SharedValue(0), new WaitGroup(1)];
      const there = threads.spawn((shared, parked) => Promise.all([shared.changed(), parked.done()]), shared, parked);
      const here = shared.changed();
      await parked.wait();
      shared.set(0);
      expect([await here, (await there)[0], await shared.changed(0), await shared.changed(7)]).to.deep.equal([
        1, 1, 1, 1,
      ]);
    });

    it("times out, and is cancelled", async () => {
      const [shared, parked, stop] = [new SharedValue(0), new WaitGroup(1), new AbortController()];
      await fails(
        shared.changed(0, { timeout: 1 }),
        TimeoutError,
        /^a change of SharedValue#\d+\(version 0\) timed out/,
      );
      const wait = (shared, parked) => Promise.all([shared.changed(), parked.done()]);
      const fiber = threads.spawn({ signal: stop.signal }, wait, shared, parked);
      const here = shared.changed(undefined, { signal: stop.signal });
      await parked.wait();
      stop.abort(new RangeError("stop"));
      await Promise.all([fails(fiber, CanceledError), fails(here, RangeError)]);
    });
  });

  describe("values", () => {
    it("gives the current value, and then ever newer ones, up to the last", async () => {
      const shared = new SharedValue(0);
      const write = (shared) => {
        for (let n = 1; n <= 5000; n++) shared.set(n);
      };
      const seen = [];
      for await (const value of shared) {
        if (seen.push(value) === 1) threads.spawn(write, shared);
        if (value === 5000) break;
      }
      expect([seen[0], seen.every((value, index) => index === 0 || value > seen[index - 1])]).to.deep.equal([0, true]);
    });

    it("gives two calls of next a version each, and ends those that wait when it is returned", async () => {
      const shared = new SharedValue("a");
      const values = shared.values();
      const steps = range(4).map(() => values.next());
      await steps[0];
      shared.set("b");
      await steps[1];
      await values.return();
      expect((await Promise.all(steps)).map(({ value, done }) => value ?? done)).to.deep.equal(["a", "b", true, true]);
    });

    it("lets the program end with ref: false, and is a deadlock without", async () => {
      const main = async () => {
        const shared = new SharedValue("a");
        const follow = async (options) => {
          for await (const _ of shared.values(options));
        };
        const error = await follow().catch(String);
        follow({ ref: false });
        return error;
      };
      expect(await resultOf(main)).to.match(/^DeadlockError.*waits for a change of SharedValue#\d+/s);
    });
  });
});
