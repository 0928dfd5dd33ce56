// A channel's operations under both its locks: meeting a parked partner, parking, and closing. Any thread.
//
// Invariants, whenever the locks are free (not counting the nodes of waiters that are already decided):
//   1. If a receiver is parked, the buffer is empty. If a sender is parked, it is full.
//   2. Senders and receivers are both parked only if they are cases of one select.
//   3. Nobody is parked on a closed channel.
// A death between two transactions may leave a sender parked beside room, or a waiter on a closed channel, until the
// clean-up calls `repair`. No operation relies on either being absent.
//
// A caller comes here after its fast path has failed, and so looks a second time, now under the locks. Only if that
// fails too does it queue its node, before it unlocks. So no value or room can appear between the look and the park.

import { LimitError, WorkerDiedError } from "../../shared/base/errors.js";
import type { Heap } from "../../shared/memory/heap.js";
import { Cell, Immediate, Kind } from "../../shared/memory/layout.js";
import { following } from "../../shared/memory/list.js";
import { abandonTransaction } from "../../shared/memory/lock.js";
import { Batch, batchCell, kinds, moveCell } from "../../shared/memory/objects.js";
import {
  Claim,
  claim,
  conclude,
  decideOwn,
  decidePeer,
  enqueue,
  finishOwn,
  Node,
  nodeOf,
  Outcome,
  wakeAll,
} from "../../shared/memory/waiter-record.js";
import {
  appendCells,
  Chan,
  emptyBuffer,
  lengthOf,
  lockChannel,
  makeRoom,
  removeCells,
  removeFirst,
  trimRing,
  unlockChannel,
} from "./fast-path.js";
import { End } from "./ring.js";

kinds[Kind.CHANNEL] = {
  empty: emptyBuffer,
  repair(heap, channel) {
    lockChannel(heap, channel);
    if (heap.words[channel + Chan.CLOSED] !== 0) wakeEveryone(heap, channel);
    else admitSenders(heap, channel);
    unlockChannel(heap, channel);
  },
};

/** Sends what the node holds: one value or a batch. If it cannot, and `park` is set, queues the node. */
export function offerSend(heap: Heap, channel: number, node: number, park: boolean): boolean {
  lockChannel(heap, channel);
  let decided: boolean;
  try {
    decided = send(heap, channel, node, park);
  } catch (error) {
    // The ring could not grow, which leaves nothing half done. A stack overflow may.
    if (error instanceof LimitError) unlockChannel(heap, channel);
    else abandonTransaction(heap);
    throw error;
  }
  unlockChannel(heap, channel);
  return decided;
}

function send(heap: Heap, channel: number, node: number, park: boolean): boolean {
  const { words } = heap;
  if (words[channel + Chan.CLOSED] !== 0) return finishOwn(heap, node, Outcome.CLOSED);

  for (let peer = findPeer(heap, channel + Chan.RECEIVERS, node); peer !== 0; ) {
    if (peer < 0) return false;
    const finished = handOver(heap, node, peer + Node.CELL);
    decidePeer(heap, peer, Outcome.DONE);
    if (finished) decideOwn(heap, node, Outcome.DONE);
    conclude(heap);
    if (finished) return true;
    peer = findPeer(heap, channel + Chan.RECEIVERS, node);
  }

  if (words[channel + Chan.CAPACITY] !== 0) {
    words[channel + Chan.TAIL + End.USER] = heap.thread;
    admitSenders(heap, channel);
    const count = Math.min(valuesIn(heap, node), words[channel + Chan.CAPACITY] - lengthOf(words, channel));
    if (count > 0) {
      makeRoom(heap, channel, count);
      if (claim(heap, node, 0) !== Claim.WON) return false;
      const finished = buffer(heap, channel, node, count);
      if (finished) decideOwn(heap, node, Outcome.DONE);
      conclude(heap);
      if (finished) return true;
    }
  }

  if (park) enqueue(heap, channel, channel + Chan.SENDERS, node);
  return false;
}

/** Receives into the node's cell. If it cannot, and `park` is set, queues the node. */
export function offerReceive(heap: Heap, channel: number, node: number, park: boolean): boolean {
  lockChannel(heap, channel);
  const decided = receive(heap, channel, node, park);
  if (heap.words[channel + Chan.CAPACITY] === 0) unlockChannel(heap, channel);
  else refillAndUnlock(heap, channel);
  return decided;
}

function receive(heap: Heap, channel: number, node: number, park: boolean): boolean {
  const { words } = heap;
  if (lengthOf(words, channel) > 0) {
    if (claim(heap, node, 0) !== Claim.WON) return false;
    removeFirst(heap, channel, node + Node.CELL);
  } else {
    if (words[channel + Chan.CLOSED] !== 0) return finishOwn(heap, node, Outcome.CLOSED);
    const peer = findPeer(heap, channel + Chan.SENDERS, node);
    if (peer === 0 && park) enqueue(heap, channel, channel + Chan.RECEIVERS, node);
    if (peer <= 0) return false;
    if (handOver(heap, peer, node + Node.CELL)) decidePeer(heap, peer, Outcome.DONE);
  }
  decideOwn(heap, node, Outcome.DONE);
  conclude(heap);
  return true;
}

