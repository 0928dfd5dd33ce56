// This runs each scenario twice: with one spawn for each item, and as a list. It needs a process of its own, with `gc`.

import { expect } from "chai";
import fc from "fast-check";
import { Atomic, configure, dumpFibers, Parallel, runtimeStats, tasks } from "millrace";
import { range, until } from "../../../support/expect.js";
import { collectGarbage, createBoard, ENDINGS, hashesIn, PACES, print, VALUES } from "./jobs.js";
import { BAD_ITEMS, POOLS, scenarios } from "./scenarios.js";

const jobs = tasks(new URL("./jobs.js", import.meta.url));

const DEADLINE_MS = 10_000;
const SHORT_TIMEOUT_MS = 30;
/** After an error, a stream waits this long for each result before it, less a timer's rounding. */
const GRACE_MS = 990;
/** So few spawns at once never fill the heap. */
const SPAWNS_AT_ONCE = 4;
/** The code of the functions stays interned. */
const RESIDUE_BYTES = 2048;

const SOURCE_FAILED = 'threw "source"';
const ABORTED = 'threw "aborted"';
const timedOut = (index) => `timed out ${index}`;
const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
const block = (ms) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);
const sorted = (values) => [...values].sort();

/**
 * Prints a failure. A list's own errors name their item, which a spawn's cannot, so the oracle gives its `index`. They
 * also call the item by that word, and count the bytes of a message without a spawn's other arguments.
 */
function printError(error, index) {
  if (!(error instanceof Error)) return `threw ${print(error?.word ?? error)}`;
  const { name, message, code, cause } = error;
  if (name === "TimeoutError") return timedOut(index ?? /item (\d+)/.exec(message)?.[1]);
  if (name !== "DataCloneError" && name !== "LimitError") return `threw ${name} ${code} ${cause} ${message}`;
  const named = index === undefined ? message : `${message.replace("arguments[0]", "item")} (for item ${index})`;
  return `threw ${name} ${name === "LimitError" ? named.replace(/[\d.,]+ (bytes|[KM]iB)/g, "N") : named}`;
}

/** Returns the items of a scenario with all that each does, and its positions as indexes. */
function expand(scenario) {
  const { call, stretches, faults = [], timeout, abort } = scenario;
  const steps = stretches.flatMap((stretch) => {
    const table = VALUES.record(stretch.count, stretch.itemSize);
    return range(stretch.count).map(() => ({ ...stretch, table }));
  });
  const indexAt = (at) => (at === undefined ? -1 : Math.floor((at * steps.length) / 1000));
  for (const { at, ...fault } of faults) Object.assign(steps[indexAt(at)] ?? {}, fault);
  Object.assign(steps[indexAt(timeout?.endlessAt)] ?? {}, { pace: "endless" });
  for (const step of steps) {
    // Items that resume in one turn may fill the object before each other's promises have settled, as spawns may.
    if (step.ending.startsWith("reused") && /microtask|sleep/.test(step.pace)) step.pace = "turn";
    // A `reduce` moves nothing, so there such a result must fit into a message.
    if (step.ending === "moved" && call === "reduce") step.size = 0;
  }
  const makers = { ...VALUES, ...BAD_ITEMS };
  const streams = call === "mapStream";
  const items = steps.map(({ item, itemSize, table }, index) =>
    item === "table" ? { index, table } : makers[item](index, itemSize),
  );
  return {
    ...scenario,
    steps,
    items,
    args: scenario.args?.map((kind, at) => VALUES[kind](at, 500)),
    source: call === "map" && /async|promises/i.test(scenario.source) ? "sync" : scenario.source,
    sourceFailsAt: scenario.source === "array" ? -1 : indexAt(scenario.sourceFailsAt),
    abort: abort && { by: abort.by, at: indexAt(abort.at) },
    leavesAt: streams ? indexAt(scenario.leavesAt) : -1,
    settled: scenario.settled && (streams || call === "map"),
    hurried: timeout?.endlessAt !== undefined,
  };
}

function prepare(board, steps) {
  for (const words of Object.values(board)) words.fill(0);
  board.script.set(steps.flatMap(({ pace, ending, size }) => [PACES.indexOf(pace), ENDINGS.indexOf(ending), size]));
}

