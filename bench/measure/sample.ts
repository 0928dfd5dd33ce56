// A sample is one turn of one contender: a warm-up that also finds a fitting count, then the run that is reported.

import { expectedChecksum } from "../plan/checksum.js";
import { PROGRAMS, type Program } from "../plan/programs.js";
import { isPaced, type Kind, SKYNET_CHILDREN, type Work } from "../plan/work.js";
import { beside } from "./neighbours.js";
import type { Reading, Runner } from "./runner.js";

export interface Size {
  /** This is the count of the reported run. Without it, the count is chosen to last `durationMs`. */
  messages?: number;
  durationMs: number;
  /** There is no warm-up, so the reported run is the first of its process. */
  cold?: boolean;
  /** Work that has a count of its own gets a small part of it. */
  quick?: boolean;
}

export interface Sample extends Reading {
  count: number;
}

export const MOST_MESSAGES = 1e9;
export const USUAL_DURATION_MS = 250;
const SKYNET_LEAVES = 1e6;
const WARM_UP_DURATIONS = 4;

/** Work that has a count of its own divides it by these, for its warm-up and under `--quick`. */
const WARM_UP_DIVISOR = 4;
const QUICK_DIVISOR = 50;

/** Nothing runs before a cold run that could find a count for it, so all contenders get these. */
const COLD_COUNTS: Partial<Record<Kind, number>> = {
  batches: 1_000_000,
  "ping-pong": 10_000,
  spawn: 10_000,
  nursery: 10_000,
  closure: 10_000,
  actor: 10_000,
  "shared-value": 10_000,
  cpu: 100,
};
const COLD_MESSAGES = 100_000;
const COLD_BLOCKS_OF_BYTES = 2000;

type Run = (count: number) => Promise<Sample>;

/** An unbounded channel may come to hold every message of a run. */
function mostFor({ capacity, payload, kind }: Work): number {
  if (capacity !== "unbounded" || kind === "sequential" || kind === "ping-pong") return MOST_MESSAGES;
  return payload === "bytes" ? 2048 : 2e6;
}

async function checked(runner: Runner, work: Work, count: number): Promise<Sample> {
  const reading = await runner.run(count);
  const expected = expectedChecksum(work, count);
  if (reading.checksum !== expected) {
    throw new Error(`wrong checksum for a count of ${count}: got ${reading.checksum}, expected ${expected}`);
  }
  return { ...reading, count };
}

/**
 * Runs for several times the duration, since the compiler's threads need a good part of a second, and take it from
 * the contender's cores. Gives the count that would fill the duration.
 */
async function warmUp(run: Run, work: Work, size: Size): Promise<number> {
  const { durationMs, messages: most = mostFor(work) } = size;
  // The first run also waits for threads to start, so its time says nothing.
  let count = Math.min(most, work.threads);
  await run(count);
  for (let spentMs = 0; ; ) {
    const { wallMs } = await run(count);
    const filling = Math.ceil((count * durationMs) / Math.max(wallMs, 0.001));
    spentMs += wallMs;
    if (spentMs >= durationMs * WARM_UP_DURATIONS) return Math.min(most, filling);
    count = Math.min(most, count * 8, Math.ceil(filling / 2));
  }
}

/** A fixed count is for the usual duration, and grows or shrinks with the one that is asked for. */
function scaled(count: number, { durationMs }: Size): number {
  return Math.ceil((count * durationMs) / USUAL_DURATION_MS);
}

function coldCount(work: Work, size: Size): number {
  const count = work.payload === "bytes" ? COLD_BLOCKS_OF_BYTES : (COLD_COUNTS[work.kind] ?? COLD_MESSAGES);
  return Math.min(mostFor(work), scaled(count, size));
}

async function sampleProgram(run: Run, work: Work, { warmUp, count, exact }: Program, size: Size): Promise<Sample> {
  const before = exact ? warmUp : size.cold ? 0 : scaled(warmUp, size);
  if (before > 0) await run(before);
  return beside(work.neighbours, () => run(exact ? count : (size.messages ?? scaled(count, size))));
}

/**
 * A long duration does not raise the count, which may be that of the rows in a file. Every gauge but `slowest` reads the
 * whole process, so the run that it judges has to be the only one.
 */
async function sampleCounted(run: Run, usual: number, { gauge }: Work, size: Size): Promise<Sample> {
  const count = size.messages ?? Math.ceil(Math.min(usual, scaled(usual, size)) / (size.quick ? QUICK_DIVISOR : 1));
  if (gauge === "peak") return run(count).then((sample) => ({ ...sample, cost: sample.peakBytes }));
  if ((gauge === undefined || gauge === "slowest") && !size.cold) await run(Math.ceil(count / WARM_UP_DIVISOR));
  return run(count);
}

async function sampleFirst(run: Run, count: number): Promise<Sample> {
  await run(1);
  return run(count);
}

async function samplePaced(run: Run, work: Work, { durationMs, cold }: Size): Promise<Sample> {
  if (!cold) {
    // The first task goes to whichever thread starts first, and a later one may have to load its module again.
    await run(durationMs);
    // So small a share of a core needs a longer look. At one message a millisecond, the compiler needs seconds.
    await run(durationMs * (work.kind === "trickle" ? WARM_UP_DURATIONS ** 2 : 1));
  }
  return run(durationMs * 4);
}

async function sampleSkynet(run: Run, { messages = SKYNET_LEAVES, cold }: Size): Promise<Sample> {
  const leaves = SKYNET_CHILDREN ** (`${messages}`.length - 1);
  if (!cold) await run(Math.max(1, leaves / SKYNET_CHILDREN));
  return run(leaves);
}

export async function sample(runner: Runner, work: Work, size: Size): Promise<Sample> {
  const run: Run = (count) => checked(runner, work, count);
  if (work.program !== undefined) return sampleProgram(run, work, PROGRAMS[work.program], size);
  if (work.count !== undefined) return sampleCounted(run, work.count, work, size);
  if (work.first !== undefined) return sampleFirst(run, work.first);
  if (work.kind === "import") return run(1);
  if (work.kind === "skynet") return sampleSkynet(run, size);
  if (isPaced(work)) return samplePaced(run, work, size);
  // The neighbours are there for the warm-up too, or it would find a count that takes far too long beside them.
  return beside(work.neighbours, async () => {
    const count = size.cold ? coldCount(work, size) : await warmUp(run, work, size);
    return run(size.messages ?? count);
  });
}