/** Fills an empty batch with up to `most` values from the buffer. */
export function receiveBatch(heap: Heap, channel: number, batch: number, most: number): void {
  lockChannel(heap, channel);
  const count = Math.min(most, lengthOf(heap.words, channel));
  removeCells(heap, channel, batchCell(batch, 0), count);
  heap.write(batch + Batch.END, count);
  heap.commit();
  refillAndUnlock(heap, channel);
}

function refillAndUnlock(heap: Heap, channel: number): void {
  heap.words[channel + Chan.HEAD + End.USER] = heap.thread;
  try {
    if (heap.words[channel + Chan.CLOSED] === 0) admitSenders(heap, channel);
    if (heap.words[channel + Chan.SENDERS] === 0) trimRing(heap, channel);
  } catch (error) {
    // We gave up on a dead worker's lock, and let go of ours. The receive stands, and its burial does the rest.
    if (error instanceof WorkerDiedError) return;
    throw error;
  }
  unlockChannel(heap, channel);
}

/** `false` if it was closed already. */
export function closeChannel(heap: Heap, channel: number): boolean {
  lockChannel(heap, channel);
  const open = heap.words[channel + Chan.CLOSED] === 0;
  Atomics.store(heap.words, channel + Chan.CLOSED, 1);
  wakeEveryone(heap, channel);
  unlockChannel(heap, channel);
  return open;
}

function wakeEveryone(heap: Heap, channel: number): void {
  wakeAll(heap, channel + Chan.RECEIVERS, Outcome.CLOSED);
  wakeAll(heap, channel + Chan.SENDERS, Outcome.CLOSED);
}

/** Claims the oldest waiter in a queue that is not our own. Returns its node, 0 if none, or -1 if ours is decided. */
function findPeer(heap: Heap, queue: number, own: number): number {
  const { words } = heap;
  for (let peer = words[queue], next = 0; peer !== 0; peer = next) {
    next = following(heap, queue, peer);
    if (words[peer + Node.WAITER] === words[own + Node.WAITER]) continue;
    const claimed = claim(heap, own, peer);
    if (claimed !== Claim.PEER_DECIDED) return claimed === Claim.WON ? peer : -1;
  }
  return 0;
}

/** Moves parked senders' values into whatever room there is, oldest first. */
function admitSenders(heap: Heap, channel: number): void {
  const { words } = heap;
  for (let peer = words[channel + Chan.SENDERS]; peer !== 0; peer = words[channel + Chan.SENDERS]) {
    // A sender parks only on a full buffer, so the ring is as large as the capacity.
    const room = words[channel + Chan.ROOM] - lengthOf(words, channel);
    if (room === 0) return;
    if (claim(heap, 0, peer) !== Claim.WON) continue;
    if (buffer(heap, channel, peer, Math.min(room, valuesIn(heap, peer)))) decidePeer(heap, peer, Outcome.DONE);
    conclude(heap);
  }
}

// A sender's node holds one value, or a batch that is used up bit by bit and keeps its place in the queue.

function valueCell({ words }: Heap, node: number): number {
  const shared = words[node + Node.CELL + Cell.TAG] === Immediate.AS_FIRST_CASE;
  return (shared ? nodeOf(words[node + Node.WAITER], 0) : node) + Node.CELL;
}

function batchOf(heap: Heap, node: number): number {
  const tag = heap.words[node + Node.CELL + Cell.TAG];
  return tag > 0 && heap.kindOf(tag) === Kind.BATCH ? tag : 0;
}

function valuesIn(heap: Heap, node: number): number {
  const batch = batchOf(heap, node);
  return batch === 0 ? 1 : heap.words[batch + Batch.END] - heap.words[batch + Batch.NEXT];
}

/** True if the sender has nothing left. */
function useUp(heap: Heap, batch: number, count: number): boolean {
  heap.write(batch + Batch.NEXT, heap.words[batch + Batch.NEXT] + count);
  return heap.words[batch + Batch.NEXT] === heap.words[batch + Batch.END];
}

/** Moves a sender's next value into a cell. True if it has nothing left. */
function handOver(heap: Heap, sender: number, cell: number): boolean {
  const batch = batchOf(heap, sender);
  moveCell(heap, batch === 0 ? valueCell(heap, sender) : batchCell(batch, heap.words[batch + Batch.NEXT]), cell);
  return batch === 0 || useUp(heap, batch, 1);
}

/** Moves a sender's next values into the buffer. True if it has nothing left. */
function buffer(heap: Heap, channel: number, sender: number, count: number): boolean {
  const batch = batchOf(heap, sender);
  appendCells(
    heap,
    channel,
    batch === 0 ? valueCell(heap, sender) : batchCell(batch, heap.words[batch + Batch.NEXT]),
    count,
  );
  if (batch !== 0) return useUp(heap, batch, count);
  heap.write(valueCell(heap, sender) + Cell.TAG, Immediate.NUMBER);
  return true;
}
