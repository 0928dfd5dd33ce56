// An opener sees one nursery through its life, on the thread that opened it. It runs the body, waits for the fibers,
// and gathers their errors.

import { lostError, TimeoutError } from "../../shared/base/errors.js";
import { combineErrors, isCancellation, withoutCancellations } from "../../shared/base/failures.js";
import { Alarm } from "../../shared/runtime/clock.js";
import { ConditionCall } from "../../shared/runtime/condition.js";
import { onFakeClock } from "../../shared/runtime/fake-timers.js";
import { currentFrame, type Frame, inFrame, releaseFrames, retainFrames } from "../../shared/runtime/frame.js";
import { type Handle, newObject } from "../../shared/runtime/handle.js";
import { KeepAlive } from "../../shared/runtime/keep-alive.js";
import { onAbort } from "../../shared/runtime/signals.js";
import { checkCall, type WaitOptions } from "../../shared/runtime/wait-options.js";
import type { CancelScope } from "../scope/cancel-scope.js";
import { expireNow } from "../scope/cancellation.js";
import { createScope, endBody, openScope, SCOPE_HAS_NEWS } from "../scope/scope-record.js";
import { Policy, ScopeState } from "../scope/scope-state.js";
import { ErrorList } from "./error-list.js";
import { Nursery } from "./nursery.js";
import { addOpeningSite } from "./opening-site.js";

/** The options of a nursery that do not concern its threads. */
export interface Supervision {
  /** A name for the nursery, which errors show. */
  name?: string;
  /** Cancels the nursery after this many milliseconds, and it then rejects with `TimeoutError`. */
  timeout?: number;
  /** Cancels the nursery, and it then rejects with the signal's reason. */
  signal?: AbortSignal;
  /**
   * Lets the other fibers run on when one fails. With `"ignore"` the error is dropped, and a function is called with
   * each. An error of the body lets the fibers run on too, and is then rethrown.
   *
   * @example
   * ```ts
   * const errors: unknown[] = [];
   * const parsed = await collect({ onError: (error) => errors.push(error) }, (n) => {
   *   for (const text of ["1", "{", "3"]) n.spawn((text) => JSON.parse(text), text);
   * });
   * console.log(parsed, errors.length); // [ 1, 3 ] 1
   * ```
   */
  onError?: "ignore" | ((error: unknown) => void);
}

/** @internal This says where the user opened a nursery. */
export interface OpeningSite {
  trace?: Error;
  /** If this is true, an abort of the signal only cancels the nursery, and its reason is no failure. */
  quietAbort?: boolean;
  /**
   * If this is true, the nursery is under no other. Its body gets no frame, which would slow every `await`, and does
   * not hold the process.
   */
  detached?: boolean;
}

/** @internal */
export class Opener {
  keepAlive = KeepAlive.NONE;
  readonly nursery: Nursery;
  private readonly options: Supervision;
  private readonly site: OpeningSite;
  private readonly outer: Frame | undefined;
  private list: ErrorList | undefined = undefined;
  private alarm: Alarm | undefined = undefined;
  private stopFakeTimer: (() => void) | undefined = undefined;
  private stopListening: (() => void) | undefined = undefined;

  constructor(context: Handle, options: Supervision, site: OpeningSite) {
    const { runtime, heap } = context;
    const { onError } = options;
    const policy = onError === undefined ? Policy.CANCEL : onError === "ignore" ? Policy.IGNORE : Policy.REPORT;
    this.outer = site.detached ? undefined : currentFrame();
    const parent = this.outer?.canceler as CancelScope | undefined;
    this.options = options;
    this.site = site;
    const above = parent?.heap === heap && !parent.ended ? parent.address : 0;
    this.nursery = new Nursery(newObject(runtime, createScope, context.address, above, policy, options));
    if (openScope(heap, this.nursery.address, above) === 0) return;
    this.nursery.releaseWhenEnded();
    throw parent?.canceledError();
  }

