// The encoder copies a value into the heap, as `structuredClone` would copy it. Users' getters run here, before
// anything is allocated or locked.

import { DataCloneError } from "../base/errors.js";
import { lineageOf } from "../base/thrown.js";
import { host } from "../host/index.js";
import { maxDepthOf, maxMessageBytesOf } from "../memory/header.js";
import { Brand } from "./brand.js";
import { ownsItsClass, registeredNameOf, withoutItsClass } from "./classes.js";
import { brandOf, bufferBrandOf, contentsOfMap, contentsOfSet, isDense, mayBeDisguised, unboxed } from "./classify.js";
import type { CodecContext, HeapReference } from "./context.js";
import { type EncodeOptions, PLAIN_SEND } from "./encode-options.js";
import { errorFields, errorTypeOf } from "./error-fields.js";
import { Op, Packed, VIEW_TYPES } from "./format.js";
import { MetObjects } from "./identity.js";
import { Path, type Step, type Trail } from "./path.js";
import { OUT_OF_BOUNDS, reasonAgainst, refusalOfKind, tooDeep } from "./refusal.js";
import { Salvage, type Trial } from "./salvage.js";
import type { Shape } from "./shapes.js";
import { bufferLengthOf, bufferOf, isOutOfBounds, lengthOf, maxBufferLengthOf, offsetOf, viewTypeOf } from "./views.js";
import { type WideView, widerOf } from "./wide-views.js";
import { Writer } from "./writer.js";

/** The walk recurses this deep, and postpones what lies deeper. So a setting bounds the depth, and not the engine. */
const DEEPEST_NESTING = 64;
/** An array of numbers that is shorter than this is written like any other. */
const SHORTEST_NUMBER_ARRAY = 8;

/** These are the children of a container. Only a record has `keys`. */
interface PostponedBody {
  op: Op;
  keys: string[] | undefined;
  values: unknown[];
  depth: number;
  trail: Trail | undefined;
}

export class Encoder extends Writer {
  widestView: WideView | undefined = undefined;
  private context!: CodecContext;
  private options = PLAIN_SEND;
  /**
   * A trial only finds out whether a value can be sent. It skips errors, which can always be, with fewer fields if need
   * be.
   */
  private trial = false;
  private readonly met = new MetObjects();
  private readonly path = new Path();
  /** The walk is inside this many containers, not counting the `outerDepth` that lie around a postponed body. */
  private nesting = 0;
  private outerDepth = 0;
  /** A container that is opened at this nesting is either postponed or too deep. */
  private nestingLimit = 0;
  private postponed: PostponedBody[] = [];
  private salvage: Salvage | undefined = undefined;

  /** With `trialBytes`, the walk is a trial, which gives up past that size. */
  walk(context: CodecContext, root: unknown, options: EncodeOptions, trialBytes?: number): void {
    const trial = trialBytes !== undefined;
    this.context = context;
    this.options = options;
    this.trial = trial;
    const most = maxMessageBytesOf(context.heap);
    this.begin(trial ? Math.min(trialBytes, most) : most, options.copiedBytes ?? 0);
    this.resumeAt(0);
    if (options.head && !trial) this.words(options.head, options.headWords as number);
    if (options.thrown && !trial) this.leaf(Op.THROWN, options.thrown.lineage().join(" "), options.thrown.line);
    if (options.list && !trial) this.open(this.reserve(Op.ARRAY), Op.ARRAY, undefined, root as unknown[]);
    else this.value(root);
    if (this.postponed.length > 0) this.walkPostponed();
  }

  /**
   * Adds a further value to the message that `walk` has begun, within a size of `maxBytes` in all. If it throws, the
   * message has the earlier values alone, and takes no more.
   */
  append(value: unknown, maxBytes: number): void {
    // A number leaves nothing to take back, and is too small to matter.
    if (typeof value === "number") this.number(value);
    else this.attempt(this.walkFurther, value, maxBytes);
  }

  private walkFurther(value: unknown): void {
    if (this.primitive(value)) return;
    this.salvage = undefined;
    this.path.clear();
    this.resumeAt(0);
    this.compound(value);
    if (this.postponed.length > 0) this.walkPostponed();
  }

  private walkPostponed(): void {
    // The list grows while it is walked.
    for (let index = 0; index < this.postponed.length; index++) {
      const { op, keys, values, depth, trail } = this.postponed[index];
      this.path.resumeFrom(trail);
      this.resumeAt(depth);
      this.body(op, keys, values);
    }
    this.postponed = [];
  }

  override reset(): void {
    super.reset();
    this.met.clear();
    this.path.clear();
    if (this.postponed.length > 0) this.postponed = [];
    this.salvage = this.widestView = undefined;
    this.options = PLAIN_SEND;
  }

  private resumeAt(depth: number): void {
    this.nesting = 0;
    this.outerDepth = depth;
    this.nestingLimit = Math.min(DEEPEST_NESTING, maxDepthOf(this.context.heap) - depth);
  }

