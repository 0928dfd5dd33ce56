// The encoder copies a value into the heap, as `structuredClone` would copy it. Users' getters run here, before
// anything is allocated or locked. The walk keeps its own stack, so a setting bounds the depth, and not the engine.

import { DataCloneError, LimitError } from "../base/errors.js";
import { quote } from "../base/text.js";
import { host } from "../host/index.js";
import { Immediate, putBlock, setCellNumber, setCellTag } from "../memory/cell.js";
import { maxDepthOf, maxMessageBytesOf } from "../memory/header.js";
import { LockBusy } from "../memory/lock.js";
import { errorTypeOf, isDense, isOpaque, tagOf, viewTypeOf, withArticle } from "./classify.js";
import type { CodecContext, HeapReference } from "./context.js";
import { Op, VIEW_TYPES } from "./format.js";
import { Writer } from "./writer.js";

/** These options say how one kind of call differs from a plain `send`. */
export interface EncodeOptions {
  /** An error's path calls the value by this name. The items of a list are `${root}[0]` and so on. */
  readonly root: string;
  /** The value is a dense array of our own making. */
  readonly list?: boolean;
  /** The value may use the heap's reserve. */
  readonly urgent?: boolean;
  /** Offers to carry an object outside the heap. Returns its index among the attachments, or -1 to decline. */
  attach?(value: object, tag: string): number;
  /** Gives the two handles through which a signal's abort will travel. */
  link?(signal: AbortSignal): [HeapReference, HeapReference];
}

/** A frame stands for a container whose children are being written. */
interface EncodeFrame {
  op: Op;
  keys: string[] | undefined;
  values: unknown[];
  next: number;
  parent: EncodeFrame | undefined;
}

const PLAIN: EncodeOptions = { root: "value" };
const LINEAR_SEARCH_OBJECTS = 12;
const PATH_STEPS = 24;

class Encoder extends Writer {
  private context!: CodecContext;
  private options = PLAIN;
  /**
   * A trial only finds out whether a value can be sent. It skips errors, which can always be, with fewer fields if need
   * be.
   */
  private trial = false;
  private frame: EncodeFrame | undefined = undefined;
  private depth = 0;
  /** The first few objects are searched one by one, and only the rest get a map. */
  private readonly objects: (object | undefined)[] = new Array(LINEAR_SEARCH_OBJECTS).fill(undefined);
  private objectCount = 0;
  private numbers: Map<object, number> | undefined = undefined;
  private tried: Map<unknown, boolean> | undefined = undefined;

  walk(context: CodecContext, root: unknown, options: EncodeOptions, trial: boolean): void {
    this.context = context;
    this.options = options;
    this.trial = trial;
    this.maxBytes = maxMessageBytesOf(context.heap);
    if (options.list) {
      this.repeated(root as object);
      this.open(Op.ARRAY, undefined, root as unknown[]);
    } else this.value(root);
    for (let frame = this.frame; frame !== undefined; frame = this.frame) {
      if (frame.next === frame.values.length) {
        this.frame = frame.parent;
        this.depth--;
        continue;
      }
      const index = frame.next++;
      if (frame.keys !== undefined) this.string(frame.keys[index]);
      this.value(frame.values[index]);
    }
  }

  override reset(): void {
    super.reset();
    this.frame = this.numbers = this.tried = undefined;
    this.options = PLAIN;
    this.depth = 0;
    for (let index = Math.min(this.objectCount, LINEAR_SEARCH_OBJECTS); index > 0; ) this.objects[--index] = undefined;
    this.objectCount = 0;
  }

  private value(value: unknown): void {
    if (typeof value === "number") this.number(value);
    else if (typeof value === "string") this.string(value);
    else if (typeof value === "boolean") this.word(value ? Op.TRUE : Op.FALSE);
    else if (value === undefined) this.word(Op.UNDEFINED);
    else if (value === null) this.word(Op.NULL);
    else if (typeof value === "object") this.object(value);
    else if (typeof value === "bigint") {
      this.word(Op.BIGINT);
      this.string(value.toString(16));
    } else this.refuse(`a ${typeof value}`);
  }

