import type { Timer } from "../host/host.js";
import { host } from "../host/index.js";

const LONGEST_TIMER_MS = 2 ** 31 - 1;

let origin = 0;

/**
 * Returns where `performance.now()` starts, on the shared clock. It is not read on import, since Node loads
 * `performance` lazily.
 */
export function timeOrigin(): number {
  origin ||= performance.timeOrigin;
  return origin;
}

/** Returns the time in milliseconds, on a clock that all threads share. */
export function sharedNow(): number {
  return timeOrigin() + performance.now();
}

/**
 * An alarm is a timer for a moment on `performance.now()`'s clock. Unlike the host's timers, it is never early, and has
 * no upper bound.
 */
export class Alarm {
  private timer: Timer;

  constructor(at: number, holds: boolean, task: () => void) {
    const arm = (): Timer =>
      host.timer(check, Math.min(Math.max(0, Math.ceil(at - performance.now())), LONGEST_TIMER_MS), holds);
    const check = (): void => {
      if (performance.now() >= at) task();
      else this.timer = arm();
    };
    this.timer = arm();
  }

  cancel(): void {
    this.timer.cancel();
  }
}
