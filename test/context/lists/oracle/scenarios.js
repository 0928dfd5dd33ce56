// A scenario is one call of a list, as plain data. Its positions are thousandths of the list's length.

import fc from "fast-check";
import { FAILURES, RESULTS, VALUES } from "./jobs.js";

export const POOLS = {
  plain: { max: 2 },
  single: { max: 1 },
  classic: { max: 3, fibersPerThread: 1 },
  bounded: { max: 2, fibersPerThread: 2, maxQueue: 1 },
  queueless: { max: 2, maxQueue: 0 },
};

export const BAD_ITEMS = {
  uncopyableItem: (word, size) => ({ before: VALUES.record(word, size), handle: VALUES.handle(word), inner: () => {} }),
  throwingGetter: (word) => ({
    get inner() {
      throw new SyntaxError(`planned ${word}`);
    },
  }),
};

const BULKY = ["text", "bytes", "record"];

const oneOf = (...values) => fc.constantFrom(...values);
const keyOf = (object) => oneOf(...Object.keys(object));
const sometimes = (arbitrary, oneIn) =>
  fc.oneof({ arbitrary: fc.constant(undefined), weight: oneIn - 1 }, { arbitrary, weight: 1 });
const position = fc.oneof(fc.nat(999), oneOf(0, 999));

/**
 * A stretch has like items, which have one of `sizes`, as do their results, and about `mostBytes` in all at most. With
 * `bulky`, each stretch is long, and of values that fill the heap.
 */
export function scenarios({ sizes, mostBytes, bulky }) {
  const size = oneOf(...sizes);
  const pace = oneOf("sync", "sync", "sync", "busy", "microtask", "turn", "sleep");
  const stretch = fc
    .record({
      count: bulky ? oneOf(600) : oneOf(1, 2, 7, 40, 150, 600),
      item: bulky ? oneOf("number", "table", ...BULKY) : oneOf("number", "table", ...Object.keys(VALUES)),
      itemSize: size,
      pace,
      ending: bulky ? oneOf("echo", "reusedBytes", ...BULKY) : keyOf(RESULTS),
      size,
    })
    .map((stretch) => {
      const { count, item, itemSize, pace, ending, size } = stretch;
      // These are slow. Handles also stay until they are collected as garbage, and cut a small heap into pieces.
      const few = pace === "sleep" || pace === "busy" || /handle|shared|blob|moved/.test(item + ending);
      return { ...stretch, count: Math.min(count, few ? 40 : count, Math.ceil(mostBytes / (1 + itemSize + size))) };
    });
  const fault = fc.oneof(
    fc.record({ at: position, item: keyOf(BAD_ITEMS) }),
    fc.record({ at: position, ending: keyOf(FAILURES), pace }),
    fc.record({ at: position, ending: keyOf(FAILURES), pace }),
  );
  return fc.record({
    call: oneOf("map", "mapStream", "mapStream", "forEach", "reduce"),
    pool: keyOf(POOLS),
    stretches: fc.array(stretch, bulky ? { minLength: 1, maxLength: 2 } : { maxLength: 4 }),
    faults: sometimes(fc.array(fault, { minLength: 1, maxLength: 3 }), 2),
    source: oneOf("array", "array", "sync", "slowSync", "async", "slowAsync", "promises"),
    sourceFailsAt: sometimes(position, 8),
    args: sometimes(oneOf(["text"], ["record", "handle"], ["shared", "blob"]), 2),
    settled: fc.boolean(),
    ordered: oneOf(undefined, true, false),
    window: sometimes(oneOf(1, 2, 9, 100, 5000), 2),
    concurrency: sometimes(oneOf(1, 2, 3, 20), 3),
    timeout: sometimes(fc.oneof(fc.constant("ample"), fc.record({ endlessAt: position })), 6),
    abort: sometimes(fc.record({ by: oneOf("nobody", "start", "source", "consumer", "timer"), at: position }), 5),
    onProgress: fc.boolean(),
    consumer: oneOf("quick", "quick", "slow"),
    busyCallerMs: bulky ? oneOf(0, 80, 80) : oneOf(0, 0, 0, 10),
    leavesAt: sometimes(position, 8),
    merge: oneOf("merge", "mergeInPlace", "mergeLater"),
    empty: sometimes(oneOf({ empty: "nothing" }, { empty: undefined }), 2),
  });
}
