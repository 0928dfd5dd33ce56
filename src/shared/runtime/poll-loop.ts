// The poll loop runs whenever the thread has nothing else to do. It delivers the mail, looks for other work, spins for
// a moment if that pays, and then sleeps on the thread's wake word.
//
// At most one `Atomics.waitAsync` is outstanding, and it has no time-out. One cannot be cancelled, so one for each call
// would leak.

import { NAP_MS } from "../base/tuning.js";
import { host } from "../host/index.js";
import type { Heap } from "../memory/heap.js";
import { recoverFromOverflow } from "../memory/lock.js";
import { hasMail } from "../memory/mailbox.js";
import { Role } from "../memory/threads.js";
import {
  clearNotification,
  looksNotified,
  prepareToSleep,
  sleepAsync,
  sleepBlocking,
  unparkPending,
  wakeAndCheck,
} from "../memory/wake-word.js";
import type { Delivery } from "./delivery.js";
import type { KeepAliveCounts } from "./keep-alive.js";
import type { Pacer } from "./pacer.js";
import { type Liveness, Occasion, type RoleParts, type WorkSource } from "./role-parts.js";
import { Spinner } from "./spinner.js";
import { IdleMeter } from "./utilization.js";

export class PollLoop {
  private readonly heap: Heap;
  private readonly delivery: Delivery;
  private readonly counts: KeepAliveCounts;
  private readonly pacer: Pacer;
  private readonly liveness: Liveness;
  private readonly workSource: WorkSource;
  private readonly spinner: Spinner;
  private readonly idleMeter: IdleMeter;
  private readonly holdHostLoop = host.keepAlive();
  /** This is true while the loop keeps the host's event loop alive. */
  private holding = false;
  /** The thread has been unparked since the work source was last free to do all its work. */
  private notified = true;
  /** The loop is running, or is about to. */
  scheduled = false;
  /** An `Atomics.waitAsync` is outstanding. */
  private listening = false;
  /** A fiber has had to wait for a turn of the event loop. */
  private crowded = false;
  /** The event loop would have handled this many events, had there been none but our own wake-ups since the last look. */
  private ownEvents = host.eventCount?.() ?? 0;

  constructor(heap: Heap, role: Role, parts: RoleParts, delivery: Delivery, counts: KeepAliveCounts, pacer: Pacer) {
    this.heap = heap;
    this.delivery = delivery;
    this.counts = counts;
    this.pacer = pacer;
    this.liveness = parts.liveness;
    this.workSource = parts.workSource;
    this.spinner = new Spinner(heap);
    this.idleMeter = new IdleMeter(heap, role === Role.POOL);
  }

  /** Makes sure that the loop will run, once the microtask queue has drained. */
  schedule(): void {
    if (this.scheduled) return;
    // The loop was asleep and has not been woken, so the caller came from some other event.
    this.spinner.noteOtherWork(true);
    this.scheduled = true;
    host.afterMicrotasks(this.run);
  }

  holdEventLoop(on: boolean): void {
    if (on !== this.holding) this.holdHostLoop(on);
    this.holding = on;
  }

  /**
   * Resumes the callers that an operation of this thread has served: it unparks another thread's, and completes our
   * own.
   */
  resumeServed(): void {
    const { heap } = this;
    if (heap.pendingUnpark !== 0) unparkPending(heap);
    if (heap.firstLocalMail !== 0) this.delivery.deliverLocalMail();
    // The operation may have woken another thread, so the loop must decide again whether the process may end.
    if (!this.holding) this.schedule();
  }

  /** Clears the wake word, and does whatever the thread was unparked for. Returns true if anything happened. */
  poll(occasion: Occasion): boolean {
    const { heap } = this;
    // Clear first, then look. A sender publishes first, then unparks, so no news can fall between the two.
    if (wakeAndCheck(heap)) {
      this.liveness.notified();
      clearNotification(heap);
      this.notified = true;
    }
    const inCall = occasion === Occasion.IN_CALL;
    if (inCall) this.schedule();
    else if (heap.firstLocalMail !== 0) this.resumeServed();
    const delivered = (this.delivery.undelivered !== 0 || hasMail(heap)) && this.delivery.deliverMail();
    // Resumed fibers run before a new one is taken, since they may keep this thread busy for long.
    if (delivered && occasion === Occasion.IDLE) {
      this.workSource.mailDelivered?.();
      return true;
    }
    const { notified } = this;
    this.notified &&= inCall;
    return this.workSource.poll(notified, occasion) || delivered;
  }

  /**
   * Stands in for the loop, which never runs while fibers are always ready. It delivers the mail, and returns a turn of
   * the event loop to wait for if the time slice is used up.
   */
  pace(): Promise<void> | undefined {
    if (looksNotified(this.heap)) this.poll(Occasion.IN_CALL);
    const turn = this.pacer.look();
    this.crowded ||= turn !== undefined;
    return turn;
  }

  /** Spins for a moment before a blocking call sleeps, if that pays. Returns true if the thread was unparked. */
  spin(): boolean {
    return this.spinner.spin();
  }

  /** Blocks the thread until it is unparked, or for `ms`. The caller has just polled. */
  block(ms: number): void {
    if (!prepareToSleep(this.heap)) return;
    this.idleMeter.fallAsleep();
    sleepBlocking(this.heap, ms);
    this.idleMeter.unblock(host.now());
  }

  private readonly nap = (): boolean => {
    this.block(NAP_MS);
    return wakeAndCheck(this.heap);
  };

  private readonly step = (): void => {
    const turn = this.pacer.overdue();
    if (turn !== undefined) {
      turn.then(this.afterTurn);
      return;
    }
    try {
      if (!this.poll(Occasion.IDLE)) {
        const expectsNews = this.counts.awaited > 0 || this.workSource.expectsWork;
        if (expectsNews && this.spinner.spin(this.nap)) this.poll(Occasion.IDLE);
        else if (this.sleep()) return;
      }
    } catch (error) {
      Promise.reject(error);
    }
    host.afterMicrotasks(this.step);
  };

  /**
   * The loop is entered in one async context, or a new fiber would inherit that of whichever call last scheduled it.
   * What the loop itself schedules stays in that context.
   */
  private readonly run = host.bindContext(this.step);

  /** Fibers that are always ready never let the microtask queue drain, so this may be the only poll in a time slice. */
  private readonly afterTurn = (): void => {
    const events = host.eventCount?.() ?? 0;
    this.spinner.noteOtherWork(events > this.ownEvents);
    this.ownEvents = events;
    const crowded = this.crowded || hasMail(this.heap);
    this.crowded = false;
    host.afterMicrotasks(this.step);
    if (crowded) this.poll(Occasion.CROWDED);
  };

  /** The host ends a wait in a task of its own, with no microtask ahead of this one, so the loop can run at once. */
  private readonly wake = (): void => {
    this.listening = false;
    this.ownEvents++;
    this.idleMeter.wake(host.now());
    if (this.scheduled) return;
    this.scheduled = true;
    this.run();
  };

  /**
   * Returns the thread to its event loop. It returns false in place of that if the thread has been unparked meanwhile.
   */
  private sleep(): boolean {
    recoverFromOverflow(this.heap);
    if (!prepareToSleep(this.heap)) return false;
    this.idleMeter.fallAsleep();
    this.scheduled = false;
    this.pacer.rest();
    if (!this.listening) {
      const wait = sleepAsync(this.heap);
      this.listening = true;
      if (wait.async) wait.value.then(this.wake);
      else host.afterMicrotasks(this.wake);
    }
    this.holdEventLoop(this.liveness.holdsLoop());
    return true;
  }
}
