// The dispatcher is a pool thread's source of work. It takes fibers from the run queue and starts them, and it ends the
// thread when there have been none for long enough.

import { CROWDED_START_FIBERS, LOADING_GRACE_MS } from "../../shared/base/tuning.js";
import type { DecodeOptions } from "../../shared/codec/decode.js";
import type { Timer } from "../../shared/host/clock.js";
import { host } from "../../shared/host/index.js";
import type { PoolLiveness } from "../../shared/liveness/participant.js";
import type { Heap } from "../../shared/memory/heap.js";
import { hasMail } from "../../shared/memory/mailbox.js";
import { unpark } from "../../shared/memory/wake-word.js";
import { Alarm } from "../../shared/runtime/clock.js";
import { Occasion, type WorkSource } from "../../shared/runtime/role-parts.js";
import type { Runtime } from "../../shared/runtime/runtime.js";
import { FairShare } from "../pool/fair-share.js";
import { IdleState, setIdleState } from "../pool/idle-workers.js";
import { Intake } from "../pool/intake.js";
import { activeCountHint, isActive, looksAbandoned, looksActive, ownPool, unparkMembers } from "../pool/membership.js";
import { fibersPerThreadOf, maxThreadsOf, PoolState, poolStateOf, settingsOf } from "../pool/pool-record.js";
import { announceRoom, hasBoundedQueue } from "../pool/room.js";
import { hasQueued, popFiber, queuedIn } from "../pool/run-queue.js";
import { growPool, isNeeded, tryToLeave, wakeWorker } from "../pool/scaling.js";
import { ownLiveFibers, publishHeartbeat, setHeartbeat, showTaking } from "../pool/worker-load.js";
import type { Library, Loaded, WorkerServices } from "../task/load.js";
import type { ActorHandle } from "./actor-handle.js";
import { ActorHost } from "./actor-host.js";
import { closePorts, gatherAttachments, lacksLoans } from "./attachments.js";
import { CodeCache } from "./code-cache.js";
import { requeue } from "./completion.js";
import { codeOf, FiberFlag, fiberIdOf, hasFlag, valueCellOf } from "./fiber-record.js";
import { Runner } from "./runner.js";

export class Dispatcher implements WorkSource {
  private readonly runtime: Runtime;
  private readonly heap: Heap;
  private readonly participant: PoolLiveness;
  private readonly pool: number;
  private readonly idleTimeout: number;
  private readonly share: FairShare;
  private readonly intake: Intake;
  private readonly code: CodeCache;
  private readonly actors: ActorHost;
  private readonly fibersPerThread: number;
  private readonly bounded: boolean;
  /** This is what the code that the thread loads may use. */
  readonly services: WorkerServices;
  /** The thread has had a fiber since it last told a closing pool's other threads that it has none. */
  private hadFiber = true;
  /** The thread has shown that it is idle, although whoever woke it may since have reset that. */
  private shownIdle = false;
  /** Something here has changed that calls for a look at the queue, even if nobody unparks the thread. */
  private mustLook = true;
  private draining = false;
  private closing = false;
  /** This is false until the thread's preloads have ended, and again once it is about to exit. */
  private serving = false;
  /** This many fibers are waiting for their code or their attachments. */
  private pauses = 0;
  /** These modules are being loaded, each for this many fibers. */
  private readonly loads = new Map<string | undefined, { deadline: number; waiters: number }>();
  /** The thread may take this many more fibers before it compares its load with the others' again. */
  private quota = 0;
  private heartbeat = 0;
  private retry: Timer | undefined = undefined;
  private idleAlarm: Alarm | undefined = undefined;
  /** This many fibers were taken since `idleSince`. */
  private taken = 0;
  private idleSince = 0;

