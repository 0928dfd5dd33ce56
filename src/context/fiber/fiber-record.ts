// This is a fiber as all threads see it. The record goes round: from the spawner to the run queue, to the thread that
// runs it, and back to the spawner's mailbox. It has one owner at a time, so its fields need no lock, and its state
// tells the reaper where to carry on.

import { quote } from "../../shared/base/text.js";
import { type CodecContext, dataOnly } from "../../shared/codec/context.js";
import { type DecodeOptions, decode, peek } from "../../shared/codec/decode.js";
import { encode } from "../../shared/codec/encode.js";
import { allocateCleared } from "../../shared/memory/allocator.js";
import { discard, holdsBlock } from "../../shared/memory/cell.js";
import type { Heap } from "../../shared/memory/heap.js";
import { intern, internedAt } from "../../shared/memory/intern.js";
import { Kind } from "../../shared/memory/kind.js";
import { ownStamp, setTicket, ticketOf } from "../../shared/memory/mailbox.js";
import { addFiberLink, isCanceling, removeFiberLink, replaceFiberLink } from "../scope/scope-record.js";

/** A record can be posted, and queued, so words 3, 4 and 15 belong to the mailbox and the run queue. */
const enum FiberField {
  STATE = 2,
  /** This is the stamp of the spawner's thread, or 0 if the fiber has no spawner any more. */
  SPAWNER = 5,
  /** This is the interned code, or 0 if the code is among the details. */
  CODE = 6,
  ID = 7,
  /** This cell holds the arguments, and later the result. */
  CELL = 8,
  /** The flags lie in the cell's spare word. */
  FLAGS = 9,
  /** Arguments that are a few numbers need no message. The first lies where the cell would have its number. */
  FIRST_NUMBER = 10,
  POOL = 12,
  /** This is the scope that the fiber is a member of, or 0. */
  SCOPE = 13,
  /** This one-word cell holds the `FiberDetails`, if there are any. */
  DETAILS = 14,
  /** A call is never queued, and keeps the id of its actor in this word. */
  ACTOR = 15,
  SIZE = 16,
  /** Only a fiber that will join a scope, or that is timed, has the fields from here on. */
  LINK = SIZE,
  /** The fiber was spawned at this time on the shared clock or, once it has started, started then. */
  SINCE = 18, // a float
  LONG_SIZE = 20,
  OTHER_NUMBERS = LONG_SIZE,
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

export const enum FiberFlag {
  /** The cell holds the only argument. */
  ONE_ARGUMENT = 1,
  /** The cell holds a list of the arguments. */
  ARGUMENT_LIST = 1 << 1,
  /** It is a call of an actor, and its code has the names of the class and the method after a dot. */
  CALL = 1 << 2,
  /** A nursery answers for its error, or the call that made the fiber does. */
  OWNED = 1 << 3,
  /** That nursery has been told of the error that ends it, or its spawner sees to that. */
  REPORTED = 1 << 4,
  /** Its death is in the statistics. */
  COUNTED = 1 << 5,
  /** It was cancelled while it was queued, and its cell holds no error. */
  UNSTARTED = 1 << 6,
  /** It has a place in a bounded queue. */
  ADMITTED = 1 << 7,
  /** Its wait will go into its pool's statistics when it starts. */
  WAIT_TIMED = 1 << 8,
  /** Its run will go there when it ends. */
  RUN_TIMED = 1 << 9,
  /** Its code and its attachments have been loaded. */
  LOADED = 1 << 10,
  /** Its function has returned a promise. */
  SUSPENDED = 1 << 11,
}

/** The count of the numbers in a record lies above its flags. This many fit in the allocator's second size. */
export const enum Numbers {
  SHIFT = 16,
  MOST = 7,
}

/** Most fibers have neither of these. */
export interface FiberDetails {
  name?: string;
  code?: string;
}

/**
 * Returns a record that this thread owns and is the spawner of, with `numbers` for its arguments if they are given. Only
 * a `long` one can be scoped or timed.
 */
export function createFiberRecord(heap: Heap, pool: number, flags: number, long: boolean, numbers?: number[]): number {
  const { words, floats } = heap;
  const id = heap.newId();
  const count = numbers === undefined ? 0 : numbers.length;
  const size = count > 1 ? FiberField.LONG_SIZE + 2 * (count - 1) : long ? FiberField.LONG_SIZE : FiberField.SIZE;
  const record = allocateCleared(heap, size, Kind.FIBER);
  words[record + FiberField.ID] = id;
  words[record + FiberField.SPAWNER] = ownStamp(heap);
  words[record + FiberField.POOL] = pool;
  words[record + FiberField.FLAGS] = flags | (count << Numbers.SHIFT);
  for (let index = 0; index < count; index++) {
    const field = index === 0 ? FiberField.FIRST_NUMBER : FiberField.OTHER_NUMBERS + 2 * (index - 1);
    floats[(record + field) >> 1] = (numbers as number[])[index];
  }
  return record;
}

/** Takes a fiber's arguments out of its record. */
export function takeArguments(context: CodecContext, record: number, options: DecodeOptions): unknown[] {
  const { words, floats } = context.heap;
  const flags = words[record + FiberField.FLAGS];
  if (flags & FiberFlag.ARGUMENT_LIST) return decode(context, record + FiberField.CELL, options) as unknown[];
  if (flags & FiberFlag.ONE_ARGUMENT) return [decode(context, record + FiberField.CELL, options)];
  const numbers: number[] = [];
  for (let index = 0; index < flags >> Numbers.SHIFT; index++) {
    const field = index === 0 ? FiberField.FIRST_NUMBER : FiberField.OTHER_NUMBERS + 2 * (index - 1);
    numbers.push(floats[(record + field) >> 1]);
  }
  return numbers;
}

export function emptyFiberRecord(heap: Heap, record: number): void {
  if (heap.words[record + FiberField.CELL] > 0) discard(heap, record + FiberField.CELL);
  if (heap.words[record + FiberField.DETAILS] > 0) discard(heap, record + FiberField.DETAILS);
}

export function fiberIdOf(heap: Heap, record: number): number {
  return heap.words[record + FiberField.ID];
}

export function poolOfFiber(heap: Heap, record: number): number {
  return heap.words[record + FiberField.POOL];
}

export function fiberStateOf(heap: Heap, record: number): FiberState {
  return heap.words[record + FiberField.STATE];
}

export function setFiberState(heap: Heap, record: number, state: FiberState): void {
  heap.words[record + FiberField.STATE] = state;
}

/** Changes the state as part of a transaction. */
export function writeFiberState(heap: Heap, record: number, state: FiberState): void {
  heap.write(record + FiberField.STATE, state);
}

/** Marks the fiber as running, and returns its flags. */
export function markRunning({ words }: Heap, record: number): number {
  words[record + FiberField.STATE] = FiberState.RUNNING;
  return words[record + FiberField.FLAGS];
}

/** Marks the fiber as LOADED, and returns its scope, or 0. */
export function markLoaded({ words }: Heap, record: number): number {
  words[record + FiberField.FLAGS] |= FiberFlag.LOADED;
  return words[record + FiberField.SCOPE];
}

export function hasFlag(heap: Heap, record: number, flag: FiberFlag): boolean {
  return (heap.words[record + FiberField.FLAGS] & flag) !== 0;
}

export function setFlag(heap: Heap, record: number, flag: FiberFlag): void {
  heap.words[record + FiberField.FLAGS] |= flag;
}

export function clearFlag(heap: Heap, record: number, flag: FiberFlag): void {
  heap.words[record + FiberField.FLAGS] &= ~flag;
}

/** Sets a flag as part of a transaction. */
export function writeFlag(heap: Heap, record: number, flag: FiberFlag): void {
  heap.write(record + FiberField.FLAGS, heap.words[record + FiberField.FLAGS] | flag);
}

/** Clears a flag as part of a transaction. */
export function writeFlagCleared(heap: Heap, record: number, flag: FiberFlag): void {
  heap.write(record + FiberField.FLAGS, heap.words[record + FiberField.FLAGS] & ~flag);
}

/** Returns how long a timed fiber has been queued or running at `now`, and starts to count anew. */
export function lapOf({ floats }: Heap, record: number, now: number): number {
  const since = floats[(record + FiberField.SINCE) >> 1];
  floats[(record + FiberField.SINCE) >> 1] = now;
  return now - since;
}

export function actorOfCall(heap: Heap, record: number): number {
  return heap.words[record + FiberField.ACTOR];
}

export function setActorOfCall(heap: Heap, record: number, actorId: number): void {
  heap.words[record + FiberField.ACTOR] = actorId;
}

/** Turns a call that has waited for this thread into a fiber that runs on it. */
export function beginCall(heap: Heap, record: number): void {
  setFiberState(heap, record, FiberState.RUNNING);
  heap.setTag(record, Kind.FIBER, heap.thread);
}

/** Returns the cell that holds the arguments, and later the result. */
export function valueCellOf(record: number): number {
  return record + FiberField.CELL;
}

/** Stores a fiber's name and its code. A fiber that runs on its spawner's own thread has no code in the heap. */
export function storeTask(heap: Heap, record: number, name: string | undefined, code: string | undefined): void {
  const interned = code === undefined ? 0 : intern(heap, code);
  heap.words[record + FiberField.CODE] = interned;
  let details: FiberDetails | undefined = name === undefined ? undefined : { name };
  if (code !== undefined && interned === 0) details = { ...details, code };
  if (details !== undefined) encode(dataOnly(heap), record + FiberField.DETAILS, details);
}

/** Returns the address of the fiber's interned code, which many fibers share, or 0 if it carries its own. */
export function internedCodeOf(heap: Heap, record: number): number {
  return heap.words[record + FiberField.CODE];
}

export function codeOf(heap: Heap, record: number): string {
  const interned = internedCodeOf(heap, record);
  return interned === 0 ? (detailsOf(heap, record)?.code as string) : internedAt(heap, interned);
}

/** Returns the name of a call, which its code has, so that it takes no room in each record. */
export function callNameIn(code: string): string {
  return code.slice(code.indexOf(".") + 1);
}

export function fiberNameOf(heap: Heap, record: number): string | undefined {
  return hasFlag(heap, record, FiberFlag.CALL) ? callNameIn(codeOf(heap, record)) : detailsOf(heap, record)?.name;
}

/** Returns the cell that holds the `FiberDetails`, if there are any. */
export function detailsCellOf(record: number): number {
  return record + FiberField.DETAILS;
}

function detailsOf(heap: Heap, record: number): FiberDetails | undefined {
  const cell = detailsCellOf(record);
  return holdsBlock(heap, cell) ? (peek(dataOnly(heap), cell) as FiberDetails) : undefined;
}

/** Returns what messages call a fiber. */
export function fiberLabel(id: number, name: string | undefined): string {
  return name === undefined ? `fiber #${id}` : `fiber ${quote(name)} (#${id})`;
}

export function labelOf(heap: Heap, record: number): string {
  return fiberLabel(fiberIdOf(heap, record), fiberNameOf(heap, record));
}

/** Returns the stamp of the spawner's thread. */
export function spawnerOf(heap: Heap, record: number): number {
  return heap.words[record + FiberField.SPAWNER];
}

/** Says whether a fiber that has ended must settle with its pool or its scope before it goes back to its spawner. */
export function hasDues({ words }: Heap, record: number): boolean {
  const accounted = words[record + FiberField.FLAGS] & (FiberFlag.ADMITTED | FiberFlag.RUN_TIMED);
  return (accounted | words[record + FiberField.SCOPE]) !== 0;
}

export function scopeOfFiber(heap: Heap, record: number): number {
  return heap.words[record + FiberField.SCOPE];
}

export function isCanceledFiber(heap: Heap, record: number): boolean {
  const scope = scopeOfFiber(heap, record);
  return scope !== 0 && isCanceling(heap, scope);
}

/** Makes the fiber a member of a scope. Returns the scope's refusal, or 0. */
export function joinScope(heap: Heap, record: number, scope: number): number {
  return addFiberLink(heap, scope, record + FiberField.LINK, record + FiberField.SCOPE);
}

/** Takes the fiber out of its scope, if it is in one. That may end the scope. */
export function leaveScope(heap: Heap, record: number): void {
  removeFiberLink(heap, record + FiberField.LINK, record + FiberField.SCOPE);
}

export function fiberOfLink(link: number): number {
  return link - FiberField.LINK;
}

/**
 * Makes a record, owned by this thread, that takes a running fiber's place with its spawner and in its scope. The
 * fiber's own record is left with neither, as if its spawner had died.
 */
export function substituteFiber(heap: Heap, record: number): void {
  const { words } = heap;
  const scope = scopeOfFiber(heap, record);
  const flags = words[record + FiberField.FLAGS] & (FiberFlag.OWNED | FiberFlag.REPORTED);
  const substitute = createFiberRecord(heap, poolOfFiber(heap, record), flags, scope !== 0);
  words[substitute + FiberField.ID] = fiberIdOf(heap, record);
  words[substitute + FiberField.SPAWNER] = words[record + FiberField.SPAWNER];
  setTicket(heap, substitute, ticketOf(heap, record));
  storeTask(heap, substitute, fiberNameOf(heap, record), undefined);
  const swap = (): void => {
    writeFiberState(heap, substitute, FiberState.RUNNING);
    heap.write(substitute + FiberField.SCOPE, scope);
    heap.write(record + FiberField.SCOPE, 0);
    heap.write(record + FiberField.SPAWNER, 0);
    heap.commit();
  };
  if (scope === 0) swap();
  else replaceFiberLink(heap, scope, record + FiberField.LINK, substitute + FiberField.LINK, swap);
}
