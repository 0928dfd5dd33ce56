// A message is the block that holds a value which is not an immediate:
//
//   [ header | a stream of words | the addresses of its handles | blobs ]
//
// format.ts says what the stream means. Long strings and binary data are blobs, which are copied once, straight between
// their source and the heap.

import { host } from "../host/index.js";
import { allocate } from "../memory/allocator.js";
import type { Heap } from "../memory/heap.js";
import type { Kind } from "../memory/kind.js";
import { release, retain } from "../memory/objects.js";

const enum Message {
  /** This many of the handles, from the first, hold a count on their object. */
  HANDLE_COUNT = 2,
  /** These two say where the handles' addresses and the blobs are, in words from the start of the block. */
  HANDLES_AT = 3,
  BLOBS_AT = 4,
  /** A channel chains the message through this word if a receiver gives it back. It is 0 until that first happens. */
  LINK = 5,
  /** This is even, as a block's address is, so that the stream can hold floats. */
  STREAM = 6,
}

const BULK_COPY_WORDS = 64;
const NATIVE_COPY_WORDS = 4096;

/** Returns a message that this thread owns, with room for its parts. It holds no handle yet. */
export function createMessage(
  heap: Heap,
  kind: Kind,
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

export function storeStream({ words, bytes }: Heap, message: number, stream: Int32Array, length: number): void {
  const start = message + Message.STREAM;
  if (length <= BULK_COPY_WORDS) for (let at = 0; at < length; at++) words[start + at] = stream[at];
  else if (length <= NATIVE_COPY_WORDS) words.set(stream.subarray(0, length), start);
  else host.copyBytes(new Uint8Array(stream.buffer, 0, length * 4), bytes.subarray(start * 4, (start + length) * 4));
}

/** Adds the next handle to a message, which then keeps its object alive. */
export function addHandle(heap: Heap, message: number, object: number): void {
  const { words } = heap;
  const index = words[message + Message.HANDLE_COUNT];
  words[message + words[message + Message.HANDLES_AT] + index] = retain(heap, object);
  words[message + Message.HANDLE_COUNT] = index + 1;
}

export function handleCountOf({ words }: Heap, message: number): number {
  return words[message + Message.HANDLE_COUNT];
}

export function handleAddress({ words }: Heap, message: number, index: number): number {
  return words[message + words[message + Message.HANDLES_AT] + index];
}

export function streamStart(message: number): number {
  return message + Message.STREAM;
}

/** Returns where a message's blobs start, in bytes from the start of the heap. */
export function blobsStart(heap: Heap, message: number): number {
  return (message + heap.words[message + Message.BLOBS_AT]) * 4;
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
