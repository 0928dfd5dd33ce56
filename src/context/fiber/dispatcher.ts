// The dispatcher is a pool thread's source of work. It takes fibers from the run queue and starts them.

import { CROWDED_START_FIBERS, LOADING_GRACE_MS } from "../../shared/base/tuning.js";
import type { Timer } from "../../shared/host/clock.js";
import { host } from "../../shared/host/index.js";
import type { PoolLiveness } from "../../shared/liveness/participant.js";
import type { Heap } from "../../shared/memory/heap.js";
import { hasMail } from "../../shared/memory/mailbox.js";
import { unpark } from "../../shared/memory/wake-word.js";
import { Alarm } from "../../shared/runtime/clock.js";
import { Occasion, type WorkSource } from "../../shared/runtime/role-parts.js";
import type { Runtime } from "../../shared/runtime/runtime.js";
import { Departure } from "../pool/departure.js";
import { FairShare } from "../pool/fair-share.js";
import { IdleState, setIdleState } from "../pool/idle-workers.js";
import { Intake } from "../pool/intake.js";
import { isAbandoned, isActive, ownPool, unparkMembers } from "../pool/membership.js";
import { fibersPerThreadOf, maxThreadsOf, PoolState, poolStateOf } from "../pool/pool-record.js";
import { announceRoom, hasBoundedQueue } from "../pool/room.js";
import { popFiber, pushFiber, queuedIn } from "../pool/run-queue.js";
import { growIfAllowed, wakeWorker } from "../pool/scaling.js";
import { setHeartbeat, showTaking } from "../pool/worker-load.js";
import { moduleOf } from "../task/adapter.js";
import type { Library, WorkerServices } from "../task/load.js";
import { CodeCache } from "./code-cache.js";
import { codeOf, isCanceledFiber } from "./fiber-record.js";
import { live, Runner } from "./runner.js";

/** This is what the dispatcher needs of the actors that live on its thread. */
export interface Actors {
  /** This is true while the thread has an actor, or a call to answer. */
  readonly occupied: boolean;
  accept(record: number): void;
  startCalls(): boolean;
  disposeIfPoolIsDone(tellOthers: boolean): void;
}

export class Dispatcher implements WorkSource {
  /** This is what the code that the thread loads may use. */
  readonly services: WorkerServices;
  private readonly runtime: Runtime;
  private readonly heap: Heap;
  private readonly pool: number;
  private readonly share: FairShare;
  private readonly intake: Intake;
  private readonly departure: Departure;
  private readonly code: CodeCache;
  private readonly actors: Actors;
  private readonly fibersPerThread: number;
  private readonly bounded: boolean;
  /** The thread has had a fiber since it last told a closing pool's other threads that it has none. */
  private hadFiber = true;
  /** The thread last showed this state. It is `stale` once the thread is unparked, since the waker may have reset it. */
  private shown = IdleState.NOT_IDLE;
  private stale = false;
  /** Something here has changed that calls for a look at the queue, even if nobody unparks the thread. */
  private mustLook = true;
  private draining = false;
  private closing = false;
  /** This is false until the thread's preloads have ended, and again once it is about to exit. */
  private serving = false;
  /** This many fibers are waiting for their code or their attachments. */
  private pauses = 0;
  /** These live fibers wait to start a further piece of their work. They come before the queue. */
  private readonly starts: { newest: { readonly over: boolean }; resolve(): void }[] = [];
  /** These modules are being loaded, each for this many fibers. */
  private readonly loads = new Map<string | undefined, { deadline: number; waiters: number }>();
  /** The thread may take this many more fibers before it compares its load with the others' again. */
  private quota = 0;
  private heartbeat = 0;
  private retry: Timer | undefined = undefined;

  /** `makeActors` gets the function to call when there may be calls to start. */
  constructor(
    runtime: Runtime,
    library: Library,
    participant: PoolLiveness,
    makeActors: (onNews: () => void) => Actors,
  ) {
    const { heap } = runtime;
    this.runtime = runtime;
    this.heap = heap;
    this.pool = ownPool(heap);
    this.share = new FairShare(heap, this.pool);
    this.intake = new Intake(runtime.keepAlive);
    this.actors = makeActors(this.lookAgain);
    this.departure = new Departure(runtime, participant, {
      isVacant: () => this.serving && live.length === 0 && !this.actors.occupied,
      lookAgain: this.lookAgain,
      stopServing: () => {
        this.showIdle(false);
        this.draining = true;
        this.serving = false;
      },
    });
    this.fibersPerThread = fibersPerThreadOf(heap, this.pool);
    this.bounded = hasBoundedQueue(heap, this.pool);
    this.services = { ...library, pauseDispatch: this.pause, nextStart: this.nextStart };
    this.code = new CodeCache(heap, this.services);
  }

  get expectsWork(): boolean {
    return this.shown !== IdleState.NOT_IDLE && live.length <= this.runtime.keepAlive.awaited;
  }

