// The part of the stress test that calls `map`, `mapStream`, `forEach` and `reduce`. The caller's thread may be killed
// halfway, and so may those that run the items. In the fragile context, it is the items that doom their own threads.

import { threadId } from "node:worker_threads";
import { Parallel, sleep, tasks } from "millrace";
import { setTrap } from "../support/trap.js";
import { Count, note, shared } from "./ledger.js";
import { tolerate } from "./random.js";

const here = tasks(import.meta.url);

const THREADS = 2;
const THREAD_IDS = 1 << 16;
/** A doomed thread makes a random number of atomic stores, below this. */
const MOST_STEPS = 60;

/** Returns a context that serves many rounds. `doomed` marks its threads that are to die, and `deaths` counts those. */
export function createFragile() {
  // A doomed thread may last until it has no fiber, and the main thread is told of such a death.
  process.on("unhandledRejection", (error) => {
    if (error?.name !== "WorkerDiedError" || !error.message.includes('"fragile"')) throw error;
  });
  const context = new Parallel("fragile", { min: THREADS, max: THREADS, fibersPerThread: 1 });
  return { context, doomed: shared(Uint8Array, THREAD_IDS), deaths: shared(Int32Array, 1) };
}

/** Every part of a result follows from its index, so one that is torn or out of place shows. */
const resultAt = (index) => (index % 3 ? index : `${index} `.repeat(1 + (index % 5 ? index % 40 : 500)));

function begin({ runs, threads, fatal, steps, doomed, deaths }, index) {
  Atomics.add(runs, index, 1);
  threads[index] = threadId;
  if (index !== fatal || doomed[threadId % THREAD_IDS]) return;
  doomed[threadId % THREAD_IDS] = 1;
  Atomics.add(deaths, 0, 1);
  let left = steps;
  setTrap(() => left-- === 0);
}

export function convert(item, index, plan = item) {
  begin(plan, index);
  const end = () => {
    if (index === plan.failing) throw new SyntaxError("planned");
    return plan.call === "reduce" ? [index] : resultAt(index);
  };
  return index % plan.waitsEvery === 1 ? sleep(index % 3).then(end) : end();
}

export const merge = (a, b) => a.concat(b);

export const mergeLater = (a, b) => new Promise((resolve) => setImmediate(resolve, a.concat(b)));

function planOf(random, fragile) {
  const call = ["map", "mapStream", "forEach", "reduce"][random(4)];
  const length = 1 + random(random(3) === 0 ? 400 : 20);
  return {
    call,
    length,
    settled: call.startsWith("map") && random(3) > 0,
    ordered: call === "map" || random(3) > 0,
    failing: random(6 * length),
    waitsEvery: 2 + random(length),
    fatal: fragile ? random(2 * length) : -1,
    steps: random(MOST_STEPS),
    runs: shared(Uint8Array, length),
    threads: shared(Int32Array, length),
    doomed: fragile?.doomed,
    deaths: fragile?.deaths,
  };
}

async function* slowly(items) {
  for (const [index, item] of items.entries()) {
    if (index % 50 === 7) await new Promise((resolve) => setTimeout(resolve, 1));
    yield item;
  }
}

/** Makes the call, and adds what it gives to `results`. */
async function callList(context, plan, random, results) {
  const { call, length, settled, ordered } = plan;
  // The plan travels in the items, or else as a further argument.
  const args = random(2) ? [plan] : [];
  const items = Array(length).fill(args.length > 0 ? 0 : plan);
  const source = call === "map" || random(2) ? items : slowly(items);
  const options = {
    args,
    concurrency: random(4) === 0 ? 1 + random(4) : undefined,
    timeout: length < 20 && random(8) === 0 ? 600_000 : undefined,
  };
  if (call === "map") results.push(...(await context.map(source, here.convert, { ...options, settled })));
  else if (call === "forEach") await context.forEach(source, here.convert, options);
  else if (call === "reduce") {
    results.push(...(await context.reduce(source, here.convert, random(2) ? here.merge : here.mergeLater, options)));
  } else {
    const window = random(2) ? 1 + random(16) : undefined;
    const stream = context.mapStream(source, here.convert, { ...options, settled, ordered, window });
    for await (const result of stream) results.push(result);
  }
}

