// These functions put a copy of a value in a cell. A number or a constant goes there by itself, and anything else as a
// message, which encoder.ts writes.

import { DataCloneError, LimitError } from "../base/errors.js";
import { Thrown } from "../base/thrown.js";
import { Immediate, putBlock, setCellNumber, setCellTag } from "../memory/cell.js";
import { Kind } from "../memory/kind.js";
import { LockBusy } from "../memory/lock.js";
import type { CodecContext } from "./context.js";
import { type EncodeOptions, PLAIN_SEND } from "./encode-options.js";
import { Encoder } from "./encoder.js";
import { blameView } from "./wide-views.js";

export type { EncodeOptions };

/** One encoder is kept for reuse. It is taken from here while it works, since a getter in the value may itself send. */
let spare: Encoder | undefined;

/** Puts a copy of `value` in an empty cell. If it throws, the heap is as it was. */
export function encode(context: CodecContext, cell: number, value: unknown, options?: EncodeOptions): void {
  const { heap } = context;
  if (typeof value === "number") {
    setCellTag(heap.words, cell, Immediate.NUMBER);
    setCellNumber(heap.floats, cell, value);
  } else if (value === undefined) setCellTag(heap.words, cell, Immediate.UNDEFINED);
  else if (value === null) setCellTag(heap.words, cell, Immediate.NULL);
  else if (typeof value === "boolean") setCellTag(heap.words, cell, value ? Immediate.TRUE : Immediate.FALSE);
  else putBlock(heap, cell, encodeMessage(context, value, options));
}

/** Copies `value` into a block that this thread owns. */
export function encodeMessage(context: CodecContext, value: unknown, options = PLAIN_SEND): number {
  const encoder = spare ?? new Encoder();
  spare = undefined;
  try {
    encoder.walk(context, value, options);
    return encoder.store(context.heap, options.head ? Kind.ENTRY : options.urgent ? Kind.URGENT_MESSAGE : Kind.MESSAGE);
  } catch (error) {
    if (error instanceof LimitError) error.message = blameView(error.message, encoder.widestView, encoder.bytes);
    // A stack keeps only ten frames by default, so the codec's own would push out the user's call.
    if (error instanceof DataCloneError || error instanceof LimitError) Error.captureStackTrace?.(error, encodeMessage);
    throw error;
  } finally {
    encoder.reset();
    spare = encoder;
  }
}

const URGENT: EncodeOptions = { root: "error", urgent: true };

/** Puts a thrown value in an empty cell or, if it cannot be sent, the reason why. It may come as a `Thrown`. */
export function encodeError(context: CodecContext, cell: number, given: unknown): void {
  const thrown = given instanceof Thrown ? given : undefined;
  const error = thrown === undefined ? given : thrown.error;
  try {
    try {
      encode(context, cell, error, { ...URGENT, thrown });
    } catch (problem) {
      if (!(problem instanceof LimitError)) throw problem;
      encode(context, cell, error, { ...URGENT, thrown, terse: true });
    }
  } catch (problem) {
    if (problem instanceof LockBusy) throw problem;
    // The reason gets an id of its own, since it must not be taken for another copy of the error.
    encode(context, cell, problem, { ...URGENT, thrown: thrown && new Thrown(problem, `${thrown.id}!`, thrown.line) });
  }
}
