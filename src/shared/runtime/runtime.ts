// One thread's presence in one heap: its parked calls, and the pump that brings their results home.
//
// The pump runs whenever the thread has nothing else to do. It looks at the inbox, spins for a moment if that pays,
// and then sleeps on the thread's bell. There is at most one `Atomics.waitAsync` outstanding, with no time-out: one
// cannot be cancelled, so one for each call would leak.

import { decode } from "../codec/decode.js";
import { host } from "../host/index.js";
import type { Heap } from "../memory/heap.js";
import { Kind, Role, Seat, Table } from "../memory/layout.js";
import { recoverFromOverflow } from "../memory/lock.js";
import { destroy } from "../memory/objects.js";
import { Bell } from "../memory/threads.js";
import { collectMail, Mail, ringPending } from "../memory/waiter-record.js";
import { sharedNow, timeOrigin } from "./clock.js";
import { Notice } from "./notice.js";
import { Pacer } from "./pacer.js";
import { Grip, type Parked } from "./pending.js";
import { Penalty, Spinner } from "./spinner.js";

/** Decides when the thread's event loop may run dry. See probe.ts. */
export interface Liveness {
  /** Called before a rung bell is reset. */
  rung(): void;
  /** Called before each sleep: whether to keep the event loop alive. */
  holdsLoop(): boolean;
  /** Called before each sleep of a blocking call, with the grip it would have: the longest it may sleep. */
  blocked(call: Parked, grip: Grip, since: number): number;
}

export const enum Occasion {
  /** The thread has nothing else to do. */
  IDLE,
  /** It has, and has had for a whole slice of time; the next chance may be as far off. */
  CROWDED,
  /** It is inside a user's call, so no other user code may run. */
  IN_CALL,
}

/** Work that the bell announces, besides mail. */
export interface Duty {
  /** True if it did something. */
  perform(rung: boolean, occasion: Occasion): boolean;
  /** Whether more is likely to come soon. */
  readonly eager: boolean;
}

const DONE = Promise.resolve();

export class Runtime {
  readonly heap: Heap;
  readonly role: Role;
  /** Spinning on a channel's buffer, as opposed to the bell. */
  readonly bufferSpins = new Penalty();
  /** Whether the far end of the last buffer that ran out was busy on another thread. */
  streaming = false;
  /** An operation has put off its `flush` until the hand is empty. */
  flushDue = false;
  /** This thread's own waiters are being resumed, so a `flush` leaves them to that. */
  resuming = false;
  liveness!: Liveness;
  duty: Duty | undefined = undefined;
  /** How many parked calls have each `Grip`. */
  awaited = 0;
  guarded = 0;
  hopeful = 0;
  /** How many fibers that this thread spawned have not ended. */
  fibersOut = 0;
  /** Counts deliveries, so that one can tell whether anything has happened lately. */
  deliveries = 0;

  private readonly anchor = host.keepAlive();
  private holding = false;
  private readonly pacer = new Pacer();
  private readonly spinner: Spinner;
  private readonly slots: (Parked | undefined)[] = [];
  private readonly freeSlots: number[] = [];
  private readonly bell: number;
  /** Mail taken from the inbox and not yet delivered. */
  private undelivered = 0;
  /** The bell has rung since the duty last ran in full. */
  private dutyCalled = true;
  private pumping = false;
  private listening = false;
  /** A fiber has had to wait for a turn of the event loop. */
  private crowded = false;
  private lainDownAt = 0;
  private sleptMs = 0;
  private blockedMs = 0;

  constructor(heap: Heap, role: Role) {
    this.heap = heap;
    this.role = role;
    this.bell = heap.seat + Seat.BELL;
    this.spinner = new Spinner(heap);
    heap.floats[(heap.seat + Seat.STARTED_AT) >> 1] = sharedNow();
    Atomics.store(heap.words, Table.ACCEPTING + heap.thread, 1);
  }

  /** Makes `parked` the addressee of `block`. */
  expect(parked: Parked, block: number): number {
    const slot = this.freeSlots.pop() ?? this.slots.length;
    this.slots[slot] = parked;
    this.heap.words[block + Mail.SLOT] = slot;
    return slot;
  }

