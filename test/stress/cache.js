// The part of the stress test that calls `getOrCompute` and `clear`. A leader, which is the caller that runs its
// function, may throw, time out, be cancelled or be killed. Some of those who wait behind it have no time-out.

import { SharedMap } from "millrace";
import { contentOf, idOf } from "./contents.js";
import { Count, note, shared } from "./ledger.js";

const KEYS = 3;
const NOBODY = 0;

export function createCache() {
  /** `leaders` has, for each key, one more than the number of the last actor that began its function and did not end it. */
  return { map: new SharedMap(), leaders: shared(Int32Array, KEYS) };
}

async function compute({ map, leaders }, { actor, random, ledger }) {
  const key = random(KEYS);
  let [settled, overtaken] = [false, false];
  const finish = () => {
    // A call that has timed out or been cancelled leads no more, although its function goes on.
    if (settled) return;
    if (random(4) === 0) throw new SyntaxError("planned");
    overtaken ||= Atomics.exchange(leaders, key, NOBODY) !== actor + 1;
    return contentOf(random(1000) * KEYS + key);
  };
  const lead = () => {
    if (Atomics.exchange(leaders, key, actor + 1) !== NOBODY) note(ledger, Count.TAKEN_OVER);
    return random(2) ? finish() : new Promise((resolve) => setTimeout(resolve, random(3))).then(finish);
  };
  try {
    const id = idOf(await map.getOrCompute(key, lead, random(2) ? undefined : { timeout: random(4) / 2 }));
    if (id % KEYS !== key) throw new Error(`key ${key} was computed as ${id}`);
    note(ledger, Count.COMPUTED);
  } catch (error) {
    if (error.message !== "planned") throw error;
  } finally {
    settled = true;
  }
  if (overtaken) throw new Error(`two callers computed key ${key} at once`);
}

export async function useCache(cache, user) {
  const { map } = cache;
  const key = user.random(KEYS);
  [() => map.clear(), () => map.delete(key), () => map.set(key, contentOf(key)), () => idOf(map.get(key))][
    user.random(4)
  ]();
  await compute(cache, user);
}

/** Computes every key once more, which never ends if a claim has not come back. */
export async function auditCache({ map }) {
  map.clear();
  for (let key = 0; key < KEYS; key++) {
    if ((await map.getOrCompute(key, () => "last")) !== "last") throw new Error(`key ${key} has outlived clear()`);
  }
  map.clear();
}
