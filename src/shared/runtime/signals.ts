// One listener for each AbortSignal, however many calls wait on it: Node warns of a leak at eleven.

import { show } from "../base/errors.js";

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

export function checkSignal(signal: AbortSignal | undefined): void {
  if (signal !== undefined && typeof signal?.addEventListener !== "function") {
    throw new TypeError(`signal must be an AbortSignal, such as controller.signal, but got ${show(signal)}`);
  }
}
