// These are the parts of the rows about lists that are the same for millrace and for its rivals.

import { type Contender, nanosecondsSince } from "../contenders/contender.js";
import type { Work } from "../plan/work.js";
import { compute } from "../programs/jobs.js";
import {
  arrayLengthOf,
  digestOf,
  LIMIT,
  numberOf,
  PASSES,
  readingsFileOf,
  slowEffortOf,
  unevenLists,
} from "./inputs.js";
import { type Summaries, windowAt } from "./jobs.js";

export type Driver = Omit<Contender, "close">;

type Results = Promise<number[]> | AsyncIterable<number>;

/** Counts the results that are right and in their place. */
async function countRight(results: Results, expected: (index: number) => number): Promise<number> {
  let [index, right] = [0, 0];
  if (Symbol.asyncIterator in results) {
    for await (const result of results) if (result === expected(index++)) right++;
  } else {
    for (const all = await results; index < all.length; index++) if (all[index] === expected(index)) right++;
  }
  return right;
}

/** Has the numbers from 0 up doubled. Their array is made before the clock starts. */
export function trivialItems(doubleAll: (items: number[]) => Results): Driver {
  let items: number[];
  return {
    stage(count) {
      items = Array.from({ length: count }, (_, index) => index);
    },
    run: async () => ({ checksum: await countRight(doubleAll(items), (index) => 2 * index) }),
  };
}

/** Runs one list for each place of the slow items. Its cost is the longest time, and its checksum the worst. */
export function slowItems(exertAll: (efforts: number[]) => Results): Driver {
  let lists: number[][];
  let computed: number;
  return {
    stage(count) {
      lists = unevenLists(count);
      computed = compute(slowEffortOf(count));
    },
    async run(count) {
      let [checksum, cost] = [count, 0];
      for (const efforts of lists) {
        const start = performance.now();
        const right = await countRight(exertAll(efforts), (index) => (efforts[index] === 0 ? index : computed ^ index));
        [checksum, cost] = [Math.min(checksum, right), Math.max(cost, nanosecondsSince(start))];
      }
      return { checksum, cost };
    },
  };
}

/** Has a file summarised, which ../measure/files.ts has written. */
export function aggregation(work: Work, summariseAll: (path: string) => Promise<Summaries>): Driver {
  return { run: async () => ({ checksum: digestOf(await summariseAll(readingsFileOf(work))) }) };
}

function sharedNumbers(count: number): Float64Array {
  const numbers = new Float64Array(new SharedArrayBuffer(8 * arrayLengthOf(count)));
  for (let index = 0; index < numbers.length; index++) numbers[index] = numberOf(index);
  return numbers;
}

/** Has one shared array smoothed into another. Each pass has a gain of its own, so none can stand in for the last. */
export function smoothing(smoothAll: (from: Float64Array, to: Float64Array, gain: number) => Promise<unknown>): Driver {
  let from: Float64Array;
  let to: Float64Array;
  return {
    stage(count) {
      [from, to] = [sharedNumbers(count), sharedNumbers(count)];
    },
    async run() {
      let checksum = 0;
      for (let gain = 1; gain <= PASSES; gain++) {
        await smoothAll(from, to, gain);
        if (to.at(-1) === gain * windowAt(from, from.length - 1)) checksum += to.length;
      }
      return { checksum };
    },
    verify() {
      const wrong = to.findIndex((value, at) => value !== PASSES * windowAt(from, at));
      if (wrong >= 0) throw new Error(`number ${wrong} was not smoothed`);
    },
  };
}

function joined(parts: Float64Array[]): Float64Array {
  const whole = new Float64Array(parts.reduce((length, part) => length + part.length, 0));
  let offset = 0;
  for (const part of parts) {
    whole.set(part, offset);
    offset += part.length;
  }
  return whole;
}

/** Has a shared array filtered in parts, and joins those into one array, still under the clock. */
export function filtering(filterAll: (numbers: Float64Array, limit: number) => Promise<Float64Array[]>): Driver {
  let numbers: Float64Array;
  let kept: Float64Array;
  return {
    stage(count) {
      numbers = sharedNumbers(count);
    },
    async run() {
      let checksum = 0;
      for (let pass = 0; pass < PASSES; pass++) {
        kept = joined(await filterAll(numbers, LIMIT));
        checksum += kept.length;
      }
      return { checksum };
    },
    verify() {
      for (let index = 0, next = 0; index < numbers.length; index++) {
        if (numbers[index] > LIMIT && kept[next++] !== numbers[index]) throw new Error(`number ${index} was not kept`);
      }
    },
  };
}
