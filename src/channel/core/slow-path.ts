// The slow path has a channel's operations under both its locks: meeting a parked partner, parking, and closing. Any
// thread may use it.
//
// These invariants hold whenever the locks are free. They do not count the nodes of waiters that are already decided.
//   1. If a receiver is parked, the buffer is empty and no value has been returned. If a sender is parked, the buffer
//      is full.
//   2. Senders and receivers are both parked only if they are cases of one select.
//   3. Nobody is parked on a closed channel.
// A death between two transactions may leave a sender parked beside room, a receiver beside a returned value, or a
// waiter on a closed channel, until the reaper calls `repairChannel`. No operation relies on these being absent.
//
// A caller comes here after its fast path has failed, and so looks a second time, now under the locks. Only if that
// fails too does it queue its node, before it unlocks. So no value or room can appear between the look and the park.

import { LimitError, WorkerDiedError } from "../../shared/base/errors.js";
import { free } from "../../shared/memory/allocator.js";
import { cellTag, Immediate, moveCell, writeCellTag } from "../../shared/memory/cell.js";
import type { Heap } from "../../shared/memory/heap.js";
import { Kind } from "../../shared/memory/kind.js";
import { firstLink, nextLink } from "../../shared/memory/list.js";
import { abandonTransaction } from "../../shared/memory/lock.js";
import { commitAndUnlockMailboxes } from "../../shared/memory/mailbox.js";
import { destroy } from "../../shared/memory/objects.js";
import {
  Claim,
  cellOfNode,
  claim,
  decideOwn,
  decidePeer,
  enqueue,
  finishOwn,
  nodeOf,
  Outcome,
  waiterOf,
  wakeAll,
} from "../../shared/memory/waiter-record.js";
import { leftInBatch, nextBatchCell, takeFromBatch } from "./batch.js";
import { appendCells, makeRoom, removeFirst, removeIntoBatch, removeWhere, trimRing } from "./buffer.js";
import {
  capacityOf,
  hasReceivers,
  hasReturned,
  hasSenders,
  headOf,
  lengthOf,
  lockChannel,
  markClosed,
  markFailed,
  readsClosed,
  receiversOf,
  sendersOf,
  tailOf,
  unlockChannel,
} from "./channel-record.js";
import { noteUser, ringRoomOf } from "./end.js";
import { addReturned, countReturned, takeReturned } from "./returned.js";

/**
 * Sends the value or the batch in a node's cell, and says if it decided the waiter. If it cannot, it may `park` the
 * node.
 */
export function offerSend(heap: Heap, channel: number, node: number, park: boolean): boolean {
  lockChannel(heap, channel);
  let decided: boolean;
  try {
    decided = sendLocked(heap, channel, node, park);
  } catch (error) {
    // A `LimitError` means that the ring could not grow, which leaves nothing half done. Any other error may have cut a
    // transaction short. The top of lock.ts lists what can be thrown here.
    if (error instanceof LimitError) unlockChannel(heap, channel);
    else abandonTransaction(heap);
    throw error;
  }
  unlockChannel(heap, channel);
  return decided;
}

function sendLocked(heap: Heap, channel: number, node: number, park: boolean): boolean {
  if (readsClosed(heap, channel)) return finishOwn(heap, node, Outcome.CLOSED);

  for (let peer = findPeer(heap, receiversOf(channel), node); peer !== 0; ) {
    if (peer < 0) return false;
    const finished = moveToCell(heap, node, cellOfNode(peer));
    decidePeer(heap, peer, Outcome.DONE);
    if (finished) decideOwn(heap, node, Outcome.DONE);
    commitAndUnlockMailboxes(heap);
    if (finished) return true;
    peer = findPeer(heap, receiversOf(channel), node);
  }

  if (capacityOf(heap, channel) !== 0) {
    noteUser(heap, tailOf(channel));
    serveSenders(heap, channel);
    const count = Math.min(valuesIn(heap, node), capacityOf(heap, channel) - lengthOf(heap, channel));
    if (count > 0) {
      makeRoom(heap, channel, count);
      if (claim(heap, node, 0) !== Claim.WON) return false;
      const finished = moveToBuffer(heap, channel, node, count);
      if (finished) decideOwn(heap, node, Outcome.DONE);
      commitAndUnlockMailboxes(heap);
      if (finished) return true;
    }
  }

  if (park) enqueue(heap, channel, sendersOf(channel), node);
  return false;
}

