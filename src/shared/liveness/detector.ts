// Finding out that nothing can happen any more: so that the process ends by itself, or so that a deadlock is an error.
//
// The root starts a round. Each other thread lets go of its event loop, and answers, once, when the loop runs dry or
// when it blocks with no time-out. A thread that is rung after it has answered takes its answer back for good.
//
// Suppose the root has seen every answer, and then, reading each bell before each answer, sees no bell rung and no
// answer taken back. A thread that has answered can only be set going by a ring. The first such ring came from a
// thread that had not answered yet, so it came before the root's second pass, which would have seen it. So there was
// none, and every thread is still at rest.
//
// Nothing is polled: a busy thread simply does not answer.

import { DeadlockError } from "../base/errors.js";
import { decode } from "../codec/decode.js";
import { encodeError } from "../codec/encode.js";
import type { Timer } from "../host/host.js";
import { host } from "../host/index.js";
import { Cell, Header, Immediate, ROOT_THREAD, Role, Seat, seatOf } from "../memory/layout.js";
import { discard } from "../memory/objects.js";
import { Bell, ring, roleOf, seatedThreads } from "../memory/threads.js";
import { Grip, type Parked } from "../runtime/pending.js";
import { type Liveness, Occasion, type Runtime } from "../runtime/runtime.js";
import { Report } from "./report.js";

/** The low bits of a round's number. */
const enum Question {
  /** The root has finished: may the process end? */
  EXIT = 1,
  /** The root is waiting: can anybody still help? */
  STUCK = 2,
  /** The same again, with a list of who waits for what. */
  REPORT = 3,
  MASK = REPORT,
}

const PATIENCE_MS = 100;
const EXIT_RETRY_MS = 25;
const FOREVER = Number.POSITIVE_INFINITY;

/** A user's own worker: it lives while it waits, and takes no part in the probe. */
export function guestLiveness(runtime: Runtime): Liveness {
  return { rung(): void {}, holdsLoop: () => runtime.awaited > 0, blocked: () => FOREVER };
}

/** A pool thread, or the supervisor. */
export class Respondent implements Liveness {
  private readonly runtime: Runtime;
  private readonly answerWord: number;
  /** Whether the thread is known to be at rest, whatever its event loop holds. */
  private readonly atRest: (exiting: boolean) => boolean;
  /** The round for which the event loop has been let go. */
  private asked = 0;
  private report: Report | undefined = undefined;

  constructor(runtime: Runtime, atRest: (exiting: boolean) => boolean) {
    this.runtime = runtime;
    this.answerWord = runtime.heap.seat + Seat.PROBE_ANSWER;
    this.atRest = atRest;
    host.onIdle?.(() => {
      const { words, seat } = runtime.heap;
      if (this.asked !== 0 && Atomics.load(words, seat + Seat.BELL) !== Bell.RUNG) this.answer(this.asked);
      runtime.keepAlive(true);
    });
  }

  rung(): void {
    const { words } = this.runtime.heap;
    if (words[this.answerWord] > 0) Atomics.store(words, this.answerWord, -words[this.answerWord]);
  }

  holdsLoop(): boolean {
    const { runtime } = this;
    const round = this.unanswered();
    const exiting = (round & Question.MASK) === Question.EXIT;
    const previous = this.asked;
    this.asked = 0;
    if (round === 0) return true;
    if (this.atRest(exiting)) {
      // After a turn, since the host reports a fiber's unhandled rejection only once the pump has let go.
      host.nextTurn(() => {
        const asleep = Atomics.load(runtime.heap.words, runtime.heap.seat + Seat.BELL) === Bell.ASLEEP;
        if (asleep && this.unanswered() === round && this.atRest(exiting)) this.answer(round);
      });
    } else if (runtime.role === Role.POOL && runtime.guarded === 0 && (exiting || !mayBeHelped(runtime))) {
      this.asked = round;
      if (round !== previous)
        this.report = (round & Question.MASK) === Question.REPORT ? new Report(runtime) : undefined;
    }
    return this.asked === 0;
  }

  blocked(call: Parked, grip: Grip): number {
    const round = this.unanswered();
    const exiting = (round & Question.MASK) === Question.EXIT;
    if (round === 0 || grip & Grip.GUARDED || (grip & Grip.HOPEFUL && !exiting)) return FOREVER;
    if ((round & Question.MASK) === Question.REPORT) this.report = new Report(this.runtime, call);
    this.answer(round);
    return FOREVER;
  }

  private unanswered(): number {
    const { words } = this.runtime.heap;
    const round = Atomics.load(words, Header.PROBE);
    return round === Math.abs(words[this.answerWord]) ? 0 : round;
  }

  private answer(round: number): void {
    const { heap } = this.runtime;
    const cell = heap.seat + Seat.REPORT;
    // The root reads the cell only between our answer and its next round.
    discard(heap, cell);
    if (this.report !== undefined) encodeError(heap, cell, this.report.toString());
    this.report = undefined;
    this.asked = 0;
    Atomics.store(heap.words, this.answerWord, round);
    ring(heap, ROOT_THREAD);
  }
}

function mayBeHelped(runtime: Runtime): boolean {
  return runtime.hopeful > 0 || host.userWorkers.running > 0;
}

/** The root. */
export class Examiner implements Liveness {
  private readonly runtime: Runtime;
  private round = 0;
  private timer: Timer | undefined = undefined;
  private report: Report | undefined = undefined;
  /** When a blocking call may start the next round. */
  private notBefore = 0;

  constructor(runtime: Runtime) {
    this.runtime = runtime;
    host.onIdle?.(() => this.onIdle());
  }

