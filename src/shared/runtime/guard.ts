// Whatever may yet end a wait from outside the heap, such as a signal or a timer, must rule out a verdict of deadlock.

import { Alarm } from "./clock.js";
import { KeepAlive } from "./keep-alive.js";
import type { Runtime } from "./runtime.js";
import { onAbort } from "./signals.js";

/** Counts one holder with these bits, until the function that it returns is called. */
export function guard(runtime: Runtime, keepAlive: KeepAlive): () => void {
  const holder = { keepAlive: KeepAlive.NONE };
  runtime.setKeepAlive(holder, keepAlive);
  return () => runtime.setKeepAlive(holder, KeepAlive.NONE);
}

/** Calls `listener` when the signal aborts, which does not hold the process. Returns what stops that. */
export function guardedAbort(runtime: Runtime, signal: AbortSignal, listener: () => void): () => void {
  const release = guard(runtime, KeepAlive.UNREF_GUARDED);
  const stop = onAbort(signal, () => {
    release();
    listener();
  });
  return () => {
    stop();
    release();
  };
}

/** Calls `task` at a time on `host.now()`'s clock, and holds the process until then. Returns what stops that. */
export function guardedAlarm(runtime: Runtime, at: number, task: () => void): () => void {
  const release = guard(runtime, KeepAlive.GUARDED);
  const alarm = new Alarm(at, true, () => {
    release();
    task();
  });
  return () => {
    alarm.cancel();
    release();
  };
}
