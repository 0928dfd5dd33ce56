// A sample is one turn of one contender: a warm-up that also finds a fitting count, then the run that is reported.

import { expectedChecksum } from "../plan/checksum.js";
import { isPaced, SKYNET_CHILDREN, type Work } from "../plan/work.js";
import type { Reading, Runner } from "./runner.js";

export interface Size {
  /** This is the count of the reported run. Without it, the count is chosen to last `durationMs`. */
  messages?: number;
  durationMs: number;
}

export interface Sample extends Reading {
  count: number;
}

export const MOST_MESSAGES = 1e9;
const SKYNET_LEAVES = 1e6;
const WARM_UP_DURATIONS = 4;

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
async function warmUp(run: (count: number) => Promise<Sample>, work: Work, size: Size): Promise<number> {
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

export async function sample(runner: Runner, work: Work, size: Size): Promise<Sample> {
  const run = (count: number): Promise<Sample> => checked(runner, work, count);
  if (work.kind === "import") return run(1);
  if (isPaced(work)) {
    // The first task goes to whichever thread starts first, and a later one may have to load its module again.
    await run(size.durationMs);
    // So small a share of a core needs a longer look. At one message a millisecond, the compiler needs seconds.
    await run(size.durationMs * (work.kind === "trickle" ? WARM_UP_DURATIONS ** 2 : 1));
    return run(size.durationMs * 4);
  }
  if (work.kind === "skynet") {
    const leaves = SKYNET_CHILDREN ** (`${size.messages ?? SKYNET_LEAVES}`.length - 1);
    await run(Math.max(1, leaves / SKYNET_CHILDREN));
    return run(leaves);
  }
  const filling = await warmUp(run, work, size);
  return run(size.messages ?? filling);
}
