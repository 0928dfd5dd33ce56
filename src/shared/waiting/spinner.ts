// When to burn a little CPU in place of sleeping. A wake-up through the kernel takes tens of microseconds, so a short
// spin wins if the partner is running on another core; otherwise it is waste, or takes the core the partner needs.

import { host } from "../host/index.js";
import type { Heap } from "../memory/heap.js";
import { Header, Seat } from "../memory/layout.js";
import { awakeThreads, Bell } from "../memory/threads.js";

const LONG_SPIN_MS = 0.05;
const SHORT_SPIN_MS = 0.002;
/** A wait that ends this soon would probably have ended during a spin, had neither side slept. */
const NEAR_MISS_MS = 0.2;
const LOOKS_PER_CLOCK = 64;
const MAX_PENALTY = 64;

/** Whether every thread that is awake can have a core. */
export function coresToSpare(heap: Heap): boolean {
  const cores = host.cores();
  return cores > 1 && (heap.words[Header.LAST_THREAD] <= cores || awakeThreads(heap) <= cores);
}

/** Backs off from something that keeps failing: after each failure, twice as many chances are passed over. */
export class Penalty {
  private size = 0;
  private left = 0;

  allows(): boolean {
    return this.left === 0 || --this.left === 0;
  }

  record(succeeded: boolean): boolean {
    this.left = this.size = succeeded ? 0 : Math.min(this.size * 2 + 1, MAX_PENALTY);
    return succeeded;
  }
}

export class Spinner {
  private readonly heap: Heap;
  private readonly penalty = new Penalty();
  private long = true;
  private gaveUpAt = 0;

  constructor(heap: Heap) {
    this.heap = heap;
  }

  /** Watches this thread's bell for a moment. True if it rang. */
  spin(): boolean {
    const { words, seat } = this.heap;
    if (!coresToSpare(this.heap)) return false;
    let until = 0;
    for (;;) {
      for (let look = 0; look < LOOKS_PER_CLOCK; look++) {
        if (Atomics.load(words, seat + Seat.BELL) === Bell.RUNG) return !this.long || this.penalty.record(true);
      }
      this.gaveUpAt = performance.now();
      until ||= this.gaveUpAt + (this.long ? LONG_SPIN_MS : SHORT_SPIN_MS);
      if (this.gaveUpAt > until) break;
    }
    if (this.long) this.long = this.penalty.record(false);
    return false;
  }

  /** Called when the bell ends a sleep. */
  woken(now: number): void {
    if (!this.long && now - this.gaveUpAt < NEAR_MISS_MS) this.long = this.penalty.allows();
  }
}
