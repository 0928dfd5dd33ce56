// A new pool thread runs its context's `setup` before it takes a fiber. Until then it counts as booting.
//
// The set-up lies in the pool's record, and the supervisor keeps its attachments, for as long as that record lives. So a
// thread needs nothing from the one that made the context.

import { peek } from "../../shared/codec/decode.js";
import { host, loader } from "../../shared/host/index.js";
import { withRegistryLock } from "../../shared/memory/registry-lock.js";
import { ConditionCall } from "../../shared/runtime/condition.js";
import type { Handle } from "../../shared/runtime/handle.js";
import type { Runtime } from "../../shared/runtime/runtime.js";
import { gatherAttachments, NO_ATTACHMENTS } from "../attachments/incoming.js";
import { ArgumentAttachments } from "../attachments/outgoing.js";
import { rejectQueued } from "../fiber/completion.js";
import { refuseGenerator } from "../fiber/results.js";
import { THREAD_FIBERS } from "../fiber/runner.js";
import { activeMembers, ownPool, Phase, unparkMembers, writeLeaving, writePhase } from "../pool/membership.js";
import { noteSetup, POOL_IS_CLOSED, setGrowthPaused, setupCellOf } from "../pool/pool-record.js";
import { type Captured, nameCaptured, withCaptured } from "../task/closure.js";
import { type Loaded, load, type WorkerServices } from "../task/load.js";
import { taskOf } from "../task/task.js";

/** An error about a value that cannot be copied begins with the name of its field here. */
interface Setup {
  code: string;
  setupArgs: unknown[];
  /** These are a closure's captured values, under the name that `nameCaptured` looks for. */
  arguments: unknown[];
}

/** Gives a context that has not been opened its set-up. If it throws, it has freed the context. */
export function giveSetup(context: Handle, fn: unknown, args: readonly unknown[]): void {
  const { runtime, heap, address } = context;
  const attachments = new ArgumentAttachments(runtime, "", false);
  attachments.lendsAll = true;
  let captured: Captured = {};
  try {
    const task = taskOf(fn);
    captured = task.captured ?? captured;
    const setup: Setup = { code: task.code, setupArgs: [...args], arguments: withCaptured([], captured) };
    attachments.encode(setupCellOf(address), setup);
    attachments.send();
    if (attachments.watching) new ConditionCall(context, POOL_IS_CLOSED, true).watch(() => attachments.stopWatching());
    noteSetup(heap, address);
  } catch (error) {
    attachments.stopWatching();
    context.discard();
    throw nameCaptured(error, captured, 0);
  }
}

/** Returns a copy of the set-up of this thread's pool, and leaves it there for the next thread. */
async function ownSetup(runtime: Runtime): Promise<Setup> {
  const cell = setupCellOf(ownPool(runtime.heap));
  return peek(runtime, cell, (await gatherAttachments(runtime, cell)) ?? NO_ATTACHMENTS) as Setup;
}

/** Runs the set-up, and says whether it succeeded. If it did not, the thread has left its pool, and must end. */
export async function runSetup(runtime: Runtime, worker: WorkerServices): Promise<boolean> {
  let loaded: Loaded | undefined;
  try {
    const { code, setupArgs, arguments: captured } = await ownSetup(runtime);
    loaded = await load(code, worker);
    const { fn } = loaded;
    // A set-up is often a method of the options, so it has a `this` to keep things in, but not the options themselves.
    const self = loader.outerObject?.(`${fn}`) ?? {};
    refuseGenerator(await host.inOwnContext(() => fn.call(self, ...setupArgs, ...captured)));
    return true;
  } catch (thrown) {
    leaveAfterFailure(runtime, loaded?.explain?.(thrown) ?? thrown);
    return false;
  }
}

function leaveAfterFailure(runtime: Runtime, error: unknown): void {
  const { heap } = runtime;
  const pool = ownPool(heap);
  const line = `    in the setup of ${THREAD_FIBERS.threadName()}`;
  const wasLast = withRegistryLock(heap, () => {
    setGrowthPaused(heap, pool, true);
    // The thread leaves as one that has served, so that the supervisor does not report a failure to start as well.
    writePhase(heap, heap.thread, Phase.SERVING);
    writeLeaving(heap, heap.thread);
    return activeMembers(heap, pool).length === 0;
  });
  if (wasLast) runtime.perform(() => rejectQueued(runtime, pool, error, line));
  else unparkMembers(heap, pool);
}
