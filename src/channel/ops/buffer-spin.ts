// A call that finds a buffer full or empty need not park at once. If another thread is busy at the far end, room or a
// value is likely to come within microseconds, and spinning for that costs less than parking and being woken.

import {
  BUFFER_SPIN_STEPS,
  LEAST_BUFFER_LOOKS,
  LONGEST_PAUSE_STEPS,
  PAUSE_PER_VALUE_STEPS,
  SHORTEST_PAUSE_STEPS,
} from "../../shared/base/tuning.js";
import type { Heap } from "../../shared/memory/heap.js";
import { pause } from "../../shared/memory/pause.js";
import { looksRunning } from "../../shared/memory/wake-word.js";
import type { Runtime } from "../../shared/runtime/runtime.js";
import { coresToSpare } from "../../shared/runtime/spinner.js";
import { Attempt, lastGainOf, lastUserOf } from "../core/end.js";
import type { ChannelCore } from "./channel-core.js";

/** Says whether the far end was last used by another thread that is running now, and so may act at any moment. */
export function farEndIsBusy(heap: Heap, farEnd: number): boolean {
  const user = lastUserOf(heap.words, farEnd);
  return user !== heap.thread && user !== 0 && looksRunning(heap, user);
}

/**
 * Returns for how many steps `end` should leave the far end alone. Each look takes that one's cache line away, so in a
 * stream it pays to let it get well ahead. But a lone reply should be seen at once. So the pause follows what the last
 * look gained.
 */
export function pauseAt({ heap, capacity }: ChannelCore, end: number): number {
  const steps = lastGainOf(heap.words, end) * PAUSE_PER_VALUE_STEPS;
  return Math.max(SHORTEST_PAUSE_STEPS, Math.min(steps, capacity, LONGEST_PAUSE_STEPS));
}

/** Repeats `step` for a few microseconds, with a pause of `steps` before each try, until it is no longer BLOCKED. */
export function spinOn<T>(runtime: Runtime, steps: number, subject: T, step: (subject: T) => Attempt): Attempt {
  const { heap, bufferSpins } = runtime;
  if (!bufferSpins.allows() || !coresToSpare(heap)) return Attempt.BLOCKED;
  let attempt = Attempt.BLOCKED;
  for (
    let left = Math.max(BUFFER_SPIN_STEPS, steps * LEAST_BUFFER_LOOKS);
    left > 0 && attempt === Attempt.BLOCKED;
    left -= steps + SHORTEST_PAUSE_STEPS
  ) {
    pause(heap, steps);
    attempt = step(subject);
  }
  bufferSpins.record(attempt !== Attempt.BLOCKED);
  return attempt;
}

/**
 * Runs `step`, which looks across, once the fast path has used up what it knew of the far end. If that finds nothing
 * and the far end is busy, it spins.
 */
export function lookAndSpin(
  channel: ChannelCore,
  end: number,
  farEnd: number,
  step: (channel: ChannelCore) => Attempt,
): Attempt {
  const { heap, runtime, capacity } = channel;
  // In a stream, an end that follows close behind the other pauses first, so that this look gains more.
  const closeBehind = lastGainOf(heap.words, end) < Math.min(capacity, LONGEST_PAUSE_STEPS) >> 2;
  if (closeBehind && runtime.streaming) pause(heap, pauseAt(channel, end));
  const attempt = step(channel);
  runtime.streaming = farEndIsBusy(heap, farEnd);
  if (attempt !== Attempt.BLOCKED || !runtime.streaming) return attempt;
  const spun = spinOn(runtime, pauseAt(channel, end), channel, step);
  runtime.streaming = spun === Attempt.DONE;
  return spun;
}