  /** Writes a value and returns true if it is one of the common primitives, which need no path. */
  private primitive(value: unknown): boolean {
    if (typeof value === "number") this.number(value);
    else if (typeof value === "string") this.string(value);
    else if (typeof value === "boolean") this.word(value ? Op.TRUE : Op.FALSE);
    else if (value === null) this.word(Op.NULL);
    else if (value === undefined) this.word(Op.UNDEFINED);
    else return false;
    return true;
  }

  private value(value: unknown): void {
    if (!this.primitive(value)) this.compound(value);
  }

  private child(step: Step, value: unknown): void {
    this.path.steps[this.nesting++] = step;
    this.compound(value);
    this.nesting--;
  }

  private compound(value: unknown): void {
    if (typeof value === "object") this.object(value as object);
    else if (typeof value === "bigint") this.leaf(Op.BIGINT, value.toString(16));
    else this.refuse(refusalOfKind(`a ${typeof value}`));
  }

  private object(value: object): void {
    const name = registeredNameOf(value);
    if (name !== undefined && !this.context.handles.isHandle(value)) this.leaf(Op.INSTANCE, name, ownsItsClass(value));
    if (this.repeated(value)) return;
    if (Array.isArray(value)) this.array(value);
    else if (ArrayBuffer.isView(value)) this.view(value);
    else {
      const prototype: object | null = Object.getPrototypeOf(value);
      const at = this.length;
      if (prototype === Object.prototype && (this.data(value) || !mayBeDisguised(value))) return;
      this.rewind(at);
      this.instance(value, prototype as object);
    }
  }

  private instance(value: object, prototype: object): void {
    const { handles } = this.context;
    if (handles.isHandle(value)) this.reference(value);
    else if (handles.portables.includes(prototype)) {
      const at = this.reserve(Op.PORTABLE);
      this.word(handles.portables.indexOf(prototype));
      this.record(at, value);
    } else if (this.isMoved(value)) this.attachment(value);
    else this.exotic(value, brandOf(value));
  }

  /** Writes a reference if the object has been met before. If not, the next word must be the object's op. */
  private repeated(value: object): boolean {
    const at = this.met.visit(value, this.length);
    if (at < 0) return false;
    this.mark(at, Packed.REPEATED);
    this.op(Op.REFERENCE, at);
    return true;
  }

  /** Writes an object's own enumerable properties, and says whether it has any. */
  private data(object: object): boolean {
    if (this.nesting >= this.nestingLimit) return this.record(this.reserve(Op.RECORD), object) > 0;
    const at = this.reserve(0);
    const { shapes } = this;
    let shape = shapes.empty;
    let long = false;
    for (const key in object) {
      // biome-ignore lint/suspicious/noPrototypeBuiltins: in this form, the engine drops the check inside for-in
      if (!Object.prototype.hasOwnProperty.call(object, key)) continue;
      const value = (object as Record<string, unknown>)[key];
      const next: Shape | undefined = long ? undefined : shapes.extend(shape, key);
      if (next !== undefined) shape = next;
      else {
        long = true;
        this.string(key);
      }
      if (!this.primitive(value)) this.child(key, value);
    }
    if (long) this.word(Op.UNDEFINED);
    this.mark(at, (shapes.indexOf(shape) << Packed.OPERAND_SHIFT) | (long ? Op.LONG_OBJECT : Op.OBJECT));
    return long || shape !== shapes.empty;
  }

  /** Writes the properties of an object whose op is at `at`, each with its key, and returns their number. */
  private record(at: number, value: object, read?: unknown[]): number {
    let keys = Object.keys(value);
    let values = read ?? Object.values(value);
    if (values.length !== keys.length) {
      // A getter added or deleted a property.
      const entries = Object.entries(value);
      keys = entries.map(([key]) => key);
      values = entries.map(([, child]) => child);
    }
    this.open(at, Op.RECORD, keys, values);
    return keys.length;
  }

  /** Only `Object.values` shows an array's named properties and hidden elements without making a string of each index. */
  private array(array: unknown[]): void {
    const values = Object.values(array);
    if (!isDense(array, values)) {
      const at = this.reserve(Op.KEYED_ARRAY);
      this.word(array.length);
      this.record(at, array, values);
    } else if (values.length < SHORTEST_NUMBER_ARRAY || this.nesting >= this.nestingLimit || !this.numbers(values)) {
      this.open(this.reserve(Op.ARRAY), Op.ARRAY, undefined, values);
    }
  }

  /** Writes the count of a container whose op is at `at`, and its body now or later. */
  private open(at: number, op: Op, keys: string[] | undefined, values: unknown[]): void {
    this.word(values.length);
    if (this.nesting < this.nestingLimit) {
      this.body(op, keys, values);
      return;
    }
    const depth = this.outerDepth + this.nesting;
    const maxDepth = maxDepthOf(this.context.heap);
    if (depth >= maxDepth) throw tooDeep(maxDepth);
    if (values.length === 0) return;
    this.mark(at, Packed.POSTPONED);
    this.postponed.push({ op, keys, values, depth, trail: this.path.trailTo(this.nesting) });
  }

