// Many values for one synchronisation. They pass through a batch block, so that copying them in and out of
// JavaScript happens under no lock.

import { show } from "../../shared/base/errors.js";
import { decode } from "../../shared/codec/decode.js";
import { encode } from "../../shared/codec/encode.js";
import { allocate, free } from "../../shared/memory/allocator.js";
import type { Heap } from "../../shared/memory/heap.js";
import { Block, Cell, Immediate, Kind } from "../../shared/memory/layout.js";
import { Batch, batchCell, destroy, putBlock } from "../../shared/memory/objects.js";
import { Outcome } from "../../shared/memory/waiter-record.js";
import type { WaitOptions } from "../../shared/runtime/waiting-call.js";
import { Attempt, Chan, hasBacklog, lengthOf, popBatch, pushBatch } from "../core/fast-path.js";
import { popNumbers, pushNumbers, putNumber } from "../core/numbers.js";
import { receiveBatch } from "../core/slow-path.js";
import {
  attemptReceive,
  closedError,
  Effort,
  farEndIsBusy,
  type Port,
  pauseAt,
  spinOn,
  takeReceived,
} from "./attempt.js";
import { SendWait } from "./send.js";

const LARGEST_RUN = 512;

const counted = new WeakSet<object>();

/** Notes on an error how many values went before it. A signal's reason may not take the note, or have another call's. */
function withSent(error: unknown, sent: number): unknown {
  if (Object(error) === error && !counted.has(error as object) && Reflect.set(error as object, "sent", sent)) {
    counted.add(error as object);
    return error;
  }
  if (((error as { sent?: number } | undefined)?.sent ?? 0) === sent) return error;
  const name = error instanceof Error ? error.name : "AbortError";
  return Object.assign(new Error(`sendMany was aborted after ${sent} values`, { cause: error }), { name, sent });
}

/** Copies all of `values` now, or none, and sends what it can. Returns the wait for the rest, if any are left. */
export function startSendMany(
  port: Port,
  values: ArrayLike<unknown>,
  options: WaitOptions | undefined,
  admit: (options: WaitOptions | undefined) => void,
): SendWait | undefined {
  const { heap, address } = port;
  let sent = 0;
  try {
    admit(options);
    if (Atomics.load(heap.words, address + Chan.CLOSED) !== 0) throw closedError(port, true);
    if (sendNumbers(port, values)) return undefined;
    const batch = fillBatch(heap, values);
    if (heap.words[batch + Batch.END] === 0 || sendBatch(port, batch)) {
      returnBatch(heap, batch);
      return undefined;
    }
    sent = heap.words[batch + Batch.NEXT];
    putBlock(heap, heap.hand, batch);
    return new SendManyWait(port, batch);
  } catch (error) {
    throw withSent(error, sent);
  }
}

/** Repeats a push for a while if the buffer is full and its receiver busy. True once it is done. */
function keepPushing(port: Port, push: () => Attempt): boolean {
  const { heap, address, runtime } = port;
  const attempt = push();
  if (attempt !== Attempt.BLOCKED || !farEndIsBusy(heap, address + Chan.HEAD)) return attempt === Attempt.DONE;
  return spinOn(runtime, pauseAt(port, address + Chan.TAIL) >> 2, port, push) === Attempt.DONE;
}

function sendBatch(port: Port, batch: number): boolean {
  return port.capacity > 0 && keepPushing(port, () => pushBatch(port.heap, port.address, batch));
}

/** For a typed array that the buffer has room for, or soon will. False if it has sent nothing. */
function sendNumbers(port: Port, values: ArrayLike<unknown>): boolean {
  if (!ArrayBuffer.isView(values) || typeof values[0] !== "number") return false;
  const count = values.length;
  const small = count <= Math.min(port.capacity / 2, LARGEST_RUN);
  return small && keepPushing(port, () => pushNumbers(port.heap, port.address, values as ArrayLike<number>, count));
}

