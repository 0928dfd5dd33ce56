// A notice is an error in a block of its own, on its way to whoever must hear of it: a nursery, or the main thread. The
// same block with another kind holds a warning, or is an inquiry, and holds the channel on which to answer.

import { LimitError, lostError } from "../base/errors.js";
import type { CodecContext } from "../codec/context.js";
import { decode } from "../codec/decode.js";
import { encodeError } from "../codec/encode.js";
import { allocateCleared } from "../memory/allocator.js";
import { discard, Immediate, moveCell, setCellTag } from "../memory/cell.js";
import type { Heap } from "../memory/heap.js";
import { Kind } from "../memory/kind.js";
import { Header, ThreadId } from "../memory/layout.js";
import { commitAndUnlockMailboxes, lockMailbox, post } from "../memory/mailbox.js";
import { destroy } from "../memory/objects.js";
import { isAccepting } from "../memory/threads.js";
import { unpark, unparkPending } from "../memory/wake-word.js";
import type { Warning } from "./warning.js";

/** A notice can be posted, so words 3 and 4 belong to the mailbox. */
const enum Notice {
  CELL = 8,
  SIZE = 12,
}

/** Puts a thrown value in an empty cell. If the heap has no room, the cell gets a mark that reads as a `LimitError`. */
export function storeError(context: CodecContext, cell: number, error: unknown): void {
  try {
    encodeError(context, cell, error);
  } catch (problem) {
    if (!(problem instanceof LimitError)) throw problem;
    setCellTag(context.heap.words, cell, Immediate.LOST_ERROR);
  }
}

function allocateNotice(heap: Heap, kind = Kind.NOTICE): number {
  try {
    return allocateCleared(heap, Notice.SIZE, kind);
  } catch (problem) {
    if (problem instanceof LimitError) return 0;
    throw problem;
  }
}

/** Returns a notice that this thread owns, or 0 if the heap has no room for one. */
export function createNotice(context: CodecContext, error: unknown, kind?: Kind): number {
  const notice = allocateNotice(context.heap, kind);
  if (notice !== 0) storeError(context, notice + Notice.CELL, error);
  return notice;
}

/** Returns the error in a notice that this thread owns, or why that cannot be rebuilt, and frees the notice. */
export function openNotice(context: CodecContext, notice: number): unknown {
  try {
    return decode(context, notice + Notice.CELL);
  } catch (problem) {
    return problem;
  } finally {
    destroy(context.heap, notice);
  }
}

export function emptyNotice(heap: Heap, notice: number): void {
  discard(heap, notice + Notice.CELL);
}

/** Makes an error that nobody owns an unhandled rejection on the main thread. */
export function raiseOnRoot(context: CodecContext, error: unknown): void {
  postToRoot(context.heap, createNotice(context, error));
}

/** Has the main thread give a warning. One that the heap has no room for is dropped, since it must not fail a program. */
export function warnOnRoot(context: CodecContext, warning: Warning): void {
  const notice = createNotice(context, warning, Kind.WARNING);
  if (notice !== 0) postToRoot(context.heap, notice);
}

/**
 * Does the same as `raiseOnRoot` for an error that is already in a cell. `also` adds its own writes to the transaction that moves it.
 */
export function raiseCellOnRoot(heap: Heap, cell: number, also: () => void): void {
  const notice = allocateNotice(heap);
  postToRoot(heap, notice, () => {
    moveCell(heap, cell, notice + Notice.CELL);
    also();
  });
}

function postToRoot(heap: Heap, notice: number, also?: () => void): void {
  if (notice === 0) {
    Atomics.store(heap.words, Header.LOST_ERROR, 1);
    unpark(heap, ThreadId.ROOT);
    return;
  }
  lockMailbox(heap, ThreadId.ROOT);
  also?.();
  heap.writeOwner(notice, ThreadId.ROOT);
  post(heap, ThreadId.ROOT, notice);
  commitAndUnlockMailboxes(heap);
  unparkPending(heap);
}

/** Posts an inquiry to a thread. Returns false if that takes no mail, or the heap has no room. */
export function postInquiry(context: CodecContext, thread: number, reply: object): boolean {
  const { heap } = context;
  const inquiry = createNotice(context, reply, Kind.INQUIRY);
  if (inquiry === 0) return false;
  lockMailbox(heap, thread);
  const accepting = isAccepting(heap, thread);
  if (accepting) {
    heap.writeOwner(inquiry, thread);
    post(heap, thread, inquiry);
  }
  commitAndUnlockMailboxes(heap);
  unparkPending(heap);
  if (!accepting) destroy(heap, inquiry);
  return accepting;
}

/** Reports on the root, once it has been unparked, that some error found no room even for its notice. */
export function raiseLostError({ words }: Heap): void {
  if (words[Header.LOST_ERROR] === 0) return;
  Atomics.store(words, Header.LOST_ERROR, 0);
  Promise.reject(lostError());
}
