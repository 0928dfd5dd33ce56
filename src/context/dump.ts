// `dumpFibers` finds the fibers in the heap, and then asks each of their threads what they wait for, as inquiry.ts
// describes. A thread that does not answer in time is computing.

import { withRegistryLock } from "../shared/memory/registry-lock.js";
import { existingRuntime } from "../shared/runtime/current.js";
import { shielded } from "../shared/runtime/frame.js";
import { type CountedFiber, takeCensus } from "./fiber/census.js";
import { askThreads } from "./inquiry.js";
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

/**
 * Lists every live and queued fiber, by id. It is for a program that seems stuck while it has a server or a timer, and
 * so gets no `DeadlockError`. It waits only 400 ms for a thread that does not yield, and leaves out the fibers that end
 * meanwhile. Each parked fiber holds its thread for some tens of microseconds, so a dump of 100,000 takes seconds.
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
