// A client is a fiber of the stress test that uses contexts, as the actors in actor.js use channels.

import { ExecutionContext, sleep } from "millrace";
import { checkDump } from "./dumps.js";
import { Count, note } from "./ledger.js";
import { offerJobs } from "./limits.js";
import { runList } from "./lists.js";
import { randomFrom, tolerate } from "./random.js";
import { readMapStream, readStream } from "./streams.js";
import { callTally } from "./tallies.js";

const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

/** Works until the round stops or the fiber is cancelled. Its streams and lists run in the survivors or in a victim. */
export async function useContexts({ limited, fragile, tallies, victims, survivors, ledger, started, go, stop }, seed) {
  const random = randomFrom(seed);
  const mortal = victims.includes(ExecutionContext.current);
  const host = () => (random(3) === 0 ? survivors : victims[random(victims.length)]);
  const operations = [
    () => offerJobs(limited, random, ledger),
    () => (random(2) ? readStream(host(), random, ledger) : readMapStream(host(), random, ledger)),
    () => (random(2) ? runList(host(), random, ledger) : runList(fragile.context, random, ledger, fragile)),
    () => callTally(tallies[random(tallies.length)], random, ledger),
  ];
  // A dump waits a while for a thread that dies, so a client that the round must wait for takes none.
  if (mortal) operations.push(() => checkDump().then(() => note(ledger, Count.DUMPS_BY_VICTIMS)));

  /** Each operation has a loop of its own, so that one which waits for a new thread does not hold up the others. */
  const repeat = async (operation) => {
    while (stop.get() === 0) {
      await operation().catch(tolerate);
      note(ledger, Count.OPERATIONS);
      try {
        await sleep(random(8));
      } catch (error) {
        if (error.name !== "LimitError") return tolerate(error);
        await pause(1);
      }
    }
  };
  started.done();
  await go.wait();
  await Promise.all(operations.map(repeat));
}

/** Resolves when the clients have made this many operations, so that a slow machine tests as much as a quick one. */
export async function afterOperations({ counts }, count) {
  while (Atomics.load(counts, Count.OPERATIONS) < count) await pause(2);
}
