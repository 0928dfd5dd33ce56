// This is how Node's host waits for the microtask queue to drain.

import { unfaked } from "../real-clock.js";

// This is taken now, so that a test's fake timers cannot freeze the runtime.
const nextTick = unfaked(process, "nextTick");
const resolved = Promise.resolve();

export function afterMicrotasks(task: () => void): void {
  // A tick queued from a microtask runs only when the microtask queue is empty.
  resolved.then(() => nextTick(task));
}
