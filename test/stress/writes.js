// This is how the stress test accounts for writes to shared maps and values. Each is noted once it has returned, so a
// death leaves in doubt only the one that it was in.

import { contentOf, idOf } from "./contents.js";
import { Count, note } from "./ledger.js";
import { tolerate } from "./random.js";

/** Makes a write, and says whether it was made. A full heap may refuse it. */
export function tryWrite(ledger, write) {
  try {
    write();
  } catch (error) {
    tolerate(error);
    note(ledger, Count.WRITES_REFUSED);
    return false;
  }
  note(ledger, Count.WRITES);
  return true;
}

export const totalOf = (counts) => counts.reduce((sum, count) => sum + count, 0);

/** A score is a value that all actors update. It has the number of each one's updates, and a content for their sum. */
export const scoreOf = (counts) => ({ counts, content: contentOf(totalOf(counts)) });

/** Adds one to an actor's count through `update`. `noted` has the updates that have returned. */
export function raiseScore(update, noted, { actor, ledger }) {
  const raise = ({ counts }) => {
    if (counts[actor] !== noted[actor]) throw new Error(`${counts[actor]} of ${noted[actor]} updates are in a score`);
    return scoreOf(counts.with(actor, counts[actor] + 1));
  };
  if (tryWrite(ledger, () => update(raise))) Atomics.add(noted, actor, 1);
}

/** Checks that `read` gives a score with every update that has returned and none that has not begun. Gives its sum. */
export function checkScore(read, noted) {
  const before = noted.slice();
  const { counts, content } = read();
  const fits = (count, actor) => count >= before[actor] && count <= Atomics.load(noted, actor) + 1;
  if (!counts.every(fits) || idOf(content) !== totalOf(counts)) {
    throw new Error(`a score has ${counts}, between ${before} and ${noted}`);
  }
  return totalOf(counts);
}
