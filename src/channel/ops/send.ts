// A send copies its value into the scratch cell. It then tries the fast path, spins briefly where that pays, and tries
// the slow path. Only if all of those fail does it make a waiter, move the copy there, and park.

import { type EncodeOptions, encode } from "../../shared/codec/encode.js";
import { discard, moveCell } from "../../shared/memory/cell.js";
import { hasLocalMail } from "../../shared/memory/mailbox.js";
import { cellOfNode, Outcome, outcomeOfNode, scratchNode } from "../../shared/memory/waiter-record.js";
import { checkBlockingCall, checkCall, type WaitOptions } from "../../shared/runtime/wait-options.js";
import { WaitingCall } from "../../shared/runtime/waiting-call.js";
import { headOf, tailOf } from "../core/channel-record.js";
import { Attempt } from "../core/end.js";
import { push } from "../core/fast-path.js";
import { pushNumber } from "../core/numbers.js";
import { offerSend } from "../core/slow-path.js";
import { lookAndSpin } from "./buffer-spin.js";
import { type ChannelCore, closedError, Effort, looksBlocked } from "./channel-core.js";

export function send(channel: ChannelCore, value: unknown, options: WaitOptions | undefined): Promise<void> {
  try {
    checkCall(options);
    return sendOrWait(channel, value, options);
  } catch (error) {
    return channel.runtime.settled(Promise.reject(error));
  }
}

/** Does the same without the checks of a user's call. It may throw as well as reject. */
export function sendOrWait(channel: ChannelCore, value: unknown, options: WaitOptions | undefined): Promise<void> {
  return sendNow(channel, value, Effort.PATIENT) ? channel.runtime.done() : new SendCall(channel).promise(options);
}

export function sendSync(channel: ChannelCore, value: unknown, options: WaitOptions | undefined): void {
  checkBlockingCall(options);
  if (!sendNow(channel, value, Effort.PATIENT)) new SendCall(channel).block(options);
}

/** Sends if that needs no waiting, and says whether it did. */
export function trySend(channel: ChannelCore, value: unknown, options?: EncodeOptions): boolean {
  if (sendNow(channel, value, Effort.EXACT, options)) return true;
  discard(channel.heap, channel.heap.scratchCell);
  return false;
}

/**
 * Sends without parking, if it can. If it returns false, the copy is left in the scratch cell for the caller to move
 * on.
 */
function sendNow(channel: ChannelCore, value: unknown, effort: Effort, options?: EncodeOptions): boolean {
  const plain = typeof value === "number" && !Number.isNaN(value) && channel.capacity > 0;
  return (plain && pushNumber(channel.heap, channel.address, value)) || sendCopy(channel, value, effort, options);
}

function sendCopy(channel: ChannelCore, value: unknown, effort: Effort, options: EncodeOptions | undefined): boolean {
  const { heap } = channel;
  encode(channel.runtime, heap.scratchCell, value, options);
  try {
    const outcome = attemptSend(channel, effort);
    if (outcome === Outcome.CLOSED) throw closedError(channel, true);
    return outcome === Outcome.DONE;
  } catch (error) {
    discard(heap, heap.scratchCell);
    throw error;
  }
}

/**
 * Sends the value in the cell of `node`, or else in the scratch cell, without parking. Unless DONE, the value is still
 * there.
 */
export function attemptSend(channel: ChannelCore, effort: Effort, node?: number): Outcome {
  const { heap } = channel;
  const cell = node === undefined ? heap.scratchCell : cellOfNode(node);
  const attempt =
    channel.capacity === 0 ? Attempt.SLOW_PATH : push(heap, channel.address, cell, effort !== Effort.PATIENT);
  return attempt === Attempt.DONE ? Outcome.DONE : sendAfterFastPath(channel, effort, attempt, node);
}

const pushScratch = ({ heap, address }: ChannelCore): Attempt => push(heap, address, heap.scratchCell);

function sendAfterFastPath(channel: ChannelCore, effort: Effort, first: Attempt, node: number | undefined): Outcome {
  const { heap, address, runtime } = channel;
  const attempt =
    first === Attempt.UNKNOWN ? lookAndSpin(channel, tailOf(address), headOf(address), pushScratch) : first;
  if (attempt !== Attempt.SLOW_PATH) return attempt === Attempt.DONE ? Outcome.DONE : Outcome.WAITING;
  if (effort !== Effort.EXACT && looksBlocked(channel, true)) return Outcome.WAITING;
  const own = node ?? scratchNode(heap);
  offerSend(heap, address, own, false);
  const outcome = outcomeOfNode(heap, own);
  // A send that has not happened may still have its value in the scratch cell, and as a rule has served nobody. The
  // exception is a parked sender that a dead thread had left beside room.
  if (outcome === Outcome.DONE || hasLocalMail(heap)) runtime.loop.resumeServed();
  return outcome;
}

/** This is a send that has to wait. It takes over what is in the scratch cell. */
export class SendCall extends WaitingCall<void> {
  private readonly channel: ChannelCore;

  constructor(channel: ChannelCore) {
    super(channel.runtime, 1);
    this.channel = channel;
    const { heap } = this;
    try {
      this.open();
      moveCell(heap, heap.scratchCell, this.cell(0));
      heap.commit();
    } catch (error) {
      discard(heap, heap.scratchCell);
      throw error;
    }
  }

  protected offer(): boolean {
    return offerSend(this.heap, this.channel.address, this.node(0), true);
  }

  protected result(_index: number, outcome: Outcome): void {
    if (outcome === Outcome.CLOSED) throw closedError(this.channel, true);
  }

  describe(): string {
    return `send on ${this.channel.label()}`;
  }
}
