// The part of the stress test that uses a `Semaphore`. Its holders and its waiters time out, are cancelled and are
// killed. Some of the waiters have no time-out.

import { Atomic, Semaphore } from "millrace";
import { Count, note, shared } from "./ledger.js";

const PERMITS = 2;
/** Turns that begin after this many ticks of the clock are not checked. */
const TICKS = 1 << 16;

export function createPermits() {
  /** `changes` has, for each tick of the clock, 1 if a turn with a permit began then, and −1 if one ended. */
  return { semaphore: new Semaphore(PERMITS), clock: new Atomic(), changes: shared(Int8Array, TICKS) };
}

export async function usePermit({ semaphore, clock, changes }, { random, ledger, blocks }) {
  const takeTurn = async () => {
    const start = clock.add(1);
    // A holder that lives takes this back.
    note(ledger, Count.PERMITS_DIED);
    await (random(2) ? undefined : new Promise((resolve) => setTimeout(resolve, random(8))));
    note(ledger, Count.PERMITS_DIED, -1);
    // Nobody knows when a dead holder's permit came back, so a turn counts only once its end is noted.
    changes[clock.add(1)] = -1;
    changes[start] = 1;
    note(ledger, Count.PERMITS);
  };
  const wait = { timeout: random(3) / 2 };
  if (random(4) === 0) return semaphore.run(takeTurn);
  const permit = await semaphore[["tryAcquire", "acquire", "acquireSync"][random(blocks ? 3 : 2)]](wait);
  if (permit === undefined) return;
  await takeTurn();
  for (let times = 1 + random(2); times > 0; times--) permit.release();
}

/** Checks the turns, and takes every permit, which never ends if one has not come back. */
export async function auditPermits({ semaphore, changes }) {
  let holders = 0;
  for (const change of changes) {
    holders += change;
    if (holders > PERMITS) throw new Error(`${holders} fibers held the ${PERMITS} permits`);
  }
  const permits = await Promise.all(Array.from({ length: PERMITS }, () => semaphore.acquire()));
  for (const permit of permits) permit.release();
  if (semaphore.available !== PERMITS) throw new Error(`${semaphore} is left when nobody has a permit`);
}
