// The part of the stress test that spawns into a context with every limit. Spawners are killed halfway through, and
// some jobs never end, so that only `killAfter` frees their threads.

import { Channel, nursery, Parallel, sleep, tasks } from "millrace";
import { Count, JOBS, note } from "./ledger.js";
import { tolerate } from "./random.js";

const THREADS = 2;
const MAX_QUEUE = 3;
const ROOM_DEADLINE_MS = 10_000;

/** Nothing ever cancels a healthy job. The others have a time-out, and the last three never end by themselves. */
const Kind = { HEALTHY: 0, HURRIED: 1, SPINS: 2, BLOCKS: 3, WAITS: 4 };

/** Each job has these bytes in the ledger's `jobs`. */
const Field = { KIND: 0, REFUSED: 1, STARTS: 2, ENDS: 3, NEIGHBOURS: 4 };
const at = (id, field) => field * JOBS + id;

const here = tasks(import.meta.url);

/** This many jobs are live on this thread. */
let live = 0;

export async function job(jobs, id) {
  Atomics.add(jobs, at(id, Field.STARTS), 1);
  jobs[at(id, Field.NEIGHBOURS)] = live++;
  const kind = jobs[at(id, Field.KIND)];
  if (kind === Kind.SPINS) for (;;);
  if (kind === Kind.BLOCKS) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0);
  if (kind === Kind.WAITS) await new Promise(() => {});
  if (id % 2 === 1) await new Promise((resolve) => setTimeout(resolve, id % 3));
  live--;
  Atomics.add(jobs, at(id, Field.ENDS), 1);
  return id;
}

/** Returns a context that serves many rounds, with the numbers that it must keep to. */
export function createLimited(fibersPerThread, timing) {
  const options = { min: THREADS, max: THREADS, fibersPerThread, maxQueue: MAX_QUEUE, killAfter: 2, timing };
  const context = new Parallel("limited", options);
  return { context, fibersPerThread, places: THREADS * fibersPerThread + MAX_QUEUE };
}

const isQueueFull = (error) => error.name === "LimitError" && error.message.includes("maxQueue");

async function spawnJob({ context, fibersPerThread }, random, ledger) {
  const { jobs } = ledger;
  const id = note(ledger, Count.JOBS_OFFERED);
  if (id >= JOBS) return;
  const kind = random(8) === 0 ? Kind.SPINS + random(3) : random(2);
  jobs[at(id, Field.KIND)] = kind;
  const timeout = kind === Kind.HEALTHY ? undefined : random(kind === Kind.HURRIED ? 20 : 120);
  const patient = random(2) === 0;
  const start = async (spawner, options) => {
    if (patient) await context.ready({ timeout: random(40) });
    let fiber;
    try {
      fiber = spawner.spawn(options, here.job, jobs, id);
    } catch (error) {
      jobs[at(id, Field.REFUSED)] = 1;
      if (!isQueueFull(error)) throw error;
      if (patient) throw new Error(`job ${id} was refused just after ready()`);
      return void note(ledger, Count.JOBS_SHED);
    }
    if (patient) note(ledger, Count.JOBS_AFTER_READY);
    // A `catch` is not cancelled with its caller, so this is always the job's own outcome.
    const outcome = await fiber.catch((error) => error);
    if (outcome === id && kind <= Kind.HURRIED) return;
    if (outcome.name === "TimeoutError" && kind !== Kind.HEALTHY) return void note(ledger, Count.JOBS_TIMED_OUT);
    const mayFail = kind !== Kind.HEALTHY || outcome.name === "LimitError";
    const diedBesideAnother = fibersPerThread > 1 && outcome.name === "WorkerDiedError";
    if (!mayFail && !diedBesideAnother) throw new Error(`the healthy job ${id} failed`, { cause: outcome });
    throw outcome;
  };
  if (kind !== Kind.HEALTHY && random(3) === 0) await nursery({ context, timeout }, (n) => start(n, {}));
  else await start(context, { timeout });
}

/** Offers the context a few jobs at once, and looks at its counts while they are there. */
export async function offerJobs(limited, random, ledger) {
  const offers = Array.from({ length: 1 + random(4) }, () => spawnJob(limited, random, ledger).catch(tolerate));
  const stats = limited.context.stats();
  if (stats.queued > limited.places || stats.perThread.some(({ live }) => live > limited.fibersPerThread)) {
    throw new Error(`a limit is passed: ${JSON.stringify(stats)}`);
  }
  await Promise.all(offers);
}

/** Waits for the jobs that are left, and checks what became of them all. `before` has the stats before the round. */
export async function auditLimited(limited, ledger, before) {
  const { context } = limited;
  while (context.stats().queued + context.stats().live > 0) await sleep(1);
  await fillAgain(limited);
  const { started, killed } = auditJobs(limited, ledger);
  if (before.waitTime === undefined) return;
  const after = context.stats();
  const [waits, runs] = ["waitTime", "runTime"].map((figure) => after[figure].count - before[figure].count);
  // A thread that is killed while it notes a run may lose that one figure.
  if (waits < started || runs > waits || runs < waits - killed) {
    throw new Error(`${started} jobs started, but ${waits} waits and ${runs} runs were timed`);
  }
}

/** Throws unless the context admits exactly as many fibers as it did when it was new. */
async function fillAgain({ context, places }) {
  const gate = new Channel();
  const park = () => context.spawn((gate) => gate.receiveOrNull(), gate);
  const fibers = [];
  while (fibers.length < places) {
    await context.ready({ timeout: ROOM_DEADLINE_MS }).catch((cause) => {
      throw new Error(`${places - fibers.length} places have leaked: ${JSON.stringify(context.stats())}`, { cause });
    });
    fibers.push(park());
  }
  try {
    fibers.push(park());
  } catch (error) {
    if (!isQueueFull(error)) throw error;
  }
  if (fibers.length > places) throw new Error(`the queue admits more than its ${places} fibers`);
  gate.close();
  await Promise.all(fibers);
}

function auditJobs({ fibersPerThread }, ledger) {
  let [started, killed] = [0, 0];
  for (let id = 0; id < JOBS; id++) {
    const [kind, refused, starts, ends, neighbours] = Object.values(Field).map((field) => ledger.jobs[at(id, field)]);
    if (starts > 1 - refused) throw new Error(`job ${id} ran ${starts} times, and was refused ${refused} times`);
    if (neighbours >= fibersPerThread) throw new Error(`job ${id} started beside ${neighbours} others`);
    started += starts;
    if (ends === starts) continue;
    if (kind === Kind.HEALTHY && fibersPerThread === 1) throw new Error(`the healthy job ${id} was killed`);
    killed++;
  }
  note(ledger, Count.JOBS_RUN, started);
  note(ledger, Count.JOBS_KILLED, killed);
  return { started, killed };
}
