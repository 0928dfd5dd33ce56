// A fiber may end, and leave behind a timer or a listener that never yields. Its thread then looks free, and takes no
// fiber ever again, so later fibers time out in the queue, where `killAfter` has no thread to end for them. So whenever
// a fiber is cancelled in the queue of such a pool, each thread that has nothing to do must show a sign of life.
//
// No healthy fiber dies with the thread. The watch marks it as leaving, and then looks at its heartbeat. The thread
// changes its heartbeat, takes a fiber, and then looks for the mark, at which it puts that fiber back.

import { WorkerDiedError } from "../../shared/base/errors.js";
import { quote } from "../../shared/base/text.js";
import { EMPTY_GRACE_MS, LOADING_KILL_MS } from "../../shared/base/tuning.js";
import type { Heap } from "../../shared/memory/heap.js";
import { generationOf } from "../../shared/memory/mailbox.js";
import { withRegistryLock } from "../../shared/memory/registry-lock.js";
import { unpark } from "../../shared/memory/wake-word.js";
import { patientTimer } from "../../shared/runtime/clock.js";
import { warnOnRoot } from "../../shared/runtime/notice.js";
import { retryWhenLockBusy } from "../../shared/runtime/reaper.js";
import type { Runtime } from "../../shared/runtime/runtime.js";
import { isServing, membersOf, poolOf, writeLeaving } from "../pool/membership.js";
import { killAfterOf, settingsOf } from "../pool/pool-record.js";
import { announceRoom } from "../pool/room.js";
import { growPool } from "../pool/scaling.js";
import { heartbeatOf, isLoading, loadOn } from "../pool/worker-load.js";

export class StrayWatch {
  private readonly runtime: Runtime;
  private readonly heap: Heap;
  private readonly stopThread: (thread: number, death: Error) => void;
  /** These threads have been asked for a sign of life, and their time is not up. */
  private readonly questioned = new Set<number>();

  constructor(runtime: Runtime, stopThread: (thread: number, death: Error) => void) {
    this.runtime = runtime;
    this.heap = runtime.heap;
    this.stopThread = stopThread;
  }

  /** Wakes each thread of the pool that has neither a fiber nor an actor, and ends it if it does not stir in time. */
  question(pool: number): void {
    const { heap, questioned } = this;
    for (const thread of membersOf(heap, pool)) {
      if (questioned.has(thread) || !isServing(heap, thread) || loadOn(heap, thread) > 0) continue;
      const [generation, heartbeat] = [generationOf(heap, thread), heartbeatOf(heap, thread)];
      const isSilent = (): boolean =>
        poolOf(heap, thread) === pool &&
        generationOf(heap, thread) === generation &&
        heartbeatOf(heap, thread) === heartbeat &&
        loadOn(heap, thread) === 0;
      questioned.add(thread);
      unpark(heap, thread);
      // A module goes on loading when its fibers have given up, and a cold pool must be able to get warm.
      const ms = killAfterOf(heap, pool) + (isLoading(heap, thread) ? LOADING_KILL_MS : EMPTY_GRACE_MS);
      patientTimer(() => this.judge(pool, thread, isSilent), ms, false);
    }
  }

  private judge(pool: number, thread: number, isSilent: () => boolean): void {
    const { heap } = this;
    this.questioned.delete(thread);
    let marked = false;
    retryWhenLockBusy(heap, () => {
      marked ||= withRegistryLock(heap, () => {
        const condemned = isSilent() && isServing(heap, thread);
        if (condemned) writeLeaving(heap, thread);
        return condemned;
      });
      if (!marked || poolOf(heap, thread) !== pool) return;
      // A thread that has stirred at the last moment leaves in good order.
      if (isSilent()) this.kill(pool, thread);
      else unpark(heap, thread);
      growPool(heap, pool);
      announceRoom(heap, pool);
    });
  }

  private kill(pool: number, thread: number): void {
    const message =
      `A thread of the context ${quote(settingsOf(this.heap, pool).name)} was ended by killAfter, because code outside ` +
      "any fiber, such as a timer that one had left behind, did not yield to a queued fiber. Await such work in a fiber.";
    this.stopThread(thread, new WorkerDiedError(message));
    warnOnRoot(this.runtime, { code: "MILLRACE_THREAD", message, once: false });
  }
}
