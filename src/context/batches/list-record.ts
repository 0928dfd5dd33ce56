// This is a list as all threads see it: the chain of its batches, and the words by which its caller and its fibers wake
// each other. Only the caller adds and removes batches.
//
// These invariants hold under the list's lock.
//   1. The chain is in the order of the items, and holds a reference to each batch.
//   2. FRESH is the oldest batch that no fiber has been given, and no later one has been given either.
//   3. No batch before OPEN has an item that nobody has claimed.

import { discard, moveCell } from "../../shared/memory/cell.js";
import type { Heap } from "../../shared/memory/heap.js";
import { Kind } from "../../shared/memory/kind.js";
import { append, firstLink, nextLink, remove } from "../../shared/memory/list.js";
import {
  createObject,
  lockObject,
  release,
  retain,
  unlockObject,
  writeFirstReference,
} from "../../shared/memory/objects.js";
import { Outcome, wakeAll } from "../../shared/memory/waiter-record.js";
import type { Condition } from "../../shared/runtime/condition.js";
import { batchNumberOf, batchOfLink, firstIndexOf, hasFreeItem, itemCountOf, linkOfBatch } from "./batch-record.js";

const enum ListField {
  CHAIN = 6,
  OPEN,
  FRESH,
  /** This many fibers have been launched, and have not come for a batch. After a failure it may be too low. */
  COMING,
  /** These bits of `News` have been raised since the caller last looked, and it wants to be woken for those. */
  NEWS,
  WANTED,
  /** The caller waits in this queue for news, and the fibers in that for a further turn. */
  CALLER,
  FIBERS,
  /** This counts the times that the caller has added a batch, collected results or ended the list. */
  TURNS,
  /** This is 1 once no batch will be added. */
  ENDED,
  /** This many large results are being copied into the heap. It needs no lock, and after a failure it may be too low. */
  STORING,
  /** No item begins from this index on. The caller writes it, and it is read without the lock. */
  GATE = 18, // a float
  /** Results of this many `HELD_UNIT`s have been stored since the caller last collected. It needs no lock. */
  HELD = 20,
  /** This one-word cell holds what a thread needs only once, if there is any such thing. */
  SETUP,
  /** A `reduce` keeps the merged parts of the fibers that have ended in this cell, whose spare word says if it has any. */
  PART,
  HAS_PART,
  SIZE = 26,
}

export const enum News {
  /** An item has ended, or one with a time-out has begun. */
  ITEM = 1,
  /** An item has failed, a fiber has left a batch or waits for room, or no fiber is coming for the items that are left. */
  URGENT = 2,
}

const HELD_UNIT = 64;

export const LIST_HAS_NEWS: Condition = {
  verb: "the items",
  queue: ListField.CALLER,
  holds: ({ words }, list) => (words[list + ListField.NEWS] & words[list + ListField.WANTED]) !== 0,
};

/** Returns the condition that the caller has done something since `turnsOf` gave `turns`. */
export function turnAfter(turns: number): Condition {
  return { verb: "the caller", queue: ListField.FIBERS, holds: (heap, list) => turnsOf(heap, list) !== turns };
}

export function createList(heap: Heap): number {
  const list = createObject(heap, ListField.SIZE, Kind.LIST);
  heap.words[list + ListField.WANTED] = News.URGENT;
  setGate(heap, list, Number.POSITIVE_INFINITY);
  return list;
}

export function emptyList(heap: Heap, list: number): void {
  removeBatches(heap, list);
  discard(heap, list + ListField.SETUP);
  discard(heap, list + ListField.PART);
}

export function listSetupCellOf(list: number): number {
  return list + ListField.SETUP;
}

export function gateOf(heap: Heap, list: number): number {
  return heap.floats[(list + ListField.GATE) >> 1];
}

export function setGate(heap: Heap, list: number, index: number): void {
  heap.floats[(list + ListField.GATE) >> 1] = index;
}

export function turnsOf(heap: Heap, list: number): number {
  return Atomics.load(heap.words, list + ListField.TURNS);
}

export function hasListEnded(heap: Heap, list: number): boolean {
  return heap.words[list + ListField.ENDED] === 1;
}

