// Each thread has a mailbox, to which others post the blocks that it waits for: decided waiters, ended fibers and
// notices of errors. The mailbox's lock also guards the outcomes of the thread's waiters.
//
// Mail that a thread sends itself needs no lock. It goes on a private list, which the runtime empties after each
// operation.

import type { Heap } from "./heap.js";
import { Slot, slotOf, ThreadId } from "./layout.js";
import { heldLock, lockPlain, Rank, unlockPlain } from "./lock.js";
import { setAccepting } from "./threads.js";
import { unpark, unparkLater } from "./wake-word.js";

const enum Mailbox {
  LOCK = 0,
  /** This list has the newest mail first. */
  INBOX = 2,
  /**
   * This counts the threads that have had the slot, so that mail for an earlier one is not delivered to a later one.
   */
  GENERATION = 3,
}

/** Every block that can be posted keeps these two words free. */
const enum Mail {
  NEXT = 3,
  /** The ticket tells the addressee which of its pending calls the block belongs to. */
  TICKET = 4,
}

function mailboxOf(thread: number): number {
  return slotOf(thread) + Slot.MAILBOX;
}

export function lockMailbox(heap: Heap, thread: number): void {
  lockPlain(heap, Rank.MAILBOX, mailboxOf(thread) + Mailbox.LOCK);
}

/** Locks the mailboxes of two threads, which may be the same one. */
export function lockMailboxes(heap: Heap, one: number, other: number): void {
  lockMailbox(heap, Math.min(one, other));
  if (one !== other) lockPlain(heap, Rank.SECOND_MAILBOX, mailboxOf(Math.max(one, other)) + Mailbox.LOCK);
}

/** Commits, and unlocks whichever mailboxes this thread holds, if any. */
export function commitAndUnlockMailboxes(heap: Heap): void {
  heap.commit();
  const first = heldLock(heap, Rank.MAILBOX);
  if (first === 0) return;
  const second = heldLock(heap, Rank.SECOND_MAILBOX);
  if (second !== 0) unlockPlain(heap, Rank.SECOND_MAILBOX, second);
  unlockPlain(heap, Rank.MAILBOX, first);
}

/** Adds a block to a mailbox that this thread has locked, as part of a transaction. `unparkPending` must follow. */
export function post(heap: Heap, thread: number, block: number): void {
  const inbox = mailboxOf(thread) + Mailbox.INBOX;
  heap.write(block + Mail.NEXT, heap.words[inbox]);
  heap.write(inbox, block);
  unparkLater(heap, thread);
}

/** Returns this thread's stamp, which tells it from every other thread that has had its slot. None is 0. */
export function ownStamp({ words, slot, thread }: Heap): number {
  return thread | (words[slot + Slot.MAILBOX + Mailbox.GENERATION] << ThreadId.BITS);
}

/**
 * Gives a block that this thread owns to the thread with a stamp, and unparks that. If that thread is gone, it returns
 * false, and the block is still ours.
 */
export function postTo(heap: Heap, stamp: number, block: number): boolean {
  const { words } = heap;
  const thread = stamp & ThreadId.MAX;
  const mailbox = slotOf(thread) + Slot.MAILBOX;
  if (thread === 0) return false;
  if (thread === heap.thread && stamp === ownStamp(heap)) {
    postLocally(heap, block);
    return true;
  }
  lockPlain(heap, Rank.MAILBOX, mailbox + Mailbox.LOCK);
  const alive = stamp === (thread | (words[mailbox + Mailbox.GENERATION] << ThreadId.BITS));
  if (alive) {
    words[block + Mail.NEXT] = words[mailbox + Mailbox.INBOX];
    heap.writeOwner(block, thread);
    heap.write(mailbox + Mailbox.INBOX, block);
    heap.commit();
  }
  unlockPlain(heap, Rank.MAILBOX, mailbox + Mailbox.LOCK);
  if (alive) unpark(heap, thread);
  return alive;
}

/**
 * Says whether this thread has mail. Whoever posts unparks it afterwards, so mail that this unlocked read misses is
 * announced again.
 */
export function hasMail(heap: Heap): boolean {
  return heap.words[heap.slot + Slot.MAILBOX + Mailbox.INBOX] !== 0;
}

/** Empties this thread's mailbox. Returns the oldest block, or 0, and `nextMail` leads to the others in order. */
export function collectMail(heap: Heap): number {
  const { words } = heap;
  const mailbox = heap.slot + Slot.MAILBOX;
  if (words[mailbox + Mailbox.INBOX] === 0) return 0;
  lockPlain(heap, Rank.MAILBOX, mailbox + Mailbox.LOCK);
  let newest = words[mailbox + Mailbox.INBOX];
  words[mailbox + Mailbox.INBOX] = 0;
  unlockPlain(heap, Rank.MAILBOX, mailbox + Mailbox.LOCK);
  let oldest = 0;
  while (newest !== 0) {
    const earlier = words[newest + Mail.NEXT];
    words[newest + Mail.NEXT] = oldest;
    oldest = newest;
    newest = earlier;
  }
  return oldest;
}

/**
 * Closes the mailbox of a thread that has ended, and returns the mail that was in it. After this nothing is posted to
 * it, and its waiters take no value.
 */
export function closeMailbox(heap: Heap): number[] {
  const mailbox = mailboxOf(heap.thread);
  lockMailbox(heap, heap.thread);
  setAccepting(heap, heap.thread, false);
  heap.words[mailbox + Mailbox.GENERATION]++;
  const mail: number[] = [];
  for (let block = heap.words[mailbox + Mailbox.INBOX]; block !== 0; block = nextMail(heap, block)) mail.push(block);
  heap.words[mailbox + Mailbox.INBOX] = 0;
  commitAndUnlockMailboxes(heap);
  return mail;
}

export function generationOf(heap: Heap, thread: number): number {
  return heap.words[mailboxOf(thread) + Mailbox.GENERATION];
}

/** Sends one of this thread's own blocks to itself. */
export function postLocally(heap: Heap, block: number): void {
  heap.words[block + Mail.NEXT] = 0;
  if (heap.firstLocalMail === 0) heap.firstLocalMail = block;
  else heap.words[heap.lastLocalMail + Mail.NEXT] = block;
  heap.lastLocalMail = block;
}

export function hasLocalMail(heap: Heap): boolean {
  return heap.firstLocalMail !== 0;
}

/** Removes and returns the oldest block that this thread has sent itself. There must be one. */
export function takeLocalMail(heap: Heap): number {
  const block = heap.firstLocalMail;
  heap.firstLocalMail = heap.words[block + Mail.NEXT];
  return block;
}

export function nextMail(heap: Heap, block: number): number {
  return heap.words[block + Mail.NEXT];
}

/** Chains a block that is in no mailbox to another, as part of a transaction. */
export function writeNextMail(heap: Heap, block: number, next: number): void {
  heap.write(block + Mail.NEXT, next);
}

export function ticketOf(heap: Heap, block: number): number {
  return heap.words[block + Mail.TICKET];
}

export function setTicket(heap: Heap, block: number, ticket: number): void {
  heap.words[block + Mail.TICKET] = ticket;
}
