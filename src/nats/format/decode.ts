// The decoder reads what encode.ts writes. The bytes come from outside the process, so it trusts none of them.

import { show } from "../../shared/base/text.js";
import { VIEW_TYPES } from "../../shared/codec/format.js";
import { BrokerError } from "../base/errors.js";
import { runtime } from "../base/runtime.js";
import { tooLarge } from "./encode.js";
import { malformed, splitLine } from "./envelope.js";

type Fields = Record<string, unknown>;
type ViewClass = new (buffer: ArrayBuffer, offset: number, length: number) => object;

const NUMBERS = new Map<unknown, number>(["-0", "NaN", "Infinity", "-Infinity"].map((text) => [text, Number(text)]));

/** Returns the value that `bytes` hold, and throws a `BrokerError` if they hold none. */
export function decodeValue(bytes: Uint8Array): unknown {
  if (bytes.length > runtime.limits().maxMessageBytes) throw tooLarge();
  const [json, tail] = splitLine(bytes);
  try {
    return new Decoder(JSON.parse(json), tail).decode();
  } catch (error) {
    if (error instanceof BrokerError) throw error;
    // The engine's own message may quote the bytes.
    throw malformed(error instanceof Flaw ? error.message : "its value cannot be read");
  }
}

class Flaw extends Error {}

/** This is thrown for a sound value that holds a type which this version of Node lacks. */
export class UnsupportedType extends BrokerError {}

function expect(condition: boolean, what: string, got: unknown): asserts condition {
  if (!condition) throw new Flaw(`its value has ${show(got)} in place of ${what}`);
}

function text(value: unknown): string {
  expect(typeof value === "string", "a string", value);
  return value;
}

function size(value: unknown): number {
  expect(Number.isSafeInteger(value) && (value as number) >= 0, "a size", value);
  return value as number;
}

function fields(value: unknown): Fields {
  expect(typeof value === "object" && value !== null && !Array.isArray(value), "an object", value);
  return value as Fields;
}

class Decoder {
  private readonly table: unknown[];
  private readonly tail: Buffer;
  private readonly objects: object[] = [];
  /** Entries may not copy more than the tail has, or a small message could ask for any amount of memory. */
  private unread: number;

  constructor(table: unknown, tail: Buffer) {
    expect(Array.isArray(table) && table.length > 0, "a table", table);
    this.table = table;
    this.tail = tail;
    this.unread = tail.length;
  }

  /** All objects are made empty before any is filled, so that an entry can refer to any other. */
  decode(): unknown {
    const { table, objects } = this;
    const classes: [index: number, name: string, ownsClass: boolean][] = [];
    const views: number[] = [];
    for (let index = 1; index < table.length; index++) {
      let entry = table[index];
      if (Array.isArray(entry) && entry[0] === "instance") {
        classes.push([index, text(entry[1]), entry[3] === true]);
        entry = table[index] = entry[2];
      }
      if (!Array.isArray(entry)) objects[index] = fields(entry);
      else if (entry[0] === "view") views.push(index);
      else objects[index] = this.empty(entry);
    }
    for (const index of views) objects[index] = this.view(table[index] as unknown[]);
    for (let index = 1; index < table.length; index++) this.fill(objects[index], table[index]);
    for (const [index, name, ownsClass] of classes) runtime.restoreClass(objects[index], name, ownsClass);
    return this.item(table[0]);
  }

  private item(item: unknown): unknown {
    if (typeof item !== "object" || item === null) return item;
    expect(Array.isArray(item), "an item", item);
    const [tag, operand] = item;
    if (typeof tag === "number") {
      expect(this.objects[tag] !== undefined, "an entry's number", tag);
      return this.objects[tag];
    }
    if (tag === "undefined") return undefined;
    if (tag === "number" && NUMBERS.has(operand)) return NUMBERS.get(operand);
    expect(tag === "bigint", "an item's tag", tag);
    return text(operand).startsWith("-") ? -BigInt(`0x${operand.slice(1)}`) : BigInt(`0x${operand}`);
  }