  private object(value: object): void {
    if (this.repeated(value)) return;
    const prototype: unknown = Object.getPrototypeOf(value);
    const { handles } = this.context;
    if (prototype === Object.prototype) this.plain(value as Record<string, unknown>);
    else if (Array.isArray(value)) this.array(value);
    else if (handles.isHandle(value)) this.reference(value);
    else if (ArrayBuffer.isView(value)) this.view(value);
    else if (handles.portables.includes(prototype as object)) {
      this.op(Op.PORTABLE, handles.portables.indexOf(prototype as object));
      this.record(undefined, value);
    } else this.exotic(value, tagOf(value));
  }

  /** Writes a reference if the object has been met before, and numbers it if not. */
  private repeated(value: object): boolean {
    const { objects, objectCount } = this;
    let number = this.numbers?.get(value) ?? -1;
    for (let index = Math.min(objectCount, LINEAR_SEARCH_OBJECTS) - 1; index >= 0; index--) {
      if (objects[index] === value) number = index;
    }
    if (number >= 0) {
      this.op(Op.REFERENCE, number);
      this.hasReferences = true;
      return true;
    }
    if (objectCount < LINEAR_SEARCH_OBJECTS) objects[objectCount] = value;
    else {
      this.numbers ??= new Map();
      this.numbers.set(value, objectCount);
    }
    this.objectCount++;
    return false;
  }

  private checkDepth(): void {
    const maxDepth = maxDepthOf(this.context.heap);
    if (this.depth < maxDepth) return;
    throw new LimitError(
      `The value nests deeper than maxDepth (${maxDepth}). Flatten it, or raise the limit with configure({ maxDepth }).`,
    );
  }

  private descend(op: Op, keys: string[] | undefined, values: unknown[]): EncodeFrame {
    this.depth++;
    this.frame = { op, keys, values, next: 0, parent: this.frame };
    return this.frame;
  }

  private open(op: Op | undefined, keys: string[] | undefined, values: unknown[]): void {
    this.checkDepth();
    if (op !== undefined) this.word(op);
    this.word(values.length);
    this.descend(op ?? Op.OBJECT, keys, values);
  }

  /**
   * Does the same as `record`, for the commonest case. While the values are primitives it needs no frame, and no list
   * of them.
   */
  private plain(object: Record<string, unknown>): void {
    this.checkDepth();
    this.word(Op.OBJECT);
    const countAt = this.reserve();
    let count = 0;
    let rest: EncodeFrame | undefined;
    for (const key in object) {
      // biome-ignore lint/suspicious/noPrototypeBuiltins: in this form, the engine drops the check inside for-in
      if (!Object.prototype.hasOwnProperty.call(object, key)) continue;
      const value = object[key];
      count++;
      if (
        rest === undefined &&
        (typeof value === "number" || typeof value === "string" || typeof value === "boolean")
      ) {
        this.string(key);
        this.value(value);
      } else {
        rest ??= this.descend(Op.OBJECT, [], []);
        rest.keys?.push(key);
        rest.values.push(value);
      }
    }
    this.fillIn(countAt, count);
  }

  private record(op: Op | undefined, value: object, read?: unknown[]): void {
    let keys = Object.keys(value);
    let values = read ?? Object.values(value);
    if (values.length !== keys.length) {
      // A getter added or deleted a property.
      const entries = Object.entries(value);
      keys = entries.map(([key]) => key);
      values = entries.map(([, child]) => child);
    }
    this.open(op, keys, values);
  }

  private array(array: unknown[]): void {
    const values = Object.values(array);
    if (isDense(array, values)) this.open(Op.ARRAY, undefined, values);
    else {
      this.op(Op.KEYED_ARRAY, array.length);
      this.record(undefined, array, values);
    }
  }

