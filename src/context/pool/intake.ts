// A fiber that awaits a file is about to compute, and one that its thread took meanwhile would be stuck behind that. So
// after a thread has started a fiber that waits for the host, it holds back for a moment, and leaves the queue to
// threads that come free. A fiber that is parked on a channel is no reason to hold back.
//
// Fibers that only wait must overlap, so holding back has a budget. A thread earns that by computing, and spends it by
// idling while it holds back. A hundred fibers that wait on sockets use it up once, and are then taken together.

import { HOLD_EARNING_SHARE, LIGHT_FIBER_MS, LONGEST_HOLD_MS, USUAL_HOLD_MS } from "../../shared/base/tuning.js";
import { host } from "../../shared/host/index.js";
import type { KeepAliveCounts } from "../../shared/runtime/keep-alive.js";

export class Intake {
  private readonly counts: KeepAliveCounts;
  private budget = USUAL_HOLD_MS;
  /** This is the fiber that was started last, if it did not end at once. */
  private newest: { readonly over: boolean } | undefined = undefined;
  private newestAt = 0;
  private awaitedBefore = 0;
  private holding = false;
  /** The budget was last brought up to date at this time, when the event loop had been idle for this long. */
  private settledAt = 0;
  private settledIdle = 0;
  /** Since then this many fibers have started, and the thread may have been without any. */
  private started = 0;
  private wasEmpty = false;

  constructor(counts: KeepAliveCounts) {
    this.counts = counts;
  }

  /** Hears that a fiber is about to be called, and whether it is the thread's only one. */
  starting(alone: boolean): void {
    if (this.holding) this.settle();
    this.newest = undefined;
    this.awaitedBefore = this.counts.awaited;
    this.started++;
    this.wasEmpty ||= alone;
  }

  /** Hears that the fiber has returned a promise. */
  suspended(fiber: { readonly over: boolean }): void {
    if (host.idleTime === undefined) return;
    this.newest = fiber;
    this.newestAt = host.now();
  }

  /** Says whether the newest of the thread's `live` fibers seems to wait for the host. */
  waitsForHost(live: number): boolean {
    const { awaited } = this.counts;
    return this.newest?.over === false && awaited <= this.awaitedBefore && awaited < live;
  }

  /** Returns for how many more milliseconds the thread should leave the queue alone, given that it `waitsForHost`. */
  holdMs(): number {
    this.settle();
    const age = this.settledAt - this.newestAt;
    const ms = Math.min(this.budget, LONGEST_HOLD_MS - age);
    // No timer is shorter than a millisecond.
    this.holding = ms >= 1;
    return this.holding ? ms : 0;
  }

  private settle(): void {
    const now = host.now();
    const idleTime = host.idleTime?.() ?? 0;
    const idle = idleTime - this.settledIdle;
    const computed = this.settledAt === 0 ? 0 : now - this.settledAt - idle - this.started * LIGHT_FIBER_MS;
    if (this.holding) this.budget = Math.max(this.budget - idle, 0);
    if (computed > 0) {
      const least = this.wasEmpty && computed > this.started * LIGHT_FIBER_MS ? USUAL_HOLD_MS : 0;
      this.budget = Math.min(Math.max(this.budget + computed * HOLD_EARNING_SHARE, least), LONGEST_HOLD_MS);
    }
    this.settledAt = now;
    this.settledIdle = idleTime;
    this.started = 0;
    this.holding = this.wasEmpty = false;
  }
}
