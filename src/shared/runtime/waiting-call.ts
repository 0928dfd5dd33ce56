// A call that may have to wait. The promise form and the blocking form, of one case or of many, are all this one
// algorithm: make a waiter, offer each case to its object, and park until somebody decides it.

import { duration, show, TimeoutError } from "../base/errors.js";
import { host } from "../host/index.js";
import type { Heap } from "../memory/heap.js";
import { createWaiter, destroyWaiter, Node, nodeOf, type Outcome, Waiter, withdraw } from "../memory/waiter-record.js";
import { Alarm } from "./clock.js";
import { type Canceler, currentFrame } from "./frame.js";
import { Grip, type Parked, promiseFor } from "./pending.js";
import { Occasion, type Runtime } from "./runtime.js";
import { checkSignal, onAbort } from "./signals.js";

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
export function admit(options: WaitOptions | undefined): void {
  if (options !== undefined) checkOptions(options);
  const canceler = currentFrame()?.canceler;
  if (canceler?.canceling) throw canceler.canceledError();
}

export function admitBlocking(options: WaitOptions | undefined): void {
  if (!host.canBlock) {
    throw new Error("A page's main thread cannot block. Await the form without Sync, or make this call in a fiber.");
  }
  admit(options);
}

export function checkOptions(options: WaitOptions): void {
  if (typeof options !== "object" || options === null || "aborted" in options) {
    throw new TypeError(`The options must be an object such as { timeout, signal }, but got ${show(options)}`);
  }
  if (options.timeout !== undefined) duration("timeout", options.timeout);
  checkSignal(options.signal);
  if (options.signal?.aborted) throw options.signal.reason;
}

const NEVER = Number.POSITIVE_INFINITY;
const NO_OPTIONS: WaitOptions = {};

export abstract class Wait<R> implements Parked {
  grip = Grip.NONE;
  resolve: ((value: R) => void) | undefined = undefined;
  reject: ((reason: unknown) => void) | undefined = undefined;
  protected readonly runtime: Runtime;
  protected readonly heap: Heap;
  protected readonly cases: number;
  protected waiter = 0;
  private slot = -1;
  private canceler: Canceler | undefined;
  private readonly background: boolean;
  private options = NO_OPTIONS;
  private guard: Guard | undefined = undefined;

  /** A wait that is `detached` is not cancelled with the fiber that makes it. */
  constructor(runtime: Runtime, cases: number, detached = false) {
    this.runtime = runtime;
    this.heap = runtime.heap;
    this.cases = cases;
    const frame = currentFrame();
    this.canceler = detached ? undefined : frame?.canceler;
    this.background = frame?.background === true;
  }

  /** Offers each case. True if that decided the waiter; if a partner did so meanwhile, the result comes by mail. */
  protected abstract offer(): boolean;

  /** The call's result, given the case that won. Runs no user code. */
  protected abstract result(index: number, outcome: Outcome): R;

  abstract describe(): string;

  get listed(): boolean {
    return this.options.ref !== false;
  }

  /** When `onAlarm` is due, on `performance.now()`'s clock. */
  protected alarmAt(): number {
    return NEVER;
  }

  protected onAlarm(): void {}

  /** What to throw in place of `error`. The waiter is decided, and still there to be read. */
  protected failure(error: unknown): unknown {
    return error;
  }

  protected node(index: number): number {
    return nodeOf(this.waiter, index);
  }

  protected cell(index: number): number {
    return nodeOf(this.waiter, index) + Node.CELL;
  }

  /** Makes the waiter, for a call that must fill its cells before it starts. */
  protected open(): void {
    this.waiter ||= createWaiter(this.heap, this.canceler === undefined ? this.cases : this.cases + 1);
  }

  promise(options?: WaitOptions): Promise<R> {
    const promise = promiseFor<R>(this);
    this.start(options, false);
    return this.waiter === 0 ? this.runtime.settled(promise) : promise;
  }

  block(options?: WaitOptions): R {
    const { runtime } = this;
    const result = this.capture();
    this.start(options, true);
    let since = 0;
    while (this.waiter !== 0) {
      if (runtime.poll(Occasion.IN_CALL) || runtime.spin()) continue;
      const now = performance.now();
      since ||= now;
      const canceledAt = this.canceler?.deadline ?? NEVER;
      const due = this.guard === undefined ? NEVER : Math.min(this.guard.deadline, this.alarmAt());
      if (due <= now) this.onTime();
      // The timer of a nursery that was opened on this thread cannot fire while we block.
      else if (canceledAt <= now && this.canceler?.canceling) this.abort(this.canceler.canceledError());
      else {
        const soonest = Math.min(due, canceledAt > now ? canceledAt : NEVER);
        const longest = runtime.liveness.blocked(
          this,
          this.gripFor(this.guard !== undefined || soonest < NEVER),
          since,
        );
        if (this.waiter !== 0) runtime.block(Math.min(longest, soonest - now));
      }
    }
    return result();
  }

  /** Offers every case, and withdraws at once. */
  protected once(): R | undefined {
    const result = this.capture();
    this.canceler = undefined;
    this.start(undefined, true);
    this.finishWith(undefined as R);
    return result();
  }