  private empty([tag, first, second, third]: unknown[]): object {
    switch (tag) {
      case "array":
        return [];
      case "sparse":
        return sparseArray(size(first));
      case "map":
        return new Map();
      case "set":
        return new Set();
      case "date": {
        const time = this.item(first);
        expect(typeof time === "number", "a time", time);
        return new Date(time);
      }
      case "boxed": {
        const primitive = this.item(first);
        expect(typeof primitive !== "object" && primitive !== undefined, "a primitive", primitive);
        return Object(primitive);
      }
      case "regexp":
        return new RegExp(text(first), text(second));
      case "error":
        expect(!(text(first) in Object.prototype), "an error's class", first);
        return runtime.emptyError(first as string);
      case "exception": {
        const exception = new DOMException(text(second), text(first));
        runtime.define(exception, "stack", text(third), false);
        return exception;
      }
      case "bytes":
        return Buffer.from(this.bytes(first, second));
      case "buffer": {
        const bytes = this.bytes(first, second);
        const buffer = new ArrayBuffer(bytes.length, third === undefined ? undefined : { maxByteLength: size(third) });
        new Uint8Array(buffer).set(bytes);
        return buffer;
      }
      default:
        throw new Flaw(`its value has ${show(tag)} in place of an entry's tag`);
    }
  }

  private bytes(offset: unknown, length: unknown): Buffer {
    const end = size(offset) + size(length);
    this.unread -= length as number;
    if (end > this.tail.length || this.unread < 0) throw new Flaw("its value is cut short");
    return this.tail.subarray(offset as number, end);
  }

  private view([, type, reference, offset, length]: unknown[]): object {
    expect(VIEW_TYPES.includes(text(type)) && type !== "Buffer", "a view's type", type);
    const buffer = this.item(reference);
    expect(buffer instanceof ArrayBuffer, "a buffer", buffer);
    const View: ViewClass | undefined = Reflect.get(globalThis, type as string);
    if (View === undefined) {
      throw new UnsupportedType(
        `A stored value holds a ${type}, which Node ${process.version} lacks. Upgrade Node here.`,
      );
    }
    return new View(buffer, size(offset), size(length));
  }

  private fill(object: object, entry: unknown): void {
    if (!Array.isArray(entry)) {
      // The parsed object becomes the value. Its keys are all its own, so assigning reaches no setter.
      const record = object as Fields;
      for (const key of Object.keys(record)) if (typeof record[key] === "object") record[key] = this.item(record[key]);
      return;
    }
    const [tag] = entry;
    if (tag === "array") for (let at = 1; at < entry.length; at++) (object as unknown[]).push(this.item(entry[at]));
    else if (tag === "set")
      for (let at = 1; at < entry.length; at++) (object as Set<unknown>).add(this.item(entry[at]));
    else if (tag === "map") {
      if (entry.length % 2 === 0) throw new Flaw("its value has a map with a key too many");
      const map = object as Map<unknown, unknown>;
      for (let at = 1; at < entry.length; at += 2) map.set(this.item(entry[at]), this.item(entry[at + 1]));
    } else if (tag === "sparse") this.define(object, entry[2], true);
    else if (tag === "exception") this.define(object, entry[4], true);
    else if (tag === "error") {
      this.define(object, entry[2], false);
      this.define(object, entry[3], true);
    }
  }

  private define(object: object, record: unknown, enumerable: boolean): void {
    for (const [key, item] of Object.entries(fields(record))) runtime.define(object, key, this.item(item), enumerable);
  }
}

/** Setting `length` would make the engine reserve every element. A far index makes it keep only those that exist. */
function sparseArray(length: number): unknown[] {
  expect(length < 2 ** 32, "an array's length", length);
  const array: unknown[] = [];
  if (length === 0) return array;
  array[length - 1] = undefined;
  delete array[length - 1];
  return array;
}
