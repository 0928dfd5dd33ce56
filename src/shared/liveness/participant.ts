// This is the side of the quiescence protocol that pool threads and the supervisor play. rounds.ts describes it.

import { Patience } from "../base/patience.js";
import { EXIT_LISTENER_WAIT_MS } from "../base/tuning.js";
import { host } from "../host/index.js";
import { discard } from "../memory/cell.js";
import type { Heap } from "../memory/heap.js";
import { reportCellOf } from "../memory/threads.js";
import { WakeState, wakeStateOf } from "../memory/wake-word.js";
import { KeepAlive } from "../runtime/keep-alive.js";
import { storeError } from "../runtime/notice.js";
import type { Pending } from "../runtime/pending.js";
import type { Liveness } from "../runtime/role-parts.js";
import type { Runtime } from "../runtime/runtime.js";
import { sayFarewell } from "./farewell.js";
import { type ThreadFibers, WaitReport } from "./report.js";
import { answerRound, Question, questionOf, takeAnswerBack, unansweredRound } from "./rounds.js";
import { SettlingWatch } from "./settling.js";
import { anyTokenIsOut } from "./token-count.js";

const FOREVER = Number.POSITIVE_INFINITY;

/** Returns the liveness of a thread that lives while it waits, and takes no part, such as an external worker. */
export function externalLiveness(runtime: Runtime): Liveness {
  return { notified(): void {}, holdsLoop: () => runtime.keepAlive.awaited > 0, blocked: () => FOREVER };
}

/** Says whether something that the protocol does not see may yet end a wait of this thread. */
export function mayBeHelped(runtime: Runtime): boolean {
  // A worker of the user's can reach the heap only through a token. One that holds its creator's event loop counts as
  // any I/O does, and the root knows of those that have attached.
  return runtime.keepAlive.unrefGuarded > 0 || (host.userWorkers.running > 0 && anyTokenIsOut(runtime.heap));
}

/** Returns the liveness of the supervisor, which is at rest unless its watchdog has an alarm set. */
export function supervisorLiveness({ heap, keepAlive }: Runtime): Liveness {
  return {
    notified: () => takeAnswerBack(heap),
    // A pool thread answers for itself, and one that has yet to start or to be reaped does not answer.
    holdsLoop(): boolean {
      const round = unansweredRound(heap);
      if (round === 0 || (keepAlive.guarded > 0 && questionOf(round) !== Question.EXIT)) return true;
      // The answer waits for a turn, in which the host delivers the events that it has already.
      host.nextTurn(() => {
        if (isAsleep(heap) && unansweredRound(heap) === round) answerRound(heap, round);
      });
      return true;
    },
    blocked: () => FOREVER,
  };
}

function isAsleep(heap: Heap): boolean {
  return wakeStateOf(heap, heap.thread) === WakeState.ASLEEP;
}

/** This is the liveness of a pool thread. */
export interface PoolLiveness extends Liveness {
  /** Runs `task` once the work that ended fibers left in flight is done. It is dropped if a fiber is live by then. */
  afterSettling(task: () => void): void;
  /** Takes back any answer, and gives no more. */
  retire(): void;
}

/** Returns the liveness of our threads on a host that cannot tell when it is idle. No round ever begins there. */
export function unaskedLiveness(isEmpty: () => boolean): PoolLiveness {
  return {
    notified(): void {},
    holdsLoop: () => true,
    blocked: () => FOREVER,
    afterSettling: (task) => host.nextTurn(() => isEmpty() && task()),
    retire(): void {},
  };
}

/** This is a pool thread that takes part in the protocol. */
export class Participant implements PoolLiveness {
  private readonly runtime: Runtime;
  private readonly heap: Heap;
  private readonly fibers: ThreadFibers;
  /** Says whether the thread has no fiber, and so is not kept by a timer or a socket. */
  private readonly isEmpty: () => boolean;
  private readonly watch = new SettlingWatch(() => this.onRest(false));
  /** The thread has let go of its event loop in order to answer this round. */
  private asked = 0;
  private report: WaitReport | undefined = undefined;
  private whenSettled: (() => void) | undefined = undefined;
  /** The thread is about to end, so the supervisor will act for it, and it is not at rest. */
  private retired = false;
  /** The thread is calling its exit listeners for this round. */
  private farewell = 0;
  /** This is the latest call in which one of those listeners has blocked. */
  private lastWait: { call: Pending; patience: Patience } | undefined = undefined;