  /** Stands in for the promise. The function that it returns gives the result, or throws. */
  private capture(): () => R {
    let failed = false;
    let outcome: unknown;
    this.resolve = (value) => {
      outcome = value;
    };
    this.reject = (reason) => {
      failed = true;
      outcome = reason;
    };
    return () => {
      if (failed) throw outcome;
      return outcome as R;
    };
  }

  private start(options: WaitOptions | undefined, blocking: boolean): void {
    const { runtime } = this;
    const canceler = this.canceler;
    if (options !== undefined) this.options = options;
    let decided: boolean;
    try {
      this.open();
      this.slot = runtime.expect(this, this.waiter);
      decided = this.offer() || (canceler?.heap === this.heap && canceler.offerCancel(this.node(this.cases)));
    } catch (error) {
      if (this.waiter === 0) this.reject?.(this.failure(error));
      else this.abort(error);
      runtime.flush();
      return;
    }
    if (decided) this.complete();
    runtime.flush();
    if (this.waiter !== 0) this.park(blocking, canceler);
  }

  private park(blocking: boolean, canceler: Canceler | undefined): void {
    const { timeout = NEVER, signal } = this.options;
    const foreignSignal = canceler !== undefined && canceler.heap !== this.heap ? canceler.signal : undefined;
    const guarded = timeout !== NEVER || signal !== undefined || this.alarmAt() !== NEVER;
    if (guarded || foreignSignal !== undefined) {
      this.guard = { deadline: performance.now() + timeout, alarm: undefined, stops: [], blocking };
      for (const source of [signal, foreignSignal]) {
        if (source?.aborted) this.abort(source.reason);
        else if (source !== undefined) this.guard?.stops.push(onAbort(source, () => this.abort(source.reason)));
      }
      if (this.guard !== undefined) this.onTime();
    }
    if (!blocking && this.waiter !== 0) this.runtime.setGrip(this, this.gripFor(guarded, this.background));
  }

  private gripFor(guarded: boolean, background = false): Grip {
    if (this.options.ref === false) return guarded ? Grip.HOPEFUL : Grip.NONE;
    return (background ? Grip.NONE : Grip.AWAITED) | (guarded ? Grip.GUARDED : Grip.NONE);
  }

  /** Does what is due, and sets the alarm for what is not. */
  private onTime(): void {
    const guard = this.guard as Guard;
    const now = performance.now();
    if (this.alarmAt() <= Math.min(now, guard.deadline)) this.onAlarm();
    if (this.waiter === 0) return;
    if (guard.deadline <= now) {
      this.abort(new TimeoutError(`${this.describe()} timed out after ${this.options.timeout} ms`));
      return;
    }
    const due = Math.min(guard.deadline, this.alarmAt());
    if (due !== NEVER && !guard.blocking) guard.alarm = new Alarm(due, false, () => this.onTime());
  }

  /** Takes the waiter out of the race. If a partner has won it, completes the call and returns false. */
  protected withdraw(): boolean {
    if (this.waiter === 0) return false;
    if (withdraw(this.heap, this.waiter)) return true;
    this.runtime.flush();
    while (this.waiter !== 0 && this.runtime.fetchMail());
    // If it is decided and yet in no mail, a stack overflow has cut its delivery short.
    return this.waiter !== 0 && !this.runtime.resuming;
  }

  abort(reason: unknown): void {
    if (!this.withdraw()) return;
    const error = this.failure(reason);
    this.close();
    this.reject?.(error);
  }

  abandon(): void {
    withdraw(this.heap, this.waiter);
    // Its burial frees it, since it may be in the mail.
    this.waiter = 0;
  }

  /** Ends the call with `value`, unless a partner has won. */
  protected finishWith(value: R): void {
    if (!this.withdraw()) return;
    this.close();
    this.resolve?.(value);
  }

  complete(): void {
    if (this.waiter === 0) return;
    const { words } = this.heap;
    const index = (words[this.waiter + Waiter.WINNER] - this.node(0)) / Node.SIZE;
    let value: R;
    try {
      if (index === this.cases) throw this.canceler?.canceledError();
      value = this.result(index, words[this.waiter + Waiter.OUTCOME]);
    } catch (reason) {
      const error = this.failure(reason);
      try {
        this.close();
      } finally {
        this.reject?.(error);
      }
      return;
    }
    // Settled even if the stack overflows in `close`, after which no time-out can end the call.
    try {
      this.close();
    } finally {
      this.resolve?.(value);
    }
  }

  protected close(): void {
    const { guard, waiter } = this;
    this.waiter = 0;
    if (this.slot >= 0) this.runtime.forget(this, this.slot);
    if (guard !== undefined) {
      this.guard = undefined;
      guard.alarm?.cancel();
      for (const stop of guard.stops) stop();
    }
    if (waiter !== 0) destroyWaiter(this.heap, waiter);
  }
}

/** What may end a wait besides a partner. */
interface Guard {
  deadline: number;
  alarm: Alarm | undefined;
  stops: (() => void)[];
  blocking: boolean;
}