  private body(op: Op, keys: string[] | undefined, values: unknown[]): void {
    for (let index = 0; index < values.length; index++) {
      const value = values[index];
      if (keys !== undefined) this.string(keys[index]);
      if (this.primitive(value)) continue;
      this.child(op === Op.ARRAY ? index : (keys?.[index] ?? { op, values, index }), value);
    }
  }

  private reference(handle: HeapReference): void {
    if (handle.heap !== this.context.heap) {
      throw new TypeError(
        `${this.where()} is ${handle}, which lives in another heap than this message. Call attach() before this ` +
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
    const isBuffer = type === "Uint8Array" && host.isBuffer(view) && (view as Uint8Array).length === length;
    if (isBuffer && brand === Brand.ARRAY_BUFFER && !this.options.transfer?.includes(buffer)) {
      this.op(Op.BUFFER, length);
      this.blob(view as Uint8Array, length);
      return;
    }
    this.op(Op.VIEW, VIEW_TYPES.indexOf(isBuffer ? "Buffer" : type));
    this.number(offsetOf(view, type));
    this.number(length);
    if (this.repeated(buffer)) return;
    if (this.isMoved(buffer)) this.attachment(buffer);
    else {
      if (brand === Brand.ARRAY_BUFFER) this.widestView = widerOf(view, this.widestView);
      this.exotic(buffer, brand);
    }
  }

  private isMoved(value: object): boolean {
    return !this.options.copiedBytes && this.options.transfer?.includes(value) === true;
  }

  private attachment(value: object, shared = false): void {
    this.word(Op.ATTACHMENT);
    this.handle(this.trial ? 0 : (this.options.attach?.(value, shared) as number));
  }

  private exotic(value: object, brand: Brand): void {
    const { attach, link } = this.options;
    if (brand === Brand.DATA) this.data(withoutItsClass(value));
    else if (brand === Brand.ARRAY_BUFFER) this.arrayBuffer(value as ArrayBuffer);
    else if (brand === Brand.MAP) this.open(this.reserve(Op.MAP), Op.MAP, undefined, contentsOfMap(value));
    else if (brand === Brand.SET) this.open(this.reserve(Op.SET), Op.SET, undefined, contentsOfSet(value));
    else if (brand === Brand.ERROR) this.error(value as Error);
    else if (brand === Brand.DATE) {
      this.word(Op.DATE);
      this.number(Date.prototype.getTime.call(value));
    } else if (brand === Brand.BOXED) this.leaf(Op.BOXED, unboxed(value));
    else if (brand === Brand.REGEXP) {
      // The copy has the true source and flags, whatever a subclass makes of those properties.
      const { source, flags } = new RegExp(value as RegExp);
      this.leaf(Op.REGEXP, source, flags);
    } else if (brand === Brand.DOM_EXCEPTION) {
      this.domException(value as DOMException);
    } else if (brand === Brand.SIGNAL && link !== undefined && !this.trial) {
      this.word(Op.SIGNAL);
      for (const handle of link.call(this.options, value as AbortSignal)) this.reference(handle);
    } else if (brand === Brand.SHARED_BUFFER && attach !== undefined) this.attachment(value, true);
    else if (brand === Brand.CLONEABLE && attach !== undefined) {
      if (value instanceof Blob && value instanceof File) this.leaf(Op.FILE, value.name, value.lastModified);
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
    const { keys, values, hiddenCount } = this.fieldsOf(error, type);
    const at = this.reserve(Op.ERROR);
    this.string(type);
    this.word(hiddenCount);
    this.string(lineageOf(error).join(" "));
    this.open(at, Op.RECORD, keys, values);
  }

  /** Its own fields go too, since the reason of a signal is one of these, and may carry a nursery's later errors. */
  private domException(exception: DOMException): void {
    if (this.trial) return;
    const { name, message, stack } = exception;
    const { keys, values, hiddenCount } = this.fieldsOf(exception, name);
    const at = this.length;
    this.leaf(Op.DOM_EXCEPTION, name, message, String(stack), lineageOf(exception).join(" "));
    this.open(at, Op.RECORD, keys.slice(hiddenCount), values.slice(hiddenCount));
  }

  private fieldsOf(error: Error, type: string): ReturnType<typeof errorFields> {
    const { context, options } = this;
    const trial: Trial = (value, mostBytes) => {
      const encoder = new Encoder();
      try {
        encoder.walk(context, value, options, mostBytes);
        return { bytes: encoder.bytes };
      } catch (fault) {
        return { bytes: encoder.bytes, fault };
      }
    };
    this.salvage ??= new Salvage(trial, options.terse ? 0 : maxMessageBytesOf(context.heap) / 2);
    return errorFields(error, type, this.salvage);
  }

  private refuse(reason: string): never {
    throw new DataCloneError(`${this.where()} is ${reason}`);
  }

  private where(): string {
    const { root } = this.options;
    return this.path.describe(typeof root === "string" ? root : root(), this.nesting);
  }
}
