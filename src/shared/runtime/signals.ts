// Each AbortSignal gets one listener from us, however many calls wait on it, because Node warns of a leak at eleven.

import type { Canceler } from "./frame.js";

export interface AbortListener {
  aborted(): void;
}

const listeners = new WeakMap<EventTarget, Set<AbortListener>>();

function dispatch(this: AbortSignal): void {
  for (const listener of listeners.get(this) ?? []) listener.aborted();
}

export function addAbortListener(signal: AbortSignal, listener: AbortListener): void {
  const known = listeners.get(signal) ?? new Set();
  if (known.size === 0) {
    listeners.set(signal, known);
    signal.addEventListener("abort", dispatch);
  }
  known.add(listener);
}

export function removeAbortListener(signal: AbortSignal, listener: AbortListener): void {
  const known = listeners.get(signal);
  if (known?.delete(listener) && known.size === 0) signal.removeEventListener("abort", dispatch);
}

/** Calls `aborted` when `signal` aborts. Returns the function that stops that. */
export function onAbort(signal: AbortSignal, aborted: () => void): () => void {
  const listener = { aborted };
  addAbortListener(signal, listener);
  return () => removeAbortListener(signal, listener);
}

/** Calls `listener` when `canceler` cancels, or at once if it has. Returns the function that stops that. */
export function onCancel(canceler: Canceler, listener: () => void): () => void {
  // The signal is taken first. A cancellation that came after the look, but before this, would have aborted it unheard.
  const { signal } = canceler;
  if (!canceler.canceling) return onAbort(signal, listener);
  listener();
  return () => {};
}
