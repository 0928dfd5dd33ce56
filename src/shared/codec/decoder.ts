// The decoder rebuilds a value from a message. It runs no user code.

import { markCopy } from "../base/thrown.js";
import { host } from "../host/index.js";
import type { Heap } from "../memory/heap.js";
import { addBuilder, assign, type Builder, define, internedBuilder, knownBuilder } from "./builders.js";
import { restoreClass } from "./classes.js";
import type { CodecContext, HandleResolver, HeapReference } from "./context.js";
import { emptyError } from "./error-fields.js";
import { floatBox, floatWords, Op, Packed, ShapeEntry, Strings, VIEW_TYPES } from "./format.js";
import { blobsStart, handleAddress, streamStart } from "./message.js";
import { readNarrowString, readWideString } from "./short-strings.js";

/** This supplies what `EncodeOptions` sent outside the message. */
export interface DecodeOptions {
  /** This holds the items of the message's attachments, by the attachments' addresses. */
  readonly attachments: ReadonlyMap<number, unknown>;
  signal(link: HeapReference[]): AbortSignal;
}

/** This is a container whose children have yet to be read. */
interface Body {
  op: Op;
  target: object;
  count: number;
  /** In an error, this many properties come first and are not enumerable. */
  hidden: number;
}

type ViewType = new (buffer: ArrayBufferLike, offset: number, length: number) => ArrayBufferView;

const NOTHING: never[] = [];

export class Decoder {
  private readonly heap: Heap;
  private readonly handles: HandleResolver;
  private readonly words: Int32Array;
  private readonly message: number;
  private readonly options: DecodeOptions | undefined;
  private at = 0;
  private builders: Builder[] = NOTHING;
  private strings: string[] = NOTHING;
  /** This holds the objects that are mentioned again, by their places. */
  private repeated: Map<number, unknown> | undefined = undefined;
  private postponed: Body[] | undefined = undefined;
  /** These objects get their registered classes last, so that no setter runs while they are filled. */
  private instances: { name: string; ownsClass: boolean; copy: object }[] | undefined = undefined;

  constructor({ heap, handles }: CodecContext, message: number, options: DecodeOptions | undefined) {
    this.heap = heap;
    this.handles = handles;
    this.words = heap.words;
    this.message = message;
    this.options = options;
  }

  /** Reads the message's value, or the next one of several. `more` says that another may be read after it. */
  read(headWords = 0, more = false): unknown {
    if (this.at === 0) {
      const start = streamStart(this.message);
      if (this.words[start] !== 0) this.tables(start + this.words[start]);
      this.at = start + 1 + headWords;
    }
    const root = this.value();
    if (this.postponed !== undefined || this.instances !== undefined) this.complete();
    // The engine holds on to a list that it has unpacked until a full collection, and with it to every string.
    if (this.strings !== NOTHING && !more) this.strings.length = 0;
    return root;
  }

  private complete(): void {
    // The list grows while it is walked.
    for (const body of this.postponed ?? NOTHING) this.body(body);
    for (const { name, ownsClass, copy } of this.instances ?? NOTHING) restoreClass(copy, name, ownsClass);
    this.postponed = this.instances = undefined;
  }

  value(): unknown {
    const word = this.words[this.at++];
    const operand = word >> Packed.OPERAND_SHIFT;
    const unflagged: Op = word & Packed.OP_AND_FLAGS_MASK;
    switch (unflagged) {
      case Op.UNDEFINED:
        return undefined;
      case Op.NULL:
        return null;
      case Op.TRUE:
        return true;
      case Op.FALSE:
        return false;
      case Op.SMALL_INT:
        return operand;
      case Op.INT:
        return this.word();
      case Op.FLOAT:
        floatWords[0] = this.word();
        floatWords[1] = this.word();
        return floatBox[0];
      case Op.SHORT_NARROW_STRING:
        return readNarrowString(this.words, this.skip((operand + 3) >> 2), operand);
      case Op.SHORT_WIDE_STRING:
        return readWideString(this.words, this.skip((operand + 1) >> 1), operand);
      case Op.LISTED_STRING:
        return this.strings[operand];
      case Op.OBJECT:
        return this.builders[operand].build(this);
      case Op.ARRAY:
        return this.array(this.word());
      default:
        return this.rareValue(word, this.at - 1);
    }
  }

