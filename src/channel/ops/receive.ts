// A receive tries the fast path, spins briefly where that pays, and tries the slow path, each into the scratch cell.
// Only if all of those fail does it make a waiter and park.

import { type DecodeOptions, decode } from "../../shared/codec/decode.js";
import { handleAddress } from "../../shared/codec/message.js";
import { holdsBlock, takeBlock } from "../../shared/memory/cell.js";
import { destroy } from "../../shared/memory/objects.js";
import { Outcome, outcomeOfNode, scratchNode } from "../../shared/memory/waiter-record.js";
import { checkBlockingCall, checkCall, type WaitOptions } from "../../shared/runtime/wait-options.js";
import { WaitingCall } from "../../shared/runtime/waiting-call.js";
import { peekOldest } from "../core/buffer.js";
import { headOf, tailOf } from "../core/channel-record.js";
import { Attempt } from "../core/end.js";
import { pop } from "../core/fast-path.js";
import { popNumber } from "../core/numbers.js";
import { offerReceive, returnToChannel, withdrawAll } from "../core/slow-path.js";
import { lookAndSpin } from "./buffer-spin.js";
import { type ChannelCore, closedError, Effort, looksBlocked } from "./channel-core.js";
import { throwIfFailed } from "./failure.js";
import { fillBatch } from "./send-many.js";
import { advanceTicker, nextTickAt } from "./ticks.js";

/** `attemptReceive` returns one of these in place of a value. No value can be a symbol, since none can be sent. */
export const NOT_READY = Symbol("not ready");
export const DRAINED = Symbol("closed and drained");

/** The ways to receive differ only in how they present a value, and a clean end of the channel. */
export interface ReceiveForm<R> {
  value(value: unknown, channel: ChannelCore): R;
  end(channel: ChannelCore): R;
}

export const OR_THROW: ReceiveForm<unknown> = {
  value: (value) => value,
  end(channel): never {
    throw closedError(channel, false);
  },
};

export const OR_NULL: ReceiveForm<unknown> = { value: OR_THROW.value, end: () => null };

/** Presents the end of a channel that is closed and drained, or throws its error if it has failed. */
function endOf<R>(channel: ChannelCore, form: ReceiveForm<R>): R {
  throwIfFailed(channel);
  return form.end(channel);
}

/** If the call has to wait, it is added to `parked`, so that the caller can stop it later. */
export function receive<R>(
  channel: ChannelCore,
  form: ReceiveForm<R>,
  options: WaitOptions | undefined,
  parked?: ReceiveCall<R>[],
): Promise<R> {
  try {
    checkCall(options);
    const number = channel.numeric ? popNumber(channel.heap, channel.address) : Number.NaN;
    if (!Number.isNaN(number)) return channel.runtime.ready(form.value(number, channel));
    const got = receivePatiently(channel);
    if (typeof got !== "symbol") return channel.runtime.ready(form.value(got, channel));
    if (got === DRAINED) return channel.runtime.ready(endOf(channel, form));
  } catch (error) {
    return channel.runtime.settled(Promise.reject(error));
  }
  const call = new ReceiveCall(channel, form);
  if (parked !== undefined) {
    while (parked.length > 0 && !parked[0].waiting) parked.shift();
    parked.push(call);
  }
  return call.promise(options);
}

export function receiveSync<R>(channel: ChannelCore, form: ReceiveForm<R>, options: WaitOptions | undefined): R {
  checkBlockingCall(options);
  const number = channel.numeric ? popNumber(channel.heap, channel.address) : Number.NaN;
  if (!Number.isNaN(number)) return form.value(number, channel);
  const got = receivePatiently(channel);
  if (typeof got !== "symbol") return form.value(got, channel);
  return got === DRAINED ? endOf(channel, form) : new ReceiveCall(channel, form).block(options);
}

/** Receives if that needs no waiting, and returns `undefined` if not. */
export function tryReceive(channel: ChannelCore, options?: DecodeOptions): { value: unknown } | undefined {
  const got = attemptReceive(channel, Effort.EXACT, options);
  if (typeof got !== "symbol") return { value: got };
  if (got === DRAINED) endOf(channel, OR_THROW);
  return undefined;
}

/**
 * Frees each value in a buffer whose first handle `matches`, without decoding it, and returns how many there were.
 * Every value must have a handle.
 */
export function discardWhere({ runtime, heap, address }: ChannelCore, matches: (object: number) => boolean): number {
  const found = runtime.perform(withdrawAll, address, (message) => matches(handleAddress(heap, message, 0)));
  for (const message of found) destroy(heap, message);
  return found.length;
}

