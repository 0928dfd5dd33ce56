// A floor does a case's work with the least that shared memory allows, and gives none of a library's guarantees. It
// shows how much is left to gain. It is no rival, so no goal is set against it. The code is in ../floors.

import { PROGRAMS } from "./programs.js";
import type { Entrant, FloorName, Work } from "./work.js";

/** This is how far millrace's `stream` runs ahead by default. */
const GENERATOR_CAPACITY = 16;

function enter(floor: FloorName, work: Work): Entrant[] {
  return [{ name: floor, contender: floor, work }];
}

/** Returns the floor of this work as a list of one entrant, or an empty list if the work has none. */
export function floorsOf(work: Work): Entrant[] {
  const { kind, capacity, program } = work;
  const isPlain = work.payload === "number" && work.form === "await" && work.placement === "across";
  // The floors always spin before they sleep, which is the quickest way only while the cores are theirs.
  const hasCores = work.cores === undefined && work.neighbours === undefined;
  if (!isPlain || !hasCores || work.servers !== undefined) return [];

  if (kind === "stream" && capacity !== 0 && capacity !== "unbounded") return enter("bare ring", work);
  if (kind === "generator") return enter("bare ring", { ...work, capacity: GENERATOR_CAPACITY, threads: 1 });
  if (kind === "ping-pong" || kind === "actor" || (kind === "spawn" && work.inFlight === 1)) {
    return enter("bare call", { ...work, threads: 1 });
  }
  // A bare call has no queue, so it cannot do a program's work on another number of threads.
  if (program && PROGRAMS[program].bareJob && work.threads === PROGRAMS[program].threads)
    return enter("bare call", work);
  return [];
}
