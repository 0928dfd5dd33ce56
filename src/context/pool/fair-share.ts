// A thread that already has fibers asks here how many more it should take.
//
// A fiber that has started cannot move, so placement decides parallelism for good. Each thread therefore takes only
// as many as even out the threads' loads, counting threads that are still booting, and leaves the rest. But a
// thread that does not come for its share is deep in some computation or a slow start, and then the others divide the work.

import { BUSY_GRACE_MS, EMPTY_GRACE_MS, LARGEST_QUOTA_FIBERS, LOADING_GRACE_MS } from "../../shared/base/tuning.js";
import { host } from "../../shared/host/index.js";
import type { Heap } from "../../shared/memory/heap.js";
import { generationOf } from "../../shared/memory/mailbox.js";
import { unpark } from "../../shared/memory/wake-word.js";
import { activeMembers, isServing } from "./membership.js";
import { fibersPerThreadOf } from "./pool-record.js";
import { queuedIn } from "./run-queue.js";
import { heartbeatOf, liveFibersOn, loadOn } from "./worker-load.js";

/**
 * Returns the load that `queued` fibers bring the least loaded threads up to. Threads that are above that level do not
 * raise it.
 */
function levelOf(loads: number[], queued: number): number {
  loads.sort((a, b) => a - b);
  let total = queued + loads[0];
  let filled = 1;
  while (filled < loads.length && loads[filled] * filled < total) total += loads[filled++];
  return Math.ceil(total / filled);
}

/** This is a thread as it was when fibers were left for it. */
interface Awaited {
  heartbeat: number;
  generation: number;
  since: number;
}

export class FairShare {
  /** After a quota of 0, the thread should ask again this many milliseconds later, unless it is unparked first. */
  retryMs = 0;
  private readonly heap: Heap;
  private readonly pool: number;
  /** Fibers have been left for these threads. */
  private readonly awaited = new Map<number, Awaited>();

  constructor(heap: Heap, pool: number) {
    this.heap = heap;
    this.pool = pool;
  }

  quota(): number {
    const { heap } = this;
    const now = this.awaited.size === 0 ? 0 : host.now();
    const limit = fibersPerThreadOf(heap, this.pool);
    const peers = activeMembers(heap, this.pool).filter(
      (thread) => thread !== heap.thread && liveFibersOn(heap, thread) < limit && this.graceLeft(thread, now) > 0,
    );
    const own = loadOn(heap, heap.thread);
    const loads = peers.map((thread) => loadOn(heap, thread));
    // The queue is read last, or a fiber that is taken meanwhile would count twice.
    const share = levelOf([own, ...loads], queuedIn(heap, this.pool));
    // Quotas go stale, and several together could empty the queue before a thread has had its first fiber.
    if (share > own) return Math.min(share - own, loads.includes(0) ? 1 : LARGEST_QUOTA_FIBERS);

    this.retryMs = EMPTY_GRACE_MS;
    for (const [index, thread] of peers.entries()) {
      if (loads[index] >= share) continue;
      const entry = { heartbeat: heartbeatOf(heap, thread), generation: generationOf(heap, thread), since: host.now() };
      this.awaited.set(thread, this.entryOf(thread) ?? entry);
      this.retryMs = Math.min(this.retryMs, this.graceLeft(thread, host.now()));
      unpark(heap, thread);
    }
    return 0;
  }

  /** Returns what a thread was doing when fibers were left for it, unless it has moved on since. */
  private entryOf(thread: number): Awaited | undefined {
    const { heap, awaited } = this;
    const entry = awaited.get(thread);
    if (entry?.heartbeat === heartbeatOf(heap, thread) && entry.generation === generationOf(heap, thread)) return entry;
    awaited.delete(thread);
    return undefined;
  }

  /** Returns for how many more milliseconds a thread's share is kept for it. */
  private graceLeft(thread: number, now: number): number {
    const { heap } = this;
    const entry = this.entryOf(thread);
    if (entry === undefined) return BUSY_GRACE_MS;
    // A thread that boots, or runs its preloads or its `setup`, is loading code too.
    if (entry.heartbeat < 0 || !isServing(heap, thread)) return entry.since + LOADING_GRACE_MS - now;
    return entry.since + (liveFibersOn(heap, thread) === 0 ? EMPTY_GRACE_MS : BUSY_GRACE_MS) - now;
  }
}
