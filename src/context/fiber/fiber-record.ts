// A fiber, as all threads see it. The record goes round: spawner, run queue, runner, the spawner's inbox. It has one
// owner at a time, and STATE tells whoever cleans up after a dead owner where to carry on.

import { quote } from "../../shared/base/errors.js";
import { peek } from "../../shared/codec/decode.js";
import { encodeError } from "../../shared/codec/encode.js";
import type { Heap } from "../../shared/memory/heap.js";
import { Block, Kind, Limit, Seat, seatOf } from "../../shared/memory/layout.js";
import { destroy, discard, kinds } from "../../shared/memory/objects.js";
import { conclude, lockDesk, post, resume, ringPending } from "../../shared/memory/waiter-record.js";
import { createNotice, raiseCellOnRoot } from "../../shared/runtime/notice.js";
import { pushFiber, summon } from "../pool/pool-record.js";
import { addError, cancelScope, leave, nurseryOf, Policy, Scope } from "./scope-record.js";

/** Starts like any `Mail`. */
export const enum Record {
  STATE = 2,
  /** The spawner's thread, and above it the generation of its seat. */
  SPAWNER = 5,
  /** The interned code, or 0 if it is among the details. */
  CODE = 6,
  ID = 7,
  /** The arguments, and later the result. */
  CELL = 8,
  /** In the cell's spare word. */
  FLAGS = 9,
  POOL = 12,
  SCOPE = 13,
  /** The first word of a cell: a message with the `Details`, or none. */
  DETAILS = 14,
  SIZE = 16,
  /** In the scope's FIBERS. */
  LINK = SIZE,
  SCOPED_SIZE = 18,
}

export const enum FiberState {
  BUILDING,
  QUEUED,
  RUNNING,
  DONE,
  FAILED,
  CANCELED,
  /** Its thread ended under it, or its context was closed by force. */
  DIED,
}

export const enum Flag {
  /** The cell holds the only argument. */
  ONE_ARGUMENT = 1,
  /** The cell holds a list of them. */
  ARGUMENT_LIST = 2,
  /** What the cell holds has attachments, which wait at the supervisor under the fiber's id. */
  ATTACHMENTS = 4,
  /** A nursery answers for its error. */
  OWNED = 8,
  /** The nursery has been told of that error. */
  REPORTED = 16,
  /** The arguments are a chunk of items and its offset, and the code is to be called for each. */
  EACH = 32,
  /** Its death is in the statistics. */
  COUNTED = 64,
}

export interface Details {
  name?: string;
  code?: string;
}

/** Deaths that some fiber's awaiter or nursery has been told of. */
export const heardDeaths = new WeakSet<Error>();

kinds[Kind.FIBER] = {
  empty(heap, record) {
    discard(heap, record + Record.CELL);
    discard(heap, record + Record.DETAILS);
  },
  inherit(heap, record, death) {
    const { words } = heap;
    const state: FiberState = words[record + Record.STATE];
    const pool = words[record + Record.POOL];
    if (state === FiberState.BUILDING) abandonRecord(heap, record);
    else if (state === FiberState.QUEUED && requeue(heap, pool, record)) summon(heap, pool);
    else if (state === FiberState.DIED) announceDeath(heap, record, death);
    else if (state > FiberState.RUNNING) sendHome(heap, record);
    else {
      countDeath(heap, record, heap.seat + Seat.FAILED);
      killRecord(heap, record, death);
    }
  },
};

function requeue(heap: Heap, pool: number, record: number): boolean {
  try {
    return pushFiber(heap, pool, record);
  } catch (error) {
    if ((error as Error).name === "LimitError") return false;
    throw error;
  }
}

export function spawnerStamp({ words }: Heap, thread: number): number {
  return thread | ((words[seatOf(thread) + Seat.GENERATION] & 0xfffff) << Block.KIND_SHIFT);
}

