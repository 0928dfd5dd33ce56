import { duration } from "../shared/base/checks.js";
import { show } from "../shared/base/text.js";
import { host } from "../shared/host/index.js";
import { recordClocks } from "../shared/memory/shared-clock.js";
import { Alarm } from "../shared/runtime/clock.js";
import { currentRuntime } from "../shared/runtime/current.js";
import { fakeNow, onFakeClock } from "../shared/runtime/fake-timers.js";
import { currentFrame } from "../shared/runtime/frame.js";
import { checkCall, type WaitOptions } from "../shared/runtime/wait-options.js";
import { WaitingCall } from "../shared/runtime/waiting-call.js";
import { Channel } from "./channel.js";
import { makeTicker } from "./core/channel-record.js";

/**
 * A time-out case of a `select`, which `after` makes.
 *
 * @example
 * ```ts
 * const deadline: After = after(1);
 * console.log(deadline.case, (await select({ deadline })).key); // after deadline
 * ```
 */
export class After {
  /** @internal The case is ready from this time on, on `host.now()`'s clock. */
  readonly at: number;
  /** @internal This is the same time on the clock of a test's fake timers, if there were any. */
  readonly fakeAt: number | undefined;
  /** Tells this kind of case from the others. */
  readonly case = "after";

  /** @internal */
  constructor(ms: number) {
    const fake = fakeNow();
    this.at = host.now() + ms;
    this.fakeAt = fake === undefined ? undefined : fake + ms;
  }
}

/**
 * Makes a case for `select` that is ready from `ms` milliseconds after this call, and stays ready. So one that is made
 * outside a loop limits the waiting of the whole loop. It has no timer except while a select waits on it.
 *
 * A ready channel always beats it, so it never fires while values keep coming. To act on time under load, use a
 * `ticker`.
 *
 * @throws `RangeError` if `ms` is negative or not a number. For a deadline that may have passed, write
 * `after(Math.max(0, left))`.
 * @example
 * ```ts
 * const got = await select({ answer: new Channel<string>(), late: after(10) });
 * console.log(got.key); // late
 * ```
 */
export function after(ms: number): After {
  return new After(duration("after's time", ms));
}

/**
 * Makes a channel that ticks every `ms` milliseconds. Each value is the time at which the tick was due, as `Date.now()`
 * counts.
 *
 * It drops ticks for a slow reader, and `close()` stops it. It keeps the process alive only while somebody waits on it.
 *
 * @throws `RangeError` unless `ms` is a finite number above 0. So `ticker(0)` is an error.
 * @example
 * ```ts
 * const ticks = ticker(5);
 * console.log((await ticks.receive()) < (await ticks.receive())); // true
 * ticks.close();
 * ```
 */
export function ticker(ms: number): Channel<number> {
  if (!(Number.isFinite(ms) && ms > 0)) {
    throw new RangeError(`A ticker's period must be a number of milliseconds above 0, but got ${show(ms)}`);
  }
  const channel = new Channel<number>(1);
  makeTicker(channel.heap, channel.address, ms, recordClocks(channel.heap));
  channel.ticks = true;
  return channel;
}

class SleepCall extends WaitingCall<void> {
  private readonly ms: number;
  private readonly until: number;

  constructor(ms: number) {
    super(currentRuntime(), 0);
    this.ms = ms;
    this.until = host.now() + ms;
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

  protected override setFakeTimers(): void {
    this.alsoAfter(this.ms, () => this.finishWith());
  }

  describe(): string {
    return "the end of a sleep";
  }
}

function plainSleep(ms: number): Promise<void> {
  return new Promise((resolve) => {
    const end = (): void => {
      alarm.cancel();
      stopFake?.();
      resolve();
    };
    const alarm = new Alarm(host.now() + ms, true, end);
    const stopFake = onFakeClock(ms, end);
  });
}

/**
 * Resolves after `ms` milliseconds, and never sooner. Unlike a plain timer, it rejects at once when its fiber is
 * cancelled.
 *
 * @throws `RangeError` if `ms` is negative or not a number.
 * @throws The errors of every wait, which `WaitOptions` lists.
 * @example
 * ```ts
 * const nap = spawn({ timeout: 10 }, () => sleep(60_000));
 * console.log(await nap.catch((error) => error.name)); // TimeoutError
 * ```
 */
export function sleep(ms: number, options?: WaitOptions): Promise<void> {
  try {
    checkCall(options);
    duration("sleep's time", ms);
    const plain = options === undefined && currentFrame()?.canceler === undefined;
    // A plain sleep makes no heap, so that a worker that sleeps first can still adopt the heap of a token.
    if (plain && ms !== Number.POSITIVE_INFINITY) return plainSleep(ms);
    return new SleepCall(ms).promise(options);
  } catch (error) {
    return Promise.reject(error);
  }
}
