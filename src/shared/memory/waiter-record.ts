// A waiter is a parked call, as other threads see it. It has one node for each thing that the call waits on, and each
// node lies in a wait queue of that thing's object.
//
// Invariants
//   1. A waiter is decided at most once. A partner, a close, a time-out and a cancellation all change OUTCOME from
//      WAITING under the mailbox lock of the waiter's thread. Whoever comes second honours the winner.
//   2. The winner does the whole operation, in one transaction: it moves the value, unlinks the node, sets OUTCOME and
//      posts the waiter to its thread. Nobody is woken to try again, so no wake-up can be swallowed.
//   3. A node is linked and unlinked under its object's lock. The nodes of a decided waiter may linger until its
//      thread removes them, and partners skip and unlink those.
//   4. Only the waiter's thread frees it, after it has taken the lock of each object that may still see a node.

import { allocate, free } from "./allocator.js";
import { discard, Immediate, setCellTag } from "./cell.js";
import type { Heap } from "./heap.js";
import { Kind } from "./kind.js";
import { Slot } from "./layout.js";
import { append, firstLink, remove } from "./list.js";
import { commitAndUnlockMailboxes, lockMailbox, lockMailboxes, post, postLocally } from "./mailbox.js";
import { lockObject, unlockObject } from "./objects.js";
import { isAccepting } from "./threads.js";

/** A waiter can be posted, so words 3 and 4 belong to the mailbox. */
const enum Waiter {
  /** This many nodes are set up. */
  NODE_COUNT = 2,
  OUTCOME = 5,
  /** This is the node through which the waiter was decided. */
  WINNER = 6,
  /** This is nonzero once a node is queued, where other threads can find it. Only the waiter's thread uses it. */
  EXPOSED = 7,
  NODES = 8,
}

/** A node starts with the two words of its link. */
const enum WaitNode {
  WAITER = 2,
  /** This is the queue that the node is in, or 0. The object's lock guards it. */
  QUEUE = 3,
  /** The cell holds the value to send, or the value that was received. */
  CELL = 4,
  /**
   * This is the object that the node was queued at, or 0. It lies in the cell's spare word, for the waiter's thread
   * only.
   */
  OBJECT = 5,
  SIZE = 8,
}

export const enum Outcome {
  WAITING,
  DONE,
  CLOSED,
  /** The waiter's own thread has given up, because of a time-out or a signal. */
  RETRACTED,
  /** The holder of a mutex has died. */
  POISONED,
}

export const enum Claim {
  WON,
  /** Somebody else has decided the caller's own waiter, through a node that is already queued. */
  OWN_DECIDED,
  PEER_DECIDED,
}

export function createWaiter(heap: Heap, nodeCount: number): number {
  const { words } = heap;
  const waiter = allocate(heap, Waiter.NODES + nodeCount * WaitNode.SIZE, Kind.WAITER);
  words[waiter + Waiter.OUTCOME] = Outcome.WAITING;
  words[waiter + Waiter.WINNER] = words[waiter + Waiter.EXPOSED] = 0;
  for (let index = 0; index < nodeCount; index++) {
    const node = nodeOf(waiter, index);
    words[node + WaitNode.WAITER] = waiter;
    words[node + WaitNode.OBJECT] = 0;
    setCellTag(words, node + WaitNode.CELL, Immediate.NUMBER);
  }
  words[waiter + Waiter.NODE_COUNT] = nodeCount;
  return waiter;
}

/**
 * Returns a node for an operation that will not wait, and so needs no waiter of its own. Its cell is the scratch cell.
 */
export function scratchNode(heap: Heap): number {
  const { words } = heap;
  const waiter = heap.slot + Slot.SCRATCH_WAITER;
  words[waiter + Waiter.OUTCOME] = Outcome.WAITING;
  words[waiter + Waiter.NODES + WaitNode.WAITER] = waiter;
  return waiter + Waiter.NODES;
}

export function nodeOf(waiter: number, index: number): number {
  return waiter + Waiter.NODES + index * WaitNode.SIZE;
}

export function cellOfNode(node: number): number {
  return node + WaitNode.CELL;
}

export function waiterOf(heap: Heap, node: number): number {
  return heap.words[node + WaitNode.WAITER];
}

export function outcomeOf(heap: Heap, waiter: number): Outcome {
  return heap.words[waiter + Waiter.OUTCOME];
}

export function outcomeOfNode({ words }: Heap, node: number): Outcome {
  return words[words[node + WaitNode.WAITER] + Waiter.OUTCOME];
}

/** Returns the index of the node through which a waiter was decided. */
export function winningCase(heap: Heap, waiter: number): number {
  return (heap.words[waiter + Waiter.WINNER] - nodeOf(waiter, 0)) / WaitNode.SIZE;
}

/** Puts one of this thread's nodes at the back of a queue of `object`, whose lock the caller holds. It commits. */
export function enqueue(heap: Heap, object: number, queue: number, node: number): void {
  const { words } = heap;
  words[words[node + WaitNode.WAITER] + Waiter.EXPOSED] = 1;
  words[node + WaitNode.QUEUE] = 0;
  words[node + WaitNode.OBJECT] = object;
  heap.write(node + WaitNode.QUEUE, queue);
  append(heap, queue, node);
  heap.commit();
}

function dequeue(heap: Heap, node: number): void {
  remove(heap, heap.words[node + WaitNode.QUEUE], node);
  heap.write(node + WaitNode.QUEUE, 0);
}