/** Gives the outcome of one spawn for each item that the source has. */
async function spawnEach(pool, { call, steps, items, args = [], sourceFailsAt }) {
  const outcomes = [];
  const count = sourceFailsAt < 0 ? items.length : sourceFailsAt;
  let next = 0;
  const lane = async () => {
    for (let index = next++; index < count; index = next++) {
      const options = steps[index].pace === "endless" ? { timeout: 1 } : {};
      try {
        const fn = call === "forEach" ? jobs.jobForEffect : jobs.job;
        const value = await pool.spawn(options, fn, items[index], index, ...args);
        outcomes[index] = { text: call === "reduce" ? hashesIn(value)[0] : print(value) };
      } catch (error) {
        outcomes[index] = { text: printError(error, index), failed: true };
      }
    }
  };
  await Promise.all(range(SPAWNS_AT_ONCE).map(lane));
  return outcomes;
}

function sourceOf({ items, source, sourceFailsAt }, seen, onRead) {
  const stalls = (index) => source.startsWith("slow") && index % Math.ceil(items.length / 4) === 1;
  function* sync() {
    seen.open = true;
    try {
      for (let index = 0; index <= items.length; index++) {
        if (index === sourceFailsAt) throw "source";
        if (index === items.length) return;
        if (source === "slowSync" && stalls(index)) block(3);
        onRead(index);
        yield source === "promises" ? Promise.resolve(items[index]) : items[index];
      }
    } finally {
      seen.open = false;
    }
  }
  if (source === "array") return items;
  if (!/async/i.test(source)) return sync();
  // Unlike an async generator, this can be returned in the middle of a read, so the list never gives up waiting for it.
  const inner = sync();
  let index = 0;
  const iterator = {
    next: async () => (stalls(index++) ? pause(2).then(() => inner.next()) : inner.next()),
    return: async () => inner.return(),
  };
  return { [Symbol.asyncIterator]: () => iterator };
}

/** Makes the call, and gives all that its caller has seen. */
async function runList(pool, plan) {
  const { call, args, settled, ordered, window, concurrency, timeout, abort, items } = plan;
  const seen = { results: [], errors: [], progress: [], ahead: 0, open: false, left: false, waited: 0 };
  const controller = new AbortController();
  const abortIf = (by, at = abort?.at) => abort?.by === by && abort.at === at && controller.abort("aborted");
  const options = {
    args,
    concurrency,
    timeout: plan.hurried ? SHORT_TIMEOUT_MS : timeout ? 600_000 : undefined,
    signal: abort ? controller.signal : undefined,
    onProgress: plan.onProgress ? (progress) => seen.progress.push(progress) : undefined,
  };
  const source = sourceOf(plan, seen, (index) => {
    // The consumer counts a result only a microtask after it has been handed out.
    seen.ahead = Math.max(seen.ahead, index - seen.results.length);
    abortIf("source", index);
  });
  const printResult = (result) => {
    if (!settled) return print(result);
    return result.status === "fulfilled" ? print(result.value) : printError(result.reason);
  };
  let lastResultAt = performance.now();
  const calls = {
    async map() {
      seen.results = (await pool.map(source, jobs.job, { ...options, settled })).map(printResult);
    },
    async mapStream() {
      for await (const result of pool.mapStream(source, jobs.job, { ...options, settled, ordered, window })) {
        const at = seen.results.push(printResult(result)) - 1;
        abortIf("consumer", at);
        seen.left = at === plan.leavesAt;
        if (seen.left) break;
        if (plan.consumer === "slow" && at % Math.ceil(items.length / 4) === 0) await pause(4);
        lastResultAt = performance.now();
      }
    },
    async forEach() {
      seen.value = await pool.forEach(source, jobs.job, options);
    },
    async reduce() {
      seen.value = await pool.reduce(source, jobs.job, jobs[plan.merge], { ...options, ...plan.empty });
    },
  };
  abortIf("start");
  const timer = setTimeout(() => abortIf("timer"), (abort?.at ?? 0) % 8);
  // Results pile up in the heap while their caller is busy.
  const busy = setImmediate(block, plan.busyCallerMs);
  try {
    await calls[call]();
  } catch (error) {
    const errors = error instanceof AggregateError ? error.errors : [error, ...(error?.suppressed ?? [])];
    seen.errors = errors.map((each) => printError(each));
    seen.waited = performance.now() - lastResultAt;
  }
  clearTimeout(timer);
  clearImmediate(busy);
  seen.aborted = controller.signal.aborted;
  return seen;
}

