// These programs run one list again and again. Each time, a thread dies at the first step of the engine's that no thread
// has died at yet, until there is none left. They need a process of their own, with `gc`.

import { expect } from "chai";
import { Parallel, runtimeStats, sleep, tasks } from "millrace";
import { drain, range, until } from "../../support/expect.js";
import { setTrap } from "../../support/trap.js";

const here = tasks(import.meta.url);

/** With this many, a batch has several items. */
const LENGTH = 40;
/** The code of the functions stays interned. */
const RESIDUE_BYTES = 2048;
/** A death between counting a reference and recording its holder leaks that one object. */
const LEAK_BYTES = 64;

const FIBER_FRAME = /at (ListWorker\.|Run\.|handInPart)/;
const CALLER_FRAME = /at (ThreadWork|Crew|Packer|Collector)\./;

const shared = (Type, length) => new Type(new SharedArrayBuffer(length * Type.BYTES_PER_ELEMENT));

/** `places` marks the hashes of those that a thread has died at. While `armed` is 1, one more may die. */
const createGraves = () => ({ places: shared(Uint8Array, 1 << 16), armed: shared(Int32Array, 1) });

const hashOf = (text) => [...text].reduce((hash, letter) => (hash * 31 + letter.charCodeAt(0)) % 65_521, 0);

/** A place is a store, with the calls that lead to it from the innermost frame that matches `pattern`. */
export function arm({ places, armed }, pattern) {
  setTrap(() => {
    if (armed[0] === 0) return false;
    Error.stackTraceLimit = 12;
    const frames = new Error().stack.split("\n").filter((frame) => frame.includes("millrace-worker"));
    const own = frames.findIndex((frame) => pattern.test(frame));
    if (own < 0) return false;
    const place = hashOf(frames.slice(0, own + 1).join());
    if (places[place] === 1 || Atomics.exchange(armed, 0, 0) === 0) return false;
    places[place] = 1;
    return true;
  });
}

const resultAt = (index) => (index % 2 ? [index] : index);

export function convert(item, index, runs) {
  runs[index]++;
  return index % 20 === 3 ? sleep(0).then(() => resultAt(item)) : resultAt(item);
}

export const merge = (a, b) => [a, b].flat();

/** Gives the `values` of a call, and its `error` if it threw one. */
function callList(pool, call, runs, options) {
  const all = { ...options, args: [runs] };
  if (call === "mapStream") return drain(pool.mapStream(range(LENGTH), here.convert, all));
  const functions = call === "reduce" ? [here.convert, here.merge] : [here.convert];
  return pool[call](range(LENGTH), ...functions, all).then(
    (values = []) => ({ values }),
    (error) => ({ values: [], error }),
  );
}

export async function callAsFiber(...args) {
  await callList(...args);
}

function checkOutcome(call, { settled }, { values, error }, runs) {
  if (error !== undefined) expect([error.name, settled], error.stack).to.deep.equal(["WorkerDiedError", undefined]);
  else if (call !== "forEach") expect(values).to.have.length(LENGTH);
  if (settled) {
    const lost = range(LENGTH).filter((index) => values[index].status === "rejected");
    expect(lost, "the items that one death has cost").to.have.length.below(2);
    for (const [index, { value, reason }] of values.entries()) {
      if (lost.includes(index)) expect(reason.message).to.match(new RegExp(`\\(for item ${index}\\)$`));
      else expect([value, runs[index]]).to.deep.equal([resultAt(index), 1]);
    }
    return;
  }
  if (error === undefined) expect([...runs]).to.deep.equal(Array(LENGTH).fill(1));
  if (call === "reduce") expect(values.sort((a, b) => a - b)).to.deep.equal(range(values.length));
  else expect(values).to.deep.equal(range(values.length).map(resultAt));
}

/** Repeats `attempt` until no thread dies in it, and gives the number of deaths. Then it closes the `pools`. */
async function untilSurvived({ armed }, pools, attempt) {
  const before = runtimeStats().heapBytesUsed;
  let deaths = -1;
  do {
    deaths++;
    armed[0] = 1;
    const runs = shared(Uint8Array, LENGTH);
    await attempt(runs);
    await until(() => runtimeStats().fibers === 0);
    expect(Math.max(...runs), "the runs of one item").to.be.below(2);
  } while (Atomics.exchange(armed, 0, 0) === 0);
  await Promise.all(pools.map((pool) => pool.close()));
  await until(() => {
    globalThis.gc();
    return runtimeStats().heapBytesUsed <= before + RESIDUE_BYTES + deaths * LEAK_BYTES;
  });
  return deaths;
}

export function killFibers(call, options, poolOptions) {
  const graves = createGraves();
  const pool = new Parallel("mortal", { ...poolOptions, setup: here.arm, setupArgs: [graves, FIBER_FRAME] });
  return untilSurvived(graves, [pool], async (runs) => {
    checkOutcome(call, options, await callList(pool, call, runs, options), runs);
  });
}

export function killCallers(call, options, poolOptions) {
  const graves = createGraves();
  const pool = new Parallel("items", poolOptions);
  const callers = new Parallel("mortal", { max: 1, setup: here.arm, setupArgs: [graves, CALLER_FRAME] });
  return untilSurvived(graves, [callers, pool], async (runs) => {
    const error = await callers.spawn(here.callAsFiber, pool, call, runs, options).catch((error) => error);
    if (error !== undefined) expect(error.name, error.stack).to.equal("WorkerDiedError");
  });
}
