// A hang may take an hour to come again, so the one that has come must say all that it can.

import { ExecutionContext, runtimeStats } from "millrace";

const ROUND_DEADLINE_MS = 30_000;

const unfinished = new Set();

/** Gives the outcome of `work`, and names it in the report of a hang until then. */
export function watched(name, work) {
  unfinished.add(name);
  return work.finally(() => unfinished.delete(name));
}

/** Gives the outcome of a round. If that takes too long, it reports what is left, and kills the process. */
export function withinDeadline(name, round) {
  const timer = setTimeout(() => {
    console.error(`${name} hangs, and still waits for ${[...unfinished].join(", ")}`, runtimeStats());
    for (const context of ExecutionContext.all()) console.error(`${context}`, JSON.stringify(context.stats()));
    process.kill(process.pid, "SIGKILL");
  }, ROUND_DEADLINE_MS);
  return round.finally(() => clearTimeout(timer));
}
