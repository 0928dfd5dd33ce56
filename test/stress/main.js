// Random operations, maps, closes, failures, cancellations, resizes and kills, with conservation of values checked
// after each round. Meanwhile there is work on limits, streams, lists, actors, dumps, shared maps, shared values and
// permits, each with the checks in its own file. In every other round the heap is nearly full.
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
import { auditCache, createCache } from "./cache.js";
import { afterOperations } from "./client.js";
import { startDumping } from "./dumps.js";
import { cancelQueued, mapItems, passAttachments } from "./fibers.js";
import { audit, COUNTED, createLedger, RACES } from "./ledger.js";
import { auditLimited, createLimited } from "./limits.js";
import { auditLists, createFragile } from "./lists.js";
import { auditPermits, createPermits } from "./permits.js";
import { randomFrom, tolerate } from "./random.js";
import { auditTable, createTable } from "./table.js";
import { auditTally, createTally } from "./tallies.js";
import { auditValues, createValues, follow } from "./values.js";
import { watched, withinDeadline } from "./watchdog.js";

const HEAP_BYTES = 16 * 2 ** 20;
const VICTIMS = 5;
const ACTORS_PER_CONTEXT = 2;
/** The kills of a round begin once its clients have made a random number of operations, below this. */
const MOST_OPERATIONS = 400;
/** A run of this many rounds must have met everything that it counts. */
const ROUNDS_TO_MEET_ALL = 10;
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
const { useContexts } = tasks(new URL("./client.js", import.meta.url));
const fiberWork = tasks(new URL("./fibers.js", import.meta.url));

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

async function round(random, survivors, limited, fragile, crowded) {
  const actors = (VICTIMS + 2) * ACTORS_PER_CONTEXT;
  const world = {
    channels: [0, 0, 1, 2, 64, Number.POSITIVE_INFINITY].map((capacity) => new Channel(capacity)),
    races: Array.from({ length: RACES }, (_, race) => new Channel(race % 2)),
    table: createTable(actors),
    cache: createCache(),
    values: createValues(actors),
    permits: createPermits(),
    ledger: createLedger(actors),
    mutex: new Mutex(),
    inside: new Atomic(),
    started: new WaitGroup((VICTIMS + 2) * (ACTORS_PER_CONTEXT + 1)),
    go: new WaitGroup(1),
    stop: new Atomic(),
    survivors,
    crowded,
  };
  const contexts = Array.from({ length: VICTIMS }, (_, index) => new Parallel(`victim ${index}`, 1));
  const tallies = await Promise.all(
    [survivors, ...contexts].map((home) => watched(`a tally in ${home.name}`, createTally(home, home !== survivors))),
  );
  const statsBefore = limited.context.stats();
  const { ledger, started, go, stop } = world;
  const services = { limited, fragile, tallies, victims: contexts, survivors, ledger, started, go, stop };
  const catchUp = follow(world.values);
  const hoard = new Channel(Number.POSITIVE_INFINITY);
  const begun = world.started.wait().then(() => {
    if (crowded) fillHeap(hoard, random);
    world.go.done();
  });
  let actor = 0;
  const cast = (home, blocks) => [
    watched(`the client beside actor ${actor}`, home.spawn(useContexts, services, random(2 ** 30))).catch(tolerate),
    ...Array.from({ length: ACTORS_PER_CONTEXT }, () =>
      watched(`actor ${actor}`, home.spawn(act, world, actor++, random(2 ** 30), blocks)).catch(tolerate),
    ),
  ];
  const busy = watched("the clients' first operations", afterOperations(ledger, random(MOST_OPERATIONS)));
  const soon = async () => {
    await Promise.all([begun, busy]);
    await sleep(random(150));
  };

  const victims = contexts.map(async (context, index) => {
    const fibers = cast(context, index === 0);
    await begun;
    const load = [cancelQueued, mapItems].map((work) =>
      watched(`${work.name} in ${context.name}`, work(context, random, world.ledger.counts)).catch(tolerate),
    );
    // The victim dies as a receiver of attachments, and as their sender.
    const passing = [
      passAttachments(context, random(2 ** 30), ledger.counts),
      (async () => context.spawn(fiberWork.passAttachments, survivors, random(2 ** 30), ledger.counts))(),
    ];
    load.push(...passing.map((work) => watched(`attachments in ${context.name}`, work).catch(tolerate)));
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
  await watched("the last calls of the tallies", Promise.all(tallies.map(auditTally)));
  await watched("the last jobs of the limited context", auditLimited(limited, ledger, statsBefore));
  await watched("the last fibers of lists", auditLists(fragile));
  await watched("the follower of a shared value", catchUp());
  await watched("the last claims of the cache", auditCache(world.cache));
  await watched("the last permits", auditPermits(world.permits));
  auditTable(world.table);
  auditValues(world.values);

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
  const [classic, shared] = [createLimited(1, true), createLimited(2, false)];
  const fragile = createFragile();
  const stopDumping = await startDumping();
  const totals = { rounds: 0, received: 0, missing: 0, counts: Object.keys(COUNTED).map(() => 0) };
  for (const end = performance.now() + seconds * 1000; performance.now() < end || totals.rounds * VICTIMS < kills; ) {
    const name = `round ${totals.rounds} of seed ${seed}`;
    // Only with one fiber for each thread is a healthy job safe from `killAfter`, so most rounds have that.
    const limited = totals.rounds % 3 === 2 ? shared : classic;
    const outcome = round(random, survivors, limited, fragile, totals.rounds % 2 === 1);
    const { received, missing, counts } = await withinDeadline(name, outcome);
    totals.rounds++;
    totals.received += received;
    totals.missing += missing;
    totals.counts = totals.counts.map((total, index) => total + counts[index]);
  }
  const closing = [survivors, classic.context, shared.context, fragile.context].map((context) => context.close());
  const [dumps] = await withinDeadline(`the end of seed ${seed}`, Promise.all([stopDumping(), ...closing]));
  return { ...totals, dumps };
}

let options;
try {
  options = readOptions();
} catch (error) {
  console.error(error.message);
  process.exit(2);
}
configure({ maxHeapBytes: HEAP_BYTES });
const { rounds, received, missing, counts, dumps } = await stress(options);
for (let i = 0; i < 6; i++) await sleep(10).then(() => globalThis.gc());
const { heapBytesUsed, threads, fibers } = runtimeStats();
console.log(
  `seed ${options.seed}: ${rounds} rounds, ${rounds * VICTIMS} kills, ${received} values received once, ` +
    `${missing} died with their receiver, ${dumps} dumps, ${heapBytesUsed} bytes of heap left in use`,
);
for (const [index, what] of Object.values(COUNTED).entries()) console.log(`${counts[index]}`.padStart(9), what);
if (rounds >= ROUNDS_TO_MEET_ALL && Math.min(dumps, ...counts) === 0)
  throw new Error("the run missed something that it is for");
// A death between counting a reference and recording its holder leaks that one object.
const allowed = RESIDUE_BYTES + rounds * VICTIMS * 64;
if (threads > 0 || fibers > 0 || heapBytesUsed > allowed)
  throw new Error(`left over: ${JSON.stringify(runtimeStats())}`);
