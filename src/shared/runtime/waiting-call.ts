// This is the base of every call that may have to wait. The promise form and the blocking form, of one case or of many,
// are all this one algorithm: make a waiter, offer each case to its object, and park until somebody decides the waiter.

import { TimeoutError } from "../base/errors.js";
import { untraced } from "../base/stacks.js";
import { host } from "../host/index.js";
import type { Heap } from "../memory/heap.js";
import {
  cellOfNode,
  createWaiter,
  destroyWaiter,
  nodeOf,
  type Outcome,
  outcomeOf,
  retractWaiter,
  winningCase,
} from "../memory/waiter-record.js";
import { Alarm } from "./clock.js";
import { onFakeClock, timersAreReplaced } from "./fake-timers.js";
import { type Canceler, currentFrame } from "./frame.js";
import { KeepAlive } from "./keep-alive.js";
import { type Pending, promiseFor, rejectAwaited } from "./pending.js";
import { Occasion } from "./role-parts.js";
import type { Runtime } from "./runtime.js";
import { onAbort } from "./signals.js";
import type { WaitOptions } from "./wait-options.js";

const NEVER = Number.POSITIVE_INFINITY;
const NO_OPTIONS: WaitOptions = {};

export abstract class WaitingCall<R> implements Pending {
  keepAlive = KeepAlive.NONE;
  resolve: ((value: R) => void) | undefined = undefined;
  reject: ((reason: unknown) => void) | undefined = undefined;
  protected readonly runtime: Runtime;
  protected readonly heap: Heap;
  protected readonly cases: number;
  protected waiter = 0;
  private ticket = -1;
  private canceler: Canceler | undefined;
  /** This is the canceler once the call has a node in its queue. */
  private held: Canceler | undefined = undefined;
  private readonly background: boolean;
  /** This is true once the caller has been given a promise that is still pending. */
  private promised = false;
  private options = NO_OPTIONS;
  private guard: Guard | undefined = undefined;

  /** A call that is `detached` is not cancelled with the fiber that makes it. */
  constructor(runtime: Runtime, cases: number, detached = false) {
    this.runtime = runtime;
    this.heap = runtime.heap;
    this.cases = cases;
    const frame = currentFrame();
    this.canceler = detached ? undefined : frame?.canceler;
    this.background = frame?.background === true;
  }

  /**
   * Offers each case, and returns true if that decided the waiter. If a partner did so meanwhile, the result comes by
   * mail.
   */
  protected abstract offer(): boolean;

  /** Returns the call's result, given the case that won. It must run no user code. */
  protected abstract result(index: number, outcome: Outcome): R;

  abstract describe(): string;

  get ownBlock(): number {
    return this.waiter;
  }

  get listed(): boolean {
    return this.options.ref !== false;
  }

  /** Returns the time from which the time-out counts, on `host.now()`'s clock. */
  protected beganAt(): number {
    return host.now();
  }

  /** Returns when `onAlarm` is due, on `host.now()`'s clock. */
  protected alarmAt(): number {
    return NEVER;
  }

  protected onAlarm(): void {}

  /** Says whether the call takes and gives nothing. If such a call is ready, that beats a cancellation. */
  protected onlyLooks(): boolean {
    return false;
  }

  /** Calls `alsoAfter` for each time of the user's that would end the call. It runs only under fake timers. */
  protected setFakeTimers(): void {}

  protected alsoAfter(ms: number, task: () => void): void {
    const stop = onFakeClock(ms, task);
    if (stop !== undefined) this.guard?.stops.push(stop);
  }

  /** Returns what to throw in place of `error`. The waiter is decided, and is still there to be read. */
  protected failure(error: unknown): unknown {
    return error;
  }

  protected node(index: number): number {
    return nodeOf(this.waiter, index);
  }

  protected cell(index: number): number {
    return cellOfNode(nodeOf(this.waiter, index));
  }

