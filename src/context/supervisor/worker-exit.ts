// When a pool thread has ended, it is reaped like any other. Its pool must then also drop it, replace it, or finish
// closing.

import { dataOnly } from "../../shared/codec/context.js";
import type { Heap } from "../../shared/memory/heap.js";
import { hostIdOf } from "../../shared/memory/lineage.js";
import { release } from "../../shared/memory/objects.js";
import { withRegistryLock } from "../../shared/memory/registry-lock.js";
import { raiseOnRoot, warnOnRoot } from "../../shared/runtime/notice.js";
import { reap, reapUsersWorkers } from "../../shared/runtime/reaper.js";
import { failQueued, noteReported, wasReported } from "../fiber/completion.js";
import { finishClosing } from "../pool/lifecycle.js";
import { activeMembers, ownPool, poolOf, removeMember, writeLeaving } from "../pool/membership.js";
import {
  addPastTotals,
  Feature,
  featuresOf,
  hasFailedToStart,
  noteFailedToStart,
  setGrowthPaused,
} from "../pool/pool-record.js";
import { announceRoom } from "../pool/room.js";
import { growPool } from "../pool/scaling.js";
import { totalsOf } from "../pool/worker-load.js";

export interface WorkerExit {
  /** The thread's fibers reject with this error. */
  death: Error;
  /**
   * This is false if it never got as far as taking fibers. Another would fail in the same way, so it is not replaced.
   */
  started: boolean;
  /** This is true if somebody must be told of the death, even if the thread had no fiber. */
  mustBeHeard: boolean;
  onReaped?(): void;
}

/** Reaps a pool thread that has stopped for certain. `own` is the calling thread's view of the heap. */
export function reapWorker(own: Heap, thread: number, exit: WorkerExit): void {
  const { death, started, mustBeHeard, onReaped } = exit;
  const pool = poolOf(own, thread);
  reapUsersWorkers(own, hostIdOf(own, thread));
  let referenced = true;
  reap(own, thread, {
    death,
    beforeReclaim: (heap) => withRegistryLock(heap, () => writeLeaving(heap, thread)),
    // Each of these steps is run again if a later one gives up on a lock.
    afterReclaim(heap): void {
      if (!referenced) return;
      // A thread that could not start matters only if the pool has no other, and is reported only once.
      const stranded = !started && activeMembers(heap, pool).length === 0;
      const isNews = started || (stranded && !hasFailedToStart(heap, pool));
      if (!started && featuresOf(heap, pool) & Feature.SETUP) setGrowthPaused(heap, pool, true);
      if (stranded) failQueued(heap, pool, death);
      if (mustBeHeard && isNews && !wasReported(death)) announce(heap, death);
      if (stranded) noteFailedToStart(heap, pool);
      noteReported(death);
      withRegistryLock(heap, () => leavePool(heap, pool));
      if (started) growPool(heap, pool);
      announceRoom(heap, pool);
      finishClosing(heap, pool);
      // This release must not be repeated. If it is cut short, the dead thread owns the pool, and the next pass frees
      // it.
      referenced = false;
      release(heap, pool);
    },
    onReaped,
  });
}

/** Tells the main thread of a death that no fiber has heard of. */
function announce(heap: Heap, death: Error): void {
  // To end a thread that leaks is what its limit is for, and this one has cost no fiber anything.
  if (Object(death.cause).code !== "ERR_WORKER_OUT_OF_MEMORY") raiseOnRoot(dataOnly(heap), death);
  else warnOnRoot(dataOnly(heap), { code: "MILLRACE_THREAD", message: death.message, once: false });
}

function leavePool(heap: Heap, pool: number): void {
  if (ownPool(heap) === 0) return;
  addPastTotals(heap, pool, totalsOf(heap, heap.thread));
  removeMember(heap, heap.thread);
}