/** A busy machine may make any item miss a short time-out, but only one that has begun. */
function withTimeouts(outcomes, { results, errors }, runs) {
  const texts = new Set([...results, ...errors]);
  return outcomes.map((outcome, index) =>
    runs[index] === 1 && texts.has(timedOut(index))
      ? { ...outcome, text: timedOut(index), failed: true, or: outcome }
      : outcome,
  );
}

function expectAmong(found, allowed, what) {
  const left = new Map();
  for (const text of allowed) left.set(text, (left.get(text) ?? 0) + 1);
  for (const text of found) {
    if (!left.get(text)) expect.fail(`${what} has ${text}, and not one of ${[...left.keys()].slice(0, 5).join("; ")}`);
    left.set(text, left.get(text) - 1);
  }
}

function expectSame(found, wanted, what) {
  const at = range(Math.max(found.length, wanted.length)).find((at) => found[at] !== wanted[at]);
  if (at !== undefined) expect.fail(`${what} ${at} of ${wanted.length} is ${found[at]}, and not ${wanted[at]}`);
}

function checkOutcomes(plan, outcomes, seen) {
  const { call, settled, items } = plan;
  const { results, errors, left, aborted } = seen;
  const fatal = settled ? [] : outcomes.filter(({ failed }) => failed);
  const failures = fatal.flatMap(({ text, or }) => (or?.failed ? [text, or.text] : [text]));
  if (plan.sourceFailsAt >= 0) failures.push(SOURCE_FAILED);
  if (call === "reduce" && items.length === 0 && !plan.empty && /TypeError.*no items/.test(errors[0])) return;
  expectAmong(errors, aborted ? [...failures, ABORTED] : failures, "the error");
  const mustFail = failures.length > 0 || (aborted && plan.abort.by !== "timer");
  if (mustFail && !left) expect(errors, `the errors, of ${failures[0] ?? ABORTED}`).to.not.be.empty;

  const whole = errors.length === 0 && !left;
  const wanted = outcomes.filter((outcome) => !fatal.includes(outcome)).map(({ text }) => text);
  if (call === "mapStream" && plan.ordered !== false) {
    const prefix = wanted.slice(0, fatal.length > 0 ? outcomes.indexOf(fatal[0]) : undefined);
    const cutShort = left || aborted || seen.waited >= GRACE_MS;
    expectSame(results, cutShort ? prefix.slice(0, results.length) : prefix, "result");
    if (!cutShort) expect(errors[0], "the first error").to.equal(failures[0]);
  } else if (call === "mapStream") {
    expectAmong(results, wanted, "the stream");
    if (whole) expect(results).to.have.length(wanted.length);
  } else if (!whole) return;
  else if (call === "map") expectSame(results, wanted, "result");
  else if (call === "forEach") expect(seen.value).to.equal(undefined);
  else if (items.length === 0) expect({ empty: seen.value }).to.deep.equal(plan.empty);
  else expectSame(sorted(hashesIn(seen.value)), sorted(wanted), "merged result");
}

