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
    compare({ numRuns: 120, sizes: [30, 2 * KiB, 100 * KiB], mostBytes: MiB }));

  it("with more bytes of them than it reads ahead", () =>
    compare({ numRuns: 15, sizes: [MiB, 2 * MiB, 4 * MiB], mostBytes: 24 * MiB }));

  it("with more than a small heap holds, and some that are too large for a message", () =>
    compare({
      numRuns: 60,
      sizes: [2 * KiB, 30 * KiB, 60 * KiB, 100 * KiB],
      mostBytes: 6 * MiB,
      settings: { maxHeapBytes: 4 * MiB, maxMessageBytes: 64 * KiB },
    }));
});