/** Finishes the caller's transaction, wakes the fibers that wait for it, and unlocks. */
function endTurn(heap: Heap, list: number): void {
  heap.publish(list + ListField.TURNS, heap.words[list + ListField.TURNS] + 1);
  heap.commit();
  wakeAll(heap, list + ListField.FIBERS, Outcome.DONE);
  unlockObject(heap, list);
}

/** Gives the list a batch that this thread owns. */
export function addBatch(heap: Heap, list: number, batch: number): void {
  lockObject(heap, list);
  append(heap, list + ListField.CHAIN, linkOfBatch(batch));
  writeFirstReference(heap, batch);
  if (heap.words[list + ListField.OPEN] === 0) heap.write(list + ListField.OPEN, batch);
  if (heap.words[list + ListField.FRESH] === 0) heap.write(list + ListField.FRESH, batch);
  endTurn(heap, list);
}

export function endList(heap: Heap, list: number): void {
  lockObject(heap, list);
  heap.write(list + ListField.ENDED, 1);
  endTurn(heap, list);
}

/** Moves OPEN or FRESH on to the next batch, as part of a transaction. */
function writeNext(heap: Heap, list: number, field: ListField): void {
  const link = linkOfBatch(heap.words[list + field]);
  heap.write(list + field, batchOfLink(nextLink(heap, list + ListField.CHAIN, link)));
}

export function removeBatch(heap: Heap, list: number, batch: number): void {
  lockObject(heap, list);
  if (heap.words[list + ListField.OPEN] === batch) writeNext(heap, list, ListField.OPEN);
  if (heap.words[list + ListField.FRESH] === batch) writeNext(heap, list, ListField.FRESH);
  remove(heap, list + ListField.CHAIN, linkOfBatch(batch));
  unlockObject(heap, list);
  release(heap, batch);
}

export function removeBatches(heap: Heap, list: number): void {
  const chain = list + ListField.CHAIN;
  while (firstLink(heap, chain) !== 0) removeBatch(heap, list, batchOfLink(firstLink(heap, chain)));
}

/** Returns the oldest batch that has an item which may begin, or 0. The caller holds the lock. */
function oldestOpen(heap: Heap, list: number): number {
  for (let batch = heap.words[list + ListField.OPEN]; batch !== 0; batch = heap.words[list + ListField.OPEN]) {
    if (hasFreeItem(heap, batch, Number.POSITIVE_INFINITY))
      return hasFreeItem(heap, batch, gateOf(heap, list)) ? batch : 0;
    writeNext(heap, list, ListField.OPEN);
    heap.commit();
  }
  return 0;
}

/**
 * Returns a batch to take items from, which the caller must release, or 0. It prefers one that nobody has been given. If
 * a fiber that has just `come` is the last, and there is more than one item to take, the caller must send for another.
 */
export function takeBatch(heap: Heap, list: number, come: boolean): number {
  const { words } = heap;
  lockObject(heap, list);
  const open = oldestOpen(heap, list);
  const fresh = words[list + ListField.FRESH];
  const batch = fresh !== 0 && firstIndexOf(heap, fresh) < gateOf(heap, list) ? fresh : open;
  if (batch !== 0 && batch === fresh) writeNext(heap, list, ListField.FRESH);
  if (come && words[list + ListField.COMING] > 0)
    heap.write(list + ListField.COMING, words[list + ListField.COMING] - 1);
  heap.commit();
  if (batch !== 0) {
    const more = batch !== open || words[list + ListField.FRESH] !== 0 || itemCountOf(heap, batch) > 1;
    if (come && more && words[list + ListField.COMING] === 0) raiseLocked(heap, list, News.URGENT);
    retain(heap, batch);
  }
  unlockObject(heap, list);
  return batch;
}

export function comingTo(heap: Heap, list: number): number {
  return heap.words[list + ListField.COMING];
}

export function countComing(heap: Heap, list: number, change: number): void {
  lockObject(heap, list);
  heap.write(list + ListField.COMING, Math.max(0, comingTo(heap, list) + change));
  unlockObject(heap, list);
}

/** Follows the failure of a fiber, which may or may not have been counted as coming, or as storing a result. */
export function forgetFiber(heap: Heap, list: number): void {
  countComing(heap, list, -1);
  Atomics.store(heap.words, list + ListField.STORING, 0);
}

