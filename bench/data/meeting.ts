// A meeting gives each thread of any pool exactly one job. A job blocks its thread until all the others have begun.

import { type Share, sharesOf } from "../plan/work.js";

/** Its one word counts the threads that have yet to come. */
export type Meeting = Int32Array;

/** Starts a job for each thread, with that thread's share of `count`. Every job must call `meet`. */
export function onEveryThread<T>(threads: number, count: number, start: (meeting: Meeting, share: Share) => T): T[] {
  const meeting = new Int32Array(new SharedArrayBuffer(4)).fill(threads);
  return sharesOf(count, threads).map((share) => start(meeting, share));
}

export function meet(meeting: Meeting): void {
  if (Atomics.sub(meeting, 0, 1) === 1) Atomics.notify(meeting, 0);
  for (let absent = Atomics.load(meeting, 0); absent > 0; absent = Atomics.load(meeting, 0)) {
    Atomics.wait(meeting, 0, absent);
  }
}
