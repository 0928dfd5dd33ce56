// The encoder turns a value into the stored format: a flat JSON table of its objects, and then their bytes. Being flat,
// the table keeps cycles and shared parts, and no depth can overflow a stack. docs/cluster.md lists the entries.

import { DataCloneError, LimitError } from "millrace";
import { remoteKindOf } from "../../shared/base/remote.js";
import { show } from "../../shared/base/text.js";
import { versionOf } from "../../shared/base/version.js";
import { Brand } from "../../shared/codec/brand.js";
import { Op } from "../../shared/codec/format.js";
import { Path, type Step, type Trail } from "../../shared/codec/path.js";
import {
  bufferLengthOf,
  bufferOf,
  isOutOfBounds,
  lengthOf,
  maxBufferLengthOf,
  offsetOf,
  viewTypeOf,
} from "../../shared/codec/views.js";
import { runtime } from "../base/runtime.js";

/** This is an object that has its place in the table, with the way from the root to where it was first met. */
interface Place extends Trail {
  object: object;
  depth: number;
}

const NEWLINE = Buffer.from("\n");
const UNDEFINED = ["undefined"];

export function tooLarge(): LimitError {
  return new LimitError(
    `The value is larger than maxMessageBytes (${runtime.limits().maxMessageBytes}). Send it in pieces, or raise the ` +
      "limit on both sides, with configure({ maxMessageBytes }) or millrace serve --max-message-bytes.",
  );
}

/** Returns the stored form of a value. An error calls the value `root`. */
export function encodeValue(value: unknown, root: string): Buffer {
  return new Encoder(root, false).encode(value);
}

class Encoder {
  private readonly root: string;
  /** A trial only finds out whether a value can be sent. It skips errors, which can always be. */
  private readonly trial: boolean;
  private readonly limits = { ...runtime.limits() };
  private readonly places: Place[] = [];
  private readonly indexes = new Map<object, number>();
  private readonly tail: Uint8Array[] = [];
  private tailBytes = 0;
  /** The encoded value will have at least this many bytes. */
  private leastBytes = 0;
  /** This is the object whose entry is being written. */
  private current: Place | undefined = undefined;
  private salvage: InstanceType<typeof runtime.Salvage> | undefined = undefined;
  private widestView: ReturnType<typeof runtime.widerOf> = undefined;

  constructor(root: string, trial: boolean) {
    this.root = root;
    this.trial = trial;
  }

  encode(value: unknown): Buffer {
    const table = this.walk(value);
    let json: Buffer;
    try {
      json = Buffer.from(JSON.stringify(table));
    } catch (error) {
      if (!(error instanceof RangeError)) throw error;
      throw new LimitError("The value has more text than one string can hold. Send it as bytes, or in pieces.");
    }
    const bytes = this.tailBytes === 0 ? json : Buffer.concat([json, NEWLINE, ...this.tail]);
    if (bytes.length > this.limits.maxMessageBytes) throw tooLarge();
    return bytes;
  }

  private walk(value: unknown): unknown[] {
    const table = [this.item(value, "")];
    // The list grows while it is walked.
    for (const place of this.places) {
      this.current = place;
      const name = runtime.registeredNameOf(place.object);
      const entry = this.entry(place.object);
      if (name === undefined) table.push(entry);
      else table.push(runtime.ownsItsClass(place.object) ? ["instance", name, entry, true] : ["instance", name, entry]);
    }
    return table;
  }

  private count(bytes: number): void {
    this.leastBytes += bytes;
    if (this.leastBytes <= this.limits.maxMessageBytes) return;
    throw new LimitError(runtime.blameView(tooLarge().message, this.widestView, this.leastBytes));
  }

  /** Returns what stands for a value inside an entry: itself if JSON keeps it, and else an array. */
  private item(value: unknown, step: Step): unknown {
    this.count(typeof value === "string" ? value.length + 2 : 2);
    switch (typeof value) {
      case "string":
      case "boolean":
        return value;
      case "number":
        if (Object.is(value, -0)) return ["number", "-0"];
        return Number.isFinite(value) ? value : ["number", String(value)];
      case "undefined":
        return UNDEFINED;
      case "bigint":
        return ["bigint", value.toString(16)];
      case "object":
        return value === null ? null : [this.indexes.get(value) ?? this.place(value, step)];
      default:
        this.current = { object: {}, step, before: this.current, depth: 0 };
        return this.refuse(`a ${typeof value}`);
    }
  }

  private place(object: object, step: Step): number {
    const depth = (this.current?.depth ?? 0) + 1;
    if (depth > this.limits.maxDepth) throw runtime.tooDeep(this.limits.maxDepth);
    const index = this.places.push({ object, step, before: this.current, depth });
    this.indexes.set(object, index);
    return index;
  }