  private reference(handle: HeapReference): void {
    if (handle.heap !== this.context.heap) {
      throw new TypeError(
        `${this.path()} is ${handle}, which lives in another heap than this message. Call attach() before this ` +
          "worker makes anything of its own, so that it adopts the token's heap.",
      );
    }
    handle.publish();
    this.handle(handle.address);
  }

  private view(view: ArrayBufferView): void {
    const { buffer, byteOffset, byteLength } = view;
    const isBuffer = host.isBuffer(view);
    const tag = tagOf(buffer);
    if (isBuffer && tag === "ArrayBuffer" && !this.attachable(buffer, tag)) {
      this.op(Op.BUFFER, byteLength);
      this.blob(view as Uint8Array, byteLength);
      return;
    }
    const type = isBuffer ? "Buffer" : viewTypeOf(view);
    this.op(Op.VIEW, VIEW_TYPES.indexOf(type));
    this.number(byteOffset);
    this.number((view as Uint8Array).length ?? byteLength);
    if (!this.repeated(buffer)) this.exotic(buffer, tag);
  }

  private attachable(value: object, tag: string): boolean {
    return (this.options.attach?.(value, tag) ?? -1) >= 0;
  }

  private exotic(value: object, tag: string): void {
    const attachment = this.options.attach?.(value, tag) ?? -1;
    if (attachment >= 0) this.op(Op.ATTACHMENT, attachment);
    else if (tag === "ArrayBuffer") this.arrayBuffer(value as ArrayBuffer);
    else if (tag === "Map") this.open(Op.MAP, undefined, [...Map.prototype.entries.call(value)].flat());
    else if (tag === "Set") this.open(Op.SET, undefined, [...Set.prototype.values.call(value)]);
    else if (tag === "Error") this.error(value as Error);
    else if (tag === "Date") this.leaf(Op.DATE, Date.prototype.getTime.call(value));
    else if (tag === "RegExp") this.leaf(Op.REGEXP, (value as RegExp).source, (value as RegExp).flags);
    else if (/^(Boolean|Number|String|BigInt)$/.test(tag)) this.leaf(Op.BOXED, value.valueOf());
    else if (tag === "DOMException") {
      const { name, message, stack } = value as DOMException;
      this.leaf(Op.DOM_EXCEPTION, name, message, String(stack));
    } else if (tag === "AbortSignal" && this.options.link !== undefined) {
      this.word(Op.SIGNAL);
      for (const handle of this.options.link(value as AbortSignal)) this.reference(handle);
    } else if (isOpaque(value, tag)) this.refuse(tag === "Object" ? "a host object" : withArticle(tag));
    else this.record(Op.OBJECT, value);
  }

  private leaf(op: Op, ...primitives: unknown[]): void {
    this.word(op);
    for (const primitive of primitives) this.value(primitive);
  }

  private arrayBuffer(buffer: ArrayBuffer): void {
    let bytes: Uint8Array;
    try {
      bytes = new Uint8Array(buffer, 0, buffer.byteLength);
    } catch {
      this.refuse("a detached ArrayBuffer");
    }
    this.checkSize(bytes.length);
    this.op(Op.ARRAY_BUFFER, bytes.length);
    this.number(buffer.resizable ? buffer.maxByteLength : -1);
    this.blob(bytes, bytes.length);
  }

  private error(error: Error): void {
    if (this.trial) return;
    const type = errorTypeOf(error);
    const fields = error as unknown as Record<string, unknown>;
    const visible = Object.keys(error);
    // `name`, `message` and `stack` may be inherited or accessors, and the prototype does not travel.
    const inherited = error.name === type ? ["stack"] : ["stack", "name"];
    if (error.message !== "") inherited.push("message");
    const hidden = [...new Set([...inherited, ...Object.getOwnPropertyNames(error)])].filter(
      (key) => !visible.includes(key),
    );
    const keys: string[] = [];
    const values: unknown[] = [];
    let hiddenCount = 0;
    for (const key of [...hidden, ...visible]) {
      try {
        const field = fields[key];
        if (!this.canSend(field)) continue;
        keys.push(key);
        values.push(field);
        if (hidden.includes(key)) hiddenCount++;
      } catch {
        // Its getter threw.
      }
    }
    this.word(Op.ERROR);
    this.string(type);
    this.word(hiddenCount);
    this.open(undefined, keys, values);
  }

