// A writer collects a message in private memory, and then copies it into one block of the heap.

import { host } from "../host/index.js";
import type { Heap } from "../memory/heap.js";
import type { Kind } from "../memory/kind.js";
import { floatBox, floatWords, LONGEST_SHORT_STRING, Op, Packed, Strings } from "./format.js";
import { addHandle, blobsStart, createMessage, storeStream } from "./message.js";
import { tooLarge } from "./refusal.js";
import { ShapeTrie } from "./shapes.js";
import { SHORT_STRING_WORDS, writeShortString } from "./short-strings.js";
import { StringList } from "./string-list.js";

const INITIAL_WORDS = 1024;
const RETAINED_WORDS = 64 * 1024;
/** This slack lets a buffer of exactly the limit fit beside its own few words of stream. */
const HEADROOM_BYTES = 40;
/** A message's first strings are written where they stand, since a list pays only for many. */
const UNLISTED_STRINGS = 32;
/** A call of the engine's serialiser costs about as much as spelling this many characters. */
const FEWEST_PACKED_CHARACTERS = 1536;
/** A longer string is never listed, because a blob is copied once, and a list twice. */
const LONGEST_LISTED_STRING = 2048;
// biome-ignore lint/suspicious/noControlCharactersInRegex: the range is all of Latin-1
const WIDE_CHARACTER = /[^\x00-\xff]/;

interface Blob {
  offset: number;
  data: string | Uint8Array;
  wide: boolean;
}

function isInt(value: number): boolean {
  return (value | 0) === value && (value !== 0 || 1 / value > 0);
}

export class Writer {
  /** The message refers to the objects at these addresses. */
  handles: number[] = [];
  protected readonly shapes = new ShapeTrie();
  /** This is the place of the next word. */
  protected length = 0;
  private maxBytes = 0;
  private exemptBytes = 0;
  private stream = new Int32Array(INITIAL_WORDS);
  /** Fresh memory is slow to touch, so a large stream is kept for the next large message, unless it is collected. */
  private largeStream: WeakRef<Int32Array<ArrayBuffer>> | undefined = undefined;
  private smallStream = this.stream;
  private blobs: Blob[] = [];
  private blobBytes = 0;
  private stringCount = 0;
  private list: StringList | undefined = undefined;
  private packed: Uint8Array<ArrayBuffer> | undefined = undefined;

  protected begin(maxBytes: number, exemptBytes: number): void {
    this.maxBytes = maxBytes;
    this.exemptBytes = exemptBytes;
    this.word(0);
  }

  /** Calls `write`, within a size of `maxBytes` in all. If that throws, the message is as it was. */
  protected attempt<T>(write: (this: this, value: T) => void, value: T, maxBytes: number): void {
    const { length, blobBytes, list } = this;
    const [blobs, handles] = [this.blobs.length, this.handles.length];
    const [strings, stringBytes] = [list?.strings.length ?? 0, list?.bytes ?? 0];
    this.maxBytes = maxBytes;
    try {
      write.call(this, value);
      this.checkSize(0);
    } catch (error) {
      [this.length, this.blobBytes, this.list] = [length, blobBytes, list];
      [this.blobs.length, this.handles.length] = [blobs, handles];
      if (list !== undefined) [list.strings.length, list.bytes] = [strings, stringBytes];
      this.maxBytes = Number.POSITIVE_INFINITY;
      throw error;
    }
  }

  /** Completes the message, so that `store` can fail only for want of room. An `unbounded` one may have any size. */
  seal(heap: Heap, unbounded: boolean): void {
    if (unbounded) this.maxBytes = Number.POSITIVE_INFINITY;
    if (this.shapes.usedCount > 0 || this.list !== undefined) this.tables(heap);
    this.checkSize(0);
  }

  /** Takes copies of the binary data that `store` would otherwise read from its source. */
  copyBlobs(): void {
    for (const blob of this.blobs) if (typeof blob.data !== "string") blob.data = new Uint8Array(blob.data);
  }

