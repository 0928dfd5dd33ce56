// An error in a block of its own, on its way to whoever must hear of it.

import { encodeError } from "../codec/encode.js";
import { allocateCleared } from "../memory/allocator.js";
import type { Heap } from "../memory/heap.js";
import { Kind, ROOT_THREAD } from "../memory/layout.js";
import { discard, kinds, moveCell } from "../memory/objects.js";
import { conclude, lockDesk, post, ringPending } from "../memory/waiter-record.js";

/** Starts like any `Mail`. */
export const enum Notice {
  CELL = 8,
  SIZE = 12,
}

kinds[Kind.NOTICE] = { empty: (heap, notice) => discard(heap, notice + Notice.CELL) };

export function createNotice(heap: Heap, error: unknown): number {
  const notice = allocateCleared(heap, Notice.SIZE, Kind.NOTICE);
  encodeError(heap, notice + Notice.CELL, error);
  return notice;
}

/** Makes an error that nobody owns an unhandled rejection on the main thread. */
export function raiseOnRoot(heap: Heap, error: unknown): void {
  postToRoot(heap, createNotice(heap, error));
}

/** The same, for an error that is already in a cell. `also` adds to the transaction that moves it. */
export function raiseCellOnRoot(heap: Heap, cell: number, also: () => void): void {
  const notice = allocateCleared(heap, Notice.SIZE, Kind.NOTICE);
  postToRoot(heap, notice, () => {
    moveCell(heap, cell, notice + Notice.CELL);
    also();
  });
}

function postToRoot(heap: Heap, notice: number, also?: () => void): void {
  lockDesk(heap, ROOT_THREAD);
  also?.();
  heap.setOwner(notice, ROOT_THREAD);
  post(heap, ROOT_THREAD, notice);
  conclude(heap);
  ringPending(heap);
}