  private entry(value: object): unknown {
    if (Array.isArray(value)) return this.array(value);
    if (ArrayBuffer.isView(value)) return this.view(value);
    if (Object.getPrototypeOf(value) === Object.prototype && runtime.hasProperties(value)) return this.record(value);
    if (remoteKindOf(value) !== undefined) this.refuse(show(value), "Pass its name, and open it on the other side.");
    if (versionOf(value) !== undefined) {
      this.refuse("a handle of this process", "Pass plain data, or the name of a cluster.channel() in its place.");
    }
    const brand = runtime.brandOf(value);
    switch (brand) {
      case Brand.DATA:
        return this.record(runtime.withoutItsClass(value));
      case Brand.MAP:
        return this.collection("map", Op.MAP, runtime.contentsOfMap(value));
      case Brand.SET:
        return this.collection("set", Op.SET, runtime.contentsOfSet(value));
      case Brand.DATE:
        return ["date", this.item(Date.prototype.getTime.call(value), "")];
      case Brand.BOXED:
        return ["boxed", this.item(runtime.unboxed(value), "")];
      case Brand.REGEXP: {
        const { source, flags } = new RegExp(value as RegExp);
        return ["regexp", source, flags];
      }
      case Brand.ERROR:
      case Brand.DOM_EXCEPTION:
        return this.trial ? null : this.error(value as Error, brand);
      case Brand.ARRAY_BUFFER:
        return this.arrayBuffer(value as ArrayBuffer);
      case Brand.SHARED_BUFFER:
        return this.refuseShared();
      case Brand.SIGNAL:
        return this.refuse("an AbortSignal", "Give it as the spawn's option signal.");
      default: {
        const tag = runtime.tagOf(value);
        return this.refuse(tag === "Object" ? "a host object" : `${/^[AEIO]/i.test(tag) ? "an" : "a"} ${tag}`);
      }
    }
  }

  private record(value: object, keys = Object.keys(value), values?: unknown[]): object {
    const record = {};
    for (let index = 0; index < keys.length; index++) {
      const key = keys[index];
      this.count(key.length);
      runtime.assign(record, key, this.item(values ? values[index] : (value as Record<string, unknown>)[key], key));
    }
    return record;
  }

  private array(array: unknown[]): unknown[] {
    const values = Object.values(array);
    if (!runtime.isDense(array, values)) return ["sparse", array.length, this.record(array)];
    const entry: unknown[] = ["array"];
    for (let index = 0; index < values.length; index++) entry.push(this.item(values[index], index));
    return entry;
  }

  private collection(tag: string, op: Op, values: unknown[]): unknown[] {
    return [tag, ...values.map((value, index) => this.item(value, { op, values, index }))];
  }

  private error(error: Error, brand: Brand): unknown[] {
    const type = brand === Brand.ERROR ? runtime.errorTypeOf(error) : error.name;
    this.salvage ??= new runtime.Salvage(Encoder.tryOut, this.limits.maxMessageBytes / 2);
    const { keys, values, hiddenCount } = runtime.errorFields(error, type, this.salvage);
    const visible = this.record(error, keys.slice(hiddenCount), values.slice(hiddenCount));
    if (brand === Brand.DOM_EXCEPTION) return ["exception", type, error.message, String(error.stack), visible];
    return ["error", type, this.record(error, keys.slice(0, hiddenCount), values), visible];
  }

  /** Finds out whether a part of an error can be sent. */
  private static tryOut(value: object, mostBytes: number): { bytes: number; fault?: unknown } {
    const encoder = new Encoder("", true);
    encoder.limits.maxMessageBytes = Math.min(encoder.limits.maxMessageBytes, mostBytes);
    try {
      encoder.walk(value);
      return { bytes: encoder.leastBytes };
    } catch (fault) {
      // A large buffer is counted before it is refused, and has cost no time.
      return { bytes: Math.min(encoder.leastBytes, mostBytes), fault };
    }
  }

  private view(view: ArrayBufferView): unknown[] {
    const type = viewTypeOf(view);
    if (isOutOfBounds(view, type)) this.refuse("a view that is out of bounds", "Make a new view, or leave it out.");
    const buffer = bufferOf(view, type);
    if (runtime.bufferBrandOf(buffer) === Brand.SHARED_BUFFER) this.refuseShared();
    const offset = offsetOf(view, type);
    const length = lengthOf(view, type);
    // A Buffer goes without the pool around it, which holds other data of this process.
    if (Buffer.isBuffer(view)) return ["bytes", this.append(new Uint8Array(buffer, offset, length)), length];
    this.widestView = runtime.widerOf(view, this.widestView);
    return ["view", type, this.item(buffer, "buffer"), offset, length];
  }

  private arrayBuffer(buffer: ArrayBuffer): unknown[] {
    let bytes: Uint8Array;
    try {
      bytes = new Uint8Array(buffer, 0, bufferLengthOf(buffer));
    } catch {
      this.refuse("a detached ArrayBuffer");
    }
    const most = maxBufferLengthOf(buffer);
    return ["buffer", this.append(bytes), bytes.length, ...(most < 0 ? [] : [most])];
  }

  /** Adds bytes to the tail, and returns where they begin. */
  private append(bytes: Uint8Array): number {
    this.count(bytes.length);
    this.tail.push(bytes);
    this.tailBytes += bytes.length;
    return this.tailBytes - bytes.length;
  }

  private refuseShared(): never {
    return this.refuse("shared memory", "Send a copy, as in Uint8Array.from(view).");
  }

  private refuse(what: string, fix = "Leave it out, or send plain data in its place."): never {
    const steps: Step[] = [];
    // The root's own step leads from nowhere.
    for (let trail: Trail | undefined = this.current; trail?.before !== undefined; trail = trail.before) {
      steps.push(trail.step);
    }
    const path = new Path();
    for (const step of steps.reverse()) path.steps.push(step);
    const where = path.describe(this.root, steps.length);
    throw new DataCloneError(`${where} is ${what}, which cannot be sent to another machine. ${fix}`);
  }
}
