// The runtime goes by the real clock. But a test that has replaced the timers wants to reach a time-out by advancing
// its own clock, so each of the user's time-outs then also gets one of those timers. Whichever fires first ends the
// wait.

import { CLOCK_TOLERANCE_MS } from "../base/tuning.js";
import { host } from "../host/index.js";
import { isFake, unfaked } from "../host/real-clock.js";
import { LONGEST_TIMER_MS } from "./clock.js";

const timerAtImport = unfaked(globalThis, "setTimeout");

export function timersAreReplaced(): boolean {
  return globalThis.setTimeout !== timerAtImport;
}

/** Calls `task` when a test advances its clock by `ms`, if the timers are replaced. Returns what stops that. */
export function onFakeClock(ms: number, task: () => void): (() => void) | undefined {
  if (!timersAreReplaced() || ms > LONGEST_TIMER_MS) return undefined;
  const { setTimeout, clearTimeout } = globalThis;
  const due = host.now() + ms;
  // The replacement may only wrap the real timers, as a tracer's does. Those can be a little early, and ours never are.
  const fire = (): void => {
    if (!stopped && (isFake(setTimeout) || host.now() < due - CLOCK_TOLERANCE_MS)) task();
  };
  // A stub may call back at once, before the caller is ready for that, and may give no timer to clear.
  let stopped = true;
  const timer = setTimeout(fire, ms);
  stopped = false;
  (timer as { unref?(): void } | undefined)?.unref?.();
  return () => {
    stopped = true;
    clearTimeout(timer);
  };
}

/** Returns the time on the clock of the test's fake timers, if there is one. */
export function fakeNow(): number | undefined {
  return isFake(globalThis.setTimeout) ? Date.now() : undefined;
}
