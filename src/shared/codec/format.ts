// This is the format of a message's stream of words.
//
// The stream is the value in prefix order: an `Op`, its operands, and then its children. Objects are numbered as they
// are met, and a second mention of one is a REFERENCE.

/** The comment on each op lists the operands that follow it. */
export const enum Op {
  UNDEFINED,
  NULL,
  TRUE,
  FALSE,
  /** in the op's own word, above OPERAND_SHIFT: the value */
  SMALL_INT,
  /** value */
  INT,
  /** two words */
  FLOAT,
  /** in the op's own word: the length; then two UTF-16 units a word */
  SHORT_STRING,
  /** length, blob offset */
  NARROW_STRING,
  WIDE_STRING,
  /** a string, in hexadecimal */
  BIGINT,
  /** the object's number */
  REFERENCE,
  /** count, then that many keys and values */
  OBJECT,
  /** count, then that many values */
  ARRAY,
  /** length, then as OBJECT: an array with holes or named properties */
  KEYED_ARRAY,
  /** count, then keys and values in turn */
  MAP,
  SET,
  /** the class's name, how many properties come first and are not enumerable, then as OBJECT */
  ERROR,
  /** a `Portable` id, then as OBJECT */
  PORTABLE,
  /** a number */
  DATE,
  /** source, flags */
  REGEXP,
  /** a primitive */
  BOXED,
  /** name, message, stack, then as OBJECT */
  DOM_EXCEPTION,
  /** length, maximum length or -1, blob offset */
  ARRAY_BUFFER,
  /** index in VIEW_TYPES, offset, length, then its buffer */
  VIEW,
  /** length, blob offset: a Buffer's own bytes, without the pool around them */
  BUFFER,
  /** index among the message's handles */
  HANDLE,
  /** index among the attachments */
  ATTACHMENT,
  /** name, time of last change, then an ATTACHMENT, which some hosts deliver as a mere Blob */
  FILE,
  /** the two handles that carry its abort */
  SIGNAL,
}

export const enum Packed {
  OPERAND_SHIFT = 8,
  OP_MASK = (1 << OPERAND_SHIFT) - 1,
}

export const LONGEST_SHORT_STRING = 48;

export const VIEW_TYPES = [
  "Uint8Array",
  "Int8Array",
  "Uint8ClampedArray",
  "Int16Array",
  "Uint16Array",
  "Int32Array",
  "Uint32Array",
  "Float16Array",
  "Float32Array",
  "Float64Array",
  "BigInt64Array",
  "BigUint64Array",
  "DataView",
  "Buffer",
];

/** A float passes through these two views on its way into or out of two words of the stream. */
export const floatBox = new Float64Array(1);
export const floatWords = new Int32Array(floatBox.buffer);
