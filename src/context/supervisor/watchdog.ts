// The watchdog is the part of the supervisor that enforces `killAfter`. It hears of each cancelled scope that
// still had fibers, and looks at that scope again when their time is up. It also stands in for a dead spawner's timer.
//
// It marks a fiber's thread as leaving while it holds the scope's lock. The thread needs that lock to end the fiber, so
// it sees the mark before it takes another. A fiber that ends at the last moment therefore costs no other its life.

import { WorkerDiedError } from "../../shared/base/errors.js";
import { quote } from "../../shared/base/text.js";
import { LOADING_KILL_MS } from "../../shared/base/tuning.js";
import type { Heap } from "../../shared/memory/heap.js";
import { release } from "../../shared/memory/objects.js";
import { withRegistryLock } from "../../shared/memory/registry-lock.js";
import { guardedAlarm, guardedGrace } from "../../shared/runtime/guard.js";
import { retryWhenLockBusy } from "../../shared/runtime/reaper.js";
import type { Runtime } from "../../shared/runtime/runtime.js";
import { noteKill } from "../fiber/completion.js";
import { FiberFlag, FiberState, fiberOfLink, fiberStateOf, hasFlag, labelOf } from "../fiber/fiber-record.js";
import { poolOf, writeLeaving } from "../pool/membership.js";
import { killAfterOf, settingsOf } from "../pool/pool-record.js";
import { announceRoom } from "../pool/room.js";
import { growPool } from "../pool/scaling.js";
import { cancelScope } from "../scope/cancellation.js";
import { deadlineOf, hasEnded, markIfExpired, poolOfScope, scopeStateOf, visitMembers } from "../scope/scope-record.js";
import { ScopeState } from "../scope/scope-state.js";
import { takeWatched } from "../scope/watch-list.js";
import { StrayWatch } from "./stray-watch.js";

interface Watch {
  /** This is true if the alarm is for a kill, and false if it is for the scope's deadline. */
  canceled: boolean;
  stopAlarm(): void;
}

export class Watchdog {
  private readonly runtime: Runtime;
  private readonly heap: Heap;
  private readonly stopThread: (thread: number, death: Error) => void;
  private readonly strays: StrayWatch;
  /** Each entry holds a reference to its scope. */
  private readonly watches = new Map<number, Watch>();

  /** `stopThread` ends a thread by force, unless it is ending already. Its fibers then get `death`. */
  constructor(runtime: Runtime, stopThread: (thread: number, death: Error) => void) {
    this.runtime = runtime;
    this.heap = runtime.heap;
    this.stopThread = stopThread;
    this.strays = new StrayWatch(runtime, stopThread);
  }

  /** Sets an alarm for each scope on the watch list, and forgets those that have ended. */
  update(): void {
    const { heap, watches } = this;
    for (let scope = takeWatched(heap); scope !== 0; scope = takeWatched(heap)) {
      const known = watches.get(scope);
      if (known !== undefined) release(heap, scope);
      if (!known?.canceled) this.watch(scope);
    }
    for (const scope of watches.keys()) if (hasEnded(heap, scope)) this.forget(scope);
  }

  private watch(scope: number): void {
    const { heap, runtime } = this;
    const pool = poolOfScope(heap, scope);
    const killAfter = killAfterOf(heap, pool);
    const deadline = deadlineOf(heap, scope) - heap.timeOrigin;
    const state = scopeStateOf(heap, scope);
    const canceled = (state & ScopeState.CANCELED) !== 0;
    if (canceled && Number.isFinite(killAfter)) {
      if (state & ScopeState.UNSERVED) this.strays.question(pool);
      this.killLater(scope, killAfter, false);
    } else if (!canceled && Number.isFinite(deadline)) {
      this.setAlarm(
        scope,
        false,
        (due) => guardedAlarm(runtime, deadline, due),
        () => this.expire(scope),
      );
    } else this.forget(scope);
  }

  private killLater(scope: number, ms: number, evenLoading: boolean): void {
    const set = (due: () => void): (() => void) => guardedGrace(this.runtime, ms, due);
    this.setAlarm(scope, true, set, () => this.killOverruns(scope, evenLoading));
  }

  /** Takes a step when the alarm that it sets is due, and then forgets the scope, unless the step has set another. */
  private setAlarm(scope: number, canceled: boolean, set: (due: () => void) => () => void, step: () => void): void {
    const { heap, watches } = this;
    const stopAlarm = set(() =>
      retryWhenLockBusy(heap, () => {
        if (watches.get(scope) === watch && !hasEnded(heap, scope)) step();
        if (watches.get(scope) === watch) this.forget(scope);
      }),
    );
    const watch: Watch = { canceled, stopAlarm };
    watches.get(scope)?.stopAlarm();
    watches.set(scope, watch);
  }

  private forget(scope: number): void {
    this.watches.get(scope)?.stopAlarm();
    this.watches.delete(scope);
    release(this.heap, scope);
  }

  /** This takes no fiber from the queue, since it may give up on a lock, and nobody would reclaim what it then owns. */
  private expire(scope: number): void {
    markIfExpired(this.heap, scope, Number.POSITIVE_INFINITY);
    cancelScope(this.heap, scope, false);
  }

  private killOverruns(scope: number, evenLoading: boolean): void {
    const { heap } = this;
    const pool = poolOfScope(heap, scope);
    const culprits = new Map<number, string>();
    let spared = false;
    const condemn = (link: number): void => {
      const record = fiberOfLink(link);
      const thread = heap.ownerOf(record);
      if (fiberStateOf(heap, record) !== FiberState.RUNNING || poolOf(heap, thread) !== pool) return;
      if (!evenLoading && !hasFlag(heap, record, FiberFlag.LOADED)) {
        spared = true;
        return;
      }
      // Of a thread's cancelled fibers, one that has not yielded even once is the likeliest to be at fault.
      if (!culprits.has(thread) || !hasFlag(heap, record, FiberFlag.SUSPENDED)) {
        culprits.set(thread, labelOf(heap, record));
      }
      writeLeaving(heap, thread);
      heap.commit();
    };
    const children = withRegistryLock(heap, () => visitMembers(heap, scope, condemn));
    const { name, killAfter } = settingsOf(heap, pool);
    for (const [thread, label] of culprits) {
      const death = new WorkerDiedError(
        `A thread of the context ${quote(name)} was ended by killAfter, because ${label} still ran ${killAfter} ms ` +
          "after it was cancelled. Give the context fibersPerThread: 1, and keep actors in another.",
      );
      noteKill(death);
      this.stopThread(thread, death);
    }
    for (const child of children) release(heap, child);
    growPool(heap, pool);
    announceRoom(heap, pool);
    if (spared) this.killLater(scope, LOADING_KILL_MS, true);
  }
}
