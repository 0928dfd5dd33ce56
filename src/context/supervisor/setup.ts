// A new pool thread runs its context's `setup` before it takes a fiber. Until then it counts as booting.

import { host, loader } from "../../shared/host/index.js";
import { withRegistryLock } from "../../shared/memory/registry-lock.js";
import type { Runtime } from "../../shared/runtime/runtime.js";
import { rejectQueued } from "../fiber/completion.js";
import { refuseGenerator } from "../fiber/results.js";
import { THREAD_FIBERS } from "../fiber/runner.js";
import { activeMembers, ownPool, Phase, unparkMembers, writeLeaving, writePhase } from "../pool/membership.js";
import { setGrowthPaused, setupOf } from "../pool/pool-record.js";
import { type Loaded, load, type WorkerServices } from "../task/load.js";

/** Runs the set-up, and says whether it succeeded. If it did not, the thread has left its pool, and must end. */
export async function runSetup(runtime: Runtime, worker: WorkerServices): Promise<boolean> {
  const { heap } = runtime;
  let loaded: Loaded | undefined;
  try {
    const [code, ...captured] = setupOf(runtime, ownPool(heap));
    loaded = await load(code, worker);
    const { fn } = loaded;
    // A set-up is often a method of the options, so it has a `this` to keep things in, but not the options themselves.
    const self = loader.outerObject?.(`${fn}`) ?? {};
    refuseGenerator(await host.inOwnContext(() => fn.apply(self, captured)));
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
