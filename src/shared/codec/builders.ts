// A thread remembers the shapes that it has read, so that their keys are made once. For a shape that keeps coming it
// generates an object literal, which the engine builds several times quicker than an object that gains key after key.

import { host } from "../host/index.js";
import type { Heap } from "../memory/heap.js";
import { internedAt } from "../memory/intern.js";
import { ShapeEntry } from "./format.js";

interface ValueSource {
  value(): unknown;
}

/** Generating a builder costs about as much as it saves on this many objects. */
const USES_BEFORE_GENERATING = 100;
/** The cache is emptied when it holds this many shapes. */
const MOST_BUILDERS = 2048;

/** Adds a property as `structuredClone` does, whatever the object's prototype has under that key. */
export function define(target: object, key: string, value: unknown, enumerable = true): void {
  Object.defineProperty(target, key, { value, enumerable, writable: true, configurable: true });
}

/** Assigning is quicker than defining, but fails for a key such as `constructor` once the prototype is frozen. */
export function assign(target: object, key: string, value: unknown): void {
  try {
    if (key === "__proto__") define(target, key, value);
    else (target as Record<string, unknown>)[key] = value;
  } catch {
    define(target, key, value);
  }
}

export class Builder {
  readonly entry: Int32Array;
  private readonly keys: string[];
  private uses = 0;
  private literal: ((source: ValueSource) => object) | undefined = undefined;

  constructor(entry: Int32Array, keys: string[]) {
    this.entry = entry;
    this.keys = keys;
  }

  /** Returns an object of this shape, with the source's next values. */
  build(source: ValueSource): object {
    const { literal } = this;
    if (literal !== undefined) return literal(source);
    if (++this.uses === USES_BEFORE_GENERATING) this.generate();
    return this.fill({}, source);
  }

  fill(target: object, source: ValueSource): object {
    const { keys } = this;
    for (let index = 0; index < keys.length; index++) assign(target, keys[index], source.value());
    return target;
  }

  /** Each key becomes a string literal, and so stays text. Only `__proto__` would mean something else there. */
  private generate(): void {
    if (this.keys.includes("__proto__")) return;
    const properties = this.keys.map((key) => `${JSON.stringify(key)}: source.value()`);
    this.literal = host.generate?.("source", `{ ${properties.join(", ")} }`) as Builder["literal"];
  }
}

const builders = new Map<number, Builder>();

/** Returns the builder for the entry at `start` in a table of shapes, if this thread has one. */
export function knownBuilder(words: Int32Array, start: number): Builder | undefined {
  const builder = builders.get(words[start + ShapeEntry.HASH]);
  if (builder === undefined) return undefined;
  const { entry } = builder;
  for (let at = ShapeEntry.SIZE; at < entry.length; at++) if (entry[at] !== words[start + at]) return undefined;
  return builder;
}

let interned = { heap: undefined as Heap | undefined, builders: new Map<number, Builder>() };

/** Returns the builder for keys that are interned at `address`. Their budget bounds how many there are. */
export function internedBuilder(heap: Heap, address: number): Builder {
  if (interned.heap !== heap) interned = { heap, builders: new Map() };
  let builder = interned.builders.get(address);
  if (builder === undefined) {
    builder = new Builder(Int32Array.of(-address), JSON.parse(internedAt(heap, address)));
    interned.builders.set(address, builder);
  }
  return builder;
}

export function addBuilder(entry: Int32Array, keys: string[]): Builder {
  if (builders.size === MOST_BUILDERS) builders.clear();
  const builder = new Builder(entry, keys);
  builders.set(entry[ShapeEntry.HASH], builder);
  return builder;
}