  constructor(runtime: Runtime, fibers: ThreadFibers, isEmpty: () => boolean) {
    this.runtime = runtime;
    this.heap = runtime.heap;
    this.fibers = fibers;
    this.isEmpty = isEmpty;
    host.onIdle?.(() => this.onRest(true));
  }

  afterSettling(task: () => void): void {
    this.whenSettled = task;
    this.runtime.loop.schedule();
  }

  retire(): void {
    this.retired = true;
    takeAnswerBack(this.heap);
  }

  notified(): void {
    takeAnswerBack(this.heap);
  }

  holdsLoop(): boolean {
    const { runtime, heap } = this;
    const round = this.retired ? 0 : unansweredRound(heap);
    const previous = this.asked;
    this.asked = 0;
    if (round === 0 && this.whenSettled === undefined) {
      this.watch.stop();
      return true;
    }
    const question = questionOf(round);
    const exiting = question === Question.EXIT;
    const empty = this.isEmpty();
    if (!empty) this.whenSettled = undefined;
    if (question === Question.FAREWELL) host.nextTurn(() => this.sayFarewell());
    else if (exiting ? empty || runtime.keepAlive.guarded === 0 : this.mayBeStuck()) this.asked = round;
    if (this.asked !== 0 && round !== previous) {
      this.report = question === Question.REPORT ? new WaitReport(runtime, this.fibers) : undefined;
    }
    if (this.whenSettled !== undefined || (exiting && empty)) this.watch.start();
    else this.watch.stop();
    return this.asked === 0 && this.whenSettled === undefined;
  }

  private mayBeStuck(): boolean {
    return this.runtime.keepAlive.guarded === 0 && !mayBeHelped(this.runtime);
  }

  /** Runs when the event loop has run `dry`, or has nothing left but timers and sockets. */
  private onRest(dry: boolean): void {
    const { runtime, heap, whenSettled } = this;
    this.watch.stop();
    runtime.loop.holdEventLoop(true);
    // A thread that has been unparked polls next, and then lets go of its event loop again if it still should.
    if (wakeStateOf(heap, heap.thread) === WakeState.NOTIFIED) return;
    this.whenSettled = undefined;
    const empty = this.isEmpty();
    if (empty) whenSettled?.();
    if (this.asked === 0 || this.retired) return;
    if (dry || (empty && questionOf(this.asked) === Question.EXIT)) this.answer(this.asked);
    else runtime.loop.schedule();
  }

  private sayFarewell(): void {
    const round = unansweredRound(this.heap);
    if (questionOf(round) !== Question.FAREWELL) return;
    this.farewell = round;
    sayFarewell(this.runtime, round);
    this.farewell = 0;
  }

  blocked(call: Pending, keepAlive: KeepAlive): number {
    if (this.farewell !== 0) return this.blockedInFarewell(call, keepAlive);
    const round = unansweredRound(this.heap);
    if (questionOf(round) === Question.FAREWELL) {
      this.sayFarewell();
      return 0;
    }
    const exiting = questionOf(round) === Question.EXIT;
    if (round === 0 || keepAlive & KeepAlive.GUARDED || (keepAlive & KeepAlive.UNREF_GUARDED && !exiting))
      return FOREVER;
    if (questionOf(round) === Question.REPORT) this.report = new WaitReport(this.runtime, this.fibers, call);
    this.answer(round);
    return FOREVER;
  }

  /** An exit listener that waits for what never comes must not keep the process from ending. */
  private blockedInFarewell(call: Pending, keepAlive: KeepAlive): number {
    if (keepAlive & KeepAlive.GUARDED) return FOREVER;
    if (this.lastWait?.call !== call)
      this.lastWait = { call, patience: new Patience(EXIT_LISTENER_WAIT_MS, host.now()) };
    const step = this.lastWait.patience.nextStep(host.now());
    if (step > 0) return step;
    answerRound(this.heap, this.farewell);
    return FOREVER;
  }

  private answer(round: number): void {
    const { heap } = this;
    // The cell needs no lock, because the root reads it only between our answer and its next round.
    const cell = reportCellOf(heap.thread);
    discard(heap, cell);
    if (this.report !== undefined) storeError(this.runtime, cell, this.report.toString());
    this.report = undefined;
    this.asked = 0;
    answerRound(heap, round);
  }
}