export function detailsOf(heap: Heap, record: number): Details | undefined {
  return heap.words[record + Record.DETAILS] === 0 ? undefined : (peek(heap, record + Record.DETAILS) as Details);
}

export function fiberLabel(id: number, name: string | undefined): string {
  return name === undefined ? `fiber #${id}` : `fiber ${quote(name)} (#${id})`;
}

export function labelOf(heap: Heap, record: number): string {
  return fiberLabel(heap.words[record + Record.ID], detailsOf(heap, record)?.name);
}

/** For a fiber that was never queued. */
export function abandonRecord(heap: Heap, record: number): void {
  leave(heap, Scope.FIBERS, record + Record.LINK, record + Record.SCOPE);
  destroy(heap, record);
}

/** Tells the fiber's nursery of its error, if that wants to know. Returns the notice, or 0. */
export function reportToNursery(heap: Heap, record: number, error: unknown): number {
  const { words } = heap;
  const flags = record + Record.FLAGS;
  const nursery = nurseryOf(heap, words[record + Record.SCOPE]);
  if (nursery === 0 || words[nursery + Scope.POLICY] === Policy.IGNORE) return 0;
  const notice = words[flags] & Flag.REPORTED ? 0 : createNotice(heap, error);
  // Note the error first, so that it comes before any that the cancellation causes.
  if (notice !== 0) addError(heap, nursery, notice, () => heap.write(flags, words[flags] | Flag.REPORTED));
  if (words[nursery + Scope.POLICY] === Policy.CANCEL) cancelScope(heap, nursery);
  return notice;
}

/** Adds one to the float at `total`; once, though a burial may start over. */
export function countDeath({ words, floats }: Heap, record: number, total: number): void {
  if ((words[record + Record.FLAGS] & Flag.COUNTED) === 0) floats[total >> 1]++;
  words[record + Record.FLAGS] |= Flag.COUNTED;
}

/** Ends a fiber that this thread owns, and that will never run, or run on. */
export function killRecord(heap: Heap, record: number, death: Error): void {
  const error = Object.create(Object.getPrototypeOf(death), Object.getOwnPropertyDescriptors(death));
  const stack = `${death.name}: ${death.message}\n    in ${labelOf(heap, record)}`;
  Object.defineProperty(error, "stack", { value: stack });
  reportToNursery(heap, record, error);
  discard(heap, record + Record.CELL);
  heap.words[record + Record.FLAGS] &= ~Flag.ATTACHMENTS;
  encodeError(heap, record + Record.CELL, error);
  heap.words[record + Record.STATE] = FiberState.DIED;
  announceDeath(heap, record, death);
}

function announceDeath(heap: Heap, record: number, death: Error): void {
  const owned = (heap.words[record + Record.FLAGS] & Flag.OWNED) !== 0;
  if (sendHome(heap, record) || owned) heardDeaths.add(death);
}

/** Takes an ended fiber out of its scope, and gives it to its spawner. False if that thread is gone. */
export function sendHome(heap: Heap, record: number): boolean {
  const { words } = heap;
  leave(heap, Scope.FIBERS, record + Record.LINK, record + Record.SCOPE);
  const stamp = words[record + Record.SPAWNER];
  const spawner = stamp & Limit.THREADS;
  if (spawner === heap.thread && stamp === spawnerStamp(heap, spawner)) {
    resume(heap, record);
    return true;
  }
  lockDesk(heap, spawner);
  const present = stamp === spawnerStamp(heap, spawner);
  if (present) {
    heap.setOwner(record, spawner);
    post(heap, spawner, record);
  }
  conclude(heap);
  ringPending(heap);
  if (present) return true;
  if (words[record + Record.STATE] === FiberState.FAILED && (words[record + Record.FLAGS] & Flag.OWNED) === 0) {
    raiseCellOnRoot(heap, record + Record.CELL, () => heap.write(record + Record.STATE, FiberState.DONE));
  }
  destroy(heap, record);
  return false;
}