  async run<R>(body: (nursery: Nursery) => R): Promise<Awaited<R>> {
    const { nursery, outer } = this;
    const frame = {
      scope: nursery,
      canceler: nursery,
      background: outer?.background === true,
      fiber: outer?.fiber ?? 0,
    };
    let result: Awaited<R> | undefined;
    nursery.hold();
    const framed = !this.site.detached;
    if (framed) retainFrames();
    this.watch();
    // A handler hears of errors while the body still runs.
    const listening = typeof this.options.onError === "function" ? this.join({ ref: framed }) : undefined;
    const early = framed ? listening : undefined;
    try {
      // The result is resolved within the frame, since a Fiber that the body returns looks at that.
      result = await (framed ? inFrame(frame, () => Promise.resolve(body(nursery))) : body(nursery));
    } catch (error) {
      if (!(nursery.canceled && isCancellation(error))) this.fail(error, this.options.onError === undefined);
    }
    nursery.runtime.perform(endBody, nursery.address);
    // A body that has awaited its fibers leaves nothing to wait for.
    if (early === undefined && nursery.ended) this.gatherErrors();
    else await (early ?? this.join());
    this.unwatch();
    if (framed) releaseFrames();
    nursery.letGo();
    nursery.releaseWhenEnded();

    const errors = this.list?.errors ?? [];
    if (nursery.state & ScopeState.LOST_ERROR) errors.push(lostError());
    if (nursery.state & ScopeState.TIMED_OUT) {
      errors.unshift(new TimeoutError(`The ${nursery.title()} timed out after ${this.options.timeout} ms`));
    }
    if (errors.length > 0) throw this.firstOf(withoutCancellations(errors));
    if (nursery.canceled && outer?.canceler?.canceling) throw outer.canceler.canceledError();
    return result as Awaited<R>;
  }

  /** Notes an error that arose on this thread, after those that the fibers have reported so far. */
  fail(error: unknown, cancel: boolean): void {
    this.gatherErrors();
    this.note(error);
    if (cancel) this.nursery.cancel();
  }

  private note(error: unknown, reported = false): void {
    if (this.site.quietAbort && this.isReason(error)) return;
    this.list ??= new ErrorList();
    this.list.add(error, reported);
  }

  private isReason(error: unknown): boolean {
    const { signal } = this.options;
    return signal?.aborted === true && error === signal.reason;
  }

  /** Hands on the errors that the fibers have reported since the last call. */
  gatherErrors(): void {
    const { onError } = this.options;
    for (const error of this.nursery.takeErrors()) {
      try {
        if (typeof onError === "function") inFrame(this.outer, () => onError(error));
        else this.note(error, true);
      } catch (thrown) {
        this.note(thrown);
        this.nursery.cancel();
      }
    }
  }

  private async join(options?: WaitOptions): Promise<void> {
    const { nursery } = this;
    for (let deadlocks = 0, ended = false; !ended && deadlocks < 2; ) {
      try {
        await new ConditionCall(nursery, SCOPE_HAS_NEWS, true).promise(options);
      } catch (error) {
        // Cancelling ends most deadlocks. If it does not end this one, give up on the fibers.
        deadlocks++;
        this.fail(error, true);
      }
      ended = nursery.ended;
      this.gatherErrors();
    }
  }

  private watch(): void {
    const { timeout = Number.POSITIVE_INFINITY, signal } = this.options;
    const { nursery } = this;
    if (timeout !== Number.POSITIVE_INFINITY) {
      this.alarm = new Alarm(nursery.deadline, false, () => {
        this.unwatch();
        nursery.enforceDeadline();
      });
      this.stopFakeTimer = onFakeClock(timeout, () => {
        this.unwatch();
        nursery.runtime.perform(expireNow, nursery.address);
      });
    }
    if (signal !== undefined) {
      this.stopListening = onAbort(signal, () => {
        this.unwatch();
        if (!nursery.canceled) this.fail(signal.reason, true);
      });
    }
    if (this.alarm !== undefined || signal !== undefined) nursery.runtime.setKeepAlive(this, KeepAlive.GUARDED);
  }

  private unwatch(): void {
    this.alarm?.cancel();
    this.stopFakeTimer?.();
    this.stopListening?.();
    this.nursery.runtime.setKeepAlive(this, KeepAlive.NONE);
  }

  private firstOf(errors: unknown[]): unknown {
    const [first] = errors;
    // A signal's reason may be shared by many, so it is changed only if there is something to tell.
    const borrowed = this.isReason(first);
    if (!borrowed && this.site.trace !== undefined)
      addOpeningSite(first, this.site.trace, this.nursery, this.outer?.scope);
    return borrowed && errors.length === 1 ? first : combineErrors(errors);
  }
}

/** @internal Runs `body` with a new nursery on `context`, and waits for all that it starts. */
export function runNursery<R>(
  context: Handle,
  options: Supervision,
  body: (nursery: Nursery, opener: Opener) => R,
  site: OpeningSite = {},
): Promise<Awaited<R>> {
  checkCall(options.signal && { signal: options.signal });
  const opener = new Opener(context, options, site);
  return opener.run((nursery) => body(nursery, opener));
}
