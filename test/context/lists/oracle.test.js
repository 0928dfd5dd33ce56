import { expect } from "chai";
import { resultOf } from "../../support/child.js";

const KiB = 2 ** 10;
const MiB = 2 ** 20;

/** To search further, set `LISTS_SEED` to any whole number. */
const seed = Number(process.env.LISTS_SEED ?? 1);

const compare = (options) =>
  resultOf(async (url, options) => (await import(url)).compare(options), {
    args: [new URL("./oracle/compare.js", import.meta.url), { seed, ...options }],
    flags: ["--expose-gc"],
    deadline: 28_000,
  });

describe("a list gives what one spawn for each item gives", () => {
  it("with items and results of up to 100 KiB", () =>
    compare({ numRuns: 80, sizes: [0, 0, 0, 30, 2 * KiB, 100 * KiB], mostBytes: MiB }));

  it("with more bytes of them than it reads ahead", () =>
    compare({ numRuns: 8, sizes: [0, MiB, 4 * MiB], mostBytes: 24 * MiB, bulky: true }));

  it("with some that are too large for a message", () =>
    compare({
      numRuns: 30,
      sizes: [0, 0, 2 * KiB, 60 * KiB, 100 * KiB],
      mostBytes: MiB,
      settings: { maxMessageBytes: 64 * KiB },
    }));

  it("with several times as many bytes as the heap holds", () =>
    compare({
      numRuns: 8,
      sizes: [0, 10 * KiB, 30 * KiB, 60 * KiB],
      mostBytes: 20 * MiB,
      bulky: true,
      settings: { maxHeapBytes: 8 * MiB, maxMessageBytes: 64 * KiB },
    }));

  it("with results that would flood the heap while their caller is busy", () => {
    const stretch = { count: 300, item: "number", itemSize: 0, pace: "sync", ending: "bytes", size: 60 * KiB };
    return compare({
      numRuns: 1,
      only: { call: "map", pool: "plain", source: "array", stretches: [stretch], busyCallerMs: 150 },
      settings: { maxHeapBytes: 4 * MiB },
    });
  });

  it("when the first of two errors is undefined", () => {
    const stretch = { count: 2, item: "number", itemSize: 0, pace: "sleep", ending: "thrownUndefined", size: 0 };
    const faults = [{ at: 999, item: "throwingGetter" }];
    return compare({
      numRuns: 1,
      only: { call: "mapStream", pool: "plain", source: "array", stretches: [stretch], faults, busyCallerMs: 0 },
    });
  });

  it("when most of what the heap has free is in pieces too small for an item", async () => {
    const lengths = await resultOf(async () => {
      configure({ maxHeapBytes: 16 * 2 ** 20 });
      // Each of these spoils a piece of 64 KiB, of which the heap has 256.
      const item = new Uint8Array(33 * 1024);
      const hoard = new Channel(240);
      while (hoard.trySend(item));
      const pool = new Parallel("echo", { max: 2 });
      const echo = (item) => sleep(2).then(() => item);
      const items = Array.from({ length: 30 }, () => item.slice());
      const spawned = [];
      for (const each of items) spawned.push(await pool.spawn(echo, each));
      const mapped = await pool.map(items, echo);
      hoard.close();
      return [spawned.length, mapped.length];
    });
    expect(lengths).to.deep.equal([30, 30]);
  });
});