  /** Begins to take fibers. The thread unparks itself, so that it also looks at whatever it has been told so far. */
  open(): void {
    this.serving = true;
    // The others have waited for the thread to start, and must now give it time to come for its share.
    setHeartbeat(this.heap, ++this.heartbeat);
    unpark(this.heap, this.heap.thread);
  }

  poll(notified: boolean, occasion: Occasion): boolean {
    this.stale ||= notified;
    if (occasion === Occasion.IN_CALL || !(notified || this.mustLook) || !this.serving) return false;
    const { heap, actors } = this;
    this.mustLook = false;
    if (notified) {
      const state = poolStateOf(heap, this.pool);
      this.draining = !isActive(heap, heap.thread);
      this.closing = state !== PoolState.OPEN;
      if (state >= PoolState.KILLED) return false;
    }
    const called = actors.occupied && actors.startCalls();
    let started = false;
    if (this.pauses === 0) {
      this.heartbeat = (this.heartbeat + 1) & 0x3fffffff;
      setHeartbeat(heap, this.heartbeat);
    }
    if (this.starts.length > 0) started = this.startWithin(occasion);
    else if (this.draining) this.showIdle(false);
    else if (this.pauses === 0) started = this.startFibers(occasion);
    // A call may have come while a fiber ran. And a closing pool ends nothing before the fiber's microtasks have run.
    this.mustLook ||= called || (started && (actors.occupied || this.closing));
    if (started && this.mustLook) return true;
    if (this.closing && live.length === 0) {
      actors.disposeIfPoolIsDone(this.hadFiber);
      this.hadFiber = false;
    }
    if (live.length === 0 && !actors.occupied) this.departure.rest(this.draining || this.closing);
    return called || started;
  }

  acceptCall(record: number): void {
    this.actors.accept(record);
    this.mustLook = true;
  }

  fiberEnding(): void {
    // The supervisor may have failed this fiber already, as abandon.ts explains. The host ends the thread here.
    while (isAbandoned(this.heap, this.heap.thread));
    this.mustLook = this.hadFiber = true;
    // This must come before the result goes out, or the awaiter's next spawn would wake a cold thread in place of this
    // one.
    const idle = live.length === 0 && !this.draining && queuedIn(this.heap, this.pool) === 0 && this.showIdle(true);
    if (!idle && this.bounded) this.runtime.perform(announceRoom, this.pool);
  }

  /**
   * Starts queued fibers, and says whether there were any. It stops after one that is still running, because its next
   * step may be long, and the rest are then for other threads.
   */
  private startFibers(occasion: Occasion): boolean {
    const { heap, pool } = this;
    let unfinished = occasion === Occasion.CROWDED ? CROWDED_START_FIBERS : 1;
    for (let started = false; ; ) {
      const queued = queuedIn(heap, pool) > 0;
      this.mustLook = queued && started && (this.runtime.pacer.overdue() !== undefined || hasMail(heap));
      if (this.mustLook) return true;
      const record =
        queued && ((live.length === 0 && !this.actors.occupied) || this.mayTake(occasion)) ? this.take() : 0;
      if (record === 0) {
        this.quota = 0;
        // Show that we are idle, then look again. A spawner pushes, then looks for idle threads, so one sees the other.
        if (this.draining || !this.showIdle(true)) return started;
        continue;
      }
      started = true;
      if (!this.start(record)) unfinished--;
      this.mustLook = unfinished === 0 || this.pauses > 0;
      if (this.mustLook) return true;
    }
  }

  /** Returns the oldest fiber, or 0. */
  private take(): number {
    const { heap, pool } = this;
    // The thread shows that it is taking until the fiber counts as live, or a closing pool would seem to have none.
    showTaking(heap, true);
    // An actor's host may be waiting for this thread from now on, even if another gets the fiber.
    this.hadFiber = true;
    const record = popFiber(heap, pool);
    // Only after the pop are we sure to see a resize that came before the fiber's spawn, and made this thread surplus.
    if (
      record !== 0 &&
      (isActive(heap, heap.thread) || isCanceledFiber(heap, record) || !pushFiber(heap, pool, record))
    ) {
      return record;
    }
    showTaking(heap, false);
    if (record === 0) return 0;
    // The resize has also unparked this thread, or is about to, so its next poll finds out the rest.
    this.draining = true;
    wakeWorker(heap, pool);
    return 0;
  }

  /** Says whether a thread that already has a fiber or an actor should take one of those that are queued. */
  private mayTake(occasion: Occasion): boolean {
    const { heap, pool } = this;
    if (live.length >= this.fibersPerThread) return false;
    const wary = occasion === Occasion.IDLE && this.intake.waitsForHost(live.length) && maxThreadsOf(heap, pool) > 1;
    if (this.quota > 0 && !wary) return true;
    // The spawner may not have got as far as asking for a thread, and will not ask once we have taken its fiber.
    growIfAllowed(heap, pool);
    const holdMs = wary ? this.intake.holdMs() : 0;
    // The fiber that the thread holds back for may park at any moment, and nobody would unpark the thread for that.
    if (holdMs > 0) this.mustLook = true;
    else {
      if (this.quota <= 0) this.quota = this.share.quota();
      if (this.quota > 0) return true;
    }
    this.retryIn(holdMs || this.share.retryMs);
    return false;
  }

