// When to burn a little CPU in place of sleeping. A wake-up through the kernel takes tens of microseconds, so a short
// spin wins if the partner is running on another core; otherwise it is waste, or takes the core the partner needs.

import { host } from "../host/index.js";
import type { Heap } from "../memory/heap.js";
import { Header, Seat, Table } from "../memory/layout.js";
import { awakeThreads, Bell } from "../memory/threads.js";

const LONG_SPIN_MS = 0.05;
const SHORT_SPIN_MS = 0.002;
const NAP_MS = 0.2;
/** A wait that ends this soon would probably have ended during a spin, had neither side slept. */
const NEAR_MISS_MS = 0.25;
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
  private readonly spins = new Penalty();
  private readonly penalty = new Penalty();
  /** Recent waits were short enough to be worth sitting out. */
  private long = true;
  private gaveUpAt = 0;

  constructor(heap: Heap) {
    this.heap = heap;
  }

  /**
   * Watches this thread's bell for a moment. True if it rang. If waits have been short, it then `naps`: a blocking
   * sleep leaves the core to others, and with a second core it wakes sooner than the event loop does.
   */
  spin(naps: boolean): boolean {
    let rung = false;
    if (coresToSpare(this.heap)) {
      // A long spin that keeps failing is likely holding the very core that the partner needs.
      const long = this.long && this.spins.allows();
      rung = this.watch(long ? LONG_SPIN_MS : SHORT_SPIN_MS);
      if (long || rung) this.spins.record(rung);
    }
    rung ||= this.long && naps && host.canBlock && host.cores() > 1 && this.nap();
    if (!rung) this.gaveUpAt = performance.now();
    if (this.long) this.long = this.penalty.record(rung);
    return rung;
  }

  private watch(ms: number): boolean {
    const { words, seat } = this.heap;
    for (let until = 0; ; ) {
      for (let look = 0; look < LOOKS_PER_CLOCK; look++) {
        if (Atomics.load(words, seat + Seat.BELL) === Bell.RUNG) return true;
      }
      const now = performance.now();
      until ||= now + ms;
      if (now > until) return false;
    }
  }

  private nap(): boolean {
    const { words, seat, thread } = this.heap;
    if (Atomics.compareExchange(words, seat + Seat.BELL, Bell.AWAKE, Bell.ASLEEP) !== Bell.AWAKE) return true;
    words[Table.ASLEEP + thread] = 1;
    Atomics.wait(words, seat + Seat.BELL, Bell.ASLEEP, NAP_MS);
    return Atomics.compareExchange(words, seat + Seat.BELL, Bell.ASLEEP, Bell.AWAKE) !== Bell.ASLEEP;
  }

  /** Called when the bell ends a sleep. */
  woken(now: number): void {
    if (!this.long && now - this.gaveUpAt < NEAR_MISS_MS) this.long = this.penalty.allows();
  }
}
