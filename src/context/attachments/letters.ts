// These are the messages that carry attachments between the supervisor and the other threads. None is acknowledged.
// Users' code can post to the same ports, so each of ours has a key that says so.

import { tagOf } from "../../shared/codec/classify.js";

/** A sender leaves items with the supervisor, each with its attachment's address. */
export interface Deposit {
  millrace: "deposit";
  addresses: number[];
  items: object[];
  moved: object[];
}

/** A receiver asks for items that it was too late to claim, by their attachments' ids. */
export interface Demand {
  millrace: "demand";
  thread: number;
  ids: number[];
}

/** The supervisor passes items on to their receiver. */
export interface Handover {
  millrace: "handover";
  ids: number[];
  /** An item is absent if its sender has died with it, or the host would not post it again. */
  items: (object | undefined)[];
}

export type Letter = Deposit | Demand | Handover;

/** Says whether an item that is moved stays connected to its thread. To name a stream's class would make Node load it. */
export function hasFarEnd(item: object): boolean {
  return item instanceof MessagePort || tagOf(item).endsWith("Stream");
}

/** Returns how much memory an item takes, as far as it tells. */
export function bytesOutside(item: unknown): number {
  return item instanceof Blob ? item.size : ((item as ArrayBufferLike | undefined)?.byteLength ?? 0);
}

/**
 * Closes an item that nobody will get, if it is a port or a stream, which travels as a port. That would keep the thread
 * at its other end alive for ever.
 */
export function closeIfPort(item: unknown): void {
  // A stream that is locked, or has failed, rejects.
  const ignore = (): void => {};
  const tag = tagOf(Object(item));
  if (item instanceof MessagePort) item.close();
  else if (tag === "ReadableStream") (item as ReadableStream).cancel().catch(ignore);
  else if (tag === "WritableStream") (item as WritableStream).abort().catch(ignore);
  else if (tag === "TransformStream") {
    const { readable, writable } = item as TransformStream;
    [readable, writable].forEach(closeIfPort);
  }
}
