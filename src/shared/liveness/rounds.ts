// A program is quiescent when nothing can happen in it any more. The process must then end by itself or, if the main
// thread is waiting, report a deadlock. This file has the protocol that finds that out.
//
// The detector, on the root, starts a round. Each other thread is a participant. It lets go of its event loop, and
// answers once, when the loop runs dry or when it blocks with no time-out. A participant that is unparked after it has
// answered takes its answer back, and does not answer in that round again.
//
// Suppose that the detector has seen every answer. It then makes a second pass, in which it reads each thread's wake
// word before that thread's answer, and finds no thread unparked and no answer taken back. A thread that has answered
// can be set going only by being unparked. The first such call came from a thread that had not answered yet, so it came
// before the second pass, which would have seen it. So there was none, and every thread is still at rest.
//
// Nothing is polled. A busy thread simply does not answer.

import type { Heap } from "../memory/heap.js";
import { Header, Slot, slotOf, ThreadId } from "../memory/layout.js";
import { allThreads, Role, roleOf } from "../memory/threads.js";
import { unpark, WakeState, wakeStateOf } from "../memory/wake-word.js";

/** A round's number has its question in the low bits. */
export const enum Question {
  /** The root has finished, and asks whether the process may end. */
  EXIT = 1,
  /** The root is waiting, and asks whether anybody can still help it. */
  STUCK = 2,
  /** The root asks the same again, and wants a list of who waits for what. */
  REPORT = 3,
  /** The process is ending, and the root asks for the user's exit listeners to be run. */
  FAREWELL = 4,
}

const QUESTION_MASK = 7;

/** Returns a round's question. The number 0, which stands for no round, gives 0. */
export function questionOf(round: number): Question | 0 {
  return round & QUESTION_MASK;
}

/** A thread's answer is the number of the round. It is negated when the thread takes it back. */
function answerWordOf(thread: number): number {
  return slotOf(thread) + Slot.QUIESCENCE_ANSWER;
}

export function participantsOf(heap: Heap): number[] {
  return allThreads(heap).filter((thread) => [Role.POOL, Role.SUPERVISOR].includes(roleOf(heap, thread)));
}

/** Starts a round, and returns its number. Only the root calls this. */
export function beginRound(heap: Heap, question: Question): number {
  const round = (((heap.words[Header.QUIESCENCE_ROUND] | QUESTION_MASK) + 1) & 0x3fffffff) | question;
  Atomics.store(heap.words, Header.QUIESCENCE_ROUND, round);
  for (const thread of participantsOf(heap)) unpark(heap, thread);
  return round;
}

/** Returns the current round if this thread has yet to answer it, and 0 if not. */
export function unansweredRound({ words, thread }: Heap): number {
  const round = Atomics.load(words, Header.QUIESCENCE_ROUND);
  return round === Math.abs(words[answerWordOf(thread)]) ? 0 : round;
}

export function answerRound(heap: Heap, round: number): void {
  Atomics.store(heap.words, answerWordOf(heap.thread), round);
  unpark(heap, ThreadId.ROOT);
}

export function takeAnswerBack({ words, slot }: Heap): void {
  const word = slot + Slot.QUIESCENCE_ANSWER;
  const answer = words[word];
  if (answer > 0 && questionOf(answer) !== Question.FAREWELL) Atomics.store(words, word, -answer);
}

/** Shows that this thread has begun its exit listeners. Its answer follows, and is never taken back. */
export function beginFarewell(heap: Heap, round: number): void {
  Atomics.store(heap.words, answerWordOf(heap.thread), -round);
}

export function answerOf(heap: Heap, thread: number): number {
  return Atomics.load(heap.words, answerWordOf(thread));
}

/** Makes the first pass of the proof above. An answer that was taken back counts too. */
export function allHaveAnswered(heap: Heap, round: number): boolean {
  return participantsOf(heap).every((thread) => Math.abs(Atomics.load(heap.words, answerWordOf(thread))) === round);
}

/** Makes the second pass of the proof above. */
export function allAnswersStand(heap: Heap, round: number): boolean {
  return participantsOf(heap).every(
    (thread) =>
      wakeStateOf(heap, thread) !== WakeState.NOTIFIED && Atomics.load(heap.words, answerWordOf(thread)) === round,
  );
}
