// These functions get the value in a cell. A number or a constant is there by itself, and anything else is a message,
// which decoder.ts reads.

import { lostError } from "../base/errors.js";
import { cellNumber, cellTag, holdsBlock, Immediate, putBlock, takeBlock } from "../memory/cell.js";
import { destroy } from "../memory/objects.js";
import type { CodecContext } from "./context.js";
import { type DecodeOptions, Decoder } from "./decoder.js";

export type { DecodeOptions };

/** Returns a copy of the value in a cell, and leaves the cell as it is. */
export function peek(context: CodecContext, cell: number, options?: DecodeOptions): unknown {
  const tag = cellTag(context.heap.words, cell);
  if (tag === Immediate.NUMBER) return cellNumber(context.heap.floats, cell);
  if (tag > 0) return new Decoder(context, tag, options).read();
  if (tag === Immediate.UNDEFINED) return undefined;
  if (tag === Immediate.LOST_ERROR) return lostError();
  return tag === Immediate.NULL ? null : tag === Immediate.TRUE;
}

/** Takes the value out of a cell, and leaves the cell empty. If it throws, the value is still in the cell. */
export function decode(context: CodecContext, cell: number, options?: DecodeOptions): unknown {
  const { heap } = context;
  return cellTag(heap.words, cell) === Immediate.NUMBER
    ? cellNumber(heap.floats, cell)
    : decodeOther(context, cell, options);
}

function decodeOther(context: CodecContext, cell: number, options: DecodeOptions | undefined): unknown {
  const { heap } = context;
  if (!holdsBlock(heap, cell)) return peek(context, cell);
  // The message leaves the cell first, because that may be the scratch cell, which making a signal can need.
  const message = takeBlock(heap, cell);
  const pinned = context.handles.pinsSoFar;
  let value: unknown;
  try {
    value = new Decoder(context, message, options).read();
  } catch (error) {
    // The handles made so far may be what has filled the heap. Nobody has seen them, unless a signal has kept some.
    if (options === undefined) context.handles.dropHandlesSince(pinned);
    putBlock(heap, cell, message);
    throw error;
  }
  destroy(heap, message);
  return value;
}
