// A message is the block that holds a value which is not an immediate:
//
//   [ header | a stream of words | the addresses of its handles | blobs ]
//
// format.ts says what the stream means. Long strings and binary data are blobs, which are copied once, straight between
// their source and the heap.

import { allocate } from "../memory/allocator.js";
import type { Heap } from "../memory/heap.js";
import type { Kind } from "../memory/kind.js";
import { release, retain } from "../memory/objects.js";

const enum Message {
  /** This many of the handles, from the first, hold a count on their object. */
  HANDLE_COUNT = 2,
  /** These two say where the handles' addresses and the blobs are, in words from the start of the block. */
  HANDLES_AT = 3,
  /**
   * This is even, so its low bit is free. That is set if an object is mentioned twice, and readers must number them.
   */
  BLOBS_AT = 4,
  /** A channel chains the message through this word if a receiver gives it back. It is 0 until that first happens. */
  LINK = 5,
  STREAM = 6,
}

const BULK_COPY_WORDS = 64;

/** Returns a message that this thread owns, with room for its parts. It holds no handle yet. */
export function createMessage(
  heap: Heap,
  kind: Kind.MESSAGE | Kind.URGENT_MESSAGE,
  streamWords: number,
  handleCount: number,
  blobBytes: number,
): number {
  const handlesAt = Message.STREAM + streamWords;
  const blobsAt = (handlesAt + handleCount + 1) & ~1;
  const message = allocate(heap, blobsAt + (blobBytes >>> 2), kind);
  heap.words[message + Message.HANDLES_AT] = handlesAt;
  heap.words[message + Message.BLOBS_AT] = blobsAt;
  heap.words[message + Message.LINK] = 0;
  return message;
}

export function storeStream(
  { words }: Heap,
  message: number,
  stream: Int32Array,
  length: number,
  hasReferences: boolean,
): void {
  if (hasReferences) words[message + Message.BLOBS_AT] |= 1;
  if (length > BULK_COPY_WORDS) words.set(stream.subarray(0, length), message + Message.STREAM);
  else for (let at = 0; at < length; at++) words[message + Message.STREAM + at] = stream[at];
}

/** Adds the next handle to a message, which then keeps its object alive. */
export function addHandle(heap: Heap, message: number, object: number): void {
  const { words } = heap;
  const index = words[message + Message.HANDLE_COUNT];
  words[message + words[message + Message.HANDLES_AT] + index] = retain(heap, object);
  words[message + Message.HANDLE_COUNT] = index + 1;
}

export function handleAddress({ words }: Heap, message: number, index: number): number {
  return words[message + words[message + Message.HANDLES_AT] + index];
}

export function streamStart(message: number): number {
  return message + Message.STREAM;
}

/** Returns where a message's blobs start, in bytes from the start of the heap. */
export function blobsStart(heap: Heap, message: number): number {
  return (message + (heap.words[message + Message.BLOBS_AT] & ~1)) * 4;
}

export function repeatsObjects(heap: Heap, message: number): boolean {
  return (heap.words[message + Message.BLOBS_AT] & 1) !== 0;
}

export function linkOfMessage(message: number): number {
  return message + Message.LINK;
}

export function emptyMessage(heap: Heap, message: number): void {
  const { words } = heap;
  while (words[message + Message.HANDLE_COUNT] > 0) {
    release(heap, handleAddress(heap, message, --words[message + Message.HANDLE_COUNT]));
  }
}
