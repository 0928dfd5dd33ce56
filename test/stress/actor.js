// One fiber of the stress test: random operations on shared channels, each noted in the ledger, and on shared data.

import { after, Channel, ExecutionContext, nursery, select, selectSync, spawn, trySelect } from "millrace";
import { useCache } from "./cache.js";
import { cancelQueued, mapItems } from "./fibers.js";
import { Count, Ending, LARGEST_BATCH, noteEnding, SERIALS, Sending } from "./ledger.js";
import { usePermit } from "./permits.js";
import { randomFrom, tolerate } from "./random.js";
import { useTable } from "./table.js";
import { useValues } from "./values.js";

/** Every part of a payload follows from its number, so a torn one shows. */
function wrap(id) {
  if (id % 4 === 0) return id;
  if (id % 4 === 1) return { id, text: `value ${id}`.repeat(id % 23) };
  if (id % 64 !== 2) return { id, bytes: new Uint8Array(id % 5000).fill(id) };
  const parcel = new Channel(1);
  parcel.trySend({ id });
  return { id, parcel };
}

function unwrap(payload) {
  const id = payload.id ?? payload;
  const { text, bytes, parcel } = payload;
  const whole =
    id % 4 === 0
      ? payload === id
      : id % 4 === 1
        ? text === `value ${id}`.repeat(id % 23)
        : id % 64 === 2
          ? parcel.tryReceive().value.id === id
          : bytes.length === id % 5000 && bytes.every((byte) => byte === (id & 255));
  if (!whole) throw new Error(`value ${id} is torn`);
  return id;
}

export function noteReceipt(ledger, payload) {
  const id = unwrap(payload);
  Atomics.add(ledger.receipts, id, 1);
  return id;
}

const failureBy = (actor) => ({ actor, text: `failed by ${actor}`.repeat(actor * 20) });

/** Notes how the channel of a race has ended, if `receive` finds that it has. */
export async function watchRace(ledger, race, receive) {
  try {
    await receive();
  } catch (error) {
    // A full heap puts a `LimitError` in the place of the actor's error, and that does not tell who won.
    if (error.actor === undefined) return tolerate(error);
    if (error.text !== failureBy(error.actor).text) throw new Error(`the error of race ${race} is torn`);
    return noteEnding(ledger, race, Ending.FAILED + error.actor);
  }
  noteEnding(ledger, race, Ending.CLEAN);
}

export const double = (text) => text + text;

export async function act(
  { channels, races, table, cache, values, permits, ledger, mutex, inside, started, go, stop, survivors, crowded },
  actor,
  seed,
  blocks,
) {
  const random = randomFrom(seed);
  const pick = () => channels[random(channels.length)];
  const wait = () => ({ timeout: random(3) / 2 });
  const call = (object, method, ...args) => object[blocks && random(2) ? `${method}Sync` : method](...args, wait());
  const latest = new Map();
  let next = actor * SERIALS;

  const take = (channel, payloads) => {
    for (const id of payloads.map((payload) => noteReceipt(ledger, payload))) {
      const from = `${channels.indexOf(channel)} ${Math.floor(id / SERIALS)}`;
      if (id <= (latest.get(from) ?? -1)) throw new Error(`value ${id} is out of its sender's order`);
      latest.set(from, id);
    }
  };
  /** `send` gives how many of the payloads went. */
  const sending = async (count, send) => {
    const first = next;
    next += count;
    ledger.sending.fill(Sending.TRYING, first, next);
    let sent = 0;
    try {
      sent = await send(Array.from({ length: count }, (_, index) => wrap(first + index)));
    } catch (error) {
      tolerate(error);
      if (error.name === "LimitError") Atomics.add(ledger.counts, Count.REFUSED_FOR_ROOM, 1);
      sent = error.sent ?? 0;
    }
    ledger.sending.fill(Sending.SENT, first, first + sent).fill(Sending.REFUSED, first + sent, next);
  };
  const receiving = async (most, receive) => {
    ledger.holding[actor] = most;
    await receive(pick()).catch(tolerate);
    ledger.holding[actor] = 0;
  };

  const operations = [
    () => sending(1, async ([value]) => (await call(pick(), "send", value)) ?? 1),
    () => sending(1, async ([value]) => Number(pick().trySend(value))),
    () =>
      sending(1 + random(LARGEST_BATCH), async (values) => (await call(pick(), "sendMany", values)) ?? values.length),
    () => receiving(1, async (channel) => take(channel, [await call(channel, "receive")])),
    () => receiving(1, async (channel) => take(channel, Object.values(channel.tryReceive() ?? {}))),
    () => receiving(LARGEST_BATCH, async (channel) => take(channel, await call(channel, "receiveMany", LARGEST_BATCH))),
    () =>
      receiving(1, (channel) =>
        sending(1, async ([value]) => {
          const cases = [channel, pick().sending(value), pick(), after(random(2))];
          const got = await [select, trySelect, blocks ? selectSync : select][random(3)](cases, {
            ordered: random(4) === 0,
          });
          if (got?.value !== undefined) take(cases[got.key], [got.value]);
          return Number(got?.key === 1);
        }),
      ),
  ];
  const rareOperations = [
    async () => {
      // All work on the first channel that is still open, so that they meet there.
      const race = races.findIndex((channel) => !channel.closed);
      if (race < 0) return;
      if (random(2)) {
        const clean = random(3) === 0;
        if (clean ? races[race].close() : races[race].fail(failureBy(actor))) {
          Atomics.add(ledger.wins, race, 1);
          noteEnding(ledger, race, clean ? Ending.CLEAN : Ending.FAILED + actor);
        }
      }
      await watchRace(ledger, race, () => call(races[race], "receiveOrNull"));
    },
    async () => {
      // A holder that died inside is announced to one taker, who may not be the next to get in; so note who is there.
      await mutex.lock(wait());
      inside.set(actor);
      await undefined;
      const alone = inside.get() === actor;
      mutex.unlock();
      if (!alone) throw new Error("two fibers held the mutex");
    },
    async () => {
      const text = `from ${actor}`;
      const result = await nursery((n) => {
        n.spawn((channel) => channel.receiveOrNull({ timeout: 1 }).catch(() => {}), new Channel());
        if (random(2)) return spawn((text) => text + text, text);
        n.cancel();
      });
      if (result !== undefined && result !== double(text)) throw new Error(`a fiber gave ${result}`);
    },
  ];
  const user = { actor, random, ledger, blocks };
  const dataOperations = [
    () => useTable(table, user),
    () => useCache(cache, user),
    () => useValues(values, user),
    () => usePermit(permits, user),
  ];

  started.done();
  // Victims wait, or they would take the cores from threads that are still starting. All wait for the heap to be
  // filled.
  if (crowded || ExecutionContext.current !== survivors) await go.wait();
  while (stop.get() === 0 && next + LARGEST_BATCH <= (actor + 1) * SERIALS) {
    await operations[random(operations.length)]();
    if (random(8) === 0) await dataOperations[random(dataOperations.length)]().catch(tolerate);
    if (random(16) === 0) await rareOperations[random(rareOperations.length)]().catch(tolerate);
    if (random(128) === 0) {
      const context = random(2) ? survivors : ExecutionContext.current;
      await [cancelQueued, mapItems][random(2)](context, random, ledger.counts).catch(tolerate);
    }
    // Always a wait, so that a cancellation is noticed.
    if (random(8) === 0)
      await select([after(0)]).catch((error) => (error.name === "LimitError" ? undefined : Promise.reject(error)));
  }
}
