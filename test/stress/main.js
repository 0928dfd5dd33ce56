// Random operations, closes, cancellations, resizes and kills, with conservation of values checked after each round.
//
//   npm run stress -- [--seconds N] [--kills N] [--seed S]
//
// It goes on until both the time and the number of kills are reached. The seed fixes the operations, not their timing.

import { parseArgs } from "node:util";
import { Atomic, Channel, Mutex, nursery, Parallel, runtimeStats, sleep, tasks, WaitGroup } from "millrace";
import { noteReceipt, randomFrom, tolerate } from "./actor.js";
import { audit, createLedger } from "./ledger.js";

const ROUND_DEADLINE_MS = 30_000;
const VICTIMS = 4;
const ACTORS_PER_CONTEXT = 2;
/** Interned code, and a few handles that the engine keeps. */
const RESIDUE_BYTES = 32_768;

function readOptions() {
  const text = { type: "string" };
  const { values } = parseArgs({ options: { seconds: text, kills: text, seed: text } });
  const defaults = { seconds: values.kills === undefined ? 10 : 0, kills: 0, seed: 1 };
  return Object.fromEntries(
    Object.entries(defaults).map(([name, fallback]) => {
      if (!/^\d+$/.test(values[name] ?? fallback)) throw new Error(`--${name} must be a whole number`);
      return [name, Number(values[name] ?? fallback)];
    }),
  );
}

const { act } = tasks(new URL("./actor.js", import.meta.url));

async function round(random, survivors) {
  const actors = (VICTIMS + 2) * ACTORS_PER_CONTEXT;
  const world = {
    channels: [0, 0, 1, 2, 64, Number.POSITIVE_INFINITY].map((capacity) => new Channel(capacity)),
    ledger: createLedger(actors),
    mutex: new Mutex(),
    inside: new Atomic(),
    started: new WaitGroup(actors),
    stop: new Atomic(),
  };
  let actor = 0;
  const cast = (home, blocks) =>
    Array.from({ length: ACTORS_PER_CONTEXT }, () =>
      home.spawn(act, world, actor++, random(2 ** 30), blocks).catch(tolerate),
    );
  const soon = async () => {
    await world.started.wait();
    await sleep(random(25));
  };

  const victims = Array.from({ length: VICTIMS }, async (_, index) => {
    const context = new Parallel(`victim ${index}`, 1);
    const fibers = cast(context, index === 0);
    await soon();
    await Promise.all([context.close({ timeout: 0 }), ...fibers]);
  });
  const canceled = nursery({ context: survivors }, async (n) => {
    cast(n, false);
    await soon();
    n.cancel();
  });
  const steady = cast(survivors, false);
  const meddling = soon().then(() => {
    if (random(2)) world.channels[random(world.channels.length)].close();
    survivors.resize(1 + random(3));
  });
  await Promise.all([...victims, canceled, meddling]);
  world.stop.set(1);
  await Promise.all(steady);

  for (const channel of world.channels) {
    channel.close();
    for await (const payload of channel) noteReceipt(world.ledger, payload);
  }
  await world.mutex.lock().catch((error) => tolerate(error) ?? world.mutex.lock());
  world.mutex.unlock();
  return audit(world.ledger);
}

async function stress({ seconds, kills, seed }) {
  const random = randomFrom(seed);
  const survivors = new Parallel("survivors", { max: 2, idleTimeout: 50 });
  const totals = { rounds: 0, received: 0, missing: 0 };
  for (const end = performance.now() + seconds * 1000; performance.now() < end || totals.rounds * VICTIMS < kills; ) {
    const watchdog = setTimeout(() => {
      console.error(`round ${totals.rounds} of seed ${seed} hangs`, runtimeStats());
      process.kill(process.pid, "SIGKILL");
    }, ROUND_DEADLINE_MS);
    const { received, missing } = await round(random, survivors);
    clearTimeout(watchdog);
    totals.rounds++;
    totals.received += received;
    totals.missing += missing;
  }
  await survivors.close();
  return totals;
}

let options;
try {
  options = readOptions();
} catch (error) {
  console.error(error.message);
  process.exit(2);
}
const { rounds, received, missing } = await stress(options);
for (let i = 0; i < 6; i++) await sleep(10).then(() => globalThis.gc());
const { heapBytesUsed, threads, fibers } = runtimeStats();
console.log(
  `seed ${options.seed}: ${rounds} rounds, ${rounds * VICTIMS} kills, ${received} values received once, ` +
    `${missing} died with their receiver, ${heapBytesUsed} bytes of heap left in use`,
);
// A death between counting a reference and recording its holder leaks that one object.
const allowed = RESIDUE_BYTES + rounds * VICTIMS * 64;
if (threads > 0 || fibers > 0 || heapBytesUsed > allowed)
  throw new Error(`left over: ${JSON.stringify(runtimeStats())}`);