  private tables(start: number): void {
    this.at = start;
    const count = this.word();
    this.builders = count === 1 ? [this.builder()] : new Array<Builder>(count);
    if (count > 1) for (let index = 0; index < count; index++) this.builders[index] = this.builder();
    const form: Strings = this.word();
    if (form === Strings.SPELLED) this.strings = this.array(this.word()) as string[];
    else if (form === Strings.PACKED) this.strings = host.unpackStrings?.(this.blob(this.word())) as string[];
  }

  private builder(): Builder {
    const { words, at: entry } = this;
    if (words[entry] < 0) return internedBuilder(this.heap, -this.word());
    const end = entry + words[entry + ShapeEntry.SIZE];
    const builder = knownBuilder(words, entry) ?? addBuilder(words.slice(entry, end), this.keys(entry, end));
    this.at = end;
    return builder;
  }

  private keys(entry: number, end: number): string[] {
    const keys: string[] = [];
    for (this.at = entry + ShapeEntry.KEYS; this.at < end; ) keys.push(this.value() as string);
    return keys;
  }

  private array(count: number): unknown[] {
    if (count === 0) return [];
    if (count === 1) return [this.value()];
    if (count === 2) return [this.value(), this.value()];
    const array = new Array(count);
    for (let index = 0; index < count; index++) array[index] = this.value();
    return array;
  }

  /** Reads a value whose op, at `place`, is uncommon or has a flag. */
  private rareValue(word: number, place: number): unknown {
    const op: Op = word & Packed.OP_MASK;
    switch (op) {
      case Op.NARROW_STRING:
      case Op.WIDE_STRING: {
        const length = this.word();
        return host.readText(this.heap.bytes, this.blobStart(), length, op === Op.WIDE_STRING);
      }
      case Op.BIGINT: {
        const digits = this.value() as string;
        return digits[0] === "-" ? -BigInt(`0x${digits.slice(1)}`) : BigInt(`0x${digits}`);
      }
      case Op.REFERENCE:
        return this.repeated?.get(streamStart(this.message) + this.word());
      case Op.OBJECT:
      case Op.LONG_OBJECT: {
        const object = this.builders[word >> Packed.OPERAND_SHIFT].fill(this.keep(place, {}), this);
        return op === Op.OBJECT ? object : this.furtherProperties(object);
      }
      case Op.ARRAY:
        return this.open(place, op, []);
      case Op.RECORD:
        return this.open(place, op, {});
      case Op.KEYED_ARRAY:
        return this.open(place, Op.RECORD, new Array(this.word() >>> 0));
      case Op.MAP:
        return this.open(place, op, new Map());
      case Op.SET:
        return this.open(place, op, new Set());
      case Op.PORTABLE:
        return this.open(place, Op.RECORD, Object.create(this.handles.portables[this.word()]));
      case Op.ERROR: {
        const [error, hiddenCount] = [emptyError(this.value() as string), this.word()];
        markCopy(error, this.lineage(), undefined);
        return this.open(place, op, error, hiddenCount);
      }
      case Op.DOM_EXCEPTION: {
        const name = this.value() as string;
        const exception = new DOMException(this.value() as string, name);
        define(exception, "stack", this.value(), false);
        markCopy(exception, this.lineage(), undefined);
        return this.open(place, Op.ERROR, exception);
      }
      case Op.INSTANCE: {
        const instance = {
          name: this.value() as string,
          ownsClass: this.value() as boolean,
          copy: this.value() as object,
        };
        this.instances ??= [];
        this.instances.push(instance);
        return instance.copy;
      }
      case Op.THROWN: {
        const [lineage, line, copy] = [this.lineage(), this.value() as string | undefined, this.value()];
        markCopy(copy, lineage, line);
        return copy;
      }
      default:
        return this.keep(place, this.leafObject(op));
    }
  }

  private lineage(): string[] {
    return (this.value() as string).match(/\S+/g) ?? [];
  }

  private furtherProperties(object: object): object {
    for (let key = this.value(); key !== undefined; key = this.value()) assign(object, key as string, this.value());
    return object;
  }

