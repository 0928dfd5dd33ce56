// A writer collects a message in private memory, and then copies it into one block of the heap.

import { LimitError } from "../base/errors.js";
import { host } from "../host/index.js";
import type { Heap } from "../memory/heap.js";
import { Kind } from "../memory/kind.js";
import { floatBox, floatWords, LONGEST_SHORT_STRING, Op, Packed } from "./format.js";
import { addHandle, blobsStart, createMessage, storeStream } from "./message.js";

const INITIAL_WORDS = 1024;
const RETAINED_WORDS = 64 * 1024;
/** This slack lets a buffer of exactly the limit fit beside its own few words of stream. */
const HEADROOM_BYTES = 32;
// biome-ignore lint/suspicious/noControlCharactersInRegex: the range is all of Latin-1
const WIDE_CHARACTER = /[^\x00-\xff]/;

interface Blob {
  offset: number;
  data: string | Uint8Array;
  wide: boolean;
}

export class Writer {
  maxBytes = 0;
  hasReferences = false;
  private stream = new Int32Array(INITIAL_WORDS);
  private length = 0;
  private blobs: Blob[] = [];
  private blobBytes = 0;
  private handles: number[] = [];

  reset(): void {
    if (this.stream.length > RETAINED_WORDS) this.stream = new Int32Array(INITIAL_WORDS);
    if (this.blobs.length > 0) this.blobs = [];
    if (this.handles.length > 0) this.handles = [];
    this.length = this.blobBytes = 0;
    this.hasReferences = false;
  }

  word(value: number): void {
    if (this.length === this.stream.length) this.grow();
    this.stream[this.length++] = value;
  }

  /** Leaves room for a word that is not known yet. */
  reserve(): number {
    this.word(0);
    return this.length - 1;
  }

  fillIn(at: number, value: number): void {
    this.stream[at] = value;
  }

  /** Takes back the words from `at` on. They must refer to no blob and no handle. */
  rewind(at: number): void {
    this.length = at;
  }

  op(op: Op, operand: number): void {
    this.word(op);
    this.word(operand);
  }

  number(value: number): void {
    if ((value | 0) === value && (value !== 0 || 1 / value > 0)) {
      const packed = value << Packed.OPERAND_SHIFT;
      if (packed >> Packed.OPERAND_SHIFT === value) this.word(packed | Op.SMALL_INT);
      else this.op(Op.INT, value);
      return;
    }
    floatBox[0] = value;
    this.op(Op.FLOAT, floatWords[0]);
    this.word(floatWords[1]);
  }

  string(text: string): void {
    const { length } = text;
    if (length > LONGEST_SHORT_STRING) {
      this.checkSize(length);
      const wide = WIDE_CHARACTER.test(text);
      this.op(wide ? Op.WIDE_STRING : Op.NARROW_STRING, length);
      this.blob(text, wide ? length * 2 : length, wide);
      return;
    }
    if (this.length + LONGEST_SHORT_STRING > this.stream.length) this.grow();
    const { stream } = this;
    let at = this.length;
    stream[at++] = (length << Packed.OPERAND_SHIFT) | Op.SHORT_STRING;
    let unit = 0;
    for (; unit + 1 < length; unit += 2) stream[at++] = text.charCodeAt(unit) | (text.charCodeAt(unit + 1) << 16);
    if (unit < length) stream[at++] = text.charCodeAt(unit);
    this.length = at;
  }

  blob(data: string | Uint8Array, bytes: number, wide = false): void {
    this.checkSize(bytes);
    this.word(this.blobBytes);
    this.blobs.push({ offset: this.blobBytes, data, wide });
    this.blobBytes += (bytes + 7) & ~7;
  }

  /** Writes a reference to an object, which the caller keeps alive until `store`. */
  handle(address: number): void {
    this.op(Op.HANDLE, this.handles.push(address) - 1);
  }

  /** Returns a message that this thread owns. An `urgent` one may use the heap's reserve. */
  store(heap: Heap, urgent: boolean): number {
    const { stream, length, handles, blobs } = this;
    this.checkSize(0);
    const kind = urgent ? Kind.URGENT_MESSAGE : Kind.MESSAGE;
    const message = createMessage(heap, kind, length, handles.length, this.blobBytes);
    storeStream(heap, message, stream, length, this.hasReferences);
    for (let index = 0; index < blobs.length; index++) {
      const { offset, data, wide } = blobs[index];
      const start = blobsStart(heap, message) + offset;
      if (typeof data === "string") host.writeText(heap.bytes, start, data, wide);
      else host.copyBytes(data, heap.bytes.subarray(start, start + data.length));
    }
    for (let index = 0; index < handles.length; index++) addHandle(heap, message, handles[index]);
    return message;
  }

  private grow(): void {
    this.checkSize(0);
    const larger = new Int32Array(this.stream.length * 2);
    larger.set(this.stream);
    this.stream = larger;
  }

  checkSize(moreBytes: number): void {
    if (this.length * 4 + this.blobBytes + moreBytes <= this.maxBytes + HEADROOM_BYTES) return;
    throw new LimitError(
      `The value is larger than maxMessageBytes (${this.maxBytes}). Send it in pieces, pass a SharedArrayBuffer to ` +
        "spawn, or raise the limit with configure({ maxMessageBytes }).",
    );
  }
}
