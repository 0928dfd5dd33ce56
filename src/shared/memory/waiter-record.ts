// A parked call, as other threads see it: one waiter, with one node for each thing it waits on.
//
// Invariants
//   1. A waiter is decided at most once: partner, close, time-out and cancellation all change OUTCOME from WAITING,
//      under the desk lock of the waiter's thread. A loser honours the winner.
//   2. The winner does the whole operation, in one transaction: it moves the value, unlinks the node, sets OUTCOME and
//      posts the waiter to its thread. Nobody is woken to try again, so no wake-up can be swallowed.
//   3. A node is linked and unlinked under its object's lock. The nodes of a decided waiter may linger until its
//      thread removes them; partners skip and unlink those.
//   4. Only the waiter's thread frees it, after it has taken the lock of each object that may still see a node.

import { allocate, free } from "./allocator.js";
import type { Heap } from "./heap.js";
import { Cell, Immediate, Kind, Seat, Shared, seatOf, Table } from "./layout.js";
import { append, remove } from "./list.js";
import { lock, lockPlain, Rank, unlock } from "./lock.js";
import { discard, kinds } from "./objects.js";
import { ring } from "./threads.js";

/** The start of any block that can be posted to an inbox. */
export const enum Mail {
  NEXT = 3,
  /** Which of the addressee's local objects stands for the block. */
  SLOT = 4,
}

export const enum Waiter {
  /** How many nodes are set up. */
  NODE_COUNT = 2,
  OUTCOME = 5,
  /** The node that decided it. */
  WINNER = 6,
  /** Nonzero once a node is queued, where other threads can find it. Owner only. */
  EXPOSED = 7,
  NODES = 8,
}

export const enum Node {
  // Words 0 and 1 are the link.
  WAITER = 2,
  /** The queue the node is in, or 0. Guarded by the object's lock. */
  QUEUE = 3,
  /** The value to send, or the value received. */
  CELL = 4,
  /** The object whose queue the node was put in, or 0. Owner only. It lies in the cell's spare word. */
  OBJECT = 5,
  SIZE = 8,
}

export const enum Outcome {
  WAITING,
  DONE,
  CLOSED,
  /** By its own thread: a time-out or a signal. */
  WITHDRAWN,
  /** A mutex's holder died. */
  POISONED,
}

export const enum Claim {
  WON,
  /** Our own waiter was decided by someone else, through a node that is already queued. */
  OWN_DECIDED,
  PEER_DECIDED,
}

kinds[Kind.WAITER] = { empty: emptyWaiter };

export function createWaiter(heap: Heap, nodeCount: number): number {
  const { words } = heap;
  const waiter = allocate(heap, Waiter.NODES + nodeCount * Node.SIZE, Kind.WAITER);
  words[waiter + Waiter.OUTCOME] = Outcome.WAITING;
  words[waiter + Waiter.WINNER] = words[waiter + Waiter.EXPOSED] = 0;
  for (let index = 0; index < nodeCount; index++) {
    const node = nodeOf(waiter, index);
    words[node + Node.WAITER] = waiter;
    words[node + Node.OBJECT] = 0;
    words[node + Node.CELL + Cell.TAG] = Immediate.NUMBER;
  }
  words[waiter + Waiter.NODE_COUNT] = nodeCount;
  return waiter;
}

/** The node of this thread's scratch waiter, made ready for an operation that will not wait. Its cell is the hand. */
export function scratchNode(heap: Heap): number {
  const { words } = heap;
  const waiter = heap.seat + Seat.SCRATCH;
  words[waiter + Waiter.OUTCOME] = Outcome.WAITING;
  words[waiter + Waiter.NODES + Node.WAITER] = waiter;
  return waiter + Waiter.NODES;
}

export function nodeOf(waiter: number, index: number): number {
  return waiter + Waiter.NODES + index * Node.SIZE;
}

export function outcomeOf({ words }: Heap, node: number): Outcome {
  return words[words[node + Node.WAITER] + Waiter.OUTCOME];
}

/** Puts one of this thread's nodes at the back of a queue of `object`, whose lock it holds. Commits. */
export function enqueue(heap: Heap, object: number, queue: number, node: number): void {
  const { words } = heap;
  words[words[node + Node.WAITER] + Waiter.EXPOSED] = 1;
  words[node + Node.QUEUE] = 0;
  words[node + Node.OBJECT] = object;
  heap.write(node + Node.QUEUE, queue);
  append(heap, queue, node);
  heap.commit();
}