  constructor(runtime: Runtime, library: Library, participant: PoolLiveness) {
    const { heap } = runtime;
    this.runtime = runtime;
    this.heap = heap;
    this.participant = participant;
    this.pool = ownPool(heap);
    this.idleTimeout = settingsOf(heap, this.pool).idleTimeout;
    this.share = new FairShare(heap, this.pool);
    this.intake = new Intake(runtime.keepAlive);
    this.actors = new ActorHost(runtime, () => this.lookAgain());
    this.fibersPerThread = fibersPerThreadOf(heap, this.pool);
    this.bounded = hasBoundedQueue(heap, this.pool);
    this.services = {
      ...library,
      pauseDispatch: (code) => this.pause(code),
      hostActor: (handle, instance) => this.actors.add(handle as ActorHandle, instance),
    };
    this.code = new CodeCache(heap, this.services);
  }

  get expectsWork(): boolean {
    return this.shownIdle && this.live <= this.runtime.keepAlive.awaited;
  }

  private get live(): number {
    return ownLiveFibers(this.heap);
  }

  /** This is true if the thread has neither a fiber nor an actor. */
  private get vacant(): boolean {
    return this.live === 0 && !this.actors.occupied;
  }

  /** Begins to take fibers. The thread unparks itself, so that it also looks at whatever it has been told so far. */
  open(): void {
    this.serving = true;
    // The others have waited for the thread to start, and must now give it time to come for its share.
    publishHeartbeat(this.heap, ++this.heartbeat);
    unpark(this.heap, this.heap.thread);
  }

  poll(notified: boolean, occasion: Occasion): boolean {
    if (occasion === Occasion.IN_CALL || !(notified || this.mustLook) || !this.serving) return false;
    const { heap } = this;
    this.mustLook = false;
    if (notified) {
      this.draining = !isActive(heap, heap.thread);
      this.closing = poolStateOf(heap, this.pool) !== PoolState.OPEN;
      if (poolStateOf(heap, this.pool) >= PoolState.KILLED) return false;
    }
    const called = this.actors.occupied && this.actors.startCalls();
    this.mustLook ||= called;
    if (this.draining) this.stopIdling();
    else if (this.pauses === 0 && this.startFibers(occasion)) return true;
    if (this.closing && this.live === 0) {
      this.actors.disposeIfPoolIsDone(this.hadFiber);
      this.hadFiber = false;
    }
    if (this.vacant) this.rest();
    return called;
  }

  acceptCall(record: number): void {
    this.actors.accept(record);
    this.mustLook = true;
  }

  fiberEnding(live: number): void {
    // The supervisor may have failed this fiber already, as abandon.ts explains. The host ends the thread here.
    while (looksAbandoned(this.heap));
    this.mustLook = this.hadFiber = true;
    // This must come before the result goes out, or the awaiter's next spawn would wake a cold thread in place of this
    // one.
    if (live === 0 && !this.draining && !hasQueued(this.heap, this.pool)) this.showIdle();
    else if (this.bounded) this.runtime.perform(announceRoom, this.pool);
  }

  /**
   * Stops after a fiber that is still running, because its next step may be long, and the rest are then for other
   * threads.
   */
  private startFibers(occasion: Occasion): boolean {
    const { heap } = this;
    this.heartbeat = (this.heartbeat + 1) & 0x3fffffff;
    setHeartbeat(heap, this.heartbeat);
    let unfinished = occasion === Occasion.CROWDED ? CROWDED_START_FIBERS : 1;
    let started = false;
    while (unfinished > 0 && this.pauses === 0) {
      const record = this.take(occasion);
      if (record === 0 || this.giveBackIfSurplus(record)) return started;
      started = true;
      if (!this.start(record)) unfinished--;
      if (this.runtime.pacer.overdue() !== undefined || hasMail(heap)) break;
    }
    this.mustLook = true;
    return true;
  }

  private take(occasion: Occasion): number {
    let record = this.mayTake(occasion) ? this.pop() : 0;
    if (record === 0) {
      // Show that we are idle, then look again. A spawner pushes, then looks for idle threads, so one of us sees the
      // other.
      this.showIdle();
      this.quota = 0;
      record = this.mayTake(occasion) ? this.pop() : 0;
    }
    if (record !== 0) this.quota--;
    return record;
  }