  /** Tries out one field of an error. It is better to send the error without that field than not at all. */
  private canSend(field: unknown): boolean {
    if (Object(field) !== field) return typeof field !== "symbol";
    this.tried ??= new Map();
    if (!this.tried.has(field)) {
      try {
        new Encoder().walk(this.context, field, PLAIN, true);
        this.tried.set(field, true);
      } catch {
        this.tried.set(field, false);
      }
    }
    return this.tried.get(field) === true;
  }

  private refuse(what: string): never {
    const fix = what.includes("SharedArrayBuffer")
      ? "Pass it as an argument of spawn, which shares it."
      : "Leave it out, or send plain data in its place.";
    throw new DataCloneError(`${this.path()} is ${what}, which cannot be sent to another thread. ${fix}`);
  }

  private path(): string {
    const steps: string[] = [];
    for (let frame = this.frame; frame !== undefined; frame = frame.parent) steps.push(stepInto(frame));
    if (steps.length > PATH_STEPS) steps.splice(PATH_STEPS / 2, steps.length - PATH_STEPS, "…");
    return (this.options.root + steps.reverse().join("")).replace(/^\./, "");
  }
}

function stepInto({ op, keys, values, next }: EncodeFrame): string {
  const index = next - 1;
  if (op === Op.SET) return `.values()[${index}]`;
  if (op === Op.MAP) {
    if (index % 2 === 0) return `.keys()[${index / 2}]`;
    const key = values[index - 1];
    return typeof key === "string" ? `.get(${quote(key)})` : `.values()[${index >> 1}]`;
  }
  const key = keys?.[index] ?? String(index);
  if (/^\d+$/.test(key)) return `[${key}]`;
  return /^[A-Za-z_$][\w$]*$/.test(key) ? `.${key}` : `[${quote(key)}]`;
}

/** One encoder is kept for reuse. It is taken from here while it works, since a getter in the value may itself send. */
let spare: Encoder | undefined;

/** Puts a copy of `value` in an empty cell. If it throws, the heap is as it was. */
export function encode(context: CodecContext, cell: number, value: unknown, options?: EncodeOptions): void {
  const { heap } = context;
  if (typeof value === "number") {
    setCellTag(heap.words, cell, Immediate.NUMBER);
    setCellNumber(heap.floats, cell, value);
  } else if (value === undefined) setCellTag(heap.words, cell, Immediate.UNDEFINED);
  else if (value === null) setCellTag(heap.words, cell, Immediate.NULL);
  else if (typeof value === "boolean") setCellTag(heap.words, cell, value ? Immediate.TRUE : Immediate.FALSE);
  else putBlock(heap, cell, encodeMessage(context, value, options));
}

/** Copies `value` into a block that this thread owns. */
function encodeMessage(context: CodecContext, value: unknown, options = PLAIN): number {
  const encoder = spare ?? new Encoder();
  spare = undefined;
  try {
    encoder.walk(context, value, options, false);
    return encoder.store(context.heap, options.urgent === true);
  } catch (error) {
    // A stack keeps only ten frames by default, so the codec's own would push out the user's call.
    if (error instanceof DataCloneError || error instanceof LimitError) Error.captureStackTrace?.(error, encode);
    throw error;
  } finally {
    encoder.reset();
    spare = encoder;
  }
}

const URGENT: EncodeOptions = { root: "error", urgent: true };

/** Puts a thrown value in an empty cell or, if it cannot be sent, the reason why. */
export function encodeError(context: CodecContext, cell: number, error: unknown): void {
  try {
    encode(context, cell, error, URGENT);
  } catch (problem) {
    if (problem instanceof LockBusy) throw problem;
    encode(context, cell, problem, URGENT);
  }
}