function fillBatch(heap: Heap, values: ArrayLike<unknown>): number {
  if (!Array.isArray(values) && !(ArrayBuffer.isView(values) && "length" in values)) {
    throw new TypeError(`sendMany() takes an array or a typed array, but got ${show(values)}`);
  }
  const { words, floats } = heap;
  const { length } = values;
  // No heap has room for more, and the size must stay a 32-bit number for the allocator to say so.
  const batch = borrowBatch(heap, Math.min(length, 2 ** 27));
  try {
    for (let index = 0, cell = batchCell(batch, 0); index < length; index++, cell += Cell.SIZE) {
      const value = values[index];
      words[cell + Cell.TAG] = Immediate.NUMBER;
      if (typeof value === "number") floats[(cell + Cell.NUMBER) >> 1] = value;
      else {
        words[batch + Batch.END] = index + 1;
        encode(heap, cell, value, { root: `values[${index}]` });
      }
    }
  } catch (error) {
    destroy(heap, batch);
    throw error;
  }
  words[batch + Batch.END] = length;
  return batch;
}

class SendManyWait extends SendWait {
  private readonly batch: number;

  constructor(port: Port, batch: number) {
    super(port);
    this.batch = batch;
  }

  protected override failure(error: unknown): unknown {
    return withSent(error, this.heap.words[this.batch + Batch.NEXT]);
  }
}

/** `first`, and after it the values that are ready, up to `most` in all. */
export function gather(port: Port, first: unknown, most: number): unknown[] {
  const { heap, address } = port;
  const { words } = heap;
  // A sender that keeps up must not keep us here for ever: take what was there, and what parked senders add to it.
  const plenty = port.capacity > 0 && hasBacklog(words, address, most - 1);
  let wanted = plenty ? most - 1 : Math.min(most - 1, lengthOf(words, address));
  const values = new Array(1 + Math.min(wanted, LARGEST_RUN));
  let length = 1;
  if (typeof first === "number") putNumber(values, 0, first);
  else values[0] = first;
  while (wanted > 0) {
    const parked = length + wanted < most && words[address + Chan.SENDERS] !== 0;
    const run = Math.min(wanted, LARGEST_RUN);
    const count =
      (typeof first === "number" && popNumbers(heap, address, values, length, run)) ||
      takeRun(port, values, length, run);
    if (count === 0) break;
    length += count;
    wanted = parked ? Math.min(most - length, lengthOf(words, address)) : wanted - count;
  }
  while (length < most && words[address + Chan.SENDERS] !== 0 && takeOne(port, values, length)) length++;
  if (values.length > length) values.length = length;
  return values;
}

function takeOne(port: Port, values: unknown[], at: number): boolean {
  const taken = attemptReceive(port, Effort.EXACT) === Outcome.DONE;
  if (taken) values[at] = takeReceived(port);
  return taken;
}

function takeRun(port: Port, values: unknown[], at: number, most: number): number {
  const { heap, address } = port;
  const { words, floats } = heap;
  let batch: number;
  try {
    batch = borrowBatch(heap, most);
  } catch {
    // The heap is full, and receiving is the way out of that.
    return Number(takeOne(port, values, at));
  }
  const detour = popBatch(heap, address, batch, most) === Attempt.DETOUR;
  if (detour) receiveBatch(heap, address, batch, most);
  const count = words[batch + Batch.END];
  for (let index = 0, cell = batchCell(batch, 0); index < count; index++, cell += Cell.SIZE) {
    if (words[cell + Cell.TAG] === Immediate.NUMBER) putNumber(values, at + index, floats[(cell + Cell.NUMBER) >> 1]);
    else values[at + index] = decode(heap, cell);
  }
  returnBatch(heap, batch);
  if (detour) port.runtime.flush();
  return count;
}

/** A batch of a few hundred cells is too large for the thread's caches, so each thread keeps its last one. */
function borrowBatch(heap: Heap, cells: number): number {
  const size = Batch.CELLS + cells * Cell.SIZE;
  const spare = heap.spareBatch;
  if (spare === 0 || heap.words[spare + Block.SIZE] < size) return allocate(heap, size, Kind.BATCH);
  heap.spareBatch = 0;
  return spare;
}

/** Its values have all been taken. */
function returnBatch(heap: Heap, batch: number): void {
  const { words } = heap;
  words[batch + Batch.END] = 0;
  words[batch + Batch.NEXT] = 0;
  if (words[batch + Block.SIZE] > 2 * LARGEST_RUN * Cell.SIZE) free(heap, batch);
  else {
    if (heap.spareBatch !== 0) free(heap, heap.spareBatch);
    heap.spareBatch = batch;
  }
}
