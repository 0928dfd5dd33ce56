// This is the format of a message's stream of words:
//
//   [ where the tables start, or 0 | an entry's head | the value | postponed bodies | table of shapes | table of strings ]
//
// The value is in prefix order: an `Op`, its operands, and then its children, which are its body. A shape is a list of
// keys, which is written once for all the objects that have it.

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
  /** in the op's own word: the length; then four Latin-1 characters a word */
  SHORT_NARROW_STRING,
  /** in the op's own word: the length; then two UTF-16 units a word */
  SHORT_WIDE_STRING,
  /** in the op's own word: the index in the table of strings */
  LISTED_STRING,
  /** in the op's own word: the index of its shape; then a value for each key */
  OBJECT,
  /** count, then that many values */
  ARRAY,
  /** length, blob offset */
  NARROW_STRING,
  WIDE_STRING,
  /** a string, in hexadecimal */
  BIGINT,
  /** where the object's op is in the stream */
  REFERENCE,
  /** as OBJECT, and then further keys and values in turn, up to an UNDEFINED in the place of a key */
  LONG_OBJECT,
  /** count, then that many keys and values */
  RECORD,
  /** count, then that many words */
  INT_ARRAY,
  /** count, then from the next even place that many pairs of words */
  FLOAT_ARRAY,
  /** length, then as RECORD: an array with holes or named properties */
  KEYED_ARRAY,
  /** count, then keys and values in turn */
  MAP,
  SET,
  /** the class's name, how many properties come first and are not enumerable, its lineage, then as RECORD */
  ERROR,
  /** a `Portable` id, then as RECORD */
  PORTABLE,
  /** a number */
  DATE,
  /** source, flags */
  REGEXP,
  /** a primitive */
  BOXED,
  /** name, message, stack, lineage, then as RECORD */
  DOM_EXCEPTION,
  /** length, maximum length or -1, blob offset */
  ARRAY_BUFFER,
  /** index in VIEW_TYPES, offset, length, then its buffer */
  VIEW,
  /** length, blob offset: a Buffer's own bytes, without the pool around them */
  BUFFER,
  /** index among the message's handles */
  HANDLE,
  /** a HANDLE: the attachment that stands for an object outside the heap */
  ATTACHMENT,
  /** name, time of last change, then an ATTACHMENT, which some hosts deliver as a mere Blob */
  FILE,
  /** the two handles that carry its abort */
  SIGNAL,
  /** the name of a registered class, whether the object has that as its own `constructor`, then the object */
  INSTANCE,
  /** a lineage with spaces between its ids, a line for the stack or UNDEFINED, then the value that was thrown */
  THROWN,
}

/** An op's word holds the op, two flags, and for some ops an operand. */
export const enum Packed {
  OP_MASK = 0x3f,
  /** The container's body is not here. It follows the value, and the bodies that were postponed before it. */
  POSTPONED = 0x40,
  /** A later REFERENCE names this object. */
  REPEATED = 0x80,
  OP_AND_FLAGS_MASK = 0xff,
  OPERAND_SHIFT = 8,
  LARGEST_OPERAND = 2 ** 23 - 1,
}

/**
 * The table of shapes is their number, and then these words for each. A shape whose keys are interned, as JSON, has
 * just one word, which is their address negated.
 */
export const enum ShapeEntry {
  HASH,
  /** The entry has this many words in all. */
  SIZE,
  /** The keys are short strings. */
  KEYS,
}

/** The table of strings is one of these, and what its comment lists. */
export const enum Strings {
  NONE,
  /** count, then that many strings */
  SPELLED,
  /** size, blob offset: what the host's `packStrings` made of them */
  PACKED,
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
