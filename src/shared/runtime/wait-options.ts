import { abortSignal, duration, trueOrFalse } from "../base/checks.js";
import type { OptionTable } from "../base/option-table.js";
import { host } from "../host/index.js";
import { currentFrame } from "./frame.js";
import { checkOptions, orIgnored } from "./options.js";

/**
 * The last, optional argument of every call that may wait. **A call that rejects has had no effect.** If a partner got
 * there first, the call succeeds.
 *
 * A `…Sync` form blocks the whole thread, and sees a signal only as it begins. The two forms mix freely.
 *
 * Under the fake timers of Jest, Vitest or `node:test`, advancing the clock fires a `timeout`, a `sleep` or an `after`
 * of the test's own thread. They also fire in real time, if that comes first. Tickers and other threads go by real time
 * alone.
 *
 * @throws `TimeoutError` when the `timeout` passes, and the signal's reason when the `signal` aborts.
 * @throws `CanceledError` if the calling fiber or nursery is cancelled.
 * @throws `DeadlockError` on the main thread, if nothing can ever end the wait.
 * @throws `TypeError` or `RangeError` for a bad option, such as a negative `timeout`.
 * @throws A plain `Error` from a `…Sync` form on a page's main thread, which may not block.
 * @example
 * ```ts
 * const quiet = new Channel();
 * const options: WaitOptions = { timeout: 10, signal: new AbortController().signal };
 * console.log(await quiet.receive(options).catch((error) => error.name)); // TimeoutError
 * quiet.receive({ ref: false }); // The program ends all the same.
 * ```
 */
export interface WaitOptions {
  /**
   * The call rejects with `TimeoutError` after this many milliseconds. With `0`, a call that is ready at once still
   * succeeds.
   */
  timeout?: number;
  /** The call rejects with the signal's reason when it aborts. If it has already aborted, even a ready call rejects. */
  signal?: AbortSignal;
  /** `false` marks a background listener, which neither keeps the process alive nor counts as deadlocked. */
  ref?: boolean;
}

/** @internal */
export const WAIT_OPTIONS: OptionTable<WaitOptions> = {
  call: "A call that waits",
  usage: "The options must be an object such as { timeout, signal }",
  checks: { timeout: duration, signal: abortSignal, ref: orIgnored(trueOrFalse) },
};

/** @internal */
export const CLOSE_OPTIONS: OptionTable<Pick<WaitOptions, "timeout">> = {
  call: "close()",
  usage: "The options must be an object such as { timeout }",
  checks: { timeout: duration },
};

/**
 * @internal Throws what a call must throw before it tries anything: for bad options, an aborted signal or a cancelled
 * fiber.
 */
export function checkCall(options: WaitOptions | undefined, table: OptionTable = WAIT_OPTIONS): void {
  if (options !== undefined) checkOptionsAndSignal(options, table);
  const canceler = currentFrame()?.canceler;
  if (canceler?.canceling) throw canceler.canceledError();
}

/** @internal Does the same as `checkCall`, and also throws on a thread that may not block. */
export function checkBlockingCall(options: WaitOptions | undefined, table?: OptionTable): void {
  if (!host.canBlock) {
    throw new Error("A page's main thread cannot block. Await the form without Sync, or make this call in a fiber.");
  }
  checkCall(options, table);
}

/** @internal */
export function checkOptionsAndSignal(options: WaitOptions, table: OptionTable): void {
  checkOptions(table, options);
  if (options.signal?.aborted) throw options.signal.reason;
}
