// How a value lies in a message block:
//
//   [ header | where the blobs start | a stream of words | handles' addresses | blobs ]
//
// The stream is the value in prefix order: an `Op`, its operands, then its children. Long strings and binary data are
// blobs, copied once, straight between their source and the heap. Objects are numbered as they are met, and a second
// mention is a REFERENCE.

/** Follows the fields of `Message`. */
export const enum Body {
  BLOBS_AT = 4,
  /** If not, the reader need not number the objects. */
  HAS_REFERENCES = 5,
  STREAM = 6,
}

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
  /** name, message, stack */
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

/** Classes of this package that travel as their own fields, handles among them, and keep their prototype. */
export const enum Portable {
  TASK,
  SCHEDULER,
  TASK_CONTEXT,
}

export const portablePrototypes: object[] = [];

export function registerPortable(id: Portable, { prototype }: { prototype: object }): void {
  portablePrototypes[id] = prototype;
}

/** For moving a float through two words. */
export const floatBox = new Float64Array(1);
export const floatWords = new Int32Array(floatBox.buffer);
