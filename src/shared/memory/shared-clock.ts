// Deadlines in the heap are on a clock that all threads share. Each thread reads that as its own clock plus an origin.
//
// The host's origin is the wall clock's time when the thread started, so threads disagree if the wall clock has stepped
// between their starts, as it does when a laptop sleeps. The heap therefore keeps a recent reading of both clocks, and
// a new thread checks its origin against that.

import { CLOCK_TOLERANCE_MS } from "../base/tuning.js";
import { host } from "../host/index.js";
import { unfaked } from "../host/real-clock.js";
import type { Heap } from "./heap.js";
import { Header, ThreadId } from "./layout.js";

/** Each of these is a float, in milliseconds. Two threads may write at once, and any mix of their values will do. */
const enum Reading {
  /** This is the host's origin on the thread that made the heap. */
  ROOT_ORIGIN = 0,
  /** The reading was made at this time on the shared clock. */
  AT = 2,
  /** The wall clock was this far ahead then. */
  WALL_LEAD = 4,
}

function floatOf(field: Reading): number {
  return (Header.CLOCK + field) >> 1;
}

function wallNow(): number {
  return unfaked(globalThis, "Date").now();
}

export function sharedNow(heap: Heap): number {
  return heap.timeOrigin + host.now();
}

/** Leaves a reading for the threads that are about to join, and returns the time on the shared clock. */
export function recordClocks(heap: Heap): number {
  const now = sharedNow(heap);
  heap.floats[floatOf(Reading.AT)] = now;
  heap.floats[floatOf(Reading.WALL_LEAD)] = wallNow() - now;
  return now;
}

/** Sets this thread's origin as it joins the heap. */
export function joinClock(heap: Heap): void {
  const { floats } = heap;
  const origin = host.timeOrigin();
  heap.timeOrigin = origin;
  if (heap.thread === ThreadId.ROOT) {
    floats[floatOf(Reading.ROOT_ORIGIN)] = origin;
    recordClocks(heap);
  }
  if (origin === floats[floatOf(Reading.ROOT_ORIGIN)]) return;
  // There are two opinions on how long ago the reading was made. A clock that has stepped makes one of them too long,
  // or negative. Of those that can be true we take the shorter, since a clock that lags ends nothing early.
  const at = floats[floatOf(Reading.AT)];
  const byOrigin = sharedNow(heap) - at;
  const byWall = wallNow() - floats[floatOf(Reading.WALL_LEAD)] - at;
  const wallIsBetter = byWall > -CLOCK_TOLERANCE_MS && byWall < byOrigin - CLOCK_TOLERANCE_MS;
  if (wallIsBetter || byOrigin < -CLOCK_TOLERANCE_MS) heap.timeOrigin += Math.max(0, byWall) - byOrigin;
}
