// The spinner decides when to burn a little CPU in place of sleeping. A wake-up through the kernel takes tens of
// microseconds, so a short spin wins if the partner is running on another core. Otherwise it is wasted, or even takes
// the core that the partner needs.

import { LONG_SPIN_MS, LONGEST_BACKOFF_CHANCES, QUIET_WAITS, SPIN_LOOKS } from "../base/tuning.js";
import { host } from "../host/index.js";
import type { Heap } from "../memory/heap.js";
import { lastThreadHint } from "../memory/threads.js";
import { countRunning, watchWakeWord } from "../memory/wake-word.js";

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
  private readonly hasPartnerCore = host.cores() > 1;
  private readonly longSpins = new Backoff();
  /** The event loop has had other work, so the thread goes back to it after a short spin this many more times. */
  private quiet = 0;

  constructor(heap: Heap) {
    this.heap = heap;
  }

  /** Watches this thread's wake word for a moment, and says whether the thread was unparked. */
  spin(): boolean {
    return this.hasPartnerCore && (watchWakeWord(this.heap, SPIN_LOOKS) || this.spinLonger());
  }

  /** Hears that the event loop has run something other than the poll loop, which a long spin would hold up. */
  noteOtherWork(): void {
    this.quiet = QUIET_WAITS;
  }

  private spinLonger(): boolean {
    const { heap, longSpins } = this;
    if (this.quiet > 0) this.quiet--;
    // A long spin that keeps failing is likely holding the very core that the partner needs.
    if (this.quiet > 0 || !coresToSpare(heap) || !longSpins.allows()) return false;
    let notified = false;
    for (const until = host.now() + LONG_SPIN_MS; !notified && host.now() < until; ) {
      notified = watchWakeWord(heap, SPIN_LOOKS);
    }
    return longSpins.record(notified);
  }
}
