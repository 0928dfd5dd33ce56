// The reaper cleans up after a thread that has ended, whether in good order or at any instant.
//
// It acts as the dead thread, with the same id, the same journal and the same caches. It may meet a lock that another
// dead thread holds, whose exit its own event loop has yet to report, so it waits for locks only briefly. Giving up is
// just one more death of the same thread, and the reaper starts over after a turn of the loop. So every step must be
// safe to repeat.

import { WorkerDiedError } from "../base/errors.js";
import { FIRST_LOCK_TIMEOUT_MS, LAST_LOCK_TIMEOUT_MS, LOCK_RETRY_DELAY_MS } from "../base/tuning.js";
import { host } from "../host/index.js";
import { ownedBlocks, releaseCaches } from "../memory/allocator.js";
import { discard, holdsBlock, takeBlock } from "../memory/cell.js";
import { abandonRead } from "../memory/hazard.js";
import { Heap } from "../memory/heap.js";
import { takeInventory } from "../memory/inventory.js";
import { isCounted, Kind } from "../memory/kind.js";
import { claimToReap } from "../memory/lineage.js";
import { abandonTransaction, LockBusy } from "../memory/lock.js";
import { closeMailbox } from "../memory/mailbox.js";
import { destroy, disown, isReferenced, pinnedObject } from "../memory/objects.js";
import { allThreads, reportCellOf, vacateSlot } from "../memory/threads.js";
import { resetWakeWord, unparkAll } from "../memory/wake-word.js";

export interface ReapOptions {
  /** The thread's fibers reject with this error. */
  death: Error;
  /** This step runs before the thread's fibers are failed. */
  beforeReclaim?(heap: Heap): void;
  /** This step runs when all that the thread owned is freed, before its slot is vacated. */
  afterReclaim?(heap: Heap): void;
  onReaped?(): void;
}

/**
 * Runs `work` again and again, until it gets through without giving up on a lock. Each pass waits twice as long as the
 * last, or on a crowded machine every one would be stopped by a live holder that has lost its core.
 */
export function retryWhenLockBusy(heap: Heap, work: () => void, timeout = FIRST_LOCK_TIMEOUT_MS): void {
  heap.lockTimeout = timeout;
  try {
    work();
  } catch (error) {
    if (!(error instanceof LockBusy)) throw error;
    const longer = Math.min(2 * timeout, LAST_LOCK_TIMEOUT_MS);
    host.timer(() => retryWhenLockBusy(heap, work, longer), LOCK_RETRY_DELAY_MS, true);
  }
}

/** Reaps `thread`, which must have stopped for certain. `own` is the calling thread's view of the heap. */
export function reap(own: Heap, thread: number, options: ReapOptions): void {
  const heap = new Heap(own.buffer, thread, own.kinds);
  heap.timeOrigin = own.timeOrigin;
  abandonTransaction(heap);
  retryWhenLockBusy(heap, () => {
    // Only the first pass has the inventory, since one that gives up may have freed some of its blocks.
    const inventory = takeInventory(heap);
    const mail = closeMailbox(heap);
    options.beforeReclaim?.(heap);
    reclaimBlocks(heap, options.death, inventory && new Set([...inventory, ...mail]));
    options.afterReclaim?.(heap);
    releaseCaches(heap);
    resetWakeWord(heap);
    vacateSlot(heap, thread);
    // The thread may have died between posting and unparking, and somebody may be waiting for its slot to be vacated.
    unparkAll(heap);
    options.onReaped?.();
  });
}

/** Reaps the user's workers that have ended with the host's thread `hostId`: that thread, and those that it started. */
export function reapUsersWorkers(heap: Heap, hostId: number): void {
  for (const thread of hostId === 0 ? [] : allThreads(heap)) {
    if (!claimToReap(heap, thread, hostId)) continue;
    reap(heap, thread, { death: new WorkerDiedError("The worker that this fiber ran on has ended") });
  }
}

function reclaimBlocks(heap: Heap, death: Error, listed: Set<number> | undefined): void {
  const { kinds } = heap;
  abandonRead(heap);
  discard(heap, reportCellOf(heap.thread));
  // Whatever the scratch cell holds becomes the thread's own block, and is then reclaimed like the others.
  if (holdsBlock(heap, heap.scratchCell)) {
    const block = takeBlock(heap, heap.scratchCell);
    listed?.add(block);
  }

  // The waiters go first and the pins last, because the pins keep alive whatever the other blocks point at.
  // A listed block may have been on its way to the thread in a transaction that another death has since undone.
  const owned = listed ? [...listed].filter((block) => heap.ownerOf(block) === heap.thread) : ownedBlocks(heap);
  const ofKind = (kind: Kind): number[] => owned.filter((block) => heap.kindOf(block) === kind);
  const pins = ofKind(Kind.PIN);
  const others = owned.filter((block) => heap.kindOf(block) !== Kind.PIN && heap.kindOf(block) !== Kind.WAITER);
  for (const waiter of ofKind(Kind.WAITER)) destroy(heap, waiter);
  for (const pin of pins) {
    const object = pinnedObject(heap, pin);
    if (object !== 0) kinds[heap.kindOf(object)].repair?.(heap, object);
  }
  // Objects go before fibers, since ending a fiber may free the objects that it refers to.
  for (const block of others.sort((a, b) => heap.kindOf(b) - heap.kindOf(a))) {
    const kind = heap.kindOf(block);
    const referenced = isCounted(kind) && isReferenced(heap, block);
    const reclaim = !isCounted(kind) || referenced ? kinds[kind].reclaim : undefined;
    if (reclaim !== undefined) reclaim(heap, block, death);
    else if (referenced) disown(heap, block);
    else destroy(heap, block);
  }
  for (const pin of pins) destroy(heap, pin);
}
