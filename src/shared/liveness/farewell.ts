// When a program ends by itself, the host stops the pool threads without a word. A bare worker would have ended first,
// and called its `exit` listeners. So the root starts one last round, in which each pool thread calls those, and blocks
// until they have returned.

import { Patience } from "../base/patience.js";
import { EXIT_LISTENER_WAIT_MS } from "../base/tuning.js";
import { host } from "../host/index.js";
import { generationOf } from "../memory/mailbox.js";
import { Role, roleOf } from "../memory/threads.js";
import { raiseOnRoot } from "../runtime/notice.js";
import { Occasion } from "../runtime/role-parts.js";
import type { Runtime } from "../runtime/runtime.js";
import { answerOf, answerRound, beginFarewell, beginRound, participantsOf, Question } from "./rounds.js";

/** This is the root's side. */
export function waitForFarewells({ heap, loop }: Runtime): void {
  const threads = participantsOf(heap).filter((thread) => roleOf(heap, thread) === Role.POOL);
  if (threads.length === 0) return;
  const generations = threads.map((thread) => generationOf(heap, thread));
  const round = beginRound(heap, Question.FAREWELL);
  const patience = new Patience(EXIT_LISTENER_WAIT_MS, host.now());
  for (;;) {
    loop.poll(Occasion.IN_CALL);
    const step = patience.nextStep(host.now());
    // A listener may end its thread, which the supervisor then reaps.
    const alive = threads.filter((thread, index) => generationOf(heap, thread) === generations[index]);
    const answers = alive.map((thread) => answerOf(heap, thread));
    if (answers.every((answer) => answer === round || (answer !== -round && step === 0))) break;
    loop.block(step || Number.POSITIVE_INFINITY);
  }
  // The last listener may have thrown since the poll above.
  loop.poll(Occasion.IN_CALL);
  host.relayOutput?.(true);
}

/** This is a pool thread's side. */
export function sayFarewell(runtime: Runtime, round: number): void {
  beginFarewell(runtime.heap, round);
  try {
    host.announceExit?.();
  } catch (error) {
    raiseOnRoot(runtime, error);
  }
  answerRound(runtime.heap, round);
}
