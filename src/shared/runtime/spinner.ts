// The spinner decides when to burn a little CPU in place of sleeping. A wake-up through the kernel takes tens of
// microseconds, so a short spin wins if the partner is running on another core. Otherwise it is wasted, or even takes
// the core that the partner needs.

import {
  LONG_SPIN_MS,
  LONGEST_BACKOFF_CHANCES,
  LONGEST_QUIET_MS,
  NAP_MS,
  NEAR_MISS_MS,
  RECURRING_WORK_MS,
  SHORT_SPIN_MS,
  SHORTEST_QUIET_MS,
  SPIN_LOOKS,
} from "../base/tuning.js";
import { host } from "../host/index.js";
import type { Heap } from "../memory/heap.js";
import { lastThreadHint } from "../memory/threads.js";
import { countRunning, nap, watchWakeWord } from "../memory/wake-word.js";

/** Says whether every thread that is awake can have a core. */
export function coresToSpare(heap: Heap): boolean {
  const cores = host.cores();
  return cores > 1 && (lastThreadHint(heap) <= cores || countRunning(heap) <= cores);
}

/** Backs off from something that keeps failing. After each failure, twice as many chances to try it are passed over. */
export class Backoff {
  private size = 0;
  private left = 0;

  allows(): boolean {
    return this.left === 0 || --this.left === 0;
  }

  record(succeeded: boolean): boolean {
    this.left = this.size = succeeded ? 0 : Math.min(this.size * 2 + 1, LONGEST_BACKOFF_CHANCES);
    return succeeded;
  }
}

export class Spinner {
  private readonly heap: Heap;
  private readonly longSpins = new Backoff();
  private readonly shortWaits = new Backoff();
  /** This is true while recent waits were short enough to be worth sitting out. */
  private waitsAreShort = true;
  private gaveUpAt = 0;
  /** The event loop has had other work, and so the thread goes straight back to it until this time. */
  private quietUntil = 0;
  private quietMs = 0;
  private quiet = false;

  constructor(heap: Heap) {
    this.heap = heap;
  }

  /**
   * Watches this thread's wake word for a moment, and says whether the thread was unparked. If waits have been short
   * and `naps` is set, it then blocks briefly. That leaves the core to others, and ends sooner than a sleep in the
   * event loop.
   */
  spin(naps: boolean): boolean {
    let notified = false;
    if (coresToSpare(this.heap)) {
      // A long spin that keeps failing is likely holding the very core that the partner needs.
      const long = this.waitsAreShort && this.longSpins.allows();
      notified = this.watch(long ? LONG_SPIN_MS : SHORT_SPIN_MS);
      if (long || notified) this.longSpins.record(notified);
    }
    notified ||= this.waitsAreShort && naps && host.canBlock && host.cores() > 1 && nap(this.heap, NAP_MS);
    if (!notified) this.gaveUpAt = host.now();
    if (this.waitsAreShort) this.waitsAreShort = this.shortWaits.record(notified);
    return notified;
  }

  /**
   * Hears that the event loop has run something other than the poll loop, between two times. Once in a while means
   * nothing, since the garbage collector runs there too.
   */
  noteOtherWork(from: number, until: number): void {
    if (from - this.quietUntil > RECURRING_WORK_MS) this.quietMs = 0;
    else if (until > this.quietUntil) {
      this.quietMs = Math.min(2 * this.quietMs || SHORTEST_QUIET_MS, LONGEST_QUIET_MS);
    }
    this.quietUntil = until + this.quietMs;
    this.quiet = this.quietMs > 0;
  }

  /** Says whether the event loop seems to have nothing else to do, so that a spin would hold nothing up. */
  hasLoopToItself(): boolean {
    this.quiet &&= host.now() < this.quietUntil;
    return !this.quiet;
  }

  private watch(ms: number): boolean {
    for (let until = 0; ; ) {
      if (watchWakeWord(this.heap, SPIN_LOOKS)) return true;
      const now = host.now();
      until ||= now + ms;
      if (now > until) return false;
    }
  }

  /** Notes that a sleep has ended. If it was brief, the thread goes back to spinning for longer. */
  woken(now: number): void {
    if (!this.waitsAreShort && now - this.gaveUpAt < NEAR_MISS_MS) this.waitsAreShort = this.shortWaits.allows();
  }
}