function checkBounds(plan, seen, { runs, peak }, spawnRuns) {
  const { call, items, concurrency = Infinity, window = Infinity, hurried } = plan;
  const { max, fibersPerThread = Infinity } = POOLS[plan.pool];
  const whole = seen.errors.length === 0 && !seen.left;
  for (const index of items.keys()) {
    const least = whole && plan.steps[index].pace !== "endless" ? spawnRuns[index] : 0;
    if (runs[index] < least || runs[index] > 1) expect.fail(`item ${index} ran ${runs[index]} times`);
  }
  // An item whose time is over no longer counts.
  const overdue = !hurried ? 0 : whole ? seen.results.filter((text) => text.startsWith("timed")).length : Infinity;
  expect(peak[0], "items at once").to.be.at.most(Math.min(concurrency + overdue, max * fibersPerThread));
  if (call === "mapStream") expect(seen.ahead, "items read ahead").to.be.at.most(window);
  expect(seen.open, "the source is open").to.equal(false);

  const total = call === "map" || plan.source === "array" ? items.length : undefined;
  const counts = seen.progress.map(({ done }) => done);
  expect(counts, "progress").to.deep.equal(counts.toSorted((a, b) => a - b));
  for (const progress of seen.progress) expect(progress.total, "the total").to.equal(total);
  if (plan.onProgress && whole) expect(counts.at(-1), "the last progress").to.equal(items.length);
}

function withinDeadline(work) {
  let timer;
  const hang = new Promise((resolve) => {
    timer = setTimeout(resolve, DEADLINE_MS);
  }).then(async () => expect.fail(`the list hangs: ${JSON.stringify(await dumpFibers())}`));
  return Promise.race([work, hang]).finally(() => clearTimeout(timer));
}

const isIdle = (pool) => pool.stats().live + pool.stats().queued === 0;

async function check(scenario, { pools, oracle, board, oracleBoard }) {
  const plan = expand(scenario);
  const pool = pools[plan.pool];
  prepare(oracleBoard, plan.steps);
  prepare(board, plan.steps);
  const outcomes = await spawnEach(oracle, plan);
  const seen = await withinDeadline(runList(pool, plan));
  // Nothing waits for an item whose time is over.
  if (plan.hurried) await until(() => isIdle(pool) && isIdle(oracle));
  expect(board.running[0], "items that outlive the call").to.equal(0);
  expect(isIdle(pool), `fibers outlive the call: ${JSON.stringify(pool.stats())}`).to.equal(true);
  checkOutcomes(plan, plan.hurried ? withTimeouts(outcomes, seen, board.runs) : outcomes, seen);
  checkBounds(plan, seen, board, oracleBoard.runs);
}

/** Gives the bytes of the heap that are in use, once each thread has collected its garbage. */
async function heapInUse(pools) {
  for (const pool of pools) {
    const arrived = new Atomic();
    const collect = () => pool.spawn(jobs.collectTogether, arrived, pool.capacity);
    const fibers = [];
    for (const _ of range(pool.capacity)) fibers.push(await pool.ready().then(() => [collect()]));
    await Promise.all(fibers.flat());
  }
  for (const _ of range(2)) await pause(1).then(collectGarbage);
  await pause(1);
  return runtimeStats().heapBytesUsed;
}

/**
 * Throws unless lists and spawns agree on each scenario. `settings` are for `configure`, and `limits` for `scenarios`. With
 * `only`, it runs just that scenario.
 */
export async function compare({ seed, numRuns, settings = {}, only, ...limits }) {
  configure(settings);
  const [board, oracleBoard] = [createBoard(), createBoard()];
  const poolWith = (name, options, board) =>
    new Parallel(name, { ...options, min: options.max, setup: jobs.setUp, setupArgs: [board] });
  const pools = Object.fromEntries(Object.entries(POOLS).map(([name, each]) => [name, poolWith(name, each, board)]));
  const oracle = poolWith("oracle", { max: 1 }, oracleBoard);
  const all = [oracle, ...Object.values(pools)];
  const before = await heapInUse(all);

  const property = fc.asyncProperty(only ? fc.constant(only) : scenarios(limits), (scenario) =>
    check(scenario, { pools, oracle, board, oracleBoard }),
  );
  // A failure may be a race, or leave work behind, so it is not shrunk.
  await fc.assert(property, { seed, numRuns, endOnFailure: true, unbiased: true });

  let left;
  const isBack = async () => {
    left = (await heapInUse(all)) - before;
    return left <= RESIDUE_BYTES;
  };
  await until(isBack, DEADLINE_MS).catch((cause) => {
    throw new Error(`${left} bytes of the heap have not come back`, { cause });
  });
  await Promise.all(all.map((pool) => pool.close()));
}
