// The part of the stress test that uses two `SharedValue`s, whose users are killed halfway through. One is a score,
// whose sum is its version. Anybody sets the other.

import { SharedValue } from "millrace";
import { contentOf, idOf } from "./contents.js";
import { Count, note, shared } from "./ledger.js";
import { tolerate } from "./random.js";
import { checkScore, raiseScore, scoreOf, totalOf, tryWrite } from "./writes.js";

export function createValues(actors) {
  return {
    score: new SharedValue(scoreOf(Array(actors).fill(0))),
    updates: shared(Int32Array, actors),
    latest: new SharedValue(contentOf(0)),
    /** For each actor: how many of its calls of `set` have returned. */
    sets: shared(Int32Array, actors),
  };
}

function read({ score, updates, latest }, { ledger }) {
  const [least, total, most] = [score.version, checkScore(() => score.get(), updates), score.version];
  if (total < least || total > most) throw new Error(`version ${total} was read between ${least} and ${most}`);
  idOf(latest.get());
  note(ledger, Count.READS);
}

function set({ latest, sets }, { actor, random, ledger }) {
  if (tryWrite(ledger, () => latest.set(contentOf(random(1000))))) Atomics.add(sets, actor, 1);
}

export async function useValues(values, user) {
  const { score, updates } = values;
  const { random, ledger } = user;
  const raise = () => raiseScore((fn) => score.update(fn), updates, user);
  for (let left = random(24); left > 0; left--) [read, set, raise][random(3)](values, user);
  const { version } = score;
  const next = await score.changed(version, { timeout: random(3) / 2 });
  if (next <= version) throw new Error(`version ${version} changed to ${next}`);
  note(ledger, Count.CHANGES);
}

/**
 * Follows the score from now on. Gives a function to call when nobody writes any more, which ends this once the last
 * version has come. That never happens if its wake-up is lost.
 */
export function follow({ score }) {
  let [seen, last] = [0, Number.POSITIVE_INFINITY];
  const stop = new AbortController();
  const following = (async () => {
    while (seen < last) {
      try {
        seen = await score.changed(seen, { signal: stop.signal });
      } catch (error) {
        if (stop.signal.aborted) return;
        tolerate(error);
        await new Promise((resolve) => setTimeout(resolve, 1));
      }
    }
  })();
  return () => {
    // Reading `version` would itself wake the waiters of a writer that has died.
    last = totalOf(score.get().counts);
    if (seen === last) stop.abort();
    return following;
  };
}

/** Checks the values when nobody writes any more. It then empties them, since a death may have leaked a reference. */
export function auditValues({ score, updates, latest, sets }) {
  const total = checkScore(() => score.get(), updates);
  if (total !== score.version) throw new Error(`${score} has ${total} updates`);
  idOf(latest.get());
  const inDoubt = latest.version - totalOf(sets);
  if (inDoubt < 0 || inDoubt > sets.length) throw new Error(`${latest} was set ${totalOf(sets)} times`);
  score.set(undefined);
  latest.set(undefined);
}