  /** Makes the waiter, for a call that must fill its cells before it starts. */
  protected open(): void {
    this.waiter ||= createWaiter(this.heap, this.canceler === undefined ? this.cases : this.cases + 1);
  }

  promise(options?: WaitOptions): Promise<R> {
    const promise = promiseFor<R>(this);
    this.start(options, false);
    if (this.waiter === 0) return this.runtime.settled(promise);
    this.promised = true;
    return promise;
  }

  /**
   * Calls `listener` once the call has its result, as a background listener that does not hold the process. If the heap
   * has no room for the wait, it throws now.
   */
  watch(listener: () => void): void {
    this.open();
    this.promise({ ref: false }).then(listener);
  }

  block(options?: WaitOptions): R {
    const { loop, liveness } = this.runtime;
    const result = this.capture();
    this.start(options, true);
    this.runtime.noteLook();
    let since = 0;
    while (this.waiter !== 0) {
      if (loop.poll(Occasion.IN_CALL) || loop.spin()) continue;
      const now = host.now();
      since ||= now;
      const canceledAt = this.canceler?.deadline ?? NEVER;
      const due = this.guard === undefined ? NEVER : Math.min(this.guard.deadline, this.alarmAt());
      if (due <= now) this.onTime();
      // The timer of a nursery that was opened on this thread cannot fire while we block.
      else if (canceledAt <= now && this.canceler?.canceling) this.abort(this.canceler.canceledError());
      else {
        const soonest = Math.min(due, canceledAt > now ? canceledAt : NEVER);
        this.runtime.onBlock?.(this);
        const longest = liveness.blocked(this, this.keepAliveFor(this.guard !== undefined || soonest < NEVER), since);
        if (this.waiter !== 0) loop.block(Math.min(longest, soonest - now));
      }
    }
    return result();
  }

