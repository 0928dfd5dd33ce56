// This is the side of the quiescence protocol that pool threads and the supervisor play. rounds.ts describes it.

import { encodeError } from "../codec/encode.js";
import { host } from "../host/index.js";
import { discard } from "../memory/cell.js";
import type { Heap } from "../memory/heap.js";
import { Role, reportCellOf } from "../memory/threads.js";
import { WakeState, wakeStateOf } from "../memory/wake-word.js";
import { KeepAlive } from "../runtime/keep-alive.js";
import type { Pending } from "../runtime/pending.js";
import type { Liveness } from "../runtime/role-parts.js";
import type { Runtime } from "../runtime/runtime.js";
import { type ThreadFibers, WaitReport } from "./report.js";
import { answerRound, Question, questionOf, takeAnswerBack, unansweredRound } from "./rounds.js";

const FOREVER = Number.POSITIVE_INFINITY;

/** Returns the liveness of an external worker, which lives while it waits, and takes no part in the protocol. */
export function externalLiveness(runtime: Runtime): Liveness {
  return { notified(): void {}, holdsLoop: () => runtime.keepAlive.awaited > 0, blocked: () => FOREVER };
}

/** Says whether something that the protocol does not see may yet end a wait of this thread. */
export function mayBeHelped(runtime: Runtime): boolean {
  return runtime.keepAlive.unrefGuarded > 0 || host.userWorkers.running > 0;
}

export class Participant implements Liveness {
  private readonly runtime: Runtime;
  private readonly heap: Heap;
  private readonly fibers: ThreadFibers;
  /** Says whether the thread is known to be at rest, whatever its event loop still holds. */
  private readonly atRest: (exiting: boolean) => boolean;
  /** The thread has let go of its event loop in order to answer this round. */
  private asked = 0;
  private report: WaitReport | undefined = undefined;

  constructor(runtime: Runtime, fibers: ThreadFibers, atRest: (exiting: boolean) => boolean) {
    const { heap } = runtime;
    this.runtime = runtime;
    this.heap = heap;
    this.fibers = fibers;
    this.atRest = atRest;
    host.onIdle?.(() => {
      if (this.asked !== 0 && wakeStateOf(heap, heap.thread) !== WakeState.NOTIFIED) this.answer(this.asked);
      runtime.loop.holdEventLoop(true);
    });
  }

  notified(): void {
    takeAnswerBack(this.heap);
  }

  holdsLoop(): boolean {
    const { runtime, heap } = this;
    const round = unansweredRound(heap);
    const exiting = questionOf(round) === Question.EXIT;
    const previous = this.asked;
    this.asked = 0;
    if (round === 0) return true;
    if (this.atRest(exiting)) {
      // The answer waits for a turn, since the host reports a fiber's unhandled rejection only once the poll loop has
      // returned.
      host.nextTurn(() => {
        const asleep = wakeStateOf(heap, heap.thread) === WakeState.ASLEEP;
        if (asleep && unansweredRound(heap) === round && this.atRest(exiting)) this.answer(round);
      });
    } else if (runtime.role === Role.POOL && runtime.keepAlive.guarded === 0 && (exiting || !mayBeHelped(runtime))) {
      this.asked = round;
      if (round !== previous) {
        this.report = questionOf(round) === Question.REPORT ? new WaitReport(runtime, this.fibers) : undefined;
      }
    }
    return this.asked === 0;
  }

  blocked(call: Pending, keepAlive: KeepAlive): number {
    const round = unansweredRound(this.heap);
    const exiting = questionOf(round) === Question.EXIT;
    if (round === 0 || keepAlive & KeepAlive.GUARDED || (keepAlive & KeepAlive.UNREF_GUARDED && !exiting))
      return FOREVER;
    if (questionOf(round) === Question.REPORT) this.report = new WaitReport(this.runtime, this.fibers, call);
    this.answer(round);
    return FOREVER;
  }

  private answer(round: number): void {
    const { heap } = this;
    // The cell needs no lock, because the root reads it only between our answer and its next round.
    const cell = reportCellOf(heap.thread);
    discard(heap, cell);
    if (this.report !== undefined) encodeError(this.runtime, cell, this.report.toString());
    this.report = undefined;
    this.asked = 0;
    answerRound(heap, round);
  }
}