  rung(): void {}

  holdsLoop(): boolean {
    const { runtime } = this;
    const waiting = runtime.awaited > 0;
    if (host.onIdle === undefined) return waiting;
    if (runtime.guarded > 0 || (waiting && (mayBeHelped(runtime) || this.outsiderMayHelp(false)))) {
      this.round = 0;
      return true;
    }
    if (waiting === (this.question() === Question.EXIT)) this.round = 0;
    if (this.round === 0) {
      // While fibers of ours are out, the loop must not run dry: users' `beforeExit` listeners would run too soon.
      const hold = waiting || (runtime.fibersOut > 0 && this.others().length > 0);
      if (hold) this.beginLater(waiting ? PATIENCE_MS : EXIT_RETRY_MS);
      return hold;
    }
    if (!this.allAnswered()) return true;
    if (this.undisturbed()) return false;
    this.round = 0;
    this.beginLater(waiting ? PATIENCE_MS : EXIT_RETRY_MS);
    return true;
  }

  /** The event loop has run dry. Unless we revive it, the process ends. */
  private onIdle(): void {
    const { runtime } = this;
    const settled = this.round !== 0 && this.allAnswered() && this.undisturbed();
    if (runtime.poll(Occasion.IDLE)) this.round = 0;
    else if (runtime.awaited === 0) {
      if (this.others().length === 0 || (settled && this.question() === Question.EXIT)) {
        // Another listener may yet start something.
        this.round = 0;
        return;
      }
      this.begin(Question.EXIT);
    } else if (!settled) this.round = 0;
    else if (this.question() === Question.STUCK) {
      this.report = new Report(runtime);
      this.begin(Question.REPORT);
    } else if (this.question() === Question.REPORT) {
      const message = this.verdict();
      for (const call of runtime.parked()) if (call.grip & Grip.AWAITED) call.abort(new DeadlockError(message));
    }
    // The pump may let go of the loop again before this event is over, and Node would then exit without another.
    host.nextTurn(() => runtime.schedule());
    runtime.keepAlive(true);
  }

  blocked(call: Parked, grip: Grip, since: number): number {
    if (host.onIdle === undefined || grip !== Grip.AWAITED || this.outsiderMayHelp(true)) return FOREVER;
    if (this.round === 0 || this.question() === Question.EXIT) {
      const left = Math.max(since + PATIENCE_MS, this.notBefore) - performance.now();
      if (left > 0) return left;
      this.begin(Question.STUCK);
    }
    if (!this.allAnswered()) return FOREVER;
    if (!this.undisturbed() || this.runtime.poll(Occasion.IN_CALL)) {
      this.round = 0;
      this.notBefore = performance.now() + PATIENCE_MS;
    } else if (this.question() === Question.STUCK) this.begin(Question.REPORT);
    else {
      this.report = new Report(this.runtime, call);
      call.abort(new DeadlockError(this.verdict()));
    }
    return 0;
  }

  /** Whether a worker of the user's own has this heap, or may be about to attach to it. */
  private outsiderMayHelp(blocked: boolean): boolean {
    const { heap } = this.runtime;
    // If we have seen the user's workers come and go, a token that is still pinned has nobody left to use it.
    const unseen = blocked || !host.userWorkers.everStarted || host.threadId() !== 0;
    if (unseen && Atomics.load(heap.words, Header.TOKENS) > 0) return true;
    return seatedThreads(heap).some((thread) => roleOf(heap, thread) === Role.GUEST);
  }

  private question(): Question | 0 {
    return this.round & Question.MASK;
  }

  private others(): number[] {
    const { heap } = this.runtime;
    return seatedThreads(heap).filter((thread) => [Role.POOL, Role.SUPERVISOR].includes(roleOf(heap, thread)));
  }

  private beginLater(ms: number): void {
    const { runtime } = this;
    const { deliveries } = runtime;
    this.timer ??= host.timer(
      () => {
        this.timer = undefined;
        const due = this.round === 0 && runtime.guarded === 0;
        if (due && runtime.awaited === 0 && runtime.fibersOut > 0) this.begin(Question.EXIT);
        // While results keep coming there is no point in asking.
        else if (due && runtime.awaited > 0 && runtime.deliveries === deliveries) this.begin(Question.STUCK);
        runtime.schedule();
      },
      ms,
      false,
    );
  }

  private begin(question: Question): void {
    const { heap } = this.runtime;
    this.round = (((heap.words[Header.PROBE] | Question.MASK) + 1) & 0x3fffffff) | question;
    Atomics.store(heap.words, Header.PROBE, this.round);
    for (const thread of this.others()) ring(heap, thread);
  }

  private answerOf(thread: number): number {
    return Atomics.load(this.runtime.heap.words, seatOf(thread) + Seat.PROBE_ANSWER);
  }

  private allAnswered(): boolean {
    return this.others().every((thread) => Math.abs(this.answerOf(thread)) === this.round);
  }

  private undisturbed(): boolean {
    const { words } = this.runtime.heap;
    return this.others().every(
      (thread) => Atomics.load(words, seatOf(thread) + Seat.BELL) !== Bell.RUNG && this.answerOf(thread) === this.round,
    );
  }

  private verdict(): string {
    const { heap } = this.runtime;
    const parts = [String(this.report ?? new Report(this.runtime))];
    for (const thread of this.others()) {
      const cell = seatOf(thread) + Seat.REPORT;
      if (heap.words[cell + Cell.TAG] !== Immediate.NUMBER) parts.push(decode(heap, cell) as string);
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