/**
 * Returns a copy of the oldest value, and leaves it there. The buffer must have one, and nobody may receive from it.
 */
export function peekFirst({ runtime, address }: ChannelCore): unknown {
  return peekOldest(runtime, address);
}

/** Rebuilds the value that a cell has just received. If that fails, the value goes back to the channel. */
export function takeValue(channel: ChannelCore, cell: number, options?: DecodeOptions): unknown {
  try {
    return decode(channel.runtime, cell, options);
  } catch (error) {
    const { runtime, heap, address } = channel;
    if (holdsBlock(heap, cell)) runtime.perform(returnToChannel, address, takeBlock(heap, cell));
    throw error;
  }
}

/** Puts a value that was received for somebody who has gone back at the front of the channel. */
export function unreceive({ runtime, address }: ChannelCore, value: unknown): void {
  runtime.perform(returnToChannel, address, fillBatch(runtime, [value]));
}

/** Makes a patient attempt, and notes whether the next receive should try the short cut for numbers. */
function receivePatiently(channel: ChannelCore): unknown {
  const got = attemptReceive(channel, Effort.PATIENT);
  if (typeof got !== "symbol") channel.numeric = typeof got === "number" && channel.capacity > 0;
  return got;
}

/** Receives without parking. Returns the value, or `NOT_READY`, or `DRAINED`, even if the channel has failed. */
export function attemptReceive(channel: ChannelCore, effort: Effort, options?: DecodeOptions): unknown {
  const { heap } = channel;
  const attempt =
    channel.capacity === 0
      ? Attempt.SLOW_PATH
      : pop(heap, channel.address, heap.scratchCell, effort !== Effort.PATIENT);
  if (attempt === Attempt.DONE) return takeValue(channel, heap.scratchCell, options);
  return receiveAfterFastPath(channel, effort, attempt, options);
}

const popScratch = ({ heap, address }: ChannelCore): Attempt => pop(heap, address, heap.scratchCell);

function receiveAfterFastPath(
  channel: ChannelCore,
  effort: Effort,
  first: Attempt,
  options: DecodeOptions | undefined,
): unknown {
  const { heap, address, runtime } = channel;
  let attempt = first;
  if (channel.ticks) {
    advanceTicker(channel);
    attempt = Attempt.SLOW_PATH;
  } else if (attempt === Attempt.UNKNOWN) attempt = lookAndSpin(channel, headOf(address), tailOf(address), popScratch);
  if (attempt === Attempt.DONE) return takeValue(channel, heap.scratchCell, options);
  if (attempt !== Attempt.SLOW_PATH || (effort !== Effort.EXACT && looksBlocked(channel, false))) return NOT_READY;
  const own = scratchNode(heap);
  offerReceive(heap, address, own, false);
  const outcome = outcomeOfNode(heap, own);
  try {
    if (outcome === Outcome.DONE) return takeValue(channel, heap.scratchCell, options);
    return outcome === Outcome.CLOSED ? DRAINED : NOT_READY;
  } finally {
    // The senders that this receive has served are resumed only now that the scratch cell is empty again.
    runtime.loop.resumeServed();
  }
}

/** This is a receive that has to wait. */
export class ReceiveCall<R> extends WaitingCall<R> {
  private readonly channel: ChannelCore;
  private readonly form: ReceiveForm<R>;

  constructor(channel: ChannelCore, form: ReceiveForm<R>) {
    super(channel.runtime, 1);
    this.channel = channel;
    this.form = form;
  }

  protected offer(): boolean {
    return offerReceive(this.heap, this.channel.address, this.node(0), true);
  }

  protected result(_index: number, outcome: Outcome): R {
    if (outcome === Outcome.CLOSED) return endOf(this.channel, this.form);
    return this.form.value(takeValue(this.channel, this.cell(0)), this.channel);
  }

  protected override alarmAt(): number {
    return this.channel.ticks ? nextTickAt(this.channel) : Number.POSITIVE_INFINITY;
  }

  protected override onAlarm(): void {
    advanceTicker(this.channel);
  }

  get waiting(): boolean {
    return this.waiter !== 0;
  }

  /** Ends the call as if the channel had ended cleanly, unless a value or the real end is already on its way. */
  stop(): void {
    this.finishWith(this.form.end(this.channel));
  }

  describe(): string {
    return `receive on ${this.channel.label()}`;
  }
}
