import { ClosedError } from "../../shared/base/errors.js";
import { Handle } from "../../shared/runtime/handle.js";
import { hasReceivers, hasReturned, hasSenders, isFailed, readsClosed } from "../core/channel-record.js";
import { errorOf } from "./failure.js";

/** This is what the operations need of a `Channel`, which is a layer above them. */
export interface ChannelCore extends Handle {
  readonly capacity: number;
  /** This is true for a ticker. */
  readonly ticks: boolean;
  /** The last value that this thread received from the buffer was a number, so the next is likely to be one too. */
  numeric: boolean;
}

/** This says how hard an attempt tries before it reports that the channel is not ready. */
export const enum Effort {
  /** It reports that only if the channel really was not ready, at some instant during the call. */
  EXACT,
  /** It may go by a hint, since the caller will look again under the locks. */
  GLANCE,
  /** It may go by a hint too, but first spins if that seems to pay. */
  PATIENT,
}

export function isChannel(value: unknown): value is ChannelCore {
  return value instanceof Handle && (value as ChannelCore).ticks !== undefined;
}

export function closedError(channel: ChannelCore, sending: boolean): ClosedError {
  if (sending && isFailed(channel.heap, channel.address)) {
    const message = `Cannot send: ${channel.label()} was closed with an error, which is the cause of this one.`;
    return new ClosedError(message, { cause: errorOf(channel) });
  }
  return new ClosedError(
    sending
      ? `Cannot send: ${channel.label()} is closed. Close a channel only when all its senders are done.`
      : `Cannot receive: ${channel.label()} is closed and drained. Use for await or receiveOrNull() to stop at the end.`,
  );
}

/**
 * Guesses, from unlocked reads, that the slow path would find nothing to do. That is so at a rendezvous with no
 * partner, and at a buffer where others who go the same way are already parked.
 */
export function looksBlocked({ heap, address, capacity }: ChannelCore, sending: boolean): boolean {
  if (readsClosed(heap, address)) return false;
  if (capacity === 0)
    return !(sending ? hasReceivers(heap, address) : hasSenders(heap, address) || hasReturned(heap, address));
  return sending ? hasSenders(heap, address) : hasReceivers(heap, address);
}
