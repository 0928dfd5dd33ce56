// An inquiry asks a thread what each of its fibers waits for. To find that out for very many fibers takes longer than the
// asker waits for a thread that computes. So the answer comes in pieces, and each piece renews the asker's patience.

import { Channel } from "../channel/channel.js";
import { ClosedError, LimitError, TimeoutError } from "../shared/base/errors.js";
import { Patience } from "../shared/base/patience.js";
import { INQUIRY_MS, PATIENCE_STEPS } from "../shared/base/tuning.js";
import { host } from "../shared/host/index.js";
import { WaitReport } from "../shared/liveness/report.js";
import { openNotice, postInquiry } from "../shared/runtime/notice.js";
import type { Pending } from "../shared/runtime/pending.js";
import { RESOLVED, type Runtime } from "../shared/runtime/runtime.js";
import { THREAD_FIBERS } from "./fiber/runner.js";
import { ownPool } from "./pool/membership.js";

/** This has the id of each live fiber of a thread, with what it waits for, if that is known. */
export type Waits = Map<number, string | undefined>;

/** A fiber may come in several of a thread's pieces. An empty piece only shows that the thread is at work. */
type Piece = [thread: number, waits: [id: number, what: string | undefined][], last: boolean];

/** Gives the answer of each thread that has given a whole one. */
export async function askThreads(runtime: Runtime, threads: Set<number>): Promise<Map<number, Waits>> {
  const reply = new Channel<Piece>(Number.POSITIVE_INFINITY);
  const asked = [...threads].filter((thread) => postInquiry(runtime, thread, reply));
  const unfinished = new Map<number, Waits>(asked.map((thread) => [thread, new Map()]));
  const answers = new Map<number, Waits>();
  let patience = new Patience(INQUIRY_MS, host.now());
  while (unfinished.size > 0) {
    const timeout = patience.nextStep(host.now());
    const piece = await reply.receive({ timeout }).catch(unlessTimeout);
    if (piece === undefined && timeout === 0) break;
    if (piece === undefined) continue;
    const [thread, news, last] = piece;
    const waits = unfinished.get(thread) as Waits;
    for (const [id, what] of news) waits.set(id, [waits.get(id), what].filter(Boolean).join("; ") || undefined);
    if (last) {
      unfinished.delete(thread);
      answers.set(thread, waits);
    } else patience = new Patience(INQUIRY_MS, host.now());
  }
  reply.close();
  return answers;
}

function unlessTimeout(error: unknown): undefined {
  if (!(error instanceof TimeoutError)) throw error;
}

/** This is one answer of this thread's, to all the inquiries that had come when it began. */
class Answer {
  private readonly thread: number;
  private replies: Channel<Piece>[];
  private waits: Piece[1] = [];
  private sentAt = host.now();

  constructor(thread: number, replies: Channel<Piece>[]) {
    this.thread = thread;
    this.replies = replies;
  }

  add(id: number, what: string | undefined): void {
    this.waits.push([id, what]);
    this.sendIfDue();
  }

  readonly sendIfDue = (): void => {
    if (host.now() - this.sentAt > INQUIRY_MS / PATIENCE_STEPS) this.send(false);
  };

  send(last: boolean): void {
    this.replies = this.replies.filter((reply) => {
      try {
        return reply.trySend([this.thread, this.waits, last]);
      } catch (error) {
        // The asker has given up, or the heap is full. It then takes this thread to be computing.
        if (error instanceof ClosedError || error instanceof LimitError) return false;
        throw error;
      }
    });
    this.waits = [];
    this.sentAt = host.now();
  }
}

/** These inquiries have come to this thread, and it has not begun to answer them. */
const unanswered: Channel<Piece>[] = [];

/** Answers an inquiry once the present step of the thread's code has ended, or when that is about to block. */
export function answerInquiry(runtime: Runtime, inquiry: number): void {
  const reply = openNotice(runtime, inquiry);
  if (!(reply instanceof Channel)) return;
  const begin = (blocking?: Pending): void => {
    runtime.onBlock = undefined;
    if (unanswered.length === 0) return;
    const answer = new Answer(runtime.heap.thread, unanswered.splice(0));
    const report = new WaitReport(runtime, THREAD_FIBERS, blocking, answer.sendIfDue);
    if (blocking === undefined) host.afterMicrotasks(() => finish(runtime, report, answer));
    else finish(runtime, report, answer);
  };
  unanswered.push(reply);
  runtime.onBlock = begin;
  RESOLVED.then(() => begin());
}

function finish({ heap }: Runtime, report: WaitReport, answer: Answer): void {
  const live = THREAD_FIBERS.live();
  const stillLive = new Set(live);
  // Where the engine does not show who awaits a call, a pool thread's only fiber is taken to.
  const only = live.length === 1 && ownPool(heap) !== 0 ? live[0] : undefined;
  for (const { id } of live) answer.add(id, undefined);
  for (const { what, fiber = only } of report.waits()) {
    if (fiber !== undefined && stillLive.has(fiber)) answer.add(fiber.id, what);
    else answer.sendIfDue();
  }
  answer.send(true);
}
