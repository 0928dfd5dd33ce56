// A short string lies in the stream itself, since a loop over its characters is quicker than a call into the host.

import { LONGEST_SHORT_STRING, Op, Packed } from "./format.js";

/** A short string takes no more words than this. */
export const SHORT_STRING_WORDS = 1 + LONGEST_SHORT_STRING / 2;

/** Writes a short string at `start`, and returns the place after it. */
export function writeShortString(stream: Int32Array, start: number, text: string): number {
  const { length } = text;
  let at = start + 1;
  let bits = 0;
  let word = 0;
  for (let index = 0; index < length; index++) {
    const unit = text.charCodeAt(index);
    bits |= unit;
    word |= unit << ((index & 3) << 3);
    if ((index & 3) === 3) {
      stream[at++] = word;
      word = 0;
    }
  }
  if (bits > 0xff) return writeWide(stream, start, text);
  if ((length & 3) !== 0) stream[at++] = word;
  stream[start] = (length << Packed.OPERAND_SHIFT) | Op.SHORT_NARROW_STRING;
  return at;
}

function writeWide(stream: Int32Array, start: number, text: string): number {
  const { length } = text;
  let at = start;
  stream[at++] = (length << Packed.OPERAND_SHIFT) | Op.SHORT_WIDE_STRING;
  let unit = 0;
  for (; unit + 1 < length; unit += 2) stream[at++] = text.charCodeAt(unit) | (text.charCodeAt(unit + 1) << 16);
  if (unit < length) stream[at++] = text.charCodeAt(unit);
  return at;
}

/** This holds one array of each length, to be filled and passed to `String.fromCharCode`. */
const unitLists: number[][] = [];

function unitListOf(length: number): number[] {
  unitLists[length] ??= Array.from({ length }, () => 0);
  return unitLists[length];
}

export function readNarrowString(words: Int32Array, at: number, length: number): string {
  if (length <= 4) return length === 0 ? "" : readTiny(words[at], length);
  const units = unitListOf(length);
  for (let unit = 0; unit < length; unit++) units[unit] = (words[at + (unit >> 2)] >>> ((unit & 3) << 3)) & 0xff;
  return String.fromCharCode.apply(null, units);
}

function readTiny(word: number, length: number): string {
  const first = word & 0xff;
  const second = (word >>> 8) & 0xff;
  const third = (word >>> 16) & 0xff;
  if (length === 1) return String.fromCharCode(first);
  if (length === 2) return String.fromCharCode(first, second);
  if (length === 3) return String.fromCharCode(first, second, third);
  return String.fromCharCode(first, second, third, word >>> 24);
}

export function readWideString(words: Int32Array, at: number, length: number): string {
  const units = unitListOf(length);
  for (let unit = 0; unit < length; unit++) units[unit] = (words[at + (unit >> 1)] >>> ((unit & 1) << 4)) & 0xffff;
  return String.fromCharCode.apply(null, units);
}
