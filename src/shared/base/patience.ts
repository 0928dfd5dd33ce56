// The runtime gives up on things after a while: on a lock, on a cancelled fiber, on a thread that does not answer. But
// the whole process may be paused, by SIGSTOP, a debugger or a laptop's lid, and the other side has then had no more time
// than the waiter. So a waiter looks at its clock in steps, and a step that comes late counts as no more than was due.
//
// A user's `timeout` is not counted in this way. Like any timer, it goes by the clock.

import { CLOCK_TOLERANCE_MS, PATIENCE_STEPS } from "./tuning.js";

/** This is a time limit that counts only the time in which its waiter has run. */
export class Patience {
  private readonly step: number;
  private left: number;
  private lookedAt: number;

  constructor(ms: number, now: number) {
    this.step = ms / PATIENCE_STEPS;
    this.left = ms;
    this.lookedAt = now;
  }

  /** Returns for how long the waiter may sleep before it calls this again, which is 0 once the time is up. */
  nextStep(now: number): number {
    this.left -= Math.min(now - this.lookedAt, this.step + CLOCK_TOLERANCE_MS);
    this.lookedAt = now;
    return Math.max(0, Math.min(this.left, this.step));
  }
}