  /** Offers every case, and retracts the waiter at once if none was ready. */
  protected once(): R | undefined {
    const result = this.capture();
    this.canceler = undefined;
    this.start(undefined, true);
    this.finishWith(undefined as R);
    this.runtime.noteLook();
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
      this.ticket = runtime.delivery.expect(this, this.waiter);
      decided = canceler?.heap === this.heap ? this.offerUnder(canceler) : this.offer();
    } catch (error) {
      if (this.waiter === 0) this.reject?.(this.failure(error));
      else this.abort(error);
      runtime.loop.resumeServed();
      return;
    }
    if (decided) this.complete();
    runtime.loop.resumeServed();
    if (this.waiter !== 0) this.park(blocking, canceler);
  }

  /**
   * The cancellation is offered first. A node that was parked before it could be served by a partner that came only
   * after `cancel` had returned.
   */
  private offerUnder(canceler: Canceler): boolean {
    if (this.onlyLooks()) return this.offer() || this.offerCancel(canceler);
    return this.offerCancel(canceler) || this.offer();
  }

  private offerCancel(canceler: Canceler): boolean {
    this.held = canceler;
    canceler.hold();
    return canceler.offerCancel(this.node(this.cases));
  }

  private park(blocking: boolean, canceler: Canceler | undefined): void {
    const { timeout = NEVER, signal } = this.options;
    const foreignSignal = canceler !== undefined && canceler.heap !== this.heap ? canceler.signal : undefined;
    const guarded = timeout !== NEVER || signal !== undefined || this.alarmAt() !== NEVER;
    if (guarded || foreignSignal !== undefined) {
      this.guard = { deadline: this.beganAt() + timeout, alarm: undefined, stops: [], blocking };
      for (const source of [signal, foreignSignal]) {
        if (source?.aborted) this.abort(source.reason);
        else if (source !== undefined) this.guard?.stops.push(onAbort(source, () => this.abort(source.reason)));
      }
      if (this.guard !== undefined) this.onTime();
      if (this.guard !== undefined && !blocking && timersAreReplaced()) {
        this.setFakeTimers();
        this.alsoAfter(timeout, () => this.timeOut());
      }
    }
    if (!blocking && this.waiter !== 0) this.runtime.setKeepAlive(this, this.keepAliveFor(guarded, this.background));
  }

  private keepAliveFor(guarded: boolean, background = false): KeepAlive {
    if (this.options.ref === false) return guarded ? KeepAlive.UNREF_GUARDED : KeepAlive.NONE;
    return (background ? KeepAlive.NONE : KeepAlive.AWAITED) | (guarded ? KeepAlive.GUARDED : KeepAlive.NONE);
  }

  /** Does what is due, and sets the alarm for what is not. */
  private onTime(): void {
    const guard = this.guard as Guard;
    const now = host.now();
    if (this.alarmAt() <= Math.min(now, guard.deadline)) this.onAlarm();
    if (this.waiter === 0) return;
    if (guard.deadline <= now) {
      this.timeOut();
      return;
    }
    const due = Math.min(guard.deadline, this.alarmAt());
    if (due !== NEVER && !guard.blocking) guard.alarm = new Alarm(due, false, () => this.onTime());
  }

  private timeOut(): void {
    this.abort(this.errorOf(() => new TimeoutError(`${this.describe()} timed out after ${this.options.timeout} ms`)));
  }

  /** Once the caller has its promise, it is no longer on the stack. */
  private errorOf(make: () => Error): Error {
    return this.promised ? untraced(make) : make();
  }

  /** Takes the waiter out of the race. If a partner has won it, completes the call and returns false. */
  protected retract(): boolean {
    if (this.waiter === 0) return false;
    if (retractWaiter(this.heap, this.waiter)) return true;
    this.runtime.loop.resumeServed();
    while (this.waiter !== 0 && this.runtime.delivery.deliverMail());
    // If it is decided and yet in no mail, a stack overflow has cut its delivery short.
    return this.waiter !== 0 && !this.runtime.delivery.deliveringLocally;
  }

  abort(reason: unknown): void {
    if (!this.retract()) return;
    const error = this.failure(reason);
    this.close();
    this.rejectWith(error);
  }

  private rejectWith(error: unknown): void {
    // A signal's reason may be shared by many calls, so it is left as it is.
    if (this.promised && error !== this.options.signal?.reason) rejectAwaited(this, error);
    else this.reject?.(error);
  }

  abandon(): void {
    retractWaiter(this.heap, this.waiter);
    // The waiter may be in the mail, so it is left for the reaper to free.
    this.waiter = 0;
  }

  /** Ends the call with `value`, unless a partner has won. */
  protected finishWith(value: R): void {
    if (!this.retract()) return;
    this.close();
    this.resolve?.(value);
  }

  complete(): void {
    if (this.waiter === 0) return;
    const index = winningCase(this.heap, this.waiter);
    let value: R;
    try {
      if (index === this.cases) throw this.errorOf(() => (this.canceler as Canceler).canceledError());
      value = this.result(index, outcomeOf(this.heap, this.waiter));
    } catch (reason) {
      const error = this.failure(reason);
      try {
        this.close();
      } finally {
        this.rejectWith(error);
      }
      return;
    }
    // The call is settled even if the stack overflows in `close`, since no time-out can end it after that.
    try {
      this.close();
    } finally {
      this.resolve?.(value);
    }
  }

  protected close(): void {
    const { guard, waiter } = this;
    this.waiter = 0;
    if (this.ticket >= 0) this.runtime.forget(this, this.ticket);
    if (guard !== undefined) {
      this.guard = undefined;
      guard.alarm?.cancel();
      for (const stop of guard.stops) stop();
    }
    if (waiter !== 0) destroyWaiter(this.heap, waiter);
    this.held?.letGo();
    this.held = undefined;
  }
}

/** A guard holds all that may end a call besides a partner: its time-out, its alarm and its signals. */
interface Guard {
  deadline: number;
  alarm: Alarm | undefined;
  stops: (() => void)[];
  blocking: boolean;
}
