// An attachment is a part of a value that cannot lie in the heap: a shared buffer, a moved object, or one of the host's,
// such as a Blob. The item itself travels by port, by way of the supervisor, because its sender cannot know which thread
// will run its fiber. This counted object stands for it, and a message carries that as it does a handle. So whoever
// frees the message frees the item, even if that is the reaper.
//
// The item and its receiver meet at the ADDRESSEE word. The receiver writes its id there, and the supervisor reads that
// when the item comes, and passes it straight on. Only a receiver that comes second has to ask.
//
// Invariants
//   1. The item has a reference of its own while it is on its way to the supervisor.
//   2. While the word says KEPT, the supervisor may have the item, and only the supervisor frees the object.

import { handleAddress, handleCountOf } from "../../shared/codec/message.js";
import { cellTag } from "../../shared/memory/cell.js";
import type { Heap } from "../../shared/memory/heap.js";
import { Kind } from "../../shared/memory/kind.js";
import { Header } from "../../shared/memory/layout.js";
import { createObject } from "../../shared/memory/objects.js";
import { unpark } from "../../shared/memory/wake-word.js";
import { supervisorThread } from "../pool/supervisor-requests.js";

const enum Attachment {
  ADDRESSEE = 6,
  /** This is 1 for a loan, or a part of a set-up, which any number of threads may fetch. Others have one receiver. */
  LENT,
  /** This many supervisors had died when it was made. */
  EPOCH,
  NEXT_RELEASED,
  SIZE,
}

const enum AttachmentWord {
  EPOCH,
  /** This list has the objects that have lost their last reference, and that the supervisor has yet to free. */
  RELEASED,
}

const KEPT = -1;

/** Returns an attachment that this thread owns. */
export function createAttachment(heap: Heap, lent: boolean): number {
  const attachment = createObject(heap, Attachment.SIZE, Kind.ATTACHMENT);
  heap.words[attachment + Attachment.LENT] = Number(lent);
  heap.words[attachment + Attachment.EPOCH] = Atomics.load(heap.words, Header.ATTACHMENTS + AttachmentWord.EPOCH);
  return attachment;
}

export function isLent({ words }: Heap, attachment: number): boolean {
  return words[attachment + Attachment.LENT] === 1;
}

/** Says whether the supervisor that the item was sent to has died. */
export function isLost({ words }: Heap, attachment: number): boolean {
  return words[attachment + Attachment.EPOCH] !== Atomics.load(words, Header.ATTACHMENTS + AttachmentWord.EPOCH);
}

/** Marks every attachment as lost, because the supervisor has died. */
export function loseAttachments({ words }: Heap): void {
  Atomics.add(words, Header.ATTACHMENTS + AttachmentWord.EPOCH, 1);
}

/** Has the item sent on to this thread as soon as the supervisor gets it. Returns false if this thread must ask. */
export function claimAttachment({ words, thread }: Heap, attachment: number): boolean {
  return Atomics.compareExchange(words, attachment + Attachment.ADDRESSEE, 0, thread) === 0;
}

/** Notes that the item has reached the supervisor. Returns the thread that has claimed it, or 0. */
export function markKept({ words }: Heap, attachment: number): number {
  return Atomics.exchange(words, attachment + Attachment.ADDRESSEE, KEPT);
}

/** Notes that the item has reached its only receiver, which spares the supervisor the freeing. */
export function markReceived({ words }: Heap, attachment: number): void {
  Atomics.store(words, attachment + Attachment.ADDRESSEE, 0);
}

/** Leaves the object to the supervisor, if that may have the item. It takes no lock, since the supervisor calls it too. */
export function emptyAttachment(heap: Heap, attachment: number): boolean {
  const { words } = heap;
  if (Atomics.load(words, attachment + Attachment.ADDRESSEE) !== KEPT) return false;
  const list = Header.ATTACHMENTS + AttachmentWord.RELEASED;
  heap.setTag(attachment, Kind.ATTACHMENT, 0);
  let first: number;
  do first = words[attachment + Attachment.NEXT_RELEASED] = Atomics.load(words, list);
  while (Atomics.compareExchange(words, list, first, attachment) !== first);
  const supervisor = supervisorThread(heap);
  if (supervisor !== 0) unpark(heap, supervisor);
  return true;
}

/** Returns the objects that have been left to the supervisor since its last call. It must free them. */
export function takeReleased({ words }: Heap): number[] {
  const released: number[] = [];
  let attachment = Atomics.exchange(words, Header.ATTACHMENTS + AttachmentWord.RELEASED, 0);
  for (; attachment !== 0; attachment = words[attachment + Attachment.NEXT_RELEASED]) released.push(attachment);
  return released;
}

/** Returns the attachments of the value in a cell, if it has any. */
export function attachmentsIn(heap: Heap, cell: number): number[] | undefined {
  const message = cellTag(heap.words, cell);
  const count = message > 0 ? handleCountOf(heap, message) : 0;
  let attachments: number[] | undefined;
  for (let index = 0; index < count; index++) {
    const object = handleAddress(heap, message, index);
    if (heap.kindOf(object) !== Kind.ATTACHMENT) continue;
    attachments ??= [];
    attachments.push(object);
  }
  return attachments;
}