/**
 * Tries to win the right to decide the waiters of two nodes: `own`, of the calling operation, and `peer`, which is
 * queued. Either may be 0. The caller holds the object's lock. After WON it decides them, and calls
 * `commitAndUnlockMailboxes`.
 */
export function claim(heap: Heap, own: number, peer: number): Claim {
  const { words, thread } = heap;
  const ownWaiter = own && words[own + WaitNode.WAITER];
  const peerWaiter = peer && words[peer + WaitNode.WAITER];
  const peerThread = peer && heap.ownerOf(peerWaiter);
  // A mailbox lock is needed only where another thread could be deciding the same waiter. None can be for our own
  // waiter before it is queued, nor for a waiter of this thread whose only node is under the lock that we hold.
  const ownBox = own !== 0 && words[ownWaiter + Waiter.EXPOSED] !== 0 ? thread : 0;
  const peerBox = peerThread === thread && words[peerWaiter + Waiter.NODE_COUNT] === 1 ? 0 : peerThread;
  if (ownBox !== 0 || peerBox !== 0) lockMailboxes(heap, ownBox || peerBox, peerBox || ownBox);

  if (own !== 0 && words[ownWaiter + Waiter.OUTCOME] !== Outcome.WAITING) {
    commitAndUnlockMailboxes(heap);
    return Claim.OWN_DECIDED;
  }
  if (peer === 0) return Claim.WON;
  if (words[peerWaiter + Waiter.OUTCOME] === Outcome.WAITING && isAccepting(heap, peerThread)) return Claim.WON;
  dequeue(heap, peer);
  commitAndUnlockMailboxes(heap);
  return Claim.PEER_DECIDED;
}

/** Decides the calling operation's own waiter. If this thread dies nobody reads the outcome, so it needs no undo. */
export function decideOwn({ words }: Heap, node: number, outcome: Outcome): void {
  const waiter = words[node + WaitNode.WAITER];
  words[waiter + Waiter.OUTCOME] = outcome;
  words[waiter + Waiter.WINNER] = node;
}

/** Decides the waiter of a queued node that has been claimed, and posts it to its thread. */
export function decidePeer(heap: Heap, node: number, outcome: Outcome): void {
  const waiter = heap.words[node + WaitNode.WAITER];
  const thread = heap.ownerOf(waiter);
  dequeue(heap, node);
  heap.write(waiter + Waiter.OUTCOME, outcome);
  heap.write(waiter + Waiter.WINNER, node);
  if (thread === heap.thread) postLocally(heap, waiter);
  else post(heap, thread, waiter);
}

/**
 * Claims and decides the calling operation's waiter, where no peer is involved. Returns false if it was decided
 * already.
 */
export function finishOwn(heap: Heap, node: number, outcome: Outcome): boolean {
  if (claim(heap, node, 0) !== Claim.WON) return false;
  decideOwn(heap, node, outcome);
  commitAndUnlockMailboxes(heap);
  return true;
}

/** Decides every waiter in a queue, oldest first, each in a transaction of its own. */
export function wakeAll(heap: Heap, queue: number, outcome: Outcome): void {
  while (wakeOne(heap, queue, outcome));
}

/**
 * Decides the oldest waiter in a queue that is still undecided, and says whether there was one. `handOver` adds to that
 * transaction whatever the waiter is to get.
 */
export function wakeOne(heap: Heap, queue: number, outcome: Outcome, handOver?: (node: number) => void): boolean {
  for (let node = firstLink(heap, queue); node !== 0; node = firstLink(heap, queue)) {
    if (claim(heap, 0, node) !== Claim.WON) continue;
    handOver?.(node);
    decidePeer(heap, node, outcome);
    commitAndUnlockMailboxes(heap);
    return true;
  }
  return false;
}

/** Decides one of this thread's waiters against all its cases. Returns false if a partner got there first. */
export function retractWaiter(heap: Heap, waiter: number): boolean {
  const { words } = heap;
  lockMailbox(heap, heap.thread);
  const waiting = words[waiter + Waiter.OUTCOME] === Outcome.WAITING;
  if (waiting) words[waiter + Waiter.OUTCOME] = Outcome.RETRACTED;
  commitAndUnlockMailboxes(heap);
  return waiting;
}

/** Takes the losing nodes of a decided waiter out of their queues. */
function unlinkLosers(heap: Heap, waiter: number): void {
  const { words } = heap;
  for (let index = words[waiter + Waiter.NODE_COUNT] - 1; index >= 0; index--) {
    const node = nodeOf(waiter, index);
    const object = words[node + WaitNode.OBJECT];
    if (object === 0 || node === words[waiter + Waiter.WINNER]) continue;
    // Lock even if QUEUE reads 0, because a partner that has unlinked the node may yet die and have that undone.
    lockObject(heap, object);
    if (words[node + WaitNode.QUEUE] !== 0) dequeue(heap, node);
    unlockObject(heap, object);
    words[node + WaitNode.OBJECT] = 0;
  }
}

export function emptyWaiter(heap: Heap, waiter: number): void {
  unlinkLosers(heap, waiter);
  for (let index = heap.words[waiter + Waiter.NODE_COUNT] - 1; index >= 0; index--) {
    discard(heap, nodeOf(waiter, index) + WaitNode.CELL);
  }
}

/** Frees a decided waiter, with any value that it did not send. */
export function destroyWaiter(heap: Heap, waiter: number): void {
  emptyWaiter(heap, waiter);
  free(heap, waiter);
}

/**
 * Offers a node to a condition on `object`. If `holds` says so under the lock, it decides the waiter and returns true.
 * Otherwise it queues the node, and whoever makes the condition true calls `wakeAll` under the same lock.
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