/** Receives into a node's cell, and says if it decided the waiter. If it cannot, it may `park` the node. */
export function offerReceive(heap: Heap, channel: number, node: number, park: boolean): boolean {
  lockChannel(heap, channel);
  const decided = receiveLocked(heap, channel, node, park);
  if (capacityOf(heap, channel) === 0) unlockChannel(heap, channel);
  else refillAndUnlock(heap, channel);
  return decided;
}

function receiveLocked(heap: Heap, channel: number, node: number, park: boolean): boolean {
  if (hasReturned(heap, channel)) return receiveReturned(heap, channel, node);
  if (lengthOf(heap, channel) > 0) {
    if (claim(heap, node, 0) !== Claim.WON) return false;
    removeFirst(heap, channel, cellOfNode(node));
  } else {
    if (readsClosed(heap, channel)) return finishOwn(heap, node, Outcome.CLOSED);
    const peer = findPeer(heap, sendersOf(channel), node);
    if (peer === 0 && park) enqueue(heap, channel, receiversOf(channel), node);
    if (peer <= 0) return false;
    if (moveToCell(heap, peer, cellOfNode(node))) decidePeer(heap, peer, Outcome.DONE);
  }
  decideOwn(heap, node, Outcome.DONE);
  commitAndUnlockMailboxes(heap);
  return true;
}

function receiveReturned(heap: Heap, channel: number, node: number): boolean {
  if (claim(heap, node, 0) !== Claim.WON) return false;
  const spent = takeReturned(heap, channel, cellOfNode(node));
  decideOwn(heap, node, Outcome.DONE);
  commitAndUnlockMailboxes(heap);
  if (spent !== 0) free(heap, spent);
  return true;
}

/** Gives a channel back a message or a batch that this thread took from it, and owns. It needs no memory. */
export function returnToChannel(heap: Heap, channel: number, block: number): void {
  lockChannel(heap, channel);
  addReturned(heap, channel, block);
  serveReceivers(heap, channel);
  unlockChannel(heap, channel);
}

/** Hands the returned values to parked receivers, oldest first. */
function serveReceivers(heap: Heap, channel: number): void {
  while (hasReturned(heap, channel) && hasReceivers(heap, channel)) {
    const peer = firstLink(heap, receiversOf(channel));
    if (claim(heap, 0, peer) !== Claim.WON) continue;
    const spent = takeReturned(heap, channel, cellOfNode(peer));
    decidePeer(heap, peer, Outcome.DONE);
    commitAndUnlockMailboxes(heap);
    if (spent !== 0) free(heap, spent);
  }
}

/** Fills an empty batch with up to `most` values from the buffer. It takes none while a returned value comes first. */
export function receiveBatch(heap: Heap, channel: number, batch: number, most: number): void {
  lockChannel(heap, channel);
  if (!hasReturned(heap, channel)) removeIntoBatch(heap, channel, batch, Math.min(most, lengthOf(heap, channel)));
  refillAndUnlock(heap, channel);
}

/** Takes every message that `matches` out of a buffer of messages, and returns those, which this thread then owns. */
export function withdrawAll(heap: Heap, channel: number, matches: (message: number) => boolean): number[] {
  lockChannel(heap, channel);
  const found = removeWhere(heap, channel, matches);
  refillAndUnlock(heap, channel);
  return found;
}

/** Gives any room that has been made in the buffer to parked senders, and unlocks. */
function refillAndUnlock(heap: Heap, channel: number): void {
  noteUser(heap, headOf(channel));
  try {
    if (!readsClosed(heap, channel)) serveSenders(heap, channel);
    if (!hasSenders(heap, channel)) trimRing(heap, channel);
  } catch (error) {
    // We gave up on a dead worker's lock, which freed ours. The receive stands, and that worker's reaper does the rest.
    if (error instanceof WorkerDiedError) return;
    throw error;
  }
  unlockChannel(heap, channel);
}

/** Returns how many values the channel holds at one instant. */
export function exactLengthOf(heap: Heap, channel: number): number {
  lockChannel(heap, channel);
  const length = lengthOf(heap, channel) + countReturned(heap, channel);
  unlockChannel(heap, channel);
  return length;
}

