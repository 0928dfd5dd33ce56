// The encoder copies a value into the heap, as `structuredClone` would copy it. Users' getters run here, before
// anything is allocated or locked. The walk keeps its own stack, so a setting bounds the depth, and not the engine.

import { DataCloneError, LimitError } from "../base/errors.js";
import { host } from "../host/index.js";
import { maxDepthOf, maxMessageBytesOf } from "../memory/header.js";
import { Brand, brandOf, bufferBrandOf, isDense, mayBeDisguised, unboxed } from "./classify.js";
import type { CodecContext, HeapReference } from "./context.js";
import { errorFields, errorTypeOf } from "./error-fields.js";
import { Op, VIEW_TYPES } from "./format.js";
import { type EncodeFrame, pathTo } from "./path.js";
import { OUT_OF_BOUNDS, reasonAgainst, refusalOfKind } from "./refusal.js";
import { bufferLengthOf, bufferOf, isOutOfBounds, lengthOf, maxBufferLengthOf, offsetOf, viewTypeOf } from "./views.js";
import { Writer } from "./writer.js";

/** These options say how one kind of call differs from a plain `send`. */
export interface EncodeOptions {
  /** An error's path calls the value by this name. The items of a list are `${root}[0]` and so on. */
  readonly root: string;
  /** The value is a dense array of our own making. */
  readonly list?: boolean;
  /** The value may use the heap's reserve. */
  readonly urgent?: boolean;
  /** The user has asked for these objects to be moved. They go as attachments, whatever they are. */
  readonly transfer?: readonly object[];
  /** Carries an object outside the heap, and returns its index among the attachments. A channel cannot do this. */
  attach?(value: object): number;
  /** Gives the two handles through which a signal's abort will travel. */
  link?(signal: AbortSignal): [HeapReference, HeapReference];
}

export const PLAIN_SEND: EncodeOptions = { root: "value" };
const LINEAR_SEARCH_OBJECTS = 12;

