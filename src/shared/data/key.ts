// A map's key is packed into words once for each call, and is then hashed, compared and stored in that form. Equal keys
// have equal words. With its hash and a stamp in front, it is the head of its entry.

import { LimitError } from "../base/errors.js";
import { show } from "../base/text.js";
import { floatBox, floatWords, Op, Packed } from "../codec/format.js";
import { writeShortString } from "../codec/short-strings.js";
import { host } from "../host/index.js";
import type { Heap } from "../memory/heap.js";

export type Key = string | number;

/** @package */
export const enum Head {
  HASH,
  /** This tells an entry from the others that its key has had. */
  STAMP,
  /** The key is a float or a short string, as the codec writes those, whatever its length. */
  KEY,
}

/** A hash has this many bits, which make a small integer in every engine. */
export const HASH_BITS = 30;

const scratch = new Int32Array(256);

/** Returns the head for a key, which is valid until the next call. `seed` is the address of two secret words. */
export function packKey(words: Int32Array, seed: number, key: Key): Int32Array {
  let head = scratch;
  let end = Head.KEY + 3;
  if (typeof key === "string") {
    if (key.length > scratch.length) head = headForLong(key);
    end = writeShortString(head, Head.KEY, key);
  } else if (typeof key === "number") {
    // As in a Map, −0 is 0, and all the NaNs are one.
    if (Number.isNaN(key)) floatWords.fill(-1);
    else floatBox[0] = key + 0;
    head[Head.KEY] = Op.FLOAT;
    head[Head.KEY + 1] = floatWords[0];
    head[Head.KEY + 2] = floatWords[1];
  } else {
    throw new TypeError(`A SharedMap's key must be a string or a number, but got ${show(key)}. Make a string of it.`);
  }
  head[Head.HASH] = hashOf(head, end, words[seed], words[seed + 1]);
  return head;
}

function headForLong({ length }: string): Int32Array<ArrayBuffer> {
  if (length <= Packed.LARGEST_OPERAND) return new Int32Array(Head.KEY + 2 + (length >> 1));
  throw new LimitError(
    `A SharedMap's key can have ${Packed.LARGEST_OPERAND} characters, but this one has ${length}. Use a hash of it.`,
  );
}

/**
 * These are the rounds of HalfSipHash-1-3: one for each word, and three at the end. Whoever lacks the seed cannot choose
 * keys that collide.
 */
function hashOf(head: Int32Array, end: number, seed0: number, seed1: number): number {
  let a = seed0;
  let b = seed1;
  let c = seed0 ^ 0x6c796765;
  let d = seed1 ^ 0x74656462;
  for (let at: number = Head.KEY; at < end + 3; at++) {
    const word = at < end ? head[at] : 0;
    if (at === end) c ^= 0xff;
    d ^= word;
    a = (a + b) | 0;
    b = ((b << 5) | (b >>> 27)) ^ a;
    a = (a << 16) | (a >>> 16);
    c = (c + d) | 0;
    d = ((d << 8) | (d >>> 24)) ^ c;
    a = (a + d) | 0;
    d = ((d << 7) | (d >>> 25)) ^ a;
    c = (c + b) | 0;
    b = ((b << 13) | (b >>> 19)) ^ c;
    c = (c << 16) | (c >>> 16);
    a ^= word;
  }
  return (b ^ d) >>> (32 - HASH_BITS);
}

/** Returns the size in words of the head at `at`. */
export function headSizeOf(words: Int32Array, at: number): number {
  const form = words[at + Head.KEY];
  const length = form >> Packed.OPERAND_SHIFT;
  if (form === Op.FLOAT) return Head.KEY + 3;
  return Head.KEY + 1 + ((form & Packed.OP_MASK) === Op.SHORT_NARROW_STRING ? (length + 3) >> 2 : (length + 1) >> 1);
}

/** Says whether the head at `other` in the heap has the same key as the one at `at` in `head`. */
export function sameKey(words: Int32Array, other: number, head: Int32Array, at: number): boolean {
  if (words[other + Head.HASH] !== head[at + Head.HASH]) return false;
  const size = headSizeOf(head, at);
  for (let index: number = Head.KEY; index < size; index++) if (words[other + index] !== head[at + index]) return false;
  return true;
}

export function keyAt({ words, bytes }: Heap, at: number): Key {
  const form = words[at + Head.KEY];
  const start = at + Head.KEY + 1;
  if (form !== Op.FLOAT) {
    const wide = (form & Packed.OP_MASK) === Op.SHORT_WIDE_STRING;
    return host.readText(bytes, start * 4, form >> Packed.OPERAND_SHIFT, wide);
  }
  floatWords[0] = words[start];
  floatWords[1] = words[start + 1];
  return floatBox[0];
}
