// Bytes that cross to another thread each get an ArrayBuffer of their own, which is slow to make and to collect. So a
// few bytes cross as a string, with one character for each.

import { MOST_BYTES_AS_TEXT } from "../base/tuning.js";

export type Packed = Buffer | string;

export function pack(bytes: Buffer): Packed {
  return bytes.length > MOST_BYTES_AS_TEXT ? bytes : bytes.toString("latin1");
}

export function unpack(packed: Packed): Buffer {
  return typeof packed === "string" ? Buffer.from(packed, "latin1") : packed;
}
