import { checkSignal, duration } from "../base/checks.js";
import { show } from "../base/text.js";
import { host } from "../host/index.js";
import { currentFrame } from "./frame.js";

/** The last, optional argument of every call that may wait. A call that rejects has had no effect. */
export interface WaitOptions {
  /** Rejects with `TimeoutError` after this many milliseconds. A call that is ready at once beats `0`. */
  timeout?: number;
  /** Rejects with the signal's reason when it aborts, or at once if it already has. */
  signal?: AbortSignal;
  /** `false` marks a background listener, which neither holds the process nor counts as deadlocked. */
  ref?: boolean;
}

/** Throws what a call must throw before it tries anything: for bad options, an aborted signal or a cancelled fiber. */
export function checkCall(options: WaitOptions | undefined): void {
  if (options !== undefined) checkOptions(options);
  const canceler = currentFrame()?.canceler;
  if (canceler?.canceling) throw canceler.canceledError();
}

/** Does the same as `checkCall`, and also throws on a thread that may not block. */
export function checkBlockingCall(options: WaitOptions | undefined): void {
  if (!host.canBlock) {
    throw new Error("A page's main thread cannot block. Await the form without Sync, or make this call in a fiber.");
  }
  checkCall(options);
}

export function checkOptions(options: WaitOptions): void {
  if (typeof options !== "object" || options === null || "aborted" in options) {
    throw new TypeError(`The options must be an object such as { timeout, signal }, but got ${show(options)}`);
  }
  if (options.timeout !== undefined) duration("timeout", options.timeout);
  checkSignal(options.signal);
  if (options.signal?.aborted) throw options.signal.reason;
}
