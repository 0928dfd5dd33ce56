import type { Timer } from "../host/host.js";
import { host } from "../host/index.js";

const LONGEST_TIMER_MS = 2 ** 31 - 1;

let origin = 0;

/** Where `performance.now()` starts, on the shared clock. Not read on import, since Node loads `performance` lazily. */
export function timeOrigin(): number {
  origin ||= performance.timeOrigin;
  return origin;
}

/** Milliseconds on a clock that all threads share. */
export function sharedNow(): number {
  return timeOrigin() + performance.now();
}

/** A timer for a moment on `performance.now()`'s clock. Unlike the host's, it is never early, and has no upper bound. */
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