  /** The thread shows that it is taking until the fiber counts as live, or a closing pool would seem to have none. */
  private pop(): number {
    const { heap, pool } = this;
    if (!hasQueued(heap, pool)) return 0;
    showTaking(heap, true);
    // An actor's host may be waiting for this thread from now on, even if another gets the fiber.
    this.hadFiber = true;
    const record = popFiber(heap, pool);
    if (record === 0) showTaking(heap, false);
    return record;
  }

  /**
   * Puts a fiber back if a resize has made this thread surplus since it last polled. The check must come after the
   * fiber is taken, since only then are we sure to see a resize that came before its spawn.
   */
  private giveBackIfSurplus(record: number): boolean {
    const { heap, pool } = this;
    if (looksActive(heap) || !requeue(heap, pool, record)) return false;
    showTaking(heap, false);
    // The resize has also unparked this thread, or is about to, so its next poll finds that it is draining.
    wakeWorker(heap, pool);
    return true;
  }

  private mayTake(occasion: Occasion): boolean {
    const { heap, pool, live } = this;
    if (this.vacant) return true;
    if (live >= this.fibersPerThread) return false;
    const wary = occasion === Occasion.IDLE && this.intake.waitsForHost(live) && maxThreadsOf(heap, pool) > 1;
    if (this.quota > 0 && !wary) return true;
    if (queuedIn(heap, pool) === 0) return false;
    // The spawner may not have got as far as asking for a thread, and will not ask once we have taken its fiber.
    this.growIfAllowed();
    const holdMs = wary ? this.intake.holdMs() : 0;
    // The fiber that the thread holds back for may park at any moment, and nobody would unpark the thread for that.
    if (holdMs > 0) this.mustLook = true;
    else {
      if (this.quota <= 0) this.quota = this.share.quota();
      if (this.quota > 0) return true;
    }
    this.retry?.cancel();
    this.retry = host.timer(() => this.lookAgain(), Math.ceil(holdMs || this.share.retryMs), true);
    return false;
  }

  private growIfAllowed(): void {
    const { heap, pool } = this;
    if (activeCountHint(heap, pool) < maxThreadsOf(heap, pool)) growPool(heap, pool);
  }

  private lookAgain(): void {
    this.mustLook = true;
    this.runtime.loop.schedule();
  }

  private showIdle(): void {
    if (this.live >= this.fibersPerThread) {
      this.stopIdling();
      return;
    }
    this.shownIdle = true;
    setIdleState(this.heap, this.heap.thread, this.vacant ? IdleState.EMPTY : IdleState.HAS_FIBERS);
    if (this.bounded) this.runtime.perform(announceRoom, this.pool);
  }

  /** A spawner may have woken this thread for a fiber that it will now not get to, so it wakes another in turn. */
  private stopIdling(): void {
    const { heap, pool } = this;
    if (!this.shownIdle) return;
    this.shownIdle = false;
    setIdleState(heap, heap.thread, IdleState.NOT_IDLE);
    if (hasQueued(heap, pool)) wakeWorker(heap, pool);
  }

  /** Starts a fiber, at once or when its code and its attachments are here. Returns true if it has already ended. */
  private start(record: number): boolean {
    const { runtime, heap } = this;
    const wasEmpty = this.live === 0;
    const known = this.code.find(record);
    const id = hasFlag(heap, record, FiberFlag.ATTACHMENTS) ? fiberIdOf(heap, record) : 0;
    const attached = id !== 0 || lacksLoans(runtime, valueCellOf(record));
    // The pause comes before the fiber counts as ours, and before loading. Compiling, and even `import()`, can hold the
    // thread for long, and the other threads must know why.
    const loading = known === undefined || known instanceof Promise;
    const resume = attached || loading ? this.pause(loading ? codeOf(heap, record) : undefined) : undefined;
    const runner = new Runner(runtime, record);
    showTaking(heap, false);
    this.taken++;
    // A spawner that took this thread for free did not ask for another, so we do.
    if (this.shownIdle) this.stopIdling();
    else if (wasEmpty) this.growIfAllowed();
    if (resume !== undefined && runner.endIfCanceled()) {
      resume();
      return true;
    }
    const options = gatherAttachments(runtime, valueCellOf(record), id);
    if (resume === undefined) return this.call(runner, known as Loaded, options as DecodeOptions);
    const loaded = known ?? this.code.load(record);
    if (!(options instanceof Promise || loaded instanceof Promise)) {
      resume();
      return this.call(runner, loaded, options);
    }

    const arriving = Promise.resolve(options);
    // The fiber may fail only once its attachments are here. Its spawner would drop them, and we would wait for ever.
    const ready = runner.unlessCanceled(loaded).catch((error: unknown) => arriving.then(() => Promise.reject(error)));
    Promise.all([ready, arriving]).then(
      ([code, fetched]) => {
        resume();
        this.call(runner, code, fetched);
      },
      (error: unknown) => {
        resume();
        runner.fail(error);
        arriving.then(
          ({ attachments }) => closePorts(attachments),
          () => {},
        );
      },
    );
    return false;
  }