  private readonly nextStart: WorkerServices["nextStart"] = (newest) =>
    new Promise((resolve) => {
      if (!newest.over) this.intake.suspended(newest);
      this.starts.push({ newest, resolve });
      this.lookAgain();
    });

  /** Gives a live fiber the moment at which a queued one would have started, unless the thread should hold back. */
  private startWithin(occasion: Occasion): boolean {
    const { intake } = this;
    const wary = occasion === Occasion.IDLE && !this.starts[0].newest.over;
    const holdMs = wary && intake.waitsForHost(Number.POSITIVE_INFINITY) ? intake.holdMs() : 0;
    this.mustLook = true;
    if (holdMs > 0) this.retryIn(holdMs);
    else {
      intake.starting(false);
      this.starts.shift()?.resolve();
    }
    return holdMs === 0;
  }

  private retryIn(ms: number): void {
    this.retry?.cancel();
    this.retry = host.timer(this.lookAgain, Math.ceil(ms), true);
  }

  private readonly lookAgain = (): void => {
    this.mustLook = true;
    this.runtime.loop.schedule();
  };

  /**
   * Shows whether the thread wants to be woken for new fibers, which it does only if it has room for one. Returns true if
   * it has newly shown that it does.
   */
  private showIdle(idle: boolean): boolean {
    const { heap, pool } = this;
    let state = live.length === 0 && !this.actors.occupied ? IdleState.EMPTY : IdleState.HAS_FIBERS;
    if (!idle || live.length >= this.fibersPerThread) state = IdleState.NOT_IDLE;
    if (state === this.shown && !(this.stale && state !== IdleState.NOT_IDLE)) return false;
    this.shown = state;
    this.stale = false;
    setIdleState(heap, heap.thread, pool, state);
    if (state !== IdleState.NOT_IDLE && this.bounded) this.runtime.perform(announceRoom, pool);
    // A spawner may have woken this thread for a fiber that it will now not get to, so it wakes another in turn.
    if (state === IdleState.NOT_IDLE && queuedIn(heap, pool) > 0) wakeWorker(heap, pool);
    return state !== IdleState.NOT_IDLE;
  }

  /** Starts a fiber, at once or when its code and its attachments are here. Returns true if it has already ended. */
  private start(record: number): boolean {
    const { heap, intake } = this;
    const known = this.code.find(record);
    // The pause comes before the fiber counts as ours, and before loading. Compiling, and even `import()`, can hold the
    // thread for long, and the other threads must know why.
    const resume = known === undefined || known instanceof Promise ? this.pause(codeOf(heap, record)) : undefined;
    const runner = new Runner(this.runtime, record);
    this.quota--;
    this.departure.used = true;
    // A spawner that took this thread for free did not ask for another, so we do.
    if (this.shown !== IdleState.NOT_IDLE) this.showIdle(false);
    else if (live.length === 1) growIfAllowed(heap, this.pool);
    if (resume !== undefined && runner.endIfCanceled()) {
      resume();
      return true;
    }
    const code = known ?? this.code.load(record);
    const loading = code instanceof Promise;
    if (!loading) resume?.();
    intake.starting(live.length === 1);
    const ended = runner.start(code, () => {
      const goOn = (loading && resume) || this.pause();
      return () => {
        goOn();
        // The time for which the thread may hold back runs from the call, however long the wait for that has been.
        intake.starting(live.length === 1);
        intake.suspended(runner);
      };
    });
    if (!ended) intake.suspended(runner);
    return ended;
  }

  /**
   * Takes no more fibers until the function that it returns is called, since they would be stuck behind the present
   * one. That waits for its attachments, or for `code` to load. All who wait for one module share one deadline.
   */
  private readonly pause = (code?: string): (() => void) => {
    const { heap, loads } = this;
    const module = code && moduleOf(code);
    const load = loads.get(module) ?? { deadline: host.now() + LOADING_GRACE_MS, waiters: 0 };
    if (module !== undefined) loads.set(module, load);
    load.waiters++;
    let paused = host.now() < load.deadline;
    const goOn = (): void => {
      if (!paused) return;
      paused = false;
      timer?.cancel();
      if (--this.pauses > 0) return;
      setHeartbeat(heap, this.heartbeat);
      if (queuedIn(heap, this.pool) > 0) unparkMembers(heap, this.pool);
      this.lookAgain();
    };
    const timer = paused ? new Alarm(load.deadline, true, goOn) : undefined;
    if (paused) {
      this.pauses++;
      setHeartbeat(heap, ~this.heartbeat);
    }
    return () => {
      if (--load.waiters === 0) loads.delete(module);
      goOn();
    };
  };
}