  private open(place: number, op: Op, target: object, hidden = 0): object {
    const body = { op, target: this.keep(place, target), count: this.word(), hidden };
    if ((this.words[place] & Packed.POSTPONED) === 0) this.body(body);
    else {
      this.postponed ??= [];
      this.postponed.push(body);
    }
    return target;
  }

  private body({ op, target, count, hidden }: Body): void {
    for (let index = 0; index < count; index += op === Op.MAP ? 2 : 1) {
      const first = this.value();
      if (op === Op.ARRAY) (target as unknown[]).push(first);
      else if (op === Op.SET) (target as Set<unknown>).add(first);
      else if (op === Op.MAP) (target as Map<unknown, unknown>).set(first, this.value());
      else if (op === Op.RECORD) assign(target, first as string, this.value());
      else define(target, first as string, this.value(), index >= hidden);
    }
  }

  private leafObject(op: Op): unknown {
    switch (op) {
      case Op.HANDLE:
        return this.handle();
      case Op.INT_ARRAY:
        return this.ints(this.word());
      case Op.FLOAT_ARRAY:
        return this.floats(this.word());
      case Op.VIEW:
        return this.view();
      case Op.DATE:
        return new Date(this.value() as number);
      case Op.REGEXP:
        return new RegExp(this.value() as string, this.value() as string);
      case Op.BOXED:
        return Object(this.value());
      case Op.ARRAY_BUFFER: {
        const length = this.word();
        const maxByteLength = this.value() as number;
        return this.fill(maxByteLength < 0 ? host.newArrayBuffer(length) : new ArrayBuffer(length, { maxByteLength }));
      }
      case Op.BUFFER: {
        const length = this.word();
        return host.bufferView(this.fill(host.newArrayBuffer(length)), 0, length);
      }
      case Op.FILE:
        return this.file();
      case Op.SIGNAL:
        return this.options?.signal([0, 1].map(() => this.word() && this.handle()) as HeapReference[]);
      default:
        return this.options?.attachments.get(handleAddress(this.heap, this.message, this.words[this.skip(2) + 1]));
    }
  }

  private word(): number {
    return this.words[this.at++];
  }

  /** Passes over some words, and returns the place of the first. */
  private skip(count: number): number {
    this.at += count;
    return this.at - count;
  }

  private keep<T>(place: number, object: T): T {
    if ((this.words[place] & Packed.REPEATED) !== 0) {
      this.repeated ??= new Map();
      this.repeated.set(place, object);
    }
    return object;
  }

  // Ints and floats have a loop each, because the engine learns at each `new Array` what kind of element to expect.

  private ints(count: number): number[] {
    const { words } = this;
    const start = this.skip(count);
    const array = new Array<number>(count);
    for (let index = 0; index < count; index++) array[index] = words[start + index];
    return array;
  }

  private floats(count: number): number[] {
    const { floats } = this.heap;
    this.at += this.at & 1;
    const start = this.skip(2 * count) >>> 1;
    const array = new Array<number>(count);
    for (let index = 0; index < count; index++) array[index] = floats[start + index];
    return array;
  }

  private handle(): HeapReference {
    return this.handles.handleAt(handleAddress(this.heap, this.message, this.word()));
  }

  private view(): ArrayBufferView {
    const type = VIEW_TYPES[this.word()];
    const offset = this.value() as number;
    const length = this.value() as number;
    const buffer = this.value() as ArrayBufferLike;
    return type === "Buffer"
      ? host.bufferView(buffer, offset, length)
      : new (globalThis as unknown as Record<string, ViewType>)[type](buffer, offset, length);
  }

  private file(): File {
    const name = this.value() as string;
    const lastModified = this.value() as number;
    const blob = this.value() as Blob;
    return blob instanceof File ? blob : new File([blob], name, { type: blob.type, lastModified });
  }

  private blobStart(): number {
    return blobsStart(this.heap, this.message) + this.word();
  }

  private blob(length: number): Uint8Array {
    const start = this.blobStart();
    return this.heap.bytes.subarray(start, start + length);
  }

  private fill(buffer: ArrayBuffer): ArrayBuffer {
    host.copyBytes(this.blob(buffer.byteLength), new Uint8Array(buffer));
    return buffer;
  }
}
