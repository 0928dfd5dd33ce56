// The watchdog is the part of the supervisor that enforces `killAfter`. It hears of each cancelled scope in which fibers
// still run, and looks at that scope again when their time is up.
//
// It marks a fiber's thread as leaving while it holds the scope's lock. The thread needs that lock to end the fiber, so
// it sees the mark before it takes another. A fiber that ends at the last moment therefore costs no other its life.

import { WorkerDiedError } from "../../shared/base/errors.js";
import { quote } from "../../shared/base/text.js";
import { host } from "../../shared/host/index.js";
import { release } from "../../shared/memory/objects.js";
import { withRegistryLock } from "../../shared/memory/registry-lock.js";
import { guardedAlarm } from "../../shared/runtime/guard.js";
import { retryWhenLockBusy } from "../../shared/runtime/reaper.js";
import type { Runtime } from "../../shared/runtime/runtime.js";
import { noteKill } from "../fiber/completion.js";
import { FiberFlag, FiberState, fiberOfLink, fiberStateOf, hasFlag, labelOf } from "../fiber/fiber-record.js";
import { hasEnded, poolOfScope, visitFibers } from "../fiber/scope-record.js";
import { takeWatched } from "../fiber/watch-list.js";
import { poolOf, writeLeaving } from "../pool/membership.js";
import { killAfterOf, settingsOf } from "../pool/pool-record.js";
import { announceRoom } from "../pool/room.js";
import { growPool } from "../pool/scaling.js";

export class Watchdog {
  private readonly runtime: Runtime;
  private readonly stopThread: (thread: number, death: Error) => void;

  /** `stopThread` ends a thread by force, unless it is ending already. Its fibers then get `death`. */
  constructor(runtime: Runtime, stopThread: (thread: number, death: Error) => void) {
    this.runtime = runtime;
    this.stopThread = stopThread;
  }

  /** Sets an alarm for each scope on the watch list. */
  update(): void {
    const { runtime } = this;
    const { heap } = runtime;
    for (let next = takeWatched(heap); next !== 0; next = takeWatched(heap)) {
      const scope = next;
      guardedAlarm(runtime, host.now() + killAfterOf(heap, poolOfScope(heap, scope)), () => {
        let referenced = true;
        retryWhenLockBusy(heap, () => {
          if (!referenced) return;
          if (!hasEnded(heap, scope)) this.killOverruns(scope);
          // This release must not be repeated, even if it gives up on a lock.
          referenced = false;
          release(heap, scope);
        });
      });
    }
  }

  private killOverruns(scope: number): void {
    const { heap } = this.runtime;
    const pool = poolOfScope(heap, scope);
    const culprits = new Map<number, string>();
    withRegistryLock(heap, () =>
      visitFibers(heap, scope, (link) => {
        const record = fiberOfLink(link);
        const thread = heap.ownerOf(record);
        if (fiberStateOf(heap, record) !== FiberState.RUNNING || poolOf(heap, thread) !== pool) return;
        // Of a thread's cancelled fibers, one that has not yielded even once is the likeliest to be at fault.
        if (!culprits.has(thread) || !hasFlag(heap, record, FiberFlag.SUSPENDED)) {
          culprits.set(thread, labelOf(heap, record));
        }
        writeLeaving(heap, thread);
        heap.commit();
      }),
    );
    const { name, killAfter } = settingsOf(heap, pool);
    for (const [thread, label] of culprits) {
      const death = new WorkerDiedError(
        `A thread of the context ${quote(name)} was ended by killAfter, because ${label} still ran ${killAfter} ms ` +
          "after it was cancelled. With fibersPerThread: 1, no other fiber shares its fate.",
      );
      noteKill(death);
      this.stopThread(thread, death);
    }
    growPool(heap, pool);
    announceRoom(heap, pool);
  }
}
