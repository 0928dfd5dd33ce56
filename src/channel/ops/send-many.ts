// `sendMany` copies all its values into a batch, and then moves them to the channel in runs, with one lock for each
// run.

import { show } from "../../shared/base/text.js";
import { encode } from "../../shared/codec/encode.js";
import { CellSize, Immediate, putBlock, setCellNumber, setCellTag } from "../../shared/memory/cell.js";
import { destroy } from "../../shared/memory/objects.js";
import type { Runtime } from "../../shared/runtime/runtime.js";
import { checkBlockingCall, checkCall, type WaitOptions } from "../../shared/runtime/wait-options.js";
import {
  batchCell,
  borrowBatch,
  LARGEST_RUN,
  leftInBatch,
  returnBatch,
  setBatchEnd,
  takenFromBatch,
} from "../core/batch.js";
import { headOf, isClosed, tailOf } from "../core/channel-record.js";
import { Attempt } from "../core/end.js";
import { pushBatch } from "../core/fast-path.js";
import { pushNumbers } from "../core/numbers.js";
import { farEndIsBusy, pauseAt, spinOn } from "./buffer-spin.js";
import { type ChannelCore, closedError } from "./channel-core.js";
import { SendCall } from "./send.js";

/** These errors have been given a `sent` by some call. */
const counted = new WeakSet<object>();

/**
 * Notes on an error how many values went before it. A signal's reason may refuse the note, or carry another call's, and
 * is then wrapped.
 */
export function withSent(error: unknown, sent: number): unknown {
  if (Object(error) === error && !counted.has(error as object) && Reflect.set(error as object, "sent", sent)) {
    counted.add(error as object);
    return error;
  }
  if (((error as { sent?: number } | undefined)?.sent ?? 0) === sent) return error;
  const name = error instanceof Error ? error.name : "AbortError";
  return Object.assign(new Error(`sendMany was aborted after ${sent} values`, { cause: error }), { name, sent });
}

export function sendMany(
  channel: ChannelCore,
  values: ArrayLike<unknown>,
  options: WaitOptions | undefined,
): Promise<void> {
  try {
    return startSending(channel, values, options, checkCall)?.promise(options) ?? channel.runtime.done();
  } catch (error) {
    return channel.runtime.settled(Promise.reject(error));
  }
}

export function sendManySync(channel: ChannelCore, values: ArrayLike<unknown>, options: WaitOptions | undefined): void {
  startSending(channel, values, options, checkBlockingCall)?.block(options);
}

/**
 * Copies all of `values` now, or none, and sends what it can. Returns the call that will send the rest, if any are
 * left.
 */
function startSending(
  channel: ChannelCore,
  values: ArrayLike<unknown>,
  options: WaitOptions | undefined,
  check: (options: WaitOptions | undefined) => void,
): SendCall | undefined {
  const { heap, address } = channel;
  let sent = 0;
  try {
    check(options);
    if (isClosed(heap, address)) throw closedError(channel, true);
    if (sendNumbers(channel, values)) return undefined;
    const batch = fillBatch(channel.runtime, values);
    if (leftInBatch(heap, batch) === 0 || sendBatch(channel, batch)) {
      returnBatch(heap, batch);
      return undefined;
    }
    sent = takenFromBatch(heap, batch);
    putBlock(heap, heap.scratchCell, batch);
    return new SendManyCall(channel, batch);
  } catch (error) {
    throw withSent(error, sent);
  }
}

/**
 * Tries `step`, and repeats it for a while if the buffer is full and its receiver is busy. Returns true once it is
 * done.
 */
function keepPushing(channel: ChannelCore, step: () => Attempt): boolean {
  const { heap, address, runtime } = channel;
  const attempt = step();
  if (attempt !== Attempt.BLOCKED || !farEndIsBusy(heap, headOf(address))) return attempt === Attempt.DONE;
  return spinOn(runtime, pauseAt(channel, tailOf(address)) >> 2, channel, step) === Attempt.DONE;
}

function sendBatch(channel: ChannelCore, batch: number): boolean {
  return channel.capacity > 0 && keepPushing(channel, () => pushBatch(channel.heap, channel.address, batch));
}

/**
 * Sends a typed array with no batch, if the buffer has room for all of it or soon will. Returns false if it has sent
 * nothing.
 */
function sendNumbers(channel: ChannelCore, values: ArrayLike<unknown>): boolean {
  if (!ArrayBuffer.isView(values) || typeof values[0] !== "number") return false;
  const { heap, address } = channel;
  const count = values.length;
  const small = count <= Math.min(channel.capacity / 2, LARGEST_RUN);
  return small && keepPushing(channel, () => pushNumbers(heap, address, values as ArrayLike<number>, count));
}

/** Returns a batch that this thread owns, with a copy of each value. */
export function fillBatch(runtime: Runtime, values: ArrayLike<unknown>): number {
  if (!Array.isArray(values) && !(ArrayBuffer.isView(values) && "length" in values)) {
    throw new TypeError(`sendMany() takes an array or a typed array, but got ${show(values)}`);
  }
  const { heap } = runtime;
  const { words, floats } = heap;
  const { length } = values;
  // No heap has room for more, and the size must stay a 32-bit number for the allocator to say so.
  const batch = borrowBatch(heap, Math.min(length, 2 ** 27));
  let current = 0;
  const options = { root: (): string => `values[${current}]` };
  try {
    for (let index = 0, cell = batchCell(batch, 0); index < length; index++, cell += CellSize.WORDS) {
      const value = values[index];
      setCellTag(words, cell, Immediate.NUMBER);
      if (typeof value === "number") setCellNumber(floats, cell, value);
      else {
        setBatchEnd(heap, batch, index + 1);
        current = index;
        encode(runtime, cell, value, options);
      }
    }
  } catch (error) {
    destroy(heap, batch);
    throw error;
  }
  setBatchEnd(heap, batch, length);
  return batch;
}

class SendManyCall extends SendCall {
  private readonly batch: number;

  constructor(channel: ChannelCore, batch: number) {
    super(channel);
    this.batch = batch;
  }

  protected override failure(error: unknown): unknown {
    return withSent(error, takenFromBatch(this.heap, this.batch));
  }
}
