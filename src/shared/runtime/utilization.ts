// A pool thread records in its slot how long it has been idle, so that `stats()` needs nothing from a thread that is
// busy.

import { host } from "../host/index.js";
import type { Heap } from "../memory/heap.js";
import { Slot, slotOf } from "../memory/layout.js";
import { sharedNow } from "../memory/shared-clock.js";
import { looksAsleep } from "../memory/wake-word.js";

/** Each of these is a float, in milliseconds. The two moments are on the shared clock. */
const enum Times {
  STARTED_AT = 0,
  /** The thread had been idle for this long in all when it last fell asleep. */
  IDLE = 2,
  ASLEEP_SINCE = 4,
}

function indexOf(thread: number, time: Times): number {
  return (slotOf(thread) + Slot.UTILIZATION + time) >> 1;
}

export class IdleMeter {
  private readonly heap: Heap;
  private readonly publishes: boolean;
  private asleepSince = 0;
  private sleptMs = 0;
  private blockedMs = 0;

  constructor(heap: Heap, publishes: boolean) {
    this.heap = heap;
    this.publishes = publishes;
    heap.floats[indexOf(heap.thread, Times.STARTED_AT)] = sharedNow(heap);
  }

  fallAsleep(): void {
    this.asleepSince = host.now();
    if (!this.publishes) return;
    const { floats, thread } = this.heap;
    floats[indexOf(thread, Times.IDLE)] = (host.idleTime?.() ?? this.sleptMs) + this.blockedMs;
    floats[indexOf(thread, Times.ASLEEP_SINCE)] = this.heap.timeOrigin + this.asleepSince;
  }

  /** Ends a sleep in the event loop. Its length is needed only where the host does not measure idle time. */
  wake(now: number): void {
    this.sleptMs += now - this.asleepSince;
  }

  /** Ends a blocking sleep, which the host would count as busy time. */
  unblock(now: number): void {
    this.blockedMs += now - this.asleepSince;
  }
}

/** Returns the share of its life that a pool thread has not spent waiting, from 0 to 1. */
export function utilizationOf(heap: Heap, thread: number): number {
  const { floats } = heap;
  const now = sharedNow(heap);
  const startedAt = floats[indexOf(thread, Times.STARTED_AT)];
  const asleep = looksAsleep(heap, thread) ? now - floats[indexOf(thread, Times.ASLEEP_SINCE)] : 0;
  const busy = 1 - (floats[indexOf(thread, Times.IDLE)] + asleep) / (now - startedAt);
  return startedAt > 0 && busy > 0 ? Math.min(busy, 1) : 0;
}
