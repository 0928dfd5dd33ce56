// These run on the threads of both the list and its oracle. What an item does is written in a script in shared memory,
// and not in the item, so an item may be any value.

import { createHash } from "node:crypto";
import { Atomic, Channel, sleep, withTransfer } from "millrace";

export const MOST_ITEMS = 4096;

/** Returns the shared memory of one side. The script has three words for each item: its pace, its ending and a size. */
export function createBoard() {
  const words = (length) => new Int32Array(new SharedArrayBuffer(4 * length));
  return { script: words(3 * MOST_ITEMS), runs: words(MOST_ITEMS), running: words(1), peak: words(1) };
}

let board;

export function setUp(given) {
  board = given;
}

const hashOf = (data) => createHash("sha1").update(data).digest().readInt32LE();

/** Returns a short text that differs for values that differ. */
export function print(value) {
  if (typeof value === "string") return value.length > 40 ? `text ${value.length} ${hashOf(value)}` : `"${value}"`;
  if (typeof value !== "object" || value === null) return `${typeof value} ${Object.is(value, -0) ? "-0" : value}`;
  if (value instanceof Atomic) return `Atomic ${value.get()}`;
  if (value instanceof Channel) return `Channel ${value.capacity}`;
  if (value instanceof Blob) return `Blob ${value.size}`;
  const { name } = value.constructor;
  if (ArrayBuffer.isView(value)) return `${name} in ${value.buffer.constructor.name} ${value.length} ${hashOf(value)}`;
  const entries = value instanceof Map ? [...value] : Object.entries(value);
  return `${name} {${entries.map(([key, inner]) => `${key}: ${print(inner)}`).join(", ")}}`;
}

const sharedWith = (word) => new Int32Array(new SharedArrayBuffer(8)).fill(word);

function bytesWith(word, size) {
  const bytes = new Uint8Array(4 + size).fill(word);
  new DataView(bytes.buffer).setInt32(0, word);
  return bytes;
}

/** Each makes an item or a result from a word, which sets it apart from the others, and a size in bytes. */
export const VALUES = {
  number: (word) => word,
  oddity: (word) => [undefined, null, true, -0, Number.NaN, word / 3, BigInt(word), ""][word & 7],
  text: (word, size) => `${word}`.padEnd(size, word & 1 ? "x" : "y"),
  bytes: bytesWith,
  record: (word, size) => ({ word, [`key${word & 3}`]: [new Map([["bytes", bytesWith(word, size)]])] }),
  handle: (word) => ({ atomic: new Atomic(word), channel: new Channel(word & 7) }),
  shared: (word, size) => [sharedWith(word), "x".repeat(size)],
  blob: (word) => new Blob(["x".repeat(word & 255)]),
};

const scratch = { bytes: new Map(), object: { words: [] } };

export const RESULTS = {
  ...VALUES,
  echo: (_word, _size, item) => item,
  reusedBytes(word, size) {
    if (!scratch.bytes.has(size)) scratch.bytes.set(size, new Int32Array(1 + (size >> 2)));
    return scratch.bytes.get(size).fill(word);
  },
  reusedObject(word) {
    scratch.object.words[0] = word;
    return scratch.object;
  },
  moved(word, size) {
    const bytes = bytesWith(word, size);
    return withTransfer({ bytes }, [bytes.buffer]);
  },
};

const raise = (thrown) => {
  throw thrown;
};

export const FAILURES = {
  error: (word) => raise(Object.assign(new RangeError(`planned ${word}`, { cause: word }), { code: "PLANNED" })),
  thrownText: (word) => raise(`planned ${word}`),
  thrownObject: (word) => raise({ word }),
  thrownUndefined: () => raise(undefined),
  uncopyableResult: (word, size) => ({ before: bytesWith(word, size), atomic: new Atomic(), inner: [() => {}] }),
  symbol: () => Symbol("result"),
};

export const ENDINGS = Object.keys({ ...RESULTS, ...FAILURES });
const ENDERS = Object.values({ ...RESULTS, ...FAILURES });

/** An item of each pace waits for what this gives, if that is anything. */
const WAITS = {
  sync() {},
  busy() {
    for (const end = performance.now() + 0.3; performance.now() < end; );
  },
  microtask: () => Promise.resolve(),
  turn: () => new Promise(setImmediate),
  sleep: (index) => sleep(index % 3),
  endless: () => sleep(600_000),
};

export const PACES = Object.keys(WAITS);

export function job(item, index, ...args) {
  const { script, runs, running, peak } = board;
  const [pace, ending, size] = script.subarray(3 * index);
  Atomics.add(runs, index, 1);
  const now = Atomics.add(running, 0, 1) + 1;
  for (let most = 0; most < now; ) most = Math.max(most, Atomics.compareExchange(peak, 0, most, now));
  const leave = () => Atomics.sub(running, 0, 1);
  const end = () => ENDERS[ending](hashOf(print([item, index, args])), size, item);
  const wait = WAITS[PACES[pace]](index);
  if (wait === undefined) {
    leave();
    return end();
  }
  return wait.finally(leave).then(end);
}

/** `forEach` keeps no results, so its oracle must not fail to copy one. */
export async function jobForEffect(...args) {
  await job(...args);
}

/** Returns a hash of each result that has gone into a part of a `reduce`. */
export const hashesIn = (part) => part?.hashes ?? [hashOf(print(part))];

export const merge = (a, b) => ({ hashes: [...hashesIn(a), ...hashesIn(b)] });

export function mergeInPlace(a, b) {
  if (a?.hashes === undefined) return merge(a, b);
  a.hashes.push(...hashesIn(b));
  return a;
}

export async function mergeLater(a, b) {
  await new Promise(setImmediate);
  return mergeInPlace(a, b);
}

export function collectGarbage() {
  globalThis.gc();
  // Newer versions of V8 may keep all the items of a list through that one. Older ones make this a minor collection.
  globalThis.gc({ type: "major", execution: "sync", flavor: "last-resort" });
}

/** Collects garbage on this thread, and holds it until `arrived` has counted up to `count`. */
export function collectTogether(arrived, count) {
  collectGarbage();
  arrived.add(1);
  while (arrived.get() < count) Atomics.wait(board.peak, 0, board.peak[0], 1);
}
