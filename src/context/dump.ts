// `dumpFibers` finds the fibers in the heap, and then asks each of their threads what they wait for. A thread that does
// not answer in time is computing.

import { Channel } from "../channel/channel.js";
import { ClosedError, LimitError, TimeoutError } from "../shared/base/errors.js";
import { INQUIRY_MS } from "../shared/base/tuning.js";
import { host } from "../shared/host/index.js";
import { WaitReport } from "../shared/liveness/report.js";
import { withRegistryLock } from "../shared/memory/registry-lock.js";
import { existingRuntime } from "../shared/runtime/current.js";
import { shielded } from "../shared/runtime/frame.js";
import { openNotice, postInquiry } from "../shared/runtime/notice.js";
import type { Pending } from "../shared/runtime/pending.js";
import { RESOLVED, type Runtime } from "../shared/runtime/runtime.js";
import { type CountedFiber, takeCensus } from "./fiber/census.js";
import { THREAD_FIBERS } from "./fiber/runner.js";
import { ownPool } from "./pool/membership.js";
import { settingsOf } from "./pool/pool-record.js";
import { openPools } from "./pool/registry.js";

/**
 * One entry of `dumpFibers`.
 *
 * @example
 * ```ts
 * const pool = new Parallel("work", { max: 1, fibersPerThread: 1 });
 * pool.spawn(() => new Channel().receive());
 * const stuck = pool.spawn({ name: "second" }, () => {});
 * const { id, name, context, thread, state, waitsFor } = (await dumpFibers())[1];
 * console.log(id === stuck.id, name, context, thread, state, waitsFor); // true second work undefined queued undefined
 * ```
 */
export interface FiberDump {
  /** The `id` of the `Fiber`. */
  id: number;
  /**
   * The `name` that it was spawned with, or else `fiber-` and its id. A call of an actor is named by its class and
   * method.
   */
  name: string;
  /** The name of its context. */
  context: string;
  /** The `id` of its thread in `ThreadStats`. A queued fiber has none, unless it is a call of an actor. */
  thread: number | undefined;
  /**
   * A `"queued"` fiber has not started. A `"running"` one is on a thread that has not yielded for 400 ms, which is as
   * long as the dump waits. If it is not known which of that thread's fibers is at fault, all are listed so. Any other
   * is `"waiting"`.
   */
  state: "queued" | "running" | "waiting";
  /**
   * The call that it waits in, worded as in a deadlock report. It is `undefined` for a timer or I/O, and behind a fiber
   * that computes or blocks.
   */
  waitsFor: string | undefined;
}

/** A thread answers with its id, and the ids of its live fibers, each with what that waits for. */
type Answer = [thread: number, waits: Map<number, string | undefined>];

/**
 * Lists every live and queued fiber, by id. It is for a program that seems stuck while it has a server or a timer, and
 * so gets no `DeadlockError`. It answers within a second, even if a thread never yields. It waits up to 400 ms for busy
 * threads, and leaves out the fibers that end meanwhile.
 *
 * @example
 * ```ts
 * spawn({ name: "reader" }, () => new Channel().receive());
 * console.log((await dumpFibers()).map((fiber) => fiber.name)); // [ 'reader' ]
 * ```
 */
export async function dumpFibers(): Promise<FiberDump[]> {
  const runtime = existingRuntime();
  if (runtime === undefined) return [];
  const { heap } = runtime;
  // A fiber of an abandoned thread has a substitute with the same id.
  const fibers = [...new Map(takeCensus(heap).map((fiber) => [fiber.id, fiber])).values()].sort((a, b) => a.id - b.id);
  const contexts = new Map(
    withRegistryLock(heap, () => openPools(heap).map((pool) => [pool, settingsOf(heap, pool).name] as const)),
  );
  const started = fibers.filter((fiber) => fiber.started);
  const answers = await shielded(() => askThreads(runtime, new Set(started.map(({ thread }) => thread))));
  // On a silent thread, a fiber whose function has not yet returned is the one that holds it.
  const held = new Set(started.filter(({ suspended }) => !suspended).map(({ thread }) => thread));
  const stateOf = ({ started, suspended, thread }: CountedFiber): FiberDump["state"] => {
    if (!started) return "queued";
    return answers.has(thread) || (suspended && held.has(thread)) ? "waiting" : "running";
  };
  return fibers
    .filter(({ id, started, thread }) => !started || answers.get(thread)?.has(id) !== false)
    .map((fiber) => ({
      id: fiber.id,
      name: fiber.name ?? `fiber-${fiber.id}`,
      context: contexts.get(fiber.pool) ?? "",
      thread: fiber.thread || undefined,
      state: stateOf(fiber),
      waitsFor: answers.get(fiber.thread)?.get(fiber.id),
    }));
}

async function askThreads(runtime: Runtime, threads: Set<number>): Promise<Map<number, Answer[1]>> {
  const answers = new Map<number, Answer[1]>();
  const reply = new Channel<Answer>(Number.POSITIVE_INFINITY);
  const asked = [...threads].filter((thread) => postInquiry(runtime, thread, reply));
  const deadline = host.now() + INQUIRY_MS;
  try {
    while (answers.size < asked.length) {
      answers.set(...(await reply.receive({ timeout: Math.max(0, deadline - host.now()) })));
    }
  } catch (error) {
    if (!(error instanceof TimeoutError)) throw error;
  }
  reply.close();
  return answers;
}

/** These inquiries have come to this thread, and it has not begun to answer them. */
const unanswered: Channel<Answer>[] = [];

/**
 * @internal Answers an inquiry once the present step of the thread's code has ended, or when that is about to block.
 */
export function answerInquiry(runtime: Runtime, inquiry: number): void {
  const reply = openNotice(runtime, inquiry);
  if (!(reply instanceof Channel)) return;
  const answer = (blocking?: Pending): void => {
    const replies = unanswered.splice(0);
    runtime.onBlock = undefined;
    if (replies.length === 0) return;
    const report = new WaitReport(runtime, THREAD_FIBERS, blocking, Number.POSITIVE_INFINITY);
    if (blocking === undefined) host.afterMicrotasks(() => sendAnswer(runtime, report, replies));
    else sendAnswer(runtime, report, replies);
  };
  unanswered.push(reply);
  runtime.onBlock = answer;
  RESOLVED.then(() => answer());
}

function sendAnswer({ heap }: Runtime, report: WaitReport, replies: Channel<Answer>[]): void {
  const live = THREAD_FIBERS.live();
  const waits: Answer[1] = new Map(live.map(({ id }) => [id, undefined]));
  // Where the engine does not show who awaits a call, a pool thread's only fiber is taken to.
  const only = live.length === 1 && ownPool(heap) !== 0 ? live[0] : undefined;
  for (const { what, fiber = only } of report.waits()) {
    if (fiber === undefined || !waits.has(fiber.id)) continue;
    waits.set(fiber.id, waits.get(fiber.id) === undefined ? what : `${waits.get(fiber.id)}; ${what}`);
  }
  for (const reply of replies) {
    try {
      reply.trySend([heap.thread, waits]);
    } catch (error) {
      // The asker has given up, or the heap is full. It then takes this thread to be computing.
      if (!(error instanceof ClosedError || error instanceof LimitError)) throw error;
    }
  }
}