/** Throws unless each result is that of an item which ran, and comes once, in its place. Returns the failures. */
function checkResults({ call, settled, ordered, failing, runs }, results) {
  const seen = new Set();
  const failures = [];
  for (const [place, result] of results.entries()) {
    if (settled && result.status === "rejected") {
      failures.push({ place, error: result.reason });
      continue;
    }
    const value = settled ? result.value : result;
    const index = Number.parseInt(value, 10);
    const right = call === "reduce" ? value === index : value === resultAt(index) && (!ordered || index === place);
    if (!right || seen.has(index) || index === failing || runs[index] !== 1) {
      throw new Error(`result ${place} of a ${call} is "${value}", and that item ran ${runs[index]} times`);
    }
    seen.add(index);
  }
  return failures;
}

/** A thread of the fragile context has one item at a time, so its death may cost just that one, which it must name. */
function checkLosses({ ordered, runs, threads, doomed }, failures, deaths) {
  const lost = failures.filter(({ error }) => error.name === "WorkerDiedError");
  if (lost.length > deaths) throw new Error(`${deaths} deaths have cost ${lost.length} items`);
  const dead = new Set();
  for (const { place, error } of lost) {
    const index = Number(/\(for item (\d+)\)$/.exec(error.message)?.[1] ?? (ordered ? place : -1));
    if (ordered && index !== place) throw new Error(`item ${place} has the error of another`, { cause: error });
    // The thread may have died on its way to the item.
    if (!runs[index]) continue;
    if (!doomed[threads[index] % THREAD_IDS] || dead.has(threads[index])) {
      throw new Error(`item ${index} was not in progress on a thread that died`, { cause: error });
    }
    dead.add(threads[index]);
  }
  return lost.length;
}

/** Runs one list in a context, which is that of `fragile` if that is given. */
export async function runList(context, random, ledger, fragile) {
  const plan = planOf(random, fragile);
  const { call, length, settled, failing, runs } = plan;
  const deathsBefore = fragile && Atomics.load(fragile.deaths, 0);
  const results = [];
  const errors = await callList(context, plan, random, results).then(
    () => [],
    (error) => [error, ...(error.suppressed ?? [])],
  );
  const failures = checkResults(plan, results);
  for (const error of [...errors, ...failures.map(({ error }) => error)]) {
    if (error.message !== "planned") tolerate(error);
  }
  if (runs.some((times) => times > 1)) throw new Error(`a ${call} ran item ${runs.findIndex((n) => n > 1)} twice`);
  const died = errors.find(({ name }) => name === "WorkerDiedError");
  if (died) note(ledger, Count.LISTS_DIED);
  if (died && settled && fragile) throw new Error(`a death has failed a whole ${call} with settled`, { cause: died });
  if (errors.length > 0) return;

  const count = call === "forEach" ? runs.filter(Boolean).length : results.length;
  if (count !== length || (failing < length && failures.length === 0)) {
    throw new Error(`a ${call} ended cleanly after ${count} of ${length} items, of which item ${failing} was to fail`);
  }
  note(ledger, call === "reduce" ? Count.REDUCED : Count.LISTS_WHOLE);
  if (!fragile) return;
  // Each thread may have been doomed before this list began.
  const deaths = Atomics.load(fragile.deaths, 0) - deathsBefore + THREADS;
  note(ledger, Count.ITEMS_DIED, checkLosses(plan, failures, deaths));
}

/** Resolves once the fibers of all lists have ended, even of those whose callers have died. */
export async function auditLists({ context }) {
  while (context.stats().queued + context.stats().live > 0) await sleep(1);
}