  reset(): void {
    if (this.stream !== this.smallStream) {
      if (this.largeStream?.deref() !== this.stream) this.largeStream = new WeakRef(this.stream);
      this.stream = this.smallStream;
    }
    if (this.blobs.length > 0) this.blobs = [];
    if (this.handles.length > 0) this.handles = [];
    this.length = this.blobBytes = this.stringCount = 0;
    // Freed now, the packed strings' pages serve the next message. Left to the collector, each would need fresh ones.
    this.packed?.buffer.transfer?.(0);
    this.list = this.packed = undefined;
    this.shapes.endMessage();
  }

  protected word(value: number): void {
    if (this.length === this.stream.length) this.grow(1);
    this.stream[this.length++] = value;
  }

  protected words(words: Int32Array, count: number): void {
    this.makeRoom(count);
    const { stream, length } = this;
    for (let at = 0; at < count; at++) stream[length + at] = words[at];
    this.length += count;
  }

  /** Writes a word that `mark` may add to, and returns its place. */
  protected reserve(value: number): number {
    this.word(value);
    return this.length - 1;
  }

  protected mark(at: number, bits: number): void {
    this.stream[at] |= bits;
  }

  /** Takes back the words from `at` on. They must refer to no blob and no handle. */
  protected rewind(at: number): void {
    this.length = at;
  }

  protected op(op: Op | Strings, operand: number): void {
    this.word(op);
    this.word(operand);
  }

  protected number(value: number): void {
    if (isInt(value)) {
      const packed = value << Packed.OPERAND_SHIFT;
      if (packed >> Packed.OPERAND_SHIFT === value) this.word(packed | Op.SMALL_INT);
      else this.op(Op.INT, value);
      return;
    }
    floatBox[0] = value;
    this.op(Op.FLOAT, floatWords[0]);
    this.word(floatWords[1]);
  }

  /** Writes an array without an op for each element, if they are all numbers and that takes no more room. */
  protected numbers(values: unknown[]): boolean {
    const count = values.length;
    let fractions = 0;
    for (let index = 0; index < count; index++) {
      const value = values[index];
      if (typeof value !== "number") return false;
      if (!isInt(value)) fractions++;
    }
    if (fractions > 0 && 2 * fractions <= count) return false;
    this.op(fractions === 0 ? Op.INT_ARRAY : Op.FLOAT_ARRAY, count);
    if (fractions > 0 && this.length % 2 === 1) this.word(0);
    const start = this.length;
    const words = fractions === 0 ? count : 2 * count;
    this.makeRoom(words);
    const { stream } = this;
    if (fractions === 0) for (let index = 0; index < count; index++) stream[start + index] = values[index] as number;
    else {
      const floats = new Float64Array(stream.buffer, start * 4, count);
      for (let index = 0; index < count; index++) floats[index] = values[index] as number;
    }
    this.length += words;
    return true;
  }

  protected string(text: string): void {
    const { length } = text;
    if (++this.stringCount <= UNLISTED_STRINGS || length === 0 || length > LONGEST_LISTED_STRING) this.spell(text);
    else {
      this.list ??= new StringList();
      if (this.list.strings.length > Packed.LARGEST_OPERAND) this.spell(text);
      else this.word((this.list.add(text) << Packed.OPERAND_SHIFT) | Op.LISTED_STRING);
    }
  }

  private spell(text: string): void {
    const { length } = text;
    if (length <= LONGEST_SHORT_STRING) {
      this.makeRoom(SHORT_STRING_WORDS);
      this.length = writeShortString(this.stream, this.length, text);
      return;
    }
    this.checkSize(length);
    // The engine keeps the last text that matched alive, so a second match takes this one's place.
    const wide = WIDE_CHARACTER.test(text) && WIDE_CHARACTER.test("\u0100");
    this.op(wide ? Op.WIDE_STRING : Op.NARROW_STRING, length);
    this.blob(text, wide ? length * 2 : length, wide);
  }

