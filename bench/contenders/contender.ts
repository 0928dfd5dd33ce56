// This file says what a JavaScript contender provides, and has the loops that they all share.

import type { PayloadName, Work } from "../plan/work.js";
import { markOf, type Payload, payloadOf } from "./payloads.js";

export interface Outcome {
  checksum: number;
  /** These are the times of a sample of the round trips, in nanoseconds. */
  latencies?: number[];
  /** This is the reading of the gauge, in work that has one. */
  cost?: number;
}

/** Threads that have been started for one kind of work. Only `run` is timed. */
export interface Contender {
  /** Makes the input of the next run, and may return a promise. The clock starts once that is done. */
  stage?(count: number): unknown;
  run(count: number): Promise<Outcome>;
  /** Throws if the last run gave a wrong result. It is for checks that are too slow to make under the clock. */
  verify?(): void;
  close(): Promise<unknown>;
}

/** This sends tasks through a broker. */
export interface RemoteCaller {
  call(mark: number): Promise<number>;
  close(): Promise<unknown>;
}

export type Prepare = (work: Work) => Contender;

/** Reading the clock costs a good part of a fast round trip, so only one in this many is timed. */
export const TIMED_EVERY = 17;

export function nanosecondsSince(start: number): number {
  return Math.round((performance.now() - start) * 1e6);
}

export async function total(parts: PromiseLike<number | undefined>[]): Promise<Outcome> {
  const sums = await Promise.all(parts);
  return { checksum: sums.reduce<number>((sum, part) => (sum + (part ?? 0)) | 0, 0) };
}

/** Calls a `Tally` on another thread, one call at a time. A mark counts only if its answer is the running sum. */
export async function tallying(
  tally: { add(mark: number): PromiseLike<number>; reset(): PromiseLike<unknown> },
  count: number,
): Promise<Outcome> {
  await tally.reset();
  let checksum = 0;
  for (let i = 0; i < count; i++) {
    const expected = (checksum + markOf(i)) | 0;
    if ((await tally.add(markOf(i))) === expected) checksum = expected;
  }
  return { checksum };
}

/** Makes one call at a time to a function that returns its argument, and times a sample of the calls. */
export async function roundTrips<T>(
  payload: PayloadName,
  count: number,
  call: (value: T) => PromiseLike<T>,
): Promise<Outcome> {
  const { make, read } = payloadOf(payload) as Payload<T>;
  const latencies: number[] = [];
  let checksum = 0;
  for (let i = 0; i < count; i++) {
    const start = i % TIMED_EVERY === 0 ? performance.now() : 0;
    checksum = (checksum + read(await call(make(i)))) | 0;
    if (start !== 0) latencies.push(nanosecondsSince(start));
  }
  return { checksum, latencies };
}

/** Makes `count` calls, `lanes` of them outstanding at any time, and adds up their results. */
export function inLanes(
  count: number,
  lanes: number,
  call: (mark: number, lane: number) => PromiseLike<number>,
): Promise<Outcome> {
  let next = 0;
  async function drive(lane: number): Promise<number> {
    let sum = 0;
    while (next < count) sum = (sum + (await call(markOf(next++), lane))) | 0;
    return sum;
  }
  return total(Array.from({ length: lanes }, (_, lane) => drive(lane)));
}
