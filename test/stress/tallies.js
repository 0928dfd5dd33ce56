// The part of the stress test that calls `context.actor`. A tally is such an actor, which counts its calls. Its callers
// are killed halfway through, and so are the threads of all tallies but one.

import { Atomic, tasks } from "millrace";
import { Count, note } from "./ledger.js";
import { tolerate } from "./random.js";

export class Tally {
  total = 0;
  latest = new Map();

  constructor(births) {
    births.add(1);
  }

  /** Returns the number of calls so far. Some calls stay in flight for a while, so that later ones end before them. */
  add(caller, serial) {
    if (serial <= this.latest.get(caller)) throw new Error(`call ${serial} of caller ${caller} is out of order`);
    this.latest.set(caller, serial);
    const total = ++this.total;
    return serial % 8 === 0 ? new Promise((resolve) => setTimeout(resolve, 1, total)) : total;
  }
}

/** The counts beside the actor outlive its thread: its constructions, and the calls that were made and answered. */
export async function createTally(context, mortal) {
  const [births, asked, answered] = [new Atomic(), new Atomic(), new Atomic()];
  return { actor: await context.actor(tasks(import.meta.url).Tally, births), mortal, births, asked, answered };
}

/** Makes a few calls at once, as a caller that is new to the tally. */
export async function callTally({ actor, mortal, asked, answered }, random, ledger) {
  const caller = asked.add(1);
  const length = 1 + random(12);
  let least = answered.get();
  asked.add(length);
  const outcomes = await Promise.allSettled(Array.from({ length }, (_, serial) => actor.add(caller, serial)));
  for (const { status, value, reason } of outcomes) {
    if (status === "rejected") {
      tolerate(reason);
      if (!mortal && /WorkerDied|Closed/.test(reason.name)) throw new Error("a tally is lost", { cause: reason });
      if (reason.name === "WorkerDiedError") note(ledger, Count.CALLS_DIED);
    } else if (value <= least) throw new Error(`a tally gave ${value} after ${least}`);
    else {
      least = value;
      answered.add(1);
      note(ledger, Count.CALLS);
    }
  }
}

/** Checks a tally at the end of its round, when the threads of the mortal ones have been killed, and disposes it. */
export async function auditTally({ actor, mortal, births, asked, answered }) {
  const outcome = await actor.add(-1, 0).catch((error) => error);
  // A closing context that has no fiber left disposes its actors before it can be killed.
  const right = mortal
    ? /WorkerDied|Closed/.test(outcome.name)
    : outcome > answered.get() && outcome <= asked.get() + 1;
  if (!right) throw new Error(`${actor} gave ${outcome}, after ${answered.get()} answers to ${asked.get()} calls`);
  if (births.get() !== 1) throw new Error(`${actor} was constructed ${births.get()} times`);
  await actor[Symbol.asyncDispose]();
}
