// Prints the table "Growth with size" of docs/benchmarks.md, which sets some work beside ten times as much of it.
// Every result is checked once the clock has stopped.

import { strictEqual } from "node:assert";
import { Channel, select } from "millrace";
import { time } from "../dist/bench/report/format.js";
import { FIBER_WORK } from "./growth-fibers.js";

const RUNS = 7;

/** Each work takes a scale and gives what to time, and what that must return. */
const WORK = {
  "A select that parks on 1,000 channels": (scale) => {
    const channels = Array.from({ length: 1000 * scale }, () => new Channel());
    const run = async () => {
      const selected = select(channels);
      await channels.at(-1).send(1);
      return (await selected).key;
    };
    return { run, expected: channels.length - 1 };
  },
  "A `Uint8Array` of 6.4 MiB": (scale) => {
    const bytes = new Uint8Array(Math.round(6.4 * 2 ** 20 * scale)).fill(7);
    return { run: async () => (await carried([bytes]))[0].at(-1), expected: 7 };
  },
  "100,000 small objects, queued at once": (scale) => {
    const objects = Array.from({ length: 100_000 * scale }, (_, id) => ({ id, name: "mill" }));
    return { run: async () => (await carried(objects)).at(-1).id, expected: objects.length - 1 };
  },
  "A value nested 10,000 deep": (scale) => {
    let value = { depth: 1 };
    while (value.depth < 10_000 * scale) value = { depth: value.depth + 1, inner: value };
    return { run: async () => (await carried([value]))[0].depth, expected: value.depth };
  },
};

/** Sends all the values through one channel, and only then receives them. */
async function carried(values) {
  const channel = new Channel(Infinity);
  for (const value of values) channel.trySend(value);
  return values.map(() => channel.tryReceive().value);
}

/** Times the work, from `from` if it waits for a moment of its own. Work that can be done only once has a `cleanUp`. */
async function best(prepare, scale) {
  let least = Infinity;
  let work;
  for (let count = 0; count < RUNS; count++) {
    if (work === undefined || work.cleanUp) work = await prepare(scale);
    const start = work.from ?? performance.now();
    const result = await work.run();
    least = Math.min(least, performance.now() - start);
    strictEqual(result, work.expected);
    await work.cleanUp?.();
  }
  return time(least * 1e6);
}

// An argument keeps only the rows whose names hold it.
const rows = Object.entries({ ...WORK, ...FIBER_WORK }).filter(([name]) => name.includes(process.argv[2] ?? ""));
console.log("| Work | Usual size | Ten times that |\n| --- | --- | --- |");
for (const [name, prepare] of rows) {
  // The large one goes first, so that neither is measured in code that V8 has yet to compile.
  const large = await best(prepare, 10);
  console.log(`| ${name} | ${await best(prepare, 1)} | ${large} |`);
}
