// This is the root's side of the quiescence protocol, which rounds.ts describes. The detector decides when to ask, and
// then either lets the process end or fails the main thread's waits with a `DeadlockError`.

import { DeadlockError } from "../base/errors.js";
import { DEADLOCK_CHECK_DELAY_MS, EXIT_CHECK_DELAY_MS } from "../base/tuning.js";
import { decode } from "../codec/decode.js";
import type { Timer } from "../host/clock.js";
import { host } from "../host/index.js";
import { holdsBlock } from "../memory/cell.js";
import type { Heap } from "../memory/heap.js";
import { allThreads, Role, reportCellOf, roleOf } from "../memory/threads.js";
import { KeepAlive } from "../runtime/keep-alive.js";
import type { Pending } from "../runtime/pending.js";
import { type Liveness, Occasion } from "../runtime/role-parts.js";
import type { Runtime } from "../runtime/runtime.js";
import { waitForFarewells } from "./farewell.js";
import { mayBeHelped } from "./participant.js";
import { type ThreadFibers, WaitReport } from "./report.js";
import { allAnswersStand, allHaveAnswered, beginRound, participantsOf, Question, questionOf } from "./rounds.js";
import { anyTokenIsOut } from "./token-count.js";

const FOREVER = Number.POSITIVE_INFINITY;

export class Detector implements Liveness {
  private readonly runtime: Runtime;
  private readonly heap: Heap;
  private readonly fibers: ThreadFibers;
  /** This is the round whose answers the detector is waiting for, or 0. */
  private round = 0;
  private timer: Timer | undefined = undefined;
  private report: WaitReport | undefined = undefined;
  /** A blocking call may not start the next round before this time. */
  private notBefore = 0;
  /** The detector has let the process end, and has not heard of anything since that revives it. */
  private ending = false;
  private tokenWasOut = false;

  constructor(runtime: Runtime, fibers: ThreadFibers) {
    this.runtime = runtime;
    this.heap = runtime.heap;
    this.fibers = fibers;
    host.onIdle?.(() => this.onIdle());
  }

  notified(): void {}

  holdsLoop(): boolean {
    const { runtime, heap } = this;
    const waiting = runtime.keepAlive.awaited > 0;
    // A thread that has a worker of the user's leaves a round unanswered while a token is out, and must be asked again.
    if (this.tokenWasOut && !anyTokenIsOut(heap)) this.round = 0;
    this.tokenWasOut = anyTokenIsOut(heap);
    if (runtime.keepAlive.guarded > 0 || (waiting && (mayBeHelped(runtime) || this.externalWorkerMayHelp(false)))) {
      this.round = 0;
      return true;
    }
    // A round is void once the root has begun or ceased to wait, since it asks the wrong question.
    if (waiting === (questionOf(this.round) === Question.EXIT)) this.round = 0;
    if (this.round === 0) {
      // While fibers of ours are out, the loop must not run dry, or users' `beforeExit` listeners would run too soon.
      const hold = waiting || (runtime.fibersOut > 0 && participantsOf(heap).length > 0);
      if (hold) this.beginLater(waiting ? DEADLOCK_CHECK_DELAY_MS : EXIT_CHECK_DELAY_MS);
      return hold;
    }
    if (!allHaveAnswered(heap, this.round)) return true;
    if (allAnswersStand(heap, this.round)) return false;
    this.round = 0;
    this.beginLater(waiting ? DEADLOCK_CHECK_DELAY_MS : EXIT_CHECK_DELAY_MS);
    return true;
  }