  forget(parked: Parked, slot: number): void {
    this.slots[slot] = undefined;
    this.freeSlots.push(slot);
    this.setGrip(parked, Grip.NONE);
  }

  setGrip(holder: { grip: Grip }, grip: Grip): void {
    if (grip === holder.grip) return;
    this.awaited += (grip & Grip.AWAITED) - (holder.grip & Grip.AWAITED);
    this.guarded += ((grip & Grip.GUARDED) - (holder.grip & Grip.GUARDED)) >> 1;
    this.hopeful += ((grip & Grip.HOPEFUL) - (holder.grip & Grip.HOPEFUL)) >> 2;
    holder.grip = grip;
    this.schedule();
  }

  parked(): Parked[] {
    return this.slots.filter((parked) => parked !== undefined);
  }

  /** Follows every operation that may have decided a waiter: resumes those of this thread. */
  flush(): void {
    const { heap } = this;
    this.flushDue = false;
    ringPending(heap);
    if (heap.firstResumed !== 0 && !this.resuming) this.resumeOwn();
    // What we did may have woken another thread, so that the process may no longer end.
    if (!this.holding) this.schedule();
  }

  /** Not re-entrant: a resumed `receiveMany` goes on to take values, and would otherwise resume the next in its turn. */
  private resumeOwn(): void {
    const { heap } = this;
    this.resuming = true;
    try {
      for (let block = heap.firstResumed; block !== 0; block = heap.firstResumed) {
        heap.firstResumed = heap.words[block + Mail.NEXT];
        this.deliver(block);
      }
    } finally {
      this.resuming = false;
    }
  }

  /** The promise for a call that finished at once. */
  ready<T>(value: T): Promise<T> {
    const turn = --this.pacer.credit > 0 ? undefined : this.pace();
    return turn === undefined ? Promise.resolve(value) : turn.then(() => value);
  }

  /** As `ready(undefined)`, without a new promise. */
  done(): Promise<void> {
    return --this.pacer.credit > 0 ? DONE : (this.pace() ?? DONE);
  }

  /** As `ready`, for a promise that has settled, either way. */
  settled<T>(promise: Promise<T>): Promise<T> {
    const turn = --this.pacer.credit > 0 ? undefined : this.pace();
    return turn === undefined ? promise : promise.finally(() => turn);
  }

  /** The turn of the event loop to wait for, if this slice of time is used up. */
  overdue(): Promise<void> | undefined {
    return --this.pacer.credit > 0 ? undefined : this.pacer.look();
  }

  /** While fibers are always ready the pump never runs, so they fetch the mail now and then. */
  private pace(): Promise<void> | undefined {
    if (this.heap.words[this.bell] === Bell.RUNG) this.poll(Occasion.IN_CALL);
    const turn = this.pacer.look();
    this.crowded ||= turn !== undefined;
    return turn;
  }

  keepAlive(on: boolean): void {
    if (on !== this.holding) this.anchor(on);
    this.holding = on;
  }

  /** Makes sure that the pump will run. */
  schedule(): void {
    if (this.pumping) return;
    this.pumping = true;
    host.afterMicrotasks(this.pump);
  }

  /** Delivers the mail, and runs no user code. True if there was any. */
  fetchMail(): boolean {
    const { heap } = this;
    let delivered = false;
    for (;;) {
      const block = this.undelivered || collectMail(heap);
      if (block === 0) return delivered;
      this.undelivered = heap.words[block + Mail.NEXT];
      this.deliver(block);
      delivered = true;
      if (this.undelivered === 0) return true;
    }
  }