/** Changes the count of the large results that are being stored, and returns what it was. */
export function countStoring(heap: Heap, list: number, change: number): number {
  return Atomics.add(heap.words, list + ListField.STORING, change);
}

/** Returns the index of the first item that no fiber has been given, or `Infinity`. Only the caller may ask. */
export function firstFreshIndex(heap: Heap, list: number): number {
  lockObject(heap, list);
  const fresh = heap.words[list + ListField.FRESH];
  unlockObject(heap, list);
  return fresh === 0 ? Number.POSITIVE_INFINITY : firstIndexOf(heap, fresh);
}

/**
 * Returns how many more fibers the list should have on their way: one for each batch that has none, and `helpers` for
 * the threads that may come free before all the items have begun. It has had `batches` so far, with `items` in all.
 */
export function fibersMissing(heap: Heap, list: number, batches: number, items: number, helpers: number): number {
  lockObject(heap, list);
  const open = oldestOpen(heap, list);
  const fresh = heap.words[list + ListField.FRESH];
  const freshItems = fresh && Math.max(0, Math.min(items, gateOf(heap, list)) - firstIndexOf(heap, fresh));
  const wanted = Math.min(fresh && (batches - batchNumberOf(heap, fresh)) | 0, freshItems) + helpers;
  const missing = open === 0 ? 0 : open === fresh ? Math.min(wanted, freshItems) : Math.max(wanted, 1);
  const coming = comingTo(heap, list);
  unlockObject(heap, list);
  return missing - coming;
}

function raiseLocked(heap: Heap, list: number, news: number): void {
  heap.words[list + ListField.NEWS] |= news;
  if (LIST_HAS_NEWS.holds(heap, list)) wakeAll(heap, list + ListField.CALLER, Outcome.DONE);
}

export function raiseNews(heap: Heap, list: number, news: News): void {
  lockObject(heap, list);
  raiseLocked(heap, list, news);
  unlockObject(heap, list);
}

/** Has the caller woken for an item's news too, until its next look. */
export function wantItemNews(heap: Heap, list: number): void {
  lockObject(heap, list);
  heap.words[list + ListField.WANTED] |= News.ITEM;
  raiseLocked(heap, list, 0);
  unlockObject(heap, list);
}

/** Begins a look of the caller's. Returns what `endLook` needs. */
export function beginLook(heap: Heap, list: number): number {
  lockObject(heap, list);
  heap.words[list + ListField.NEWS] = 0;
  heap.words[list + ListField.WANTED] = News.URGENT;
  unlockObject(heap, list);
  return Atomics.load(heap.words, list + ListField.HELD);
}

/** Tells the fibers that the results which were there at the start of the look have left the heap. */
export function endLook(heap: Heap, list: number, held: number): void {
  Atomics.sub(heap.words, list + ListField.HELD, held);
  lockObject(heap, list);
  endTurn(heap, list);
}

/** Counts results that have been published. */
export function holdBytes(heap: Heap, list: number, bytes: number): void {
  Atomics.add(heap.words, list + ListField.HELD, Math.ceil(bytes / HELD_UNIT));
}

/** Returns about how many bytes of results wait for the caller. */
export function heldBytesOf(heap: Heap, list: number): number {
  return Atomics.load(heap.words, list + ListField.HELD) * HELD_UNIT;
}

/**
 * Moves the list's part into an empty cell, or with `give` the cell's value into the list. Returns false in place of
 * that if the list has no part to take, or has one already.
 */
export function movePart(heap: Heap, list: number, cell: number, give: boolean): boolean {
  lockObject(heap, list);
  const moves = heap.words[list + ListField.HAS_PART] !== Number(give);
  if (moves) {
    if (give) moveCell(heap, cell, list + ListField.PART);
    else moveCell(heap, list + ListField.PART, cell);
    heap.write(list + ListField.HAS_PART, Number(give));
  }
  unlockObject(heap, list);
  return moves;
}

/** Returns the cell of the list's part, or 0 if it has none. The caller may read it once all the fibers have ended. */
export function partCellOf(heap: Heap, list: number): number {
  return heap.words[list + ListField.HAS_PART] && list + ListField.PART;
}
