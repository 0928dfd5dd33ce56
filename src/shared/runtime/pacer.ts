// The pacer keeps the event loop turning. Fibers whose channels are always ready run from one microtask to the next,
// and would starve timers, I/O and finalisers. So once a time slice is used up, ready calls resolve only after a turn.

import { BRIEF_WAKE_MS, LONGEST_STRIDE_CALLS, QUICK_STRIDE_MS, TIME_SLICE_MS } from "../base/tuning.js";
import { host } from "../host/index.js";

export class Pacer {
  /** This many more ready calls may pass before the clock is read. */
  credit = 0;
  private stride = 1;
  private lastLook = 0;
  private busySince = 0;
  private sliceStart = 0;
  /** This resolves at the event loop's next turn. While it is pending, the loop has not turned since `sliceStart`. */
  private turn: Promise<void> | undefined = undefined;

  /** Counts one step of work, and returns a promise to wait for if the slice is used up. */
  overdue(): Promise<void> | undefined {
    return --this.credit > 0 ? undefined : this.look();
  }

  /** Reads the clock. Returns a promise to wait for if the slice is used up. */
  look(): Promise<void> | undefined {
    const now = host.now();
    this.stride = now - this.lastLook < QUICK_STRIDE_MS ? Math.min(this.stride * 2, LONGEST_STRIDE_CALLS) : 1;
    this.lastLook = now;
    this.busySince ||= now;
    if (this.turn === undefined && now - this.busySince > BRIEF_WAKE_MS) this.startSlice(now);
    const overdue = this.turn !== undefined && now - this.sliceStart > TIME_SLICE_MS;
    this.credit = overdue ? 0 : this.stride;
    return overdue ? this.turn : undefined;
  }

  /** Notes that the thread is about to go back to its event loop. */
  rest(): void {
    this.busySince = 0;
  }

  private startSlice(now: number): void {
    this.sliceStart = now;
    this.turn = new Promise((resolve) => {
      host.nextTurn(() => {
        this.turn = undefined;
        this.busySince = 0;
        resolve();
      });
    });
  }
}