  /** Resets the bell, and does whatever it announced. True if anything happened. */
  poll(occasion: Occasion): boolean {
    const { words } = this.heap;
    // Reset first, then look. A ringer publishes first, then rings, so nothing falls between.
    const state = Atomics.load(words, this.bell);
    if (state !== Bell.AWAKE) {
      words[Table.ASLEEP + this.heap.thread] &&= 0;
      if (state === Bell.RUNG || Atomics.compareExchange(words, this.bell, state, Bell.AWAKE) !== state) {
        this.liveness.rung();
        Atomics.exchange(words, this.bell, Bell.AWAKE);
        this.dutyCalled = true;
      }
    }
    const inCall = occasion === Occasion.IN_CALL;
    if (inCall) this.schedule();
    else if (this.heap.firstResumed !== 0) this.flush();
    const delivered = this.fetchMail();
    // Resumed fibers run before a new one is taken: they may keep this thread busy for long.
    if (delivered && occasion === Occasion.IDLE) return true;
    const rung = this.dutyCalled;
    this.dutyCalled &&= inCall;
    return (this.duty?.perform(rung, occasion) ?? false) || delivered;
  }

  private deliver(block: number): void {
    const { heap } = this;
    this.deliveries++;
    if (heap.kindOf(block) !== Kind.NOTICE) {
      (this.slots[heap.words[block + Mail.SLOT]] as Parked).complete();
      return;
    }
    Promise.reject(decode(heap, block + Notice.CELL));
    destroy(heap, block);
  }

  /** Bound, or a new fiber would inherit the user's async context from whichever call last scheduled the pump. */
  private readonly pump = host.bindContext(() => this.pumpOnce());

  private pumpOnce(): void {
    const turn = this.overdue();
    if (turn !== undefined) {
      turn.then(this.afterTurn);
      return;
    }
    try {
      while (!this.poll(Occasion.IDLE)) {
        if ((this.awaited > 0 || this.duty?.eager) && this.spinner.spin(true)) continue;
        if (this.sleep()) return;
      }
    } catch (error) {
      Promise.reject(error);
    }
    this.pumpLater();
  }

  /** Fibers that are always ready never let the microtask queue drain, so this may be the only chance in a slice. */
  private readonly afterTurn = host.bindContext(() => {
    const crowded = this.crowded || this.heap.words[this.heap.seat + Seat.INBOX] !== 0;
    this.crowded = false;
    this.pumpLater();
    if (crowded) this.poll(Occasion.CROWDED);
  });

  private readonly pumpLater = (): void => host.afterMicrotasks(this.pump);

  private readonly wake = (): void => {
    const now = performance.now();
    this.listening = false;
    this.sleptMs += now - this.lainDownAt;
    this.spinner.woken(now);
    this.schedule();
  };

  /** False if the bell has rung meanwhile. */
  private sleep(): boolean {
    recoverFromOverflow(this.heap);
    if (!this.lieDown()) return false;
    this.pumping = false;
    this.pacer.rest();
    if (!this.listening) {
      const sleep = Atomics.waitAsync(this.heap.words, this.bell, Bell.ASLEEP);
      this.listening = true;
      (sleep.async ? sleep.value : DONE).then(this.wake);
    }
    this.keepAlive(this.liveness.holdsLoop());
    return true;
  }

  private lieDown(): boolean {
    const { words, floats, seat, thread } = this.heap;
    if (Atomics.compareExchange(words, this.bell, Bell.AWAKE, Bell.ASLEEP) !== Bell.AWAKE) return false;
    words[Table.ASLEEP + thread] = 1;
    this.lainDownAt = performance.now();
    if (this.role !== Role.POOL) return true;
    floats[(seat + Seat.IDLE_MS) >> 1] = (host.idleTime?.() ?? this.sleptMs) + this.blockedMs;
    floats[(seat + Seat.ASLEEP_SINCE) >> 1] = timeOrigin() + this.lainDownAt;
    return true;
  }

  /** Blocks the thread until the bell rings, or for `ms`. The caller has just polled. */
  block(ms: number): void {
    if (!this.lieDown()) return;
    Atomics.wait(this.heap.words, this.bell, Bell.ASLEEP, ms);
    const now = performance.now();
    this.blockedMs += now - this.lainDownAt;
    this.spinner.woken(now);
  }

  spin(): boolean {
    return this.spinner.spin(false);
  }
}
