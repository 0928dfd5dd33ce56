// An entry is a message that stays where it is, and that any number of threads may read at once. Its stream may start
// with a head, which is some words of its holder's own, such as a key.

import { endRead, leaveToReaders } from "../memory/hazard.js";
import type { Heap } from "../memory/heap.js";
import type { CodecContext } from "./context.js";
import { Decoder } from "./decoder.js";
import { encodeMessage } from "./encode.js";
import { emptyMessage } from "./message.js";

const NO_HEAD = new Int32Array(0);

/** Copies the first `headWords` of `head`, and then `value`, into an entry that this thread owns. */
export function encodeEntry(context: CodecContext, value: unknown, head: Int32Array = NO_HEAD, headWords = 0): number {
  return encodeMessage(context, value, { root: "value", head, headWords });
}

/** Returns a copy of the value in the entry that this thread has begun to read, and ends the read. */
export function decodeEntry(context: CodecContext, entry: number, headWords = 0): unknown {
  const pinned = context.handles.pinsSoFar;
  try {
    return new Decoder(context, entry, undefined).read(headWords);
  } catch (error) {
    context.handles.dropHandlesSince(pinned);
    throw error;
  } finally {
    endRead(context.heap);
  }
}

export function emptyEntry(heap: Heap, entry: number): boolean {
  if (leaveToReaders(heap, entry)) return true;
  emptyMessage(heap, entry);
  return false;
}