  protected blob(data: string | Uint8Array, bytes: number, wide = false): void {
    this.checkSize(bytes);
    this.word(this.blobBytes);
    this.blobs.push({ offset: this.blobBytes, data, wide });
    this.blobBytes += (bytes + 7) & ~7;
  }

  /** Writes a reference to an object, which the caller keeps alive until `store`. */
  protected handle(address: number): void {
    this.op(Op.HANDLE, this.handles.push(address) - 1);
  }

  /** Returns a message that this thread owns. */
  store(heap: Heap, kind: Kind): number {
    // The first word says where the tables are, once they have been written.
    if (this.stream[0] === 0 && (this.shapes.usedCount > 0 || this.list !== undefined)) this.tables(heap);
    const { stream, length, handles, blobs } = this;
    this.checkSize(0);
    const message = createMessage(heap, kind, length, handles.length, this.blobBytes);
    storeStream(heap, message, stream, length);
    for (let index = 0; index < blobs.length; index++) {
      const { offset, data, wide } = blobs[index];
      const start = blobsStart(heap, message) + offset;
      if (typeof data === "string") host.writeText(heap.bytes, start, data, wide);
      else host.copyBytes(data, heap.bytes.subarray(start, start + data.length));
    }
    for (let index = 0; index < handles.length; index++) addHandle(heap, message, handles[index]);
    return message;
  }

  private tables(heap: Heap): void {
    const { shapes, list } = this;
    this.mark(0, this.length);
    this.word(shapes.usedCount);
    for (let index = 0; index < shapes.usedCount; index++) {
      const entry = shapes.entryAt(index, heap);
      this.words(entry, entry.length);
    }
    if (list === undefined) this.word(Strings.NONE);
    else this.stringTable(list);
  }

  private stringTable({ strings, bytes }: StringList): void {
    this.checkSize(0);
    this.list = undefined;
    // Spelled, a string of one character takes eight bytes, so near the limit even a short list is packed.
    if (bytes >= FEWEST_PACKED_CHARACTERS || !this.fits(8 * bytes)) this.packed = host.packStrings?.(strings);
    const { packed } = this;
    // The engine may spend two bytes on a character that needs one, so what it makes too large may fit if spelled.
    if (packed !== undefined && this.fits(packed.length + HEADROOM_BYTES)) {
      this.op(Strings.PACKED, packed.length);
      this.blob(packed, packed.length);
    } else {
      this.op(Strings.SPELLED, strings.length);
      for (const text of strings) this.spell(text);
    }
    // The engine's serialiser holds on to the list until a full collection, and would keep every string alive with it.
    strings.length = 0;
  }

  private makeRoom(words: number): void {
    if (this.length + words > this.stream.length) this.grow(words);
  }

  private grow(words: number): void {
    this.checkSize(words > SHORT_STRING_WORDS ? words * 4 : 0);
    const size = Math.max(this.stream.length * 2, this.length + words + INITIAL_WORDS);
    const kept = size > RETAINED_WORDS ? this.largeStream?.deref() : undefined;
    const larger = kept !== undefined && kept.length >= size ? kept : new Int32Array(size);
    larger.set(this.stream.subarray(0, this.length));
    this.stream = larger;
    if (size <= RETAINED_WORDS) this.smallStream = larger;
  }

  /** The message is this large so far. */
  get bytes(): number {
    return this.length * 4 + this.blobBytes + (this.list?.bytes ?? 0);
  }

  private fits(moreBytes: number): boolean {
    return this.bytes + moreBytes - this.exemptBytes <= this.maxBytes + HEADROOM_BYTES;
  }

  protected checkSize(moreBytes: number): void {
    if (!this.fits(moreBytes)) throw tooLarge(this.maxBytes);
  }
}
