// `receiveMany` waits for one value like any receive, and then takes those that are ready in runs, with one lock for
// each run.

import { decode } from "../../shared/codec/decode.js";
import { CellSize, cellNumber, cellTag, Immediate } from "../../shared/memory/cell.js";
import { batchCell, borrowBatch, LARGEST_RUN, leftInBatch, returnBatch, takeFromBatch } from "../core/batch.js";
import { hasReturned, hasSenders, lengthOf } from "../core/channel-record.js";
import { Attempt } from "../core/end.js";
import { hasBacklog, popBatch } from "../core/fast-path.js";
import { popNumbers } from "../core/numbers.js";
import { putNumber } from "../core/ring.js";
import { receiveBatch, returnToChannel } from "../core/slow-path.js";
import { type ChannelCore, Effort } from "./channel-core.js";
import { attemptReceive, type ReceiveForm } from "./receive.js";

/** Returns the form of receiving that gives up to `most` values in an array. */
export function upTo(most: number): ReceiveForm<unknown[]> {
  return { value: (value, channel) => gather(channel, value, most), end: () => [] };
}

/** Returns `first`, and after it the values that are ready, up to `most` in all. */
function gather(channel: ChannelCore, first: unknown, most: number): unknown[] {
  const { heap, address } = channel;
  // A sender that keeps up must not keep us here for ever. So we take what was there, and what parked senders add to
  // it.
  const plenty = channel.capacity > 0 && hasBacklog(heap, address, most - 1);
  let wanted = plenty ? most - 1 : Math.min(most - 1, lengthOf(heap, address));
  const values = new Array(1 + Math.min(wanted, LARGEST_RUN));
  let length = 1;
  if (typeof first === "number") putNumber(values, 0, first);
  else values[0] = first;
  try {
    while (wanted > 0) {
      const refills = length + wanted < most && isOutsideBuffer(channel);
      const run = Math.min(wanted, LARGEST_RUN);
      const count =
        (typeof first === "number" && popNumbers(heap, address, values, length, run)) ||
        takeRun(channel, values, length, run);
      if (count === 0) break;
      length += count;
      wanted = refills ? Math.min(most - length, lengthOf(heap, address)) : wanted - count;
    }
    while (length < most && isOutsideBuffer(channel) && takeOne(channel, values, length)) length++;
  } catch {
    // The values so far have left the channel, so the call must give them. The one that failed is still there, and the
    // next call meets its error.
  }
  if (values.length > length) values.length = length;
  return values;
}

/** Says whether a value may be ready that a run would not find. */
function isOutsideBuffer({ heap, address }: ChannelCore): boolean {
  return hasSenders(heap, address) || hasReturned(heap, address);
}

function takeOne(channel: ChannelCore, values: unknown[], at: number): boolean {
  const got = attemptReceive(channel, Effort.EXACT);
  if (typeof got === "symbol") return false;
  values[at] = got;
  return true;
}

/** Receives up to `most` values into `values`, from `at` on, and returns how many. */
function takeRun(channel: ChannelCore, values: unknown[], at: number, most: number): number {
  const { heap, address, runtime } = channel;
  const { words, floats } = heap;
  if (hasReturned(heap, address)) return Number(takeOne(channel, values, at));
  let batch: number;
  try {
    batch = borrowBatch(heap, most);
  } catch {
    // The heap is full, and receiving is the way out of that, so take a value without a batch.
    return Number(takeOne(channel, values, at));
  }
  const slow = popBatch(heap, address, batch, most) === Attempt.SLOW_PATH;
  if (slow) receiveBatch(heap, address, batch, most);
  const count = leftInBatch(heap, batch);
  let index = 0;
  try {
    for (let cell = batchCell(batch, 0); index < count; index++, cell += CellSize.WORDS) {
      if (cellTag(words, cell) === Immediate.NUMBER) putNumber(values, at + index, cellNumber(floats, cell));
      else values[at + index] = decode(runtime, cell);
    }
  } catch {
    takeFromBatch(heap, batch, index);
    heap.commit();
    runtime.perform(returnToChannel, address, batch);
    return index;
  }
  returnBatch(heap, batch);
  if (slow) runtime.loop.resumeServed();
  return count;
}