  private call(runner: Runner, loaded: Loaded, options: DecodeOptions): boolean {
    this.intake.starting(this.live === 1);
    const ended = runner.start(loaded, options);
    if (!ended) this.intake.suspended(runner);
    return ended;
  }

  /**
   * Takes no more fibers until the function that it returns is called, since they would be stuck behind the present
   * one. That waits for its attachments, or for `code` to load. All who wait for one module share one deadline.
   */
  private pause(code?: string): () => void {
    const { heap, loads } = this;
    const module = code?.slice(0, code.indexOf("\n"));
    const load = loads.get(module) ?? { deadline: host.now() + LOADING_GRACE_MS, waiters: 0 };
    if (module !== undefined) loads.set(module, load);
    load.waiters++;
    let paused = host.now() < load.deadline;
    const goOn = (): void => {
      if (!paused) return;
      paused = false;
      timer?.cancel();
      if (--this.pauses > 0) return;
      publishHeartbeat(heap, this.heartbeat);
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
  }

  /** Runs while the thread is vacant. It leaves if it is not wanted, and else sets an alarm for `idleTimeout`. */
  private rest(): void {
    if (this.draining || this.closing) this.leave();
    else if (this.idleTimeout !== Number.POSITIVE_INFINITY) {
      if (this.taken !== 0 || this.idleSince === 0) this.idleSince = host.now();
      this.taken = 0;
      this.idleAlarm ??= new Alarm(this.idleSince + this.idleTimeout, false, () => this.onIdleAlarm());
    }
  }

  private onIdleAlarm(): void {
    this.idleAlarm = undefined;
    // Only its own thread can collect a child process that has ended, which would otherwise stay a zombie.
    if (!this.vacant || host.awaitChild?.(this.restAnew)) return;
    if (!this.hasIdledOut()) this.rest();
    else if (!isNeeded(this.heap, this.pool)) this.leave();
  }

  private readonly restAnew = (): void => {
    this.idleSince = 0;
    this.lookAgain();
  };

  private hasIdledOut(): boolean {
    const { keepAlive } = this.runtime;
    // What an ended fiber left behind keeps the thread, such as a send that it did not await, or a signal that it
    // passed on.
    if (keepAlive.awaited + keepAlive.unrefGuarded > 0) {
      this.idleSince = 0;
      return false;
    }
    return this.taken === 0 && host.now() >= this.idleSince + this.idleTimeout;
  }

  /** The thread stays a member until its writes have finished, so it may yet be given a fiber, or be wanted again. */
  private leave(): void {
    this.participant.afterSettling(() => {
      const { heap, pool } = this;
      if (!this.serving || !this.vacant || poolStateOf(heap, pool) >= PoolState.KILLED) return;
      this.draining = !isActive(heap, heap.thread);
      if (!this.draining && !this.closing && (!this.hasIdledOut() || host.awaitChild?.(this.restAnew))) this.rest();
      else if (tryToLeave(heap, pool)) this.exit();
      else if (this.closing) this.lookAgain();
    });
  }

  private exit(): void {
    this.draining = true;
    this.stopIdling();
    this.participant.retire();
    this.serving = false;
    // The exit waits for a turn, since the host reports a fiber's unhandled rejection only once the poll loop has
    // returned.
    host.nextTurn(host.exitThread);
  }
}