export class Encoder extends Writer {
  private context!: CodecContext;
  private options = PLAIN_SEND;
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
    if (options.list && !trial) {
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
    this.options = PLAIN_SEND;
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
    } else this.refuse(refusalOfKind(`a ${typeof value}`));
  }

  private object(value: object): void {
    if (this.repeated(value)) return;
    const prototype: object | null = Object.getPrototypeOf(value);
    const { handles } = this.context;
    if (Array.isArray(value)) this.array(value);
    else if (ArrayBuffer.isView(value)) this.view(value);
    else if (prototype === Object.prototype) this.plain(value as Record<string, unknown>);
    else if (handles.isHandle(value)) this.reference(value);
    else if (handles.portables.includes(prototype as object)) {
      this.op(Op.PORTABLE, handles.portables.indexOf(prototype as object));
      this.record(undefined, value);
    } else if (this.isMoved(value)) this.attachment(value);
    else this.exotic(value, brandOf(value));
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
    if (count === 0 && mayBeDisguised(object)) {
      this.rewind(countAt - 1);
      if (this.isMoved(object)) this.attachment(object);
      else this.exotic(object, brandOf(object));
    }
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
    const type = viewTypeOf(view);
    if (isOutOfBounds(view, type)) this.refuse(OUT_OF_BOUNDS);
    const buffer = bufferOf(view, type);
    const length = lengthOf(view, type);
    const brand = bufferBrandOf(buffer);
    const moved = this.isMoved(buffer);
    const isBuffer = type === "Uint8Array" && host.isBuffer(view) && (view as Uint8Array).length === length;
    if (isBuffer && brand === Brand.ARRAY_BUFFER && !moved) {
      this.op(Op.BUFFER, length);
      this.blob(view as Uint8Array, length);
      return;
    }
    this.op(Op.VIEW, VIEW_TYPES.indexOf(isBuffer ? "Buffer" : type));
    this.number(offsetOf(view, type));
    this.number(length);
    if (this.repeated(buffer)) return;
    if (moved) this.attachment(buffer);
    else this.exotic(buffer, brand);
  }

  private isMoved(value: object): boolean {
    return this.options.transfer?.includes(value) === true;
  }

  private attachment(value: object): void {
    this.op(Op.ATTACHMENT, this.trial ? 0 : (this.options.attach?.(value) as number));
  }

  private exotic(value: object, brand: Brand): void {
    const { attach, link } = this.options;
    if (brand === Brand.DATA) this.record(Op.OBJECT, value);
    else if (brand === Brand.ARRAY_BUFFER) this.arrayBuffer(value as ArrayBuffer);
    else if (brand === Brand.MAP) this.open(Op.MAP, undefined, [...Map.prototype.entries.call(value)].flat());
    else if (brand === Brand.SET) this.open(Op.SET, undefined, [...Set.prototype.values.call(value)]);
    else if (brand === Brand.ERROR) this.error(value as Error);
    else if (brand === Brand.DATE) this.leaf(Op.DATE, Date.prototype.getTime.call(value));
    else if (brand === Brand.BOXED) this.leaf(Op.BOXED, unboxed(value));
    else if (brand === Brand.REGEXP) {
      // The copy has the true source and flags, whatever a subclass makes of those properties.
      const { source, flags } = new RegExp(value as RegExp);
      this.leaf(Op.REGEXP, source, flags);
    } else if (brand === Brand.DOM_EXCEPTION) {
      this.domException(value as DOMException);
    } else if (brand === Brand.SIGNAL && link !== undefined && !this.trial) {
      this.word(Op.SIGNAL);
      for (const handle of link.call(this.options, value as AbortSignal)) this.reference(handle);
    } else if ((brand === Brand.SHARED_BUFFER || brand === Brand.CLONEABLE) && attach !== undefined) {
      if (brand === Brand.CLONEABLE && value instanceof Blob && value instanceof File) {
        this.leaf(Op.FILE, value.name, value.lastModified);
      }
      this.attachment(value);
    } else this.refuse(reasonAgainst(value, brand));
  }

  private leaf(op: Op, ...primitives: unknown[]): void {
    this.word(op);
    for (const primitive of primitives) this.value(primitive);
  }

  private arrayBuffer(buffer: ArrayBuffer): void {
    let bytes: Uint8Array;
    try {
      bytes = new Uint8Array(buffer, 0, bufferLengthOf(buffer));
    } catch {
      this.refuse(refusalOfKind("a detached ArrayBuffer"));
    }
    this.checkSize(bytes.length);
    this.op(Op.ARRAY_BUFFER, bytes.length);
    this.number(maxBufferLengthOf(buffer));
    this.blob(bytes, bytes.length);
  }

  private error(error: Error): void {
    if (this.trial) return;
    const type = errorTypeOf(error);
    const { keys, values, hiddenCount } = errorFields(error, type, (field) => this.canSend(field));
    this.word(Op.ERROR);
    this.string(type);
    this.word(hiddenCount);
    this.open(undefined, keys, values);
  }

  /** Its own fields go too, since the reason of a signal is one of these, and may carry a nursery's later errors. */
  private domException(exception: DOMException): void {
    if (this.trial) return;
    const { name, message, stack } = exception;
    const { keys, values, hiddenCount } = errorFields(exception, name, (field) => this.canSend(field));
    this.leaf(Op.DOM_EXCEPTION, name, message, String(stack));
    this.open(undefined, keys.slice(hiddenCount), values.slice(hiddenCount));
  }

  /** Tries out one field of an error. It is better to send the error without that field than not at all. */
  private canSend(field: unknown): boolean {
    if (Object(field) !== field) return typeof field !== "symbol";
    this.tried ??= new Map();
    if (!this.tried.has(field)) {
      try {
        new Encoder().walk(this.context, field, this.options, true);
        this.tried.set(field, true);
      } catch {
        this.tried.set(field, false);
      }
    }
    return this.tried.get(field) === true;
  }

  private refuse(reason: string): never {
    throw new DataCloneError(`${this.path()} is ${reason}`);
  }

  private path(): string {
    return pathTo(this.options.root, this.frame);
  }
}
