// The spinner decides when to burn a little CPU in place of sleeping. A wake-up through the kernel takes tens of
// microseconds, so a short spin wins if the partner is running on another core. Otherwise it is wasted, or even takes
// the core that the partner needs.

import { LONG_SPIN_MS, LONGEST_BACKOFF_CHANCES, SPIN_LOOKS } from "../base/tuning.js";
import { host } from "../host/index.js";
import type { Heap } from "../memory/heap.js";
import { lastThread } from "../memory/threads.js";
import { countRunning, wakeWordWatcher } from "../memory/wake-word.js";

/** Says whether every thread that is awake can have a core. */
export function coresToSpare(heap: Heap): boolean {
  const cores = host.cores();
  return cores > 1 && (lastThread(heap) <= cores || countRunning(heap) <= cores);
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
  private readonly watch: () => boolean;
  private readonly hasPartnerCore = host.cores() > 1;
  /** A thread whose event loop keeps having other work goes straight back to that, which makes a quiet period. */
  private readonly loopIsFree = new Backoff();
  /** A long spin that keeps failing is likely holding the very core that the partner needs. */
  private readonly longSpins = new Backoff();
  private readonly naps = new Backoff();

  constructor(heap: Heap) {
    this.heap = heap;
    this.watch = wakeWordWatcher(heap, SPIN_LOOKS);
  }

  /**
   * Watches this thread's wake word for a moment, and says whether the thread was unparked. Last it may call `nap`,
   * which blocks briefly. That leaves the core to others, and ends sooner than a sleep in the event loop.
   */
  spin(nap?: () => boolean): boolean {
    if (!this.hasPartnerCore || (nap !== undefined && !this.loopIsFree.allows())) return false;
    if (this.watch()) return true;
    if (this.longSpins.allows() && coresToSpare(this.heap) && this.longSpins.record(this.spinLonger())) return true;
    // Without a count of its events, a thread could not tell what its naps hold up.
    return nap !== undefined && host.eventCount !== undefined && this.naps.allows() && this.naps.record(nap());
  }

  /** Hears whether the event loop has just run something other than the poll loop. */
  noteOtherWork(found: boolean): void {
    this.loopIsFree.record(!found);
  }

  private spinLonger(): boolean {
    for (const until = host.now() + LONG_SPIN_MS; host.now() < until; ) {
      if (this.watch()) return true;
    }
    return false;
  }
}
