// Random operations, maps, closes, failures, cancellations, resizes and kills, with conservation of values checked
// after each round. In every other round the heap is nearly full.
//
//   npm run stress -- [--seconds N] [--kills N] [--seed S]
//
// It goes on until both the time and the number of kills are reached. The seed fixes the operations, not their timing.

import { parseArgs } from "node:util";
import {
  Atomic,
  Channel,
  ClosedError,
  configure,
  Mutex,
  nursery,
  Parallel,
  runtimeStats,
  sleep,
  tasks,
  WaitGroup,
} from "millrace";
import { noteReceipt, watchRace } from "./actor.js";
import { cancelQueued, mapItems } from "./fibers.js";
import { audit, createLedger, RACES } from "./ledger.js";
import { randomFrom, tolerate } from "./random.js";
import { watched, withinDeadline } from "./watchdog.js";

const HEAP_BYTES = 16 * 2 ** 20;
const VICTIMS = 5;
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

/** Fills the heap until no value fits, and then perhaps gives a little of it back. */
function fillHeap(hoard, random) {
  const spare = new Channel(1);
  spare.trySend("x".repeat(random(32_768)));
  for (let size = 2 ** 20; size >= 64; size /= 4) {
    const text = "x".repeat(size - 40);
    try {
      while (hoard.trySend(text));
    } catch (error) {
      tolerate(error);
    }
  }
  spare.tryReceive();
}

async function round(random, survivors, crowded) {
  const actors = (VICTIMS + 2) * ACTORS_PER_CONTEXT;
  const world = {
    channels: [0, 0, 1, 2, 64, Number.POSITIVE_INFINITY].map((capacity) => new Channel(capacity)),
    races: Array.from({ length: RACES }, (_, race) => new Channel(race % 2)),
    ledger: createLedger(actors),
    mutex: new Mutex(),
    inside: new Atomic(),
    started: new WaitGroup(actors),
    go: new WaitGroup(1),
    stop: new Atomic(),
    survivors,
    crowded,
  };
  const hoard = new Channel(Number.POSITIVE_INFINITY);
  const begun = world.started.wait().then(() => {
    if (crowded) fillHeap(hoard, random);
    world.go.done();
  });
  let actor = 0;
  const cast = (home, blocks) =>
    Array.from({ length: ACTORS_PER_CONTEXT }, () =>
      watched(`actor ${actor}`, home.spawn(act, world, actor++, random(2 ** 30), blocks)).catch(tolerate),
    );
  const soon = async () => {
    await begun;
    await sleep(random(150));
  };

  const victims = Array.from({ length: VICTIMS }, async (_, index) => {
    const context = new Parallel(`victim ${index}`, 1);
    const fibers = cast(context, index === 0);
    await begun;
    const load = [cancelQueued, mapItems].map((work) =>
      watched(`${work.name} in ${context.name}`, work(context, random, world.ledger.counts)).catch(tolerate),
    );
    await soon();
    await Promise.all([watched(`closing ${context.name}`, context.close({ timeout: 0 })), ...fibers, ...load]);
  });
  const canceled = nursery({ context: survivors }, async (n) => {
    cast(n, false);
    await soon();
    n.cancel();
  });
  const steady = cast(survivors, false);
  const meddling = soon().then(() => {
    const channel = world.channels[random(world.channels.length)];
    // The actors tolerate this error, as they do the end of a channel that was closed.
    if (random(3) === 0) channel.fail(new ClosedError("failed on purpose"));
    else if (random(2)) channel.close();
    survivors.resize(1 + random(3));
  });
  await Promise.all([...victims, watched("the cancelled nursery", canceled), meddling]);
  world.stop.set(1);
  await Promise.all(steady);
  hoard.close();
  for await (const _ of hoard);

  for (const channel of world.channels) {
    channel.close();
    try {
      for await (const payload of channel) noteReceipt(world.ledger, payload);
    } catch (error) {
      tolerate(error);
    }
  }
  for (const [race, channel] of world.races.entries()) {
    channel.close();
    await watchRace(world.ledger, race, () => channel.receiveOrNull());
  }
  await world.mutex.lock().catch((error) => tolerate(error) ?? world.mutex.lock());
  world.mutex.unlock();
  return audit(world.ledger);
}

async function stress({ seconds, kills, seed }) {
  const random = randomFrom(seed);
  const survivors = new Parallel("survivors", { max: 2, idleTimeout: 500 });
  const totals = { rounds: 0, received: 0, missing: 0, refused: 0, canceled: 0, maps: 0, failed: 0 };
  for (const end = performance.now() + seconds * 1000; performance.now() < end || totals.rounds * VICTIMS < kills; ) {
    const name = `round ${totals.rounds} of seed ${seed}`;
    const counts = await withinDeadline(name, round(random, survivors, totals.rounds % 2 === 1));
    totals.rounds++;
    for (const [name, count] of Object.entries(counts)) totals[name] += count;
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
configure({ maxHeapBytes: HEAP_BYTES });
const { rounds, received, missing, refused, canceled, maps, failed } = await stress(options);
for (let i = 0; i < 6; i++) await sleep(10).then(() => globalThis.gc());
const { heapBytesUsed, threads, fibers } = runtimeStats();
console.log(
  `seed ${options.seed}: ${rounds} rounds, ${rounds * VICTIMS} kills, ${received} values received once, ` +
    `${missing} died with their receiver, ${refused} sends refused by a full heap, ` +
    `${canceled} fibers cancelled while queued, ${maps} maps, ${failed} channels failed, ` +
    `${heapBytesUsed} bytes of heap left in use`,
);
if (rounds >= 10 && Math.min(refused, canceled, maps, failed) === 0)
  throw new Error("the run missed something that it is for");
// A death between counting a reference and recording its holder leaks that one object.
const allowed = RESIDUE_BYTES + rounds * VICTIMS * 64;
if (threads > 0 || fibers > 0 || heapBytesUsed > allowed)
  throw new Error(`left over: ${JSON.stringify(runtimeStats())}`);