export function dequeue(heap: Heap, node: number): void {
  remove(heap, heap.words[node + Node.QUEUE], node);
  heap.write(node + Node.QUEUE, 0);
}

/**
 * Wins the right to decide the waiters of `own` (a node of the calling operation) and of `peer` (a queued node);
 * either may be 0. The caller holds the object's lock. After WON it decides them and calls `conclude`.
 */
export function claim(heap: Heap, own: number, peer: number): Claim {
  const { words, thread } = heap;
  const ownWaiter = own && words[own + Node.WAITER];
  const peerWaiter = peer && words[peer + Node.WAITER];
  const peerThread = peer && heap.ownerOf(peerWaiter);
  // A desk is needed only where another thread could be deciding the same waiter. None can for our own before it is
  // queued, nor for one of this thread's whose only node is under the lock we hold.
  const ownDesk = own !== 0 && words[ownWaiter + Waiter.EXPOSED] !== 0 ? thread : 0;
  const peerDesk = peerThread === thread && words[peerWaiter + Waiter.NODE_COUNT] === 1 ? 0 : peerThread;
  if (ownDesk !== 0 || peerDesk !== 0) lockDesks(heap, ownDesk || peerDesk, peerDesk || ownDesk);

  if (own !== 0 && words[ownWaiter + Waiter.OUTCOME] !== Outcome.WAITING) {
    conclude(heap);
    return Claim.OWN_DECIDED;
  }
  if (peer === 0) return Claim.WON;
  if (words[peerWaiter + Waiter.OUTCOME] === Outcome.WAITING && words[Table.ACCEPTING + peerThread] !== 0) {
    return Claim.WON;
  }
  dequeue(heap, peer);
  conclude(heap);
  return Claim.PEER_DECIDED;
}

function lockDesks(heap: Heap, one: number, other: number): void {
  lockDesk(heap, Math.min(one, other));
  if (one !== other) lockPlain(heap, Rank.SECOND_DESK, seatOf(Math.max(one, other)) + Seat.DESK_LOCK);
}

export function lockDesk(heap: Heap, thread: number): void {
  lockPlain(heap, Rank.DESK, seatOf(thread) + Seat.DESK_LOCK);
}

/** Commits, and releases whichever desks are held. */
export function conclude(heap: Heap): void {
  const { words, seat } = heap;
  heap.commit();
  const desk = words[seat + Seat.HELD + Rank.DESK];
  if (desk === 0) return;
  const second = words[seat + Seat.HELD + Rank.SECOND_DESK];
  if (second !== 0) unlock(heap, Rank.SECOND_DESK, second);
  unlock(heap, Rank.DESK, desk);
}

/** Decides the calling operation's own waiter. If this thread dies, nobody reads it, so it needs no undo. */
export function decideOwn({ words }: Heap, node: number, outcome: Outcome): void {
  const waiter = words[node + Node.WAITER];
  words[waiter + Waiter.OUTCOME] = outcome;
  words[waiter + Waiter.WINNER] = node;
}

/** Decides a claimed, queued node's waiter, and sends it home. */
export function decidePeer(heap: Heap, node: number, outcome: Outcome): void {
  const waiter = heap.words[node + Node.WAITER];
  const thread = heap.ownerOf(waiter);
  dequeue(heap, node);
  heap.write(waiter + Waiter.OUTCOME, outcome);
  heap.write(waiter + Waiter.WINNER, node);
  if (thread === heap.thread) resume(heap, waiter);
  else post(heap, thread, waiter);
}

/** Claims and decides the calling operation's waiter, where no peer is involved. */
export function finishOwn(heap: Heap, node: number, outcome: Outcome): boolean {
  if (claim(heap, node, 0) !== Claim.WON) return false;
  decideOwn(heap, node, outcome);
  conclude(heap);
  return true;
}

/** Decides every waiter in a queue, oldest first, each in a transaction of its own. */
export function wakeAll(heap: Heap, queue: number, outcome: Outcome): void {
  for (let node = heap.words[queue]; node !== 0; node = heap.words[queue]) {
    if (claim(heap, 0, node) !== Claim.WON) continue;
    decidePeer(heap, node, outcome);
    conclude(heap);
  }
}

