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
//   3. A sender that holds an item back pins its attachment. If it dies, the reaper tells the supervisor that none comes.

import { handleAddress, handleCountOf } from "../../shared/codec/message.js";
import { cellTag } from "../../shared/memory/cell.js";
import type { Heap } from "../../shared/memory/heap.js";
import { Kind } from "../../shared/memory/kind.js";
import { Header } from "../../shared/memory/layout.js";
import { createObject, retain } from "../../shared/memory/objects.js";
import { unpark } from "../../shared/memory/wake-word.js";
import { supervisorThread } from "../pool/supervisor-requests.js";

const enum Attachment {
  ADDRESSEE = 6,
  /** This is 1 for a loan, or a part of a set-up, which any number of threads may fetch. Others have one receiver. */
  LENT,
  /** This many supervisors had died when it was made. */
  EPOCH,
  /** This is the id of a sender that has yet to post the item, or 0. */
  HELD_BACK,
  NEXT_LEFT,
  SIZE,
}

const enum AttachmentWord {
  EPOCH,
  /** This list has the objects that have lost their last reference or their item, for the supervisor to see to. */
  LEFT,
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

export function setHeldBack({ words, thread }: Heap, attachment: number, heldBack: boolean): void {
  words[attachment + Attachment.HELD_BACK] = heldBack ? thread : 0;
}

/** Leaves the object to the supervisor, with a reference, if the view's thread has died while it held the item back. */
export function repairAttachment(heap: Heap, attachment: number): void {
  if (heap.words[attachment + Attachment.HELD_BACK] !== heap.thread) return;
  setHeldBack(heap, attachment, false);
  leaveToSupervisor(heap, retain(heap, attachment));
}

/** Leaves the object to the supervisor, if that may have the item. */
export function emptyAttachment(heap: Heap, attachment: number): boolean {
  if (Atomics.load(heap.words, attachment + Attachment.ADDRESSEE) !== KEPT) return false;
  heap.setTag(attachment, Kind.ATTACHMENT, 0);
  leaveToSupervisor(heap, attachment);
  return true;
}

/** This takes no lock, since the supervisor calls it too. */
function leaveToSupervisor(heap: Heap, attachment: number): void {
  const { words } = heap;
  const list = Header.ATTACHMENTS + AttachmentWord.LEFT;
  let first: number;
  do first = words[attachment + Attachment.NEXT_LEFT] = Atomics.load(words, list);
  while (Atomics.compareExchange(words, list, first, attachment) !== first);
  const supervisor = supervisorThread(heap);
  if (supervisor !== 0) unpark(heap, supervisor);
}

/** Returns the objects that have been left to the supervisor since its last call. */
export function takeLeft({ words }: Heap): number[] {
  const left: number[] = [];
  let attachment = Atomics.exchange(words, Header.ATTACHMENTS + AttachmentWord.LEFT, 0);
  for (; attachment !== 0; attachment = words[attachment + Attachment.NEXT_LEFT]) left.push(attachment);
  return left;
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
