// A thread that is told to stop inside a system call stops only when that call returns. Its pool does not wait for
// that: the supervisor abandons the thread, which fails its fibers and lets the pool close. It is reaped when it ends.
//
// The thread may only be short of a core, and go on for a few more steps, so all that it owns is left to it. Each
// spawner gets a substitute for its fiber's record. Exactly one of the two records reaches the spawner:
//   The supervisor marks the thread, touches its count of live fibers, and then looks for records that are RUNNING.
//   The thread changes a record's state, counts the fiber's end, and then looks for the mark, at which it halts.
// Whichever of the two is second at the count sees what the other did before. A call of an actor that has not begun
// counts as running, since it can end only after the mark.

import { ownedBlocks } from "../../shared/memory/allocator.js";
import { Heap } from "../../shared/memory/heap.js";
import { Kind } from "../../shared/memory/kind.js";
import { abandonTransaction } from "../../shared/memory/lock.js";
import { release, retain } from "../../shared/memory/objects.js";
import { withRegistryLock } from "../../shared/memory/registry-lock.js";
import { claimSlot, Role } from "../../shared/memory/threads.js";
import { reap, retryWhenLockBusy } from "../../shared/runtime/reaper.js";
import { FiberState, fiberStateOf, scopeOfFiber, substituteFiber } from "../fiber/fiber-record.js";
import { finishClosing } from "../pool/lifecycle.js";
import { poolOf, writeAbandoned } from "../pool/membership.js";
import { touchLiveCount } from "../pool/worker-load.js";
import { cancelScope } from "../scope/cancellation.js";
import { endBody, visitMembers } from "../scope/scope-record.js";

export class Abandonment {
  private readonly own: Heap;
  private readonly thread: number;
  /** These of the thread's fibers have no substitute yet. */
  private fibers: number[] | undefined = undefined;
  /** The thread may yet touch these scopes, so they are kept until it has stopped. */
  private readonly scopes = new Set<number>();
  private done = false;
  private whenDone: (() => void) | undefined = undefined;

  /**
   * The substitutes belong to a spare slot, which is then reaped like a thread that has died with them. That fails
   * them, and also finishes any step here that gave up on a lock halfway.
   */
  constructor(own: Heap, thread: number, death: Error) {
    this.own = own;
    this.thread = thread;
    const pool = poolOf(own, thread);
    let spare: number;
    try {
      spare = claimSlot(own, Role.RESERVED);
    } catch {
      // Every slot is in use, so the pool must wait for the thread after all.
      this.done = true;
      return;
    }
    reap(own, spare, {
      death,
      beforeReclaim: (heap) => this.takeFibers(heap),
      afterReclaim: (heap) => finishClosing(heap, pool),
      onReaped: () => {
        this.done = true;
        this.whenDone?.();
      },
    });
  }

  /** Calls `reapThread` once nothing here needs the thread's blocks. The thread must have stopped for certain. */
  finish(reapThread: () => void): void {
    const { own, scopes } = this;
    // The steps above may be waiting for a lock that the thread held when it stopped.
    abandonTransaction(new Heap(own.buffer, this.thread, own.kinds));
    this.whenDone = () => {
      retryWhenLockBusy(own, () => {
        for (const scope of scopes) if (scopes.delete(scope)) release(own, scope);
      });
      reapThread();
    };
    if (this.done) this.whenDone();
  }

  private takeFibers(heap: Heap): void {
    this.fibers ??= this.findFibers(heap);
    for (const scope of this.scopes) this.endNurseriesUnder(heap, scope);
    try {
      for (const { fibers } = this; fibers.length > 0; fibers.pop()) substituteFiber(heap, fibers[fibers.length - 1]);
    } catch (error) {
      // In a heap that is too full for substitutes, the fibers fail only when the thread is reaped.
      if ((error as Error).name !== "LimitError") throw error;
    }
  }

  private findFibers(heap: Heap): number[] {
    const { thread } = this;
    withRegistryLock(heap, () => writeAbandoned(heap, thread));
    touchLiveCount(heap, thread);
    const fibers = ownedBlocks(heap, thread).filter(
      (block) =>
        (heap.kindOf(block) === Kind.CALL ||
          (heap.kindOf(block) === Kind.FIBER && fiberStateOf(heap, block) === FiberState.RUNNING)) &&
        heap.ownerOf(block) === thread,
    );
    for (const record of fibers) {
      const scope = scopeOfFiber(heap, record);
      if (scope !== 0) this.keep(heap, retain(heap, scope));
    }
    return fibers;
  }

  /** Ends the bodies of the nurseries that the thread has opened, since `scope` waits for those. */
  private endNurseriesUnder(heap: Heap, scope: number): void {
    const children = visitMembers(heap, scope, () => {});
    for (const child of children) this.keep(heap, child);
    for (const child of children) {
      if (heap.ownerOf(child) !== this.thread) continue;
      cancelScope(heap, child);
      endBody(heap, child, true);
    }
  }

  /** Takes over a reference to a scope. */
  private keep(heap: Heap, scope: number): void {
    if (this.scopes.has(scope)) release(heap, scope);
    else this.scopes.add(scope);
  }
}