/** Closes the channel, and wakes all who are parked on it. Returns false if it was closed already. */
export function closeChannel(heap: Heap, channel: number): boolean {
  lockChannel(heap, channel);
  const open = !readsClosed(heap, channel);
  if (open) markClosed(heap, channel);
  wakeEveryone(heap, channel);
  unlockChannel(heap, channel);
  return open;
}

/** Does the same, with the error in `cell`. If the channel was closed already, the error stays in that cell. */
export function failChannel(heap: Heap, channel: number, cell: number): boolean {
  lockChannel(heap, channel);
  const open = !readsClosed(heap, channel);
  const stale = open ? markFailed(heap, channel, cell) : 0;
  wakeEveryone(heap, channel);
  unlockChannel(heap, channel);
  if (stale !== 0) destroy(heap, stale);
  return open;
}

export function repairChannel(heap: Heap, channel: number): void {
  lockChannel(heap, channel);
  serveReceivers(heap, channel);
  if (readsClosed(heap, channel)) wakeEveryone(heap, channel);
  else serveSenders(heap, channel);
  unlockChannel(heap, channel);
}

function wakeEveryone(heap: Heap, channel: number): void {
  wakeAll(heap, receiversOf(channel), Outcome.CLOSED);
  wakeAll(heap, sendersOf(channel), Outcome.CLOSED);
}

/**
 * Claims the oldest waiter in a queue that is not our own. Returns its node, or 0 if there is none, or -1 if ours is
 * decided.
 */
function findPeer(heap: Heap, queue: number, own: number): number {
  for (let peer = firstLink(heap, queue), next = 0; peer !== 0; peer = next) {
    next = nextLink(heap, queue, peer);
    if (waiterOf(heap, peer) === waiterOf(heap, own)) continue;
    const claimed = claim(heap, own, peer);
    if (claimed !== Claim.PEER_DECIDED) return claimed === Claim.WON ? peer : -1;
  }
  return 0;
}

/** Moves the values of parked senders into whatever room there is, oldest first. */
function serveSenders(heap: Heap, channel: number): void {
  const senders = sendersOf(channel);
  for (let peer = firstLink(heap, senders); peer !== 0; peer = firstLink(heap, senders)) {
    // A sender parks only on a full buffer, so the ring is already as large as the capacity.
    const room = ringRoomOf(heap.words, tailOf(channel)) - lengthOf(heap, channel);
    if (room === 0) return;
    if (claim(heap, 0, peer) !== Claim.WON) continue;
    if (moveToBuffer(heap, channel, peer, Math.min(room, valuesIn(heap, peer)))) decidePeer(heap, peer, Outcome.DONE);
    commitAndUnlockMailboxes(heap);
  }
}

// A sender's node holds either one value, or a batch that is used up bit by bit and keeps its place in the queue.

function valueCell(heap: Heap, sender: number): number {
  const shared = cellTag(heap.words, cellOfNode(sender)) === Immediate.AS_FIRST_CASE;
  return cellOfNode(shared ? nodeOf(waiterOf(heap, sender), 0) : sender);
}

function batchOf(heap: Heap, sender: number): number {
  const tag = cellTag(heap.words, cellOfNode(sender));
  return tag > 0 && heap.kindOf(tag) === Kind.BATCH ? tag : 0;
}

function valuesIn(heap: Heap, sender: number): number {
  const batch = batchOf(heap, sender);
  return batch === 0 ? 1 : leftInBatch(heap, batch);
}

/** Moves a sender's next value into a cell. Returns true if the sender has nothing left. */
function moveToCell(heap: Heap, sender: number, cell: number): boolean {
  const batch = batchOf(heap, sender);
  moveCell(heap, batch === 0 ? valueCell(heap, sender) : nextBatchCell(heap, batch), cell);
  return batch === 0 || takeFromBatch(heap, batch, 1);
}

/** Moves a sender's next values into the buffer. Returns true if the sender has nothing left. */
function moveToBuffer(heap: Heap, channel: number, sender: number, count: number): boolean {
  const batch = batchOf(heap, sender);
  appendCells(heap, channel, batch === 0 ? valueCell(heap, sender) : nextBatchCell(heap, batch), count);
  if (batch !== 0) return takeFromBatch(heap, batch, count);
  writeCellTag(heap, valueCell(heap, sender), Immediate.NUMBER);
  return true;
}
