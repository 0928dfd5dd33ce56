import { expect } from "chai";
import { resultOf } from "../support/child.js";

const LONG = { deadline: 120_000 };

describe("shared data", () => {
  it("leaves the heap as it was after a million sets and deletes, while two threads read", async () => {
    const main = async () => {
      const [map, reading, context] = [new SharedMap(), new Atomic(1), new Parallel("readers", { min: 2, max: 2 })];
      const read = (map, reading) => {
        let torn = 0;
        for (let id = 0; reading.get() === 1; id = (id + 7919) % 1e6) torn += (map.get(`user${id}`)?.id ?? id) !== id;
        return torn;
      };
      const round = async (count) => {
        reading.set(1);
        const readers = Promise.all([0, 1].map(() => context.spawn(read, map, reading)));
        for (let id = 0; id < count; id++) map.set(`user${id}`, { id, name: `User ${id}` });
        const size = map.size;
        for (let id = 0; id < count; id++) map.delete(`user${id}`);
        reading.set(0);
        return [size, await readers, map.size];
      };
      // This round interns the code and the records' keys, which stay.
      await round(2000);
      const before = runtimeStats().heapBytesUsed;
      return [await round(1e6), runtimeStats().heapBytesUsed - before];
    };
    const [result, grown] = await resultOf(main, LONG);
    expect(result).to.deep.equal([1e6, [0, 0], 0]);
    // A reader may have got its two handles only in the second round.
    expect(grown).to.be.within(-256, 256);
  });

  for (const name of ["SharedMap", "SharedValue"]) {
    it(`leaves the heap as it was after a million replaced values of a ${name}, under a reader`, async () => {
      const main = async (name) => {
        const shared = name === "SharedMap" ? SharedMap.from([["key", [0, ""]]]) : new SharedValue([0, ""]);
        const set = name === "SharedMap" ? (value) => shared.set("key", value) : (value) => shared.set(value);
        const [context, reading] = [new Concurrent("reader"), new Atomic()];
        const read = async (shared, reading) => {
          globalThis.kept = [shared, reading];
          let torn = 0;
          for (let reads = 0; reading.get() === 1 || reads === 0; reads++) {
            const [id, text] = shared.get("key");
            torn += text !== "x".repeat(id % 3000);
            if (reads % 100 === 0) await new Promise(setImmediate);
          }
          return torn;
        };
        const round = async (count) => {
          reading.set(1);
          const reader = context.spawn(read, shared, reading);
          for (let id = 0; id < count; id++) set([id, "x".repeat(id % 3000)]);
          reading.set(0);
          const torn = await reader;
          set([0, ""]);
          await context.spawn(read, shared, reading);
          return [torn, runtimeStats().heapBytesUsed];
        };
        const [, before] = await round(10);
        const [torn, after] = await round(1e6);
        return [torn, after - before];
      };
      expect(await resultOf(main, { ...LONG, args: [name] })).to.deep.equal([0, 0]);
    });
  }

  it("leaves the heap as it was after a million permits, and as many computed keys", async () => {
    const main = async () => {
      const [semaphore, map] = [new Semaphore(2), new SharedMap()];
      const before = runtimeStats().heapBytesUsed;
      const work = async (first) => {
        for (let key = first; key < 1e6; key += 4) {
          await semaphore.run(() => map.getOrCompute(key >> 1, async () => key));
          map.delete(key >> 1);
        }
      };
      await Promise.all([0, 1, 2, 3].map(work));
      return [semaphore.available, map.size, runtimeStats().heapBytesUsed - before];
    };
    expect(await resultOf(main, LONG)).to.deep.equal([2, 0, 0]);
  });

  for (const name of ["SharedMap", "SharedValue"]) {
    it(`collects each large ${name} that the threads have read and dropped, before the heap is full`, async () => {
      const main = async (name) => {
        const context = new Parallel("readers", { min: 2, max: 2 });
        const part = new Uint8Array(10 ** 6);
        const parts = Array.from({ length: 30 }, (_, id) => [id, part]);
        const whole = new Uint8Array(30 * 10 ** 6);
        let rounds = 0;
        for (; rounds < 100; rounds++) {
          const shared = name === "SharedMap" ? SharedMap.from(parts) : new SharedValue(whole);
          await Promise.all(
            [0, 1, 2, 3].map(() => context.spawn((shared) => sleep(1).then(() => shared.get(0).length), shared)),
          );
        }
        return rounds;
      };
      expect(await resultOf(main, { ...LONG, args: [name] })).to.equal(100);
    });
  }
});
