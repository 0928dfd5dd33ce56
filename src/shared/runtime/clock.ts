import { Patience } from "../base/patience.js";
import type { Timer } from "../host/clock.js";
import { host } from "../host/index.js";

export const LONGEST_TIMER_MS = 2 ** 31 - 1;

/**
 * An alarm is a timer for a moment on `host.now()`'s clock. Unlike the host's timers, it is never early, and has
 * no upper bound.
 */
export class Alarm {
  private timer: Timer;

  constructor(at: number, holds: boolean, task: () => void) {
    const arm = (): Timer =>
      host.timer(check, Math.min(Math.max(0, Math.ceil(at - host.now())), LONGEST_TIMER_MS), holds);
    const check = (): void => {
      if (host.now() >= at) task();
      else this.timer = arm();
    };
    this.timer = arm();
  }

  cancel(): void {
    this.timer.cancel();
  }
}

/** Calls `task` once this thread has run for `ms` more milliseconds, as `Patience` counts them. */
export function patientTimer(task: () => void, ms: number, holds: boolean): Timer {
  const patience = new Patience(ms, host.now());
  const sleep = (step: number): Timer => host.timer(look, Math.min(Math.ceil(step), LONGEST_TIMER_MS), holds);
  const look = (): void => {
    const step = patience.nextStep(host.now());
    if (step === 0) task();
    else timer = sleep(step);
  };
  let timer = sleep(patience.nextStep(host.now()));
  return { cancel: () => timer.cancel() };
}
