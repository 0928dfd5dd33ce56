// Each AbortSignal gets one listener from us, however many calls wait on it, because Node warns of a leak at eleven.

import type { Canceler } from "./frame.js";

const listeners = new WeakMap<EventTarget, Set<() => void>>();

function dispatch(this: AbortSignal): void {
  for (const listener of listeners.get(this) ?? []) listener();
}

/** Calls `listener` when `signal` aborts. Returns the function that stops that. */
export function onAbort(signal: AbortSignal, listener: () => void): () => void {
  const known = listeners.get(signal) ?? new Set();
  if (known.size === 0) {
    listeners.set(signal, known);
    signal.addEventListener("abort", dispatch);
  }
  known.add(listener);
  return () => {
    if (known.delete(listener) && known.size === 0) signal.removeEventListener("abort", dispatch);
  };
}

/** Calls `listener` when `canceler` cancels, or at once if it has. Returns the function that stops that. */
export function onCancel(canceler: Canceler, listener: () => void): () => void {
  // The signal is taken first. A cancellation that came after the look, but before this, would have aborted it unheard.
  const { signal } = canceler;
  if (!canceler.canceling) return onAbort(signal, listener);
  listener();
  return () => {};
}
