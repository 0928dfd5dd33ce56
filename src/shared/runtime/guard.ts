// Whatever may yet end a wait from outside the heap, such as a signal or a timer, must rule out a verdict of deadlock.
// A program that only calls a cluster has no runtime, and so no such verdict.

import type { Timer } from "../host/clock.js";
import { Alarm, patientTimer } from "./clock.js";
import { KeepAlive, type KeepAliveHolder } from "./keep-alive.js";
import type { Runtime } from "./runtime.js";
import { type AbortListener, addAbortListener, removeAbortListener } from "./signals.js";

/** Counts one holder with these bits, until the function that it returns is called. */
export function guard(runtime: Runtime | undefined, keepAlive: KeepAlive): () => void {
  const holder = { keepAlive: KeepAlive.NONE };
  runtime?.setKeepAlive(holder, keepAlive);
  return () => runtime?.setKeepAlive(holder, KeepAlive.NONE);
}

/**
 * Calls `listener` when the signal aborts, unless it has been stopped. That does not hold the process. It is one small
 * object, since every fiber with a signal has one.
 */
export class AbortGuard implements KeepAliveHolder, AbortListener {
  keepAlive = KeepAlive.NONE;
  private readonly runtime: Runtime | undefined;
  private readonly signal: AbortSignal;
  private readonly listener: (() => void) | undefined;

  constructor(runtime: Runtime | undefined, signal: AbortSignal, listener?: () => void) {
    this.runtime = runtime;
    this.signal = signal;
    this.listener = listener;
    runtime?.setKeepAlive(this, KeepAlive.UNREF_GUARDED);
    addAbortListener(signal, this);
  }

  aborted(): void {
    this.stop();
    this.listener?.();
  }

  stop(): void {
    removeAbortListener(this.signal, this);
    this.runtime?.setKeepAlive(this, KeepAlive.NONE);
  }
}

/** Calls `task` at a time on `host.now()`'s clock, and holds the process until then. Returns what stops that. */
export function guardedAlarm(runtime: Runtime, at: number, task: () => void): () => void {
  return guardedTimer(runtime, task, (due) => new Alarm(at, true, due));
}

/** Does the same for a time limit of the runtime's own, which is over once this thread has run for `ms`. */
export function guardedGrace(runtime: Runtime | undefined, ms: number, task: () => void): () => void {
  return guardedTimer(runtime, task, (due) => patientTimer(due, ms, true));
}

function guardedTimer(runtime: Runtime | undefined, task: () => void, set: (due: () => void) => Timer): () => void {
  const release = guard(runtime, KeepAlive.GUARDED);
  const timer = set(() => {
    release();
    task();
  });
  return () => {
    timer.cancel();
    release();
  };
}
