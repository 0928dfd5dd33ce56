// A thread pins each scope that it has met, and another thread may be the one to end it. Nobody is woken for that. The
// thread looks through its handles from time to time, while it goes on meeting scopes, and once more afterwards.
//
// It never looks in the middle of a call, which may have a scope's address in hand.

import { SCOPE_SWEEP_DELAY_MS, SCOPE_SWEEP_SLACK_HANDLES } from "../../shared/base/tuning.js";
import { host } from "../../shared/host/index.js";

export interface Sweepable {
  /** Lets go of the scope if that has ended and nothing on this thread needs it. Returns true once it has. */
  releaseIfEnded(): boolean;
}

const RESOLVED = Promise.resolve();

let handles: Sweepable[] = [];
let sweepAt = SCOPE_SWEEP_SLACK_HANDLES;
let timerIsSet = false;

function sweep(): void {
  // Letting go of one handle can make another, for the scope around it.
  const swept = handles;
  handles = [];
  for (const handle of swept) if (!handle.releaseIfEnded()) handles.push(handle);
  sweepAt = 2 * handles.length + SCOPE_SWEEP_SLACK_HANDLES;
}

export function addToSweep(handle: Sweepable): void {
  if (handles.push(handle) === sweepAt) RESOLVED.then(sweep);
  sweepSoon();
}

export function sweepSoon(): void {
  if (timerIsSet) return;
  timerIsSet = true;
  host.timer(
    () => {
      timerIsSet = false;
      sweep();
    },
    SCOPE_SWEEP_DELAY_MS,
    false,
  );
}
