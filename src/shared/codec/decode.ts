// The decoder rebuilds a value from the heap. It runs no user code.

import { lostError } from "../base/errors.js";
import { host } from "../host/index.js";
import { cellNumber, cellTag, holdsBlock, Immediate, putBlock, takeBlock } from "../memory/cell.js";
import type { Heap } from "../memory/heap.js";
import { destroy } from "../memory/objects.js";
import type { CodecContext, HandleResolver, HeapReference } from "./context.js";
import { emptyError } from "./error-fields.js";
import { floatBox, floatWords, LONGEST_SHORT_STRING, Op, Packed, VIEW_TYPES } from "./format.js";
import { blobsStart, handleAddress, repeatsObjects, streamStart } from "./message.js";

/** This supplies what `EncodeOptions` sent outside the message. */
export interface DecodeOptions {
  readonly attachments: readonly unknown[];
  signal(link: HeapReference[]): AbortSignal;
}

/** A frame stands for a container whose children are being read. */
interface DecodeFrame {
  op: Op;
  target: object;
  count: number;
  next: number;
  /** In an error, this many properties come first and are not enumerable. */
  hidden: number;
  /** In a map, this key waits for its value. */
  key: unknown;
  parent: DecodeFrame | undefined;
}

type ViewType = new (buffer: ArrayBufferLike, offset: number, length: number) => ArrayBufferView;

/** This holds one array of each length, to be filled and passed to `String.fromCharCode`. */
const unitLists: number[][] = [];
/** Recent keys are kept by their hash, since a key that is already internalised makes a store several times quicker. */
const KEY_CACHE_SIZE = 512;
const keyCache: string[] = new Array(KEY_CACHE_SIZE).fill("");

/**
 * Assigns a property, which is quicker than defining it, but fails for a key such as `constructor` once the prototype
 * is frozen.
 */
function assign(target: object, key: string, value: unknown): boolean {
  try {
    (target as Record<string, unknown>)[key] = value;
    return true;
  } catch {
    return false;
  }
}

class Decoder {
  private readonly heap: Heap;
  private readonly handles: HandleResolver;
  private readonly words: Int32Array;
  private readonly message: number;
  private readonly options: DecodeOptions | undefined;
  private readonly objects: unknown[] | undefined;
  private at: number;
  private frame: DecodeFrame | undefined = undefined;

  constructor({ heap, handles }: CodecContext, message: number, options: DecodeOptions | undefined) {
    this.heap = heap;
    this.handles = handles;
    this.words = heap.words;
    this.message = message;
    this.options = options;
    this.objects = repeatsObjects(heap, message) ? [] : undefined;
    this.at = streamStart(message);
  }

  read(): unknown {
    const root = this.value();
    for (let frame = this.frame; frame !== undefined; frame = this.frame) {
      if (frame.next === frame.count) this.frame = frame.parent;
      else this.child(frame, frame.next++);
    }
    return root;
  }

  private child(frame: DecodeFrame, index: number): void {
    const { op, target } = frame;
    if (op === Op.OBJECT || op === Op.ERROR) {
      const key = this.key();
      const value = this.value();
      if (op === Op.ERROR || key === "__proto__" || !assign(target, key, value)) {
        const enumerable = index >= frame.hidden;
        Object.defineProperty(target, key, { value, enumerable, writable: true, configurable: true });
      }
    } else if (op === Op.ARRAY) (target as unknown[]).push(this.value());
    else if (op === Op.SET) (target as Set<unknown>).add(this.value());
    else if (index % 2 === 0) frame.key = this.value();
    else (target as Map<unknown, unknown>).set(frame.key, this.value());
  }

  /** Reads one value. A container is returned empty, and `read` fills it. */
  private value(): unknown {
    const word = this.word();
    const op: Op = word & Packed.OP_MASK;
    switch (op) {
      case Op.UNDEFINED:
        return undefined;
      case Op.NULL:
        return null;
      case Op.TRUE:
        return true;
      case Op.FALSE:
        return false;
      case Op.SMALL_INT:
        return word >> Packed.OPERAND_SHIFT;
      case Op.INT:
        return this.word();
      case Op.FLOAT:
        floatWords[0] = this.word();
        floatWords[1] = this.word();
        return floatBox[0];
      case Op.SHORT_STRING:
        return this.shortString(word >> Packed.OPERAND_SHIFT);
      case Op.REFERENCE:
        return this.objects?.[this.word()];
      case Op.OBJECT:
        return this.open(op, {}, 0);
      case Op.ARRAY:
        return this.open(op, [], 0);
      case Op.HANDLE:
        return this.keep(this.handle());
      default:
        return this.rareValue(op);
    }
  }

