import { duration } from "../shared/base/checks.js";
import { show } from "../shared/base/text.js";
import { Alarm, sharedNow } from "../shared/runtime/clock.js";
import { currentRuntime } from "../shared/runtime/current.js";
import { currentFrame } from "../shared/runtime/frame.js";
import { checkCall, type WaitOptions } from "../shared/runtime/wait-options.js";
import { WaitingCall } from "../shared/runtime/waiting-call.js";
import { Channel } from "./channel.js";
import { makeTicker } from "./core/channel-record.js";

/** A time-out case of a `select`, made by `after(ms)`. */
export class After {
  /** @internal The case is ready from this time on, on `performance.now()`'s clock. */
  readonly at: number;
  /** Tells this kind of case from the others. */
  readonly case = "after";

  /** @internal */
  constructor(at: number) {
    this.at = at;
  }
}

/**
 * A case for `select` that is ready from `ms` after this call, and stays so: made outside a loop, it is a deadline.
 * A ready channel beats it. It has no timer except while a select waits on it.
 */
export function after(ms: number): After {
  return new After(performance.now() + duration("after's time", ms));
}

/** A channel that gives `Date.now()` every `ms`, and drops ticks for a slow reader. `close()` stops it. */
export function ticker(ms: number): Channel<number> {
  if (!(Number.isFinite(ms) && ms > 0)) {
    throw new RangeError(`A ticker's period must be a number of milliseconds above 0, but got ${show(ms)}`);
  }
  const channel = new Channel<number>(1);
  makeTicker(channel.heap, channel.address, ms, sharedNow());
  channel.ticks = true;
  return channel;
}

class SleepCall extends WaitingCall<void> {
  private readonly until: number;

  constructor(until: number) {
    super(currentRuntime(), 0);
    this.until = until;
  }

  protected offer(): boolean {
    return false;
  }

  protected result(): void {}

  protected override alarmAt(): number {
    return this.until;
  }

  protected override onAlarm(): void {
    this.finishWith();
  }

  describe(): string {
    return "the end of a sleep";
  }
}

/** Resolves after `ms`, and never sooner. Like every wait, it rejects at once when its fiber is cancelled. */
export function sleep(ms: number, options?: WaitOptions): Promise<void> {
  try {
    checkCall(options);
    const until = performance.now() + duration("sleep's time", ms);
    const plain = options === undefined && currentFrame()?.canceler === undefined;
    // A plain sleep makes no heap, so that a worker that sleeps first can still adopt the heap of a token.
    if (plain && ms !== Number.POSITIVE_INFINITY) return new Promise((resolve) => new Alarm(until, true, resolve));
    return new SleepCall(until).promise(options);
  } catch (error) {
    return Promise.reject(error);
  }
}
