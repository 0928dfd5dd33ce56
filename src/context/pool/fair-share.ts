// How many more fibers a thread that already has some should take.
//
// A fiber that has started cannot move, so placement decides parallelism for good. Each thread therefore takes only
// as many as even out the threads' loads, counting threads that are still booting, and leaves the rest. But a
// thread that does not come for its share is deep in some computation, and then the others divide the work.

import type { Heap } from "../../shared/memory/heap.js";
import { Seat, seatOf } from "../../shared/memory/layout.js";
import { ring } from "../../shared/memory/threads.js";
import { activeMembers, liveOn, Phase, phaseOf, queuedIn } from "./pool-record.js";

/**
 * How long a thread may pause to load a fiber's code, which it shows by a negative `Seat.BEAT`. A module that takes
 * longer, perhaps because it awaits a fiber, no longer holds up the others.
 */
export const LONGEST_PAUSE_MS = 1000;

const GRACE_MS = 4;
/** A thread without fibers can only be short of a core, or in a stray timer. */
const EMPTY_GRACE_MS = 100;
const LARGEST_QUOTA = 64;

/** How far `queued` fibers fill the threads that have fewest. Those that are above that level do not raise it. */
function levelOf(loads: number[], queued: number): number {
  loads.sort((a, b) => a - b);
  let total = queued + loads[0];
  let filled = 1;
  while (filled < loads.length && loads[filled] * filled < total) total += loads[filled++];
  return Math.ceil(total / filled);
}

export class FairShare {
  /** After a quota of 0: when to ask again, unless rung. */
  retryMs = 0;
  private readonly heap: Heap;
  private readonly pool: number;
  /** The threads that fibers have been left for: their beat then, and since when. */
  private readonly awaited = new Map<number, { beat: number; since: number }>();

  constructor(heap: Heap, pool: number) {
    this.heap = heap;
    this.pool = pool;
  }

  quota(): number {
    const { heap } = this;
    const now = this.awaited.size === 0 ? 0 : performance.now();
    const peers = activeMembers(heap, this.pool).filter(
      (thread) => thread !== heap.thread && this.graceLeft(thread, now) > 0,
    );
    const own = liveOn(heap, heap.thread);
    const loads = peers.map((thread) => liveOn(heap, thread));
    // The queue last, or a fiber that is taken meanwhile would count twice.
    const share = levelOf([own, ...loads], queuedIn(heap, this.pool));
    // Quotas go stale, and several together could empty the queue before a thread has had its first fiber.
    if (share > own) return Math.min(share - own, loads.includes(0) ? 1 : LARGEST_QUOTA);

    this.retryMs = EMPTY_GRACE_MS;
    for (const [index, thread] of peers.entries()) {
      if (loads[index] >= share || this.booting(thread)) continue;
      const beat = this.beatOf(thread);
      if (this.awaited.get(thread)?.beat !== beat) this.awaited.set(thread, { beat, since: performance.now() });
      this.retryMs = Math.min(this.retryMs, this.graceLeft(thread, performance.now()));
      ring(heap, thread);
    }
    return 0;
  }

  private beatOf(thread: number): number {
    return Atomics.load(this.heap.words, seatOf(thread) + Seat.BEAT);
  }

  private booting(thread: number): boolean {
    return phaseOf(this.heap, thread) !== Phase.SERVING;
  }

  private graceLeft(thread: number, now: number): number {
    const entry = this.awaited.get(thread);
    if (entry === undefined) return GRACE_MS;
    if (entry.beat === this.beatOf(thread) && !this.booting(thread)) {
      if (entry.beat < 0) return entry.since + LONGEST_PAUSE_MS - now;
      return entry.since + (liveOn(this.heap, thread) === 0 ? EMPTY_GRACE_MS : GRACE_MS) - now;
    }
    this.awaited.delete(thread);
    return GRACE_MS;
  }
}