  private rareValue(op: Op): unknown {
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
      case Op.KEYED_ARRAY:
        return this.open(Op.OBJECT, new Array(this.word() >>> 0), 0);
      case Op.MAP:
        return this.open(op, new Map(), 0);
      case Op.SET:
        return this.open(op, new Set(), 0);
      case Op.PORTABLE:
        return this.open(Op.OBJECT, Object.create(this.handles.portables[this.word()]), 0);
      case Op.ERROR:
        return this.open(op, emptyError(this.value() as string), this.word());
      case Op.DOM_EXCEPTION: {
        const name = this.value() as string;
        const exception = new DOMException(this.value() as string, name);
        Object.defineProperty(exception, "stack", { value: this.value(), writable: true, configurable: true });
        return this.open(Op.ERROR, exception, 0);
      }
      case Op.VIEW:
        return this.view();
      default:
        return this.keep(this.leafObject(op));
    }
  }

  private leafObject(op: Op): unknown {
    switch (op) {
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
        return this.options?.attachments[this.word()];
    }
  }

  private word(): number {
    return this.words[this.at++];
  }

  private keep<T>(object: T): T {
    this.objects?.push(object);
    return object;
  }

  private open(op: Op, target: object, hidden: number): object {
    this.frame = { op, target, count: this.word(), next: 0, hidden, key: undefined, parent: this.frame };
    return this.keep(target);
  }

  private handle(): HeapReference {
    return this.handles.handleAt(handleAddress(this.heap, this.message, this.word()));
  }

  private view(): ArrayBufferView {
    // A view is numbered before its buffer, though it can only be made after.
    const { objects = [] } = this;
    const number = objects.push(undefined) - 1;
    const type = VIEW_TYPES[this.word()];
    const offset = this.value() as number;
    const length = this.value() as number;
    const buffer = this.value() as ArrayBufferLike;
    const view =
      type === "Buffer"
        ? host.bufferView(buffer, offset, length)
        : new (globalThis as unknown as Record<string, ViewType>)[type](buffer, offset, length);
    objects[number] = view;
    return view;
  }

  private file(): File {
    const name = this.value() as string;
    const lastModified = this.value() as number;
    const blob = this.leafObject(this.word()) as Blob;
    return blob instanceof File ? blob : new File([blob], name, { type: blob.type, lastModified });
  }

  private blobStart(): number {
    return blobsStart(this.heap, this.message) + this.word();
  }

  private fill(buffer: ArrayBuffer): ArrayBuffer {
    const start = this.blobStart();
    host.copyBytes(this.heap.bytes.subarray(start, start + buffer.byteLength), new Uint8Array(buffer));
    return buffer;
  }

  private shortString(length: number): string {
    const { words, at } = this;
    unitLists[length] ??= new Array(length).fill(0);
    const units = unitLists[length];
    for (let unit = 0; unit < length; unit++) units[unit] = (words[at + (unit >> 1)] >>> ((unit & 1) << 4)) & 0xffff;
    this.at += (length + 1) >> 1;
    return String.fromCharCode.apply(null, units);
  }

  private key(): string {
    const { words } = this;
    if ((words[this.at] & Packed.OP_MASK) !== Op.SHORT_STRING) return this.value() as string;
    const length = this.word() >> Packed.OPERAND_SHIFT;
    const start = this.at;
    const end = start + ((length + 1) >> 1);
    let hash = length;
    for (let at = start; at < end; at++) hash = Math.imul(hash ^ words[at], 0x9e3779b1);
    const slot = (hash >>> 16) & (KEY_CACHE_SIZE - 1);
    const known = keyCache[slot];
    let unit = known.length === length ? 0 : LONGEST_SHORT_STRING + 1;
    while (unit < length && known.charCodeAt(unit) === ((words[start + (unit >> 1)] >>> ((unit & 1) << 4)) & 0xffff)) {
      unit++;
    }
    if (unit === length) this.at = end;
    else keyCache[slot] = this.shortString(length);
    return keyCache[slot];
  }
}

/** Returns a copy of the value in a cell, and leaves the cell as it is. */
export function peek(context: CodecContext, cell: number): unknown {
  const tag = cellTag(context.heap.words, cell);
  if (tag === Immediate.NUMBER) return cellNumber(context.heap.floats, cell);
  if (tag > 0) return new Decoder(context, tag, undefined).read();
  if (tag === Immediate.UNDEFINED) return undefined;
  if (tag === Immediate.LOST_ERROR) return lostError();
  return tag === Immediate.NULL ? null : tag === Immediate.TRUE;
}

/** Takes the value out of a cell, and leaves the cell empty. If it throws, the value is still in the cell. */
export function decode(context: CodecContext, cell: number, options?: DecodeOptions): unknown {
  const { heap } = context;
  return cellTag(heap.words, cell) === Immediate.NUMBER
    ? cellNumber(heap.floats, cell)
    : decodeOther(context, cell, options);
}

function decodeOther(context: CodecContext, cell: number, options: DecodeOptions | undefined): unknown {
  const { heap } = context;
  if (!holdsBlock(heap, cell)) return peek(context, cell);
  // The message leaves the cell first, because that may be the scratch cell, which making a signal can need.
  const message = takeBlock(heap, cell);
  const pinned = context.handles.pinsSoFar;
  let value: unknown;
  try {
    value = new Decoder(context, message, options).read();
  } catch (error) {
    // The handles made so far may be what has filled the heap. Nobody has seen them, unless a signal has kept some.
    if (options === undefined) context.handles.dropHandlesSince(pinned);
    putBlock(heap, cell, message);
    throw error;
  }
  destroy(heap, message);
  return value;
}
