// A thread without fibers may still have work in flight that they left behind, such as a stream that is being piped
// into a file. The thread has settled when that is done. Timers and open sockets only wait, and do not count.
//
// As a rule the event loop simply runs dry, and the host says so. But no event tells that only timers and sockets are
// left to hold it, so this watch looks for that at growing intervals. Its timer never holds the loop itself.

import { DOUBTFUL_WORK_MS, LONGEST_SETTLING_PAUSE_MS, SETTLED_LOOKS, UNKNOWN_WORK_MS } from "../base/tuning.js";
import { Activity, type Timer } from "../host/clock.js";
import { host } from "../host/index.js";

export class SettlingWatch {
  private readonly onSettled: () => void;
  private timer: Timer | undefined = undefined;
  private pause = 0;
  /** This many looks in a row have found only things that wait. */
  private quietLooks = 0;
  /** The watch has slept this long since it last saw work. A pause of the process adds nothing to it. */
  private sinceWork = 0;

  constructor(onSettled: () => void) {
    this.onSettled = onSettled;
  }

  /** Begins to watch, unless it is watching already. The runtime must not hold the event loop meanwhile. */
  start(): void {
    if (this.timer !== undefined) return;
    this.pause = this.quietLooks = this.sinceWork = 0;
    this.lookLater();
  }

  stop(): void {
    this.timer?.cancel();
    this.timer = undefined;
  }

  private lookLater(): void {
    this.pause = this.quietLooks > 0 ? 1 : Math.min(2 * this.pause || 1, LONGEST_SETTLING_PAUSE_MS);
    this.timer = host.timer(() => this.look(), this.pause, false);
  }

  private look(): void {
    const activity = host.activity?.() ?? Activity.WAITING;
    this.sinceWork = activity === Activity.WORKING ? 0 : this.sinceWork + this.pause;
    this.quietLooks = activity === Activity.WAITING ? this.quietLooks + 1 : 0;
    const patience = activity === Activity.DOUBTFUL ? DOUBTFUL_WORK_MS : UNKNOWN_WORK_MS;
    if (this.quietLooks < SETTLED_LOOKS && this.sinceWork < patience) this.lookLater();
    else {
      this.timer = undefined;
      this.onSettled();
    }
  }
}
