// Cleaning up after a thread that has ended, in good order or at any instant.
//
// The cleaner acts as the dead thread: same id, same journal, same caches. It may meet a lock that another dead thread
// holds, whose exit its own event loop has yet to report, so its wait has a limit. It gives up, which is just one more
// death of the same thread, and starts over after a turn of the loop. Every step can be repeated.

import { host } from "../host/index.js";
import { ownedBlocks, releaseCaches } from "../memory/allocator.js";
import { Heap } from "../memory/heap.js";
import { Cell, Kind, Seat, Shared, Table } from "../memory/layout.js";
import { abandonTransaction, LockBusy } from "../memory/lock.js";
import { destroy, discard, kinds, Pin, takeBlock } from "../memory/objects.js";
import { ringAll, vacateSeat } from "../memory/threads.js";
import { conclude, lockDesk } from "../memory/waiter-record.js";

const RETRY_MS = 1;
const FIRST_PATIENCE_MS = 2;
const LAST_PATIENCE_MS = 1024;

export interface Burial {
  /** What the thread's fibers reject with. */
  death: Error;
  /** Runs before the thread's fibers are failed. */
  first?(heap: Heap): void;
  /** Runs when all is freed, before the seat is given up. */
  last?(heap: Heap): void;
  done?(): void;
}

/**
 * Runs `work` again and again, until it gets through without meeting a stuck lock. Each pass waits twice as long as the
 * last: on a crowded machine, live holders that have lost their core would otherwise stop every one.
 */
export function persist(heap: Heap, work: () => void, patience = FIRST_PATIENCE_MS): void {
  heap.patience = patience;
  try {
    work();
  } catch (error) {
    if (!(error instanceof LockBusy)) throw error;
    host.timer(() => persist(heap, work, Math.min(2 * patience, LAST_PATIENCE_MS)), RETRY_MS, true);
  }
}

/** `thread` must have stopped for certain. */
export function bury(buffer: SharedArrayBuffer, thread: number, burial: Burial): void {
  const heap = new Heap(buffer, thread);
  abandonTransaction(heap);
  persist(heap, () => {
    closeDesk(heap);
    burial.first?.(heap);
    settleEstate(heap, burial.death);
    burial.last?.(heap);
    releaseCaches(heap);
    vacateSeat(heap, thread);
    // It may have died between posting and ringing, and somebody may be waiting for the seat to empty.
    ringAll(heap);
    burial.done?.();
  });
}

/** After this nothing more is posted to the thread, and its waiters take no value. */
function closeDesk(heap: Heap): void {
  const { words, seat } = heap;
  lockDesk(heap, heap.thread);
  words[Table.ACCEPTING + heap.thread] = 0;
  words[seat + Seat.GENERATION]++;
  words[seat + Seat.INBOX] = 0;
  conclude(heap);
}

function settleEstate(heap: Heap, death: Error): void {
  const { words, seat } = heap;
  discard(heap, seat + Seat.REPORT);
  if (words[heap.hand + Cell.TAG] > 0) takeBlock(heap, heap.hand);

  // Waiters first, and pins last: the pins keep alive whatever the other blocks point at.
  const owned = ownedBlocks(heap);
  const ofKind = (kind: Kind): number[] => owned.filter((block) => heap.kindOf(block) === kind);
  const pins = ofKind(Kind.PIN);
  const others = owned.filter((block) => heap.kindOf(block) !== Kind.PIN && heap.kindOf(block) !== Kind.WAITER);
  for (const waiter of ofKind(Kind.WAITER)) destroy(heap, waiter);
  for (const record of pins) {
    const object = words[record + Pin.OBJECT];
    if (object !== 0) kinds[heap.kindOf(object)]?.repair?.(heap, object);
  }
  // Objects before fibers, since ending a fiber may free the objects it refers to.
  for (const block of others.sort((a, b) => heap.kindOf(b) - heap.kindOf(a))) {
    const kind = heap.kindOf(block);
    const referenced = kind >= Kind.FIRST_COUNTED && words[block + Shared.REFERENCES] > 0;
    const inherit = kind < Kind.FIRST_COUNTED || referenced ? kinds[kind]?.inherit : undefined;
    if (inherit !== undefined) inherit(heap, block, death);
    else if (!referenced) destroy(heap, block);
    else {
      heap.setOwner(block, 0);
      heap.commit();
    }
  }
  for (const record of pins) destroy(heap, record);
}
