// This calls a list's `onProgress`. After each call it pauses, and only then asks to hear of the next item, so a list
// whose items are slow costs no wake-ups, and one whose items are quick costs one for each call.

import { PROGRESS_PAUSE_MS } from "../../shared/base/tuning.js";
import { host } from "../../shared/host/index.js";
import { Alarm } from "../../shared/runtime/clock.js";
import type { Outcomes, Plan, Work } from "./work.js";

export class ProgressReporter {
  private readonly plan: Plan;
  private readonly list: Outcomes;
  private readonly work: Work;
  private reported = 0;
  private pause: Alarm | undefined = undefined;

  constructor(plan: Plan, list: Outcomes, work: Work) {
    this.plan = plan;
    this.list = list;
    this.work = work;
    this.startPause();
  }

  update(): void {
    const { done } = this.list;
    // That the last item has ended is for `end` to tell.
    if (this.pause !== undefined || done === this.plan.total) return;
    if (done === this.reported) this.work.listen?.();
    else this.report();
  }

  /** Makes the last call. The pause that follows it never ends. */
  end(): void {
    this.pause?.cancel();
    this.report();
    this.pause?.cancel();
  }

  private report(): void {
    const { onProgress, total } = this.plan;
    this.reported = this.list.done;
    try {
      onProgress?.({ done: this.reported, total });
    } catch (error) {
      this.list.fail(error, false);
    }
    this.startPause();
  }

  private startPause(): void {
    this.pause = new Alarm(host.now() + PROGRESS_PAUSE_MS, false, () => {
      this.pause = undefined;
      this.update();
    });
  }
}
