// What aggregate.js and ndjson.js share: the parts of a file, the lines of a part, and an error that names its line.

import { isUtf8 } from "node:buffer";
import { closeSync, createReadStream, openSync, readSync } from "node:fs";
import { splitFile } from "millrace";

/** Gives all the parts at once, so that they can be counted, and so that a bad file is refused before any work. */
export async function partsOf(path) {
  const parts = [];
  for await (const part of splitFile(path)) parts.push(part);
  return parts;
}

/** A thread does not know how many lines come before its part, so the error says where in which part the line is. */
function errorAt(part, index, cause) {
  return Object.assign(new Error(cause.message, { cause }), { place: { ...part, index } });
}

/** A thread of the pool has nothing else to do while it reads, so it blocks. */
function bytesOf({ path, start, end }) {
  const bytes = Buffer.allocUnsafe(end - start);
  const file = openSync(path, "r");
  try {
    if (readSync(file, bytes, { position: start }) < bytes.length) throw new Error("the file shrank while it was read");
    return bytes;
  } finally {
    closeSync(file);
  }
}

/** Calls `visit` with each line of a part that is not blank, without its end and without a byte order mark. */
export function eachLine(part, visit) {
  const bytes = bytesOf(part);
  if (!isUtf8(bytes)) {
    const lines = bytes.toString("latin1").split("\n");
    const index = lines.findIndex((line) => !isUtf8(Buffer.from(line, "latin1")));
    throw errorAt(part, index, new Error("this is not UTF-8. Save the file as UTF-8."));
  }
  const lines = bytes.toString().split(/\r?\n/);
  for (const [index, line] of lines.entries()) {
    try {
      // A mark may start any line, as in files that were joined by `cat`.
      if (line.trim() !== "") visit(line.startsWith("\ufeff") ? line.slice(1) : line);
    } catch (cause) {
      throw errorAt(part, index, cause);
    }
  }
}

/** Returns text from a file, with whatever could steer a terminal or break the line written as an escape. */
export function printable(text) {
  return text.replace(/[\p{Cc}\p{Bidi_Control}\p{Zl}\p{Zp}]/gu, (char) => `\\u{${char.codePointAt(0).toString(16)}}`);
}

async function lineNumberOf({ path, start, index }) {
  let number = index + 1;
  if (start === 0) return number;
  for await (const bytes of createReadStream(path, { end: start - 1, highWaterMark: 2 ** 20 })) {
    for (let at = bytes.indexOf(10); at >= 0; at = bytes.indexOf(10, at + 1)) number++;
  }
  return number;
}

/** Gives an error's message for the terminal, with its line's number if it has one. Only a failure pays for counting. */
export async function explain({ message, place }) {
  // The file may have gone by now, and the first error is still the one to tell.
  const number = place && (await lineNumberOf(place).catch(() => undefined));
  return printable(number ? `line ${number}: ${message}` : message);
}
