// Keeps the event loop turning. Fibers whose channels are always ready run from one microtask to the next, and would
// starve timers, I/O and finalisers. So once a slice of time is used up, ready calls resolve only after a turn.

import { host } from "../host/index.js";

const SLICE_MS = 1;
/** A thread that wakes for less than this is not watched, since that costs a turn of the loop. */
const BRIEF_MS = 0.25;
const MAX_STRIDE = 64;
/** Calls that come quicker than this a stride are counted, and not timed one by one. */
const QUICK_MS = 0.1;

export class Pacer {
  /** How many more ready calls may pass before the clock is read. */
  credit = 0;
  private stride = 1;
  private lastLook = 0;
  private busySince = 0;
  private sliceStart = 0;
  /** Resolves at the event loop's next turn. While it is pending, the loop has not turned since `sliceStart`. */
  private turn: Promise<void> | undefined = undefined;

  /** Reads the clock. Returns a promise to wait for if the slice is used up. */
  look(): Promise<void> | undefined {
    const now = performance.now();
    this.stride = now - this.lastLook < QUICK_MS ? Math.min(this.stride * 2, MAX_STRIDE) : 1;
    this.lastLook = now;
    this.busySince ||= now;
    if (this.turn === undefined && now - this.busySince > BRIEF_MS) this.startSlice(now);
    const overdue = this.turn !== undefined && now - this.sliceStart > SLICE_MS;
    this.credit = overdue ? 0 : this.stride;
    return overdue ? this.turn : undefined;
  }

  /** The thread is about to go back to its event loop. */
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
