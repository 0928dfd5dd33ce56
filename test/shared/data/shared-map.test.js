import { expect } from "chai";
import {
  Atomic,
  CanceledError,
  Channel,
  Concurrent,
  DataCloneError,
  LimitError,
  SharedMap,
  SharedValue,
  TimeoutError,
  WaitGroup,
  WorkerDiedError,
} from "millrace";
import { resultOf } from "../../support/child.js";
import { fails, range } from "../../support/expect.js";
import { useThreads } from "../../support/matrix.js";

const turn = () => new Promise(setImmediate);
const forever = () => new Promise(() => {});

describe("SharedMap", () => {
  const threads = useThreads(2);

  it("is one table for all threads, and travels as the same handle", async () => {
    const map = SharedMap.from(new Map([["a", { n: 1 }]]));
    const [got, back] = await threads.spawn((map) => [map.get("a"), map.set("b", [2])], map);
    expect([got, back === map, map.get("b"), String(map)]).to.deep.equal([{ n: 1 }, true, [2], "SharedMap(2)"]);
  });

  it("copies a value in and out, and tells undefined from a missing key", () => {
    const value = { list: [1] };
    const map = new SharedMap().set("a", value).set("b", undefined);
    value.list.push(2);
    map.get("a").list.push(3);
    expect([map.get("a"), map.has("b"), map.has("c"), map.size]).to.deep.equal([{ list: [1] }, true, false, 2]);
  });

  it("holds handles, which outlive their makers", async () => {
    const map = new SharedMap();
    const maker = new Concurrent("maker");
    await maker.spawn((map) => void map.set(1, [new Channel(1), new SharedValue(SharedMap.from([["x", 5]]))]), map);
    await maker.close();
    const [channel, inner] = map.get(1);
    await threads.spawn((map) => map.get(1)[0].send("hello"), map);
    expect([await channel.receive(), inner.get().get("x")]).to.deep.equal(["hello", 5]);
  });

  it("runs a value's getters outside its lock, where they may use the map", () => {
    const map = new SharedMap();
    map.set("outer", {
      get size() {
        return map.set("inner", 1).size;
      },
    });
    expect(Object.fromEntries(map)).to.deep.equal({ outer: { size: 1 }, inner: 1 });
  });

  it("refuses bad input, and keeps what it has", async () => {
    const map = SharedMap.from([["a", 1]]);
    for (const key of [undefined, null, true, 1n, {}, Symbol("a"), Object("a")]) {
      for (const method of ["get", "has", "set", "delete", "update", "getOrCompute"]) {
        await fails(() => map[method](key, () => 1), TypeError, /key must be a string or a number/);
      }
    }
    await fails(() => map.set("a".repeat(2 ** 23), 1), LimitError, /8388607 characters/);
    await fails(() => map.set("a", { deep: [() => {}] }), DataCloneError, /^value\.deep\[0\] is a function/);
    await fails(() => map.set("a", new SharedArrayBuffer(1)), DataCloneError, /SharedArrayBuffer/);
    await fails(() => map.update("a", async () => 2), TypeError, /must be synchronous/);
    await fails(() => map.update("a", 2), TypeError, /must be a function/);
    await fails(() => map.getOrCompute("a", 2), TypeError, /must be a function/);
    await fails(() => new SharedMap([["a", 1]]), TypeError, /SharedMap\.from/);
    for (const entries of [undefined, { a: 1 }, ["ab"]]) await fails(() => SharedMap.from(entries), TypeError, /pairs/);
    expect([...map]).to.deep.equal([["a", 1]]);
  });

  it("leaves the common names to a subclass, as SharedValue does", () => {
    const names = Object.fromEntries(["state", "copy", "current", "put", "find", "walk"].map((name) => [name, "mine"]));
    const [map, value] = [new SharedMap(), new SharedValue(1)].map((handle) => Object.assign(handle, names));
    expect([[...map.set("a", 1)], map.get("a"), value.update((n) => n + 1), value.get()]).to.deep.equal([
      [["a", 1]],
      1,
      2,
      2,
    ]);
  });

  it("takes the longest key", () => {
    const key = "ж".repeat(2 ** 23 - 1);
    const map = new SharedMap().set(key, 1);
    expect([map.get(key), [...map.keys()][0] === key]).to.deep.equal([1, true]);
    map.clear();
  });

  it("throws a LimitError in a full heap, keeps every entry, and can be emptied", async () => {
    const main = () => {
      configure({ maxHeapBytes: 2 ** 21 });
      const map = new SharedMap();
      const empty = runtimeStats().heapBytesUsed;
      const failure = (action) => {
        try {
          for (;;) action();
        } catch (error) {
          return error.name;
        }
      };
      const names = [failure(() => map.set(map.size, `v${map.size}`)), failure(() => map.set(0, "x".repeat(2 ** 18)))];
      const [size, whole] = [map.size, [...map].every(([key, value]) => value === `v${key}`)];
      for (let key = 0; key < size; key++) map.delete(key);
      return [names, size > 10_000, whole, runtimeStats().heapBytesUsed - empty];
    };
    expect(await resultOf(main)).to.deep.equal([["LimitError", "LimitError"], true, true, 0]);
  });

  describe("update", () => {
    it("loses no write among threads", async () => {
      const map = new SharedMap();
      const count = (map) => {
        for (let n = 0; n < 6000; n++) map.update(n % 3, (sum = 0) => sum + 1);
      };
      await Promise.all([threads.spawn(count, map), threads.spawn(count, map), count(map)]);
      expect(Object.fromEntries(map)).to.deep.equal({ 0: 6000, 1: 6000, 2: 6000 });
    });

    const BETWEEN = {
      "a set of the same value": [(map) => map.set("a", 1), [1, 1]],
      "a delete": [(map) => map.delete("a"), [1, undefined]],
      "a clear, and a set": [(map) => map.clear() ?? map.set("a", 1), [1, 1]],
      "writes to other keys": [(map) => range(100).map((key) => map.set(key, key).delete(key - 1)), [1]],
    };
    for (const [name, [write, expected]] of Object.entries(BETWEEN)) {
      it(`calls its function ${expected.length === 1 ? "once" : "again"} after ${name}`, () => {
        const [map, given] = [SharedMap.from([["a", 1]]), []];
        const result = map.update("a", (old) => {
          if (given.push(old) === 1) write(map);
          return given.length * 10;
        });
        expect([given, result, map.get("a")]).to.deep.equal([expected, expected.length * 10, expected.length * 10]);
      });
    }

    it("changes nothing if its function throws", async () => {
      const map = SharedMap.from([["a", [1]]]);
      await fails(() => map.update("a", (list) => list.push(2) && JSON.parse("{")), SyntaxError);
      expect(map.get("a")).to.deep.equal([1]);
    });
  });

  describe("getOrCompute", () => {
    it("runs one function for each key, whatever the number of callers and threads", async () => {
      const [map, runs] = [new SharedMap(), new Atomic()];
      const ask = (map, runs) => {
        const compute = async (key) => (await runs.add()) * 0 + key * 2;
        return Promise.all(Array.from({ length: 1500 }, (_, n) => map.getOrCompute(n % 500, compute)));
      };
      const results = await Promise.all([threads.spawn(ask, map, runs), threads.spawn(ask, map, runs), ask(map, runs)]);
      expect([runs.get(), ...results]).to.deep.equal([
        500,
        ...results.map(() => range(1500).map((n) => (n % 500) * 2)),
      ]);
    });

    it("keeps undefined as a value, shows no key while it computes, and holds up no other key", async () => {
      const [map, gate] = [new SharedMap(), new WaitGroup(1)];
      const slow = map.getOrCompute("slow", () => gate.wait());
      expect([await map.getOrCompute("quick", (key) => key), map.has("slow"), map.size]).to.deep.equal([
        "quick",
        false,
        1,
      ]);
      gate.done();
      await slow;
      expect([map.has("slow"), await map.getOrCompute("slow", () => "again")]).to.deep.equal([true, undefined]);
    });

    it("gives the caller that computes a copy too, so that a miss looks like a hit", async () => {
      const [map, made] = [
        new SharedMap(),
        new (class Point {
          x = 1;
        })(),
      ];
      const [miss, hit] = await Promise.all([0, 1].map(() => map.getOrCompute("a", async () => made)));
      expect([miss, hit].map(Object.getPrototypeOf)).to.deep.equal([Object.prototype, Object.prototype]);
      expect([miss, hit, miss === hit]).to.deep.equal([{ x: 1 }, { x: 1 }, false]);
    });

    it("lets the waiters try in turn, and gives each only its own error", async () => {
      const map = new SharedMap();
      const functions = [
        () => Promise.reject(new Error("first")),
        () => JSON.parse("{"),
        () => forever,
        () => 4,
        () => 5,
      ];
      const outcomes = await Promise.allSettled(functions.map((fn) => map.getOrCompute("a", fn)));
      const names = outcomes.map(({ value, reason }) => value ?? reason.name);
      expect(names).to.deep.equal(["Error", "SyntaxError", "DataCloneError", 4, 4]);
    });

    it("gives every caller a value that is set meanwhile, and the waiters at once", async () => {
      const [map, gate] = [new SharedMap(), new WaitGroup(1)];
      const first = map.getOrCompute("a", () => gate.wait().then(() => "stale"));
      const waiter = map.getOrCompute("a", () => "never");
      await turn();
      map.set("a", "fresh");
      expect(await waiter).to.equal("fresh");
      gate.done();
      expect([await first, map.get("a")]).to.deep.equal(["fresh", "fresh"]);
    });

    it("ends a waiter by its time-out or signal, and leaves the computation alone", async () => {
      const [map, gate, stop] = [new SharedMap(), new WaitGroup(1), new AbortController()];
      const first = map.getOrCompute("a", () => gate.wait().then(() => 1));
      const aborted = map.getOrCompute("a", () => 2, { signal: stop.signal });
      await fails(
        map.getOrCompute("a", () => 3, { timeout: 1 }),
        TimeoutError,
        /^getOrCompute\("a"\) on SharedMap#\d+/,
      );
      stop.abort(new RangeError("stop"));
      await fails(aborted, RangeError);
      gate.done();
      expect(await first).to.equal(1);
      await fails(
        map.getOrCompute("a", () => 4, { signal: stop.signal }),
        RangeError,
      );
    });

    it("passes the key on when its caller times out, and drops what its function gives later", async () => {
      const [map, gate] = [new SharedMap(), new WaitGroup(1)];
      const late = [() => "late", () => JSON.parse("{")].map((end) => gate.wait().then(end));
      for (const [key, promise] of late.entries()) {
        await fails(
          map.getOrCompute(key, () => promise, { timeout: 1 }),
          TimeoutError,
          /the function of getOrCompute/,
        );
      }
      gate.done();
      await late[0];
      await turn();
      expect([map.size, await map.getOrCompute(0, () => "next")]).to.deep.equal([0, "next"]);
    });

    const ENDS = {
      "is cancelled": [({ stop }) => stop.abort(), CanceledError],
      "loses its thread": [({ context }) => context.spawn(() => process.exit(1)).catch(() => {}), WorkerDiedError],
    };
    for (const [name, [end, type]] of Object.entries(ENDS)) {
      it(`passes the key on when the fiber that computes it ${name}`, async () => {
        const [map, began, stop, context] = [
          new SharedMap(),
          new WaitGroup(1),
          new AbortController(),
          new Concurrent("first"),
        ];
        const compute = (map, began) => map.getOrCompute("a", () => new Promise(() => began.done()));
        const first = fails(context.spawn({ signal: stop.signal }, compute, map, began), type);
        await began.wait();
        const next = map.getOrCompute("a", () => "mine");
        end({ stop, context });
        expect(await next).to.equal("mine");
        await first;
        await context.close();
      });
    }

    it("passes the key on when a thread that computes it outside any fiber ends in good order", async () => {
      const [map, began, context] = [new SharedMap(), new WaitGroup(1), new Concurrent("first")];
      await context.spawn(
        (map, began) => void map.getOrCompute("a", () => new Promise(() => began.done())),
        map,
        began,
      );
      await began.wait();
      const next = map.getOrCompute("a", () => "mine");
      await context.close();
      expect(await next).to.equal("mine");
    });

    it("reports a function that asks for its own key as a deadlock", async () => {
      const main = () => {
        const map = new SharedMap();
        return map.getOrCompute("a", () => map.getOrCompute("a", () => 1)).catch(String);
      };
      expect(await resultOf(main)).to.match(/^DeadlockError.*waits for getOrCompute\("a"\) on SharedMap#\d+\(0\)/s);
    });
  });
});