  /** Runs when the event loop has run dry. Unless this revives the loop, the process ends. */
  private onIdle(): void {
    const { runtime, heap, round } = this;
    const quiescent = round !== 0 && allHaveAnswered(heap, round) && allAnswersStand(heap, round);
    this.ending = false;
    if (runtime.loop.poll(Occasion.IDLE)) this.round = 0;
    else if (runtime.keepAlive.awaited === 0) {
      if (participantsOf(heap).length === 0 || (quiescent && questionOf(round) === Question.EXIT)) {
        // The process may end. The round is dropped, because another listener for this event may yet start something.
        this.round = 0;
        this.ending = true;
        host.onExit(this.onExit);
        return;
      }
      this.begin(Question.EXIT);
    } else if (!quiescent) this.round = 0;
    else if (questionOf(round) === Question.STUCK) {
      this.report = new WaitReport(runtime, this.fibers);
      this.begin(Question.REPORT);
    } else if (questionOf(round) === Question.REPORT) {
      const message = this.verdict();
      for (const pending of runtime.delivery.allPending()) {
        if (pending.keepAlive & KeepAlive.AWAITED) pending.abort(new DeadlockError(message));
      }
    }
    // The poll loop may let go of the event loop again before this event is over, and Node would then exit without
    // another.
    host.nextTurn(() => runtime.loop.schedule());
    runtime.loop.holdEventLoop(true);
  }

  /** This comes after the user's own listeners, for this event and the one before, which may still need the threads. */
  private readonly onExit = (): void => {
    if (this.ending) waitForFarewells(this.runtime);
  };

  blocked(call: Pending, keepAlive: KeepAlive, since: number): number {
    const { runtime, heap } = this;
    if (keepAlive !== KeepAlive.AWAITED || this.externalWorkerMayHelp(true)) return FOREVER;
    if (this.round === 0 || questionOf(this.round) === Question.EXIT) {
      const left = Math.max(since + DEADLOCK_CHECK_DELAY_MS, this.notBefore) - host.now();
      if (left > 0) return left;
      this.begin(Question.STUCK);
    }
    if (!allHaveAnswered(heap, this.round)) return FOREVER;
    if (!allAnswersStand(heap, this.round) || runtime.loop.poll(Occasion.IN_CALL)) {
      this.round = 0;
      this.notBefore = host.now() + DEADLOCK_CHECK_DELAY_MS;
    } else if (questionOf(this.round) === Question.STUCK) this.begin(Question.REPORT);
    else {
      this.report = new WaitReport(runtime, this.fibers, call);
      call.abort(new DeadlockError(this.verdict()));
    }
    return 0;
  }

  /** Says whether a worker of the user's own has joined this heap, or may be about to. */
  private externalWorkerMayHelp(blocked: boolean): boolean {
    const { heap } = this;
    // If we have seen the user's workers come and go, a token that is still out has nobody left to use it.
    const unseen = blocked || !host.userWorkers.everStarted || host.threadId() !== 0;
    if (unseen && anyTokenIsOut(heap)) return true;
    return allThreads(heap).some((thread) => roleOf(heap, thread) === Role.EXTERNAL);
  }

  private begin(question: Question): void {
    this.round = beginRound(this.heap, question);
  }

  private beginLater(ms: number): void {
    const { runtime } = this;
    const { keepAlive, delivery } = runtime;
    const deliveries = delivery.count;
    this.timer ??= host.timer(
      () => {
        this.timer = undefined;
        this.ending = false;
        const due = this.round === 0 && keepAlive.guarded === 0;
        if (due && keepAlive.awaited === 0 && runtime.fibersOut > 0) this.begin(Question.EXIT);
        // While results keep coming there is no point in asking.
        else if (due && keepAlive.awaited > 0 && delivery.count === deliveries) this.begin(Question.STUCK);
        runtime.loop.schedule();
      },
      ms,
      false,
    );
  }

  /** Ends the round, and returns the message of the `DeadlockError`. */
  private verdict(): string {
    const { runtime, heap } = this;
    const parts = [String(this.report ?? new WaitReport(runtime, this.fibers))];
    for (const cell of participantsOf(heap).map(reportCellOf)) {
      if (holdsBlock(heap, cell)) parts.push(decode(runtime, cell) as string);
    }
    this.round = 0;
    this.report = undefined;
    return (
      `Deadlock: every thread is waiting, and nothing can wake any of them.\n${parts.join("")}` +
      "Close a channel when its senders are done, or give the wait a timeout. Mark a listener that may wait for " +
      "ever with { ref: false }."
    );
  }
}