/** Leaves one of this thread's own blocks for its next `flush`. */
export function resume(heap: Heap, block: number): void {
  heap.words[block + Mail.NEXT] = 0;
  if (heap.firstResumed === 0) heap.firstResumed = block;
  else heap.words[heap.lastResumed + Mail.NEXT] = block;
  heap.lastResumed = block;
}

/** Adds a block to the inbox of a thread whose desk is held. Part of a transaction. */
export function post(heap: Heap, thread: number, block: number): void {
  const inbox = seatOf(thread) + Seat.INBOX;
  heap.write(block + Mail.NEXT, heap.words[inbox]);
  heap.write(inbox, block);
  if (heap.bellToRing !== thread) ringPending(heap);
  heap.bellToRing = thread;
}

export function ringPending(heap: Heap): void {
  if (heap.bellToRing === 0) return;
  ring(heap, heap.bellToRing);
  heap.bellToRing = 0;
}

/** Empties this thread's inbox. Returns the oldest block; Mail.NEXT leads to the others in order. */
export function collectMail(heap: Heap): number {
  const { words, seat } = heap;
  // Whoever posts rings afterwards, so mail that this unlocked read misses is announced again.
  if (words[seat + Seat.INBOX] === 0) return 0;
  lockDesk(heap, heap.thread);
  let newest = words[seat + Seat.INBOX];
  words[seat + Seat.INBOX] = 0;
  conclude(heap);
  let oldest = 0;
  while (newest !== 0) {
    const earlier = words[newest + Mail.NEXT];
    words[newest + Mail.NEXT] = oldest;
    oldest = newest;
    newest = earlier;
  }
  return oldest;
}

/** Decides one of this thread's waiters against all its cases. False if a partner got there first. */
export function withdraw(heap: Heap, waiter: number): boolean {
  const { words } = heap;
  lockDesk(heap, heap.thread);
  const waiting = words[waiter + Waiter.OUTCOME] === Outcome.WAITING;
  if (waiting) words[waiter + Waiter.OUTCOME] = Outcome.WITHDRAWN;
  conclude(heap);
  return waiting;
}

/** Takes a decided waiter's losing nodes out of their queues. */
export function unlinkLosers(heap: Heap, waiter: number): void {
  const { words } = heap;
  for (let index = words[waiter + Waiter.NODE_COUNT] - 1; index >= 0; index--) {
    const node = nodeOf(waiter, index);
    const object = words[node + Node.OBJECT];
    if (object === 0 || node === words[waiter + Waiter.WINNER]) continue;
    // Lock even if QUEUE reads 0: a partner that has unlinked the node may yet die, and have that undone.
    lockObject(heap, object);
    if (words[node + Node.QUEUE] !== 0) dequeue(heap, node);
    unlockObject(heap, object);
    words[node + Node.OBJECT] = 0;
  }
}

function emptyWaiter(heap: Heap, waiter: number): void {
  unlinkLosers(heap, waiter);
  for (let index = heap.words[waiter + Waiter.NODE_COUNT] - 1; index >= 0; index--) {
    discard(heap, nodeOf(waiter, index) + Node.CELL);
  }
}

/** Frees a decided waiter, with any value that it did not send. */
export function destroyWaiter(heap: Heap, waiter: number): void {
  emptyWaiter(heap, waiter);
  free(heap, waiter);
}

export function lockObject(heap: Heap, object: number): void {
  lock(heap, Rank.OBJECT, object + Shared.LOCK);
}

/** Commits, unlocks, and then rings whoever was posted to. */
export function unlockObject(heap: Heap, object: number): void {
  heap.commit();
  unlock(heap, Rank.OBJECT, object + Shared.LOCK);
  ringPending(heap);
}

/**
 * Offers a node to a condition on `object`: decides it now if `holds` says so under the lock, and queues it if not.
 * Whoever makes the condition true calls `wakeAll` under the same lock.
 */
export function offerCondition(
  heap: Heap,
  object: number,
  queue: number,
  node: number,
  holds: (heap: Heap, object: number) => boolean,
): boolean {
  lockObject(heap, object);
  const ready = holds(heap, object);
  const decided = ready && finishOwn(heap, node, Outcome.DONE);
  if (!ready) enqueue(heap, object, queue, node);
  unlockObject(heap, object);
  return decided;
}
