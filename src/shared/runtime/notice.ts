// A notice is an error in a block of its own, on its way to whoever must hear of it: a nursery, or the main thread.

import type { CodecContext } from "../codec/context.js";
import { decode } from "../codec/decode.js";
import { encodeError } from "../codec/encode.js";
import { allocateCleared } from "../memory/allocator.js";
import { discard, moveCell } from "../memory/cell.js";
import type { Heap } from "../memory/heap.js";
import { Kind } from "../memory/kind.js";
import { ThreadId } from "../memory/layout.js";
import { commitAndUnlockMailboxes, lockMailbox, post } from "../memory/mailbox.js";
import { destroy } from "../memory/objects.js";
import { unparkPending } from "../memory/wake-word.js";

/** A notice can be posted, so words 3 and 4 belong to the mailbox. */
const enum Notice {
  CELL = 8,
  SIZE = 12,
}

export function createNotice(context: CodecContext, error: unknown): number {
  const notice = allocateCleared(context.heap, Notice.SIZE, Kind.NOTICE);
  encodeError(context, notice + Notice.CELL, error);
  return notice;
}

/** Returns the error in a notice that this thread owns, and frees the notice. */
export function openNotice(context: CodecContext, notice: number): unknown {
  const error = decode(context, notice + Notice.CELL);
  destroy(context.heap, notice);
  return error;
}

export function emptyNotice(heap: Heap, notice: number): void {
  discard(heap, notice + Notice.CELL);
}

/** Makes an error that nobody owns an unhandled rejection on the main thread. */
export function raiseOnRoot(context: CodecContext, error: unknown): void {
  postToRoot(context.heap, createNotice(context, error));
}

/**
 * Does the same for an error that is already in a cell. `also` adds its own writes to the transaction that moves it.
 */
export function raiseCellOnRoot(heap: Heap, cell: number, also: () => void): void {
  const notice = allocateCleared(heap, Notice.SIZE, Kind.NOTICE);
  postToRoot(heap, notice, () => {
    moveCell(heap, cell, notice + Notice.CELL);
    also();
  });
}

function postToRoot(heap: Heap, notice: number, also?: () => void): void {
  lockMailbox(heap, ThreadId.ROOT);
  also?.();
  heap.writeOwner(notice, ThreadId.ROOT);
  post(heap, ThreadId.ROOT, notice);
  commitAndUnlockMailboxes(heap);
  unparkPending(heap);
}
