// A shape is a list of keys. An encoder keeps those that it has met in a trie, from one message to the next, so that a
// key costs it one comparison, and each shape's entry in a message's table is worked out only once.

import type { Heap } from "../memory/heap.js";
import { internIfCheap } from "../memory/intern.js";
import { LONGEST_SHORT_STRING, ShapeEntry } from "./format.js";
import { SHORT_STRING_WORDS, writeShortString } from "./short-strings.js";

/** An object with more keys than this is as a rule a dictionary, whose shape never comes again. */
const MOST_KEYS = 48;
/** A trie that has grown to this size takes no more shapes, and is dropped after the message. */
const MOST_SHAPES = 4096;
/** In a stream of small objects the keys would be half of each message, so they are interned after this many. */
const MESSAGES_BEFORE_INTERNING = 1000;

export class Shape {
  readonly parent: Shape | undefined;
  readonly key: string;
  readonly keyCount: number;
  /** This is the child that was asked for last, which as a rule is asked for next. */
  likely: Shape | undefined = undefined;
  /** This is made only for a second child. */
  children: Map<string, Shape> | undefined = undefined;
  /** This is its index in the table of the message that is being written, or -1. */
  index = -1;
  /** This is its entry in a table, for messages in this heap. */
  entry: Int32Array | undefined = undefined;
  heap: Heap | undefined = undefined;
  /** This many such messages have had it. */
  messages = 0;

  constructor(parent: Shape | undefined, key: string) {
    this.parent = parent;
    this.key = key;
    this.keyCount = parent === undefined ? 0 : parent.keyCount + 1;
  }
}

export class ShapeTrie {
  empty = new Shape(undefined, "");
  /** The message that is being written uses this many shapes, which are the first in `used`. */
  usedCount = 0;
  private used: Shape[] = [];
  private size = 0;

  /** Returns the shape that has one more key, or undefined if the key must be written with its object. */
  extend(shape: Shape, key: string): Shape | undefined {
    const { likely } = shape;
    return likely !== undefined && likely.key === key ? likely : this.findChild(shape, key);
  }

  /** Returns a shape's index in this message's table. */
  indexOf(shape: Shape): number {
    if (shape.index < 0) {
      shape.index = this.usedCount++;
      this.used[shape.index] = shape;
    }
    return shape.index;
  }

  /** Returns the entry for a shape of this message, which is for `heap`. */
  entryAt(index: number, heap: Heap): Int32Array {
    const shape = this.used[index];
    if (shape.heap !== heap || shape.entry === undefined) {
      shape.entry = entryOf(shape);
      shape.heap = heap;
      shape.messages = 0;
    }
    if (shape.messages <= MESSAGES_BEFORE_INTERNING && shape.messages++ === MESSAGES_BEFORE_INTERNING) {
      const address = internIfCheap(heap, JSON.stringify(keysOf(shape)));
      if (address !== 0) shape.entry = Int32Array.of(-address);
    }
    return shape.entry;
  }

  endMessage(): void {
    while (this.usedCount > 0) this.used[--this.usedCount].index = -1;
    if (this.size < MOST_SHAPES) return;
    this.empty = new Shape(undefined, "");
    this.used = [];
    this.size = 0;
  }

  private findChild(shape: Shape, key: string): Shape | undefined {
    let child = shape.children?.get(key);
    if (child === undefined) {
      if (this.size === MOST_SHAPES || shape.keyCount === MOST_KEYS || key.length > LONGEST_SHORT_STRING) return;
      this.size++;
      child = new Shape(shape, key);
      if (shape.likely !== undefined) {
        shape.children ??= new Map([[shape.likely.key, shape.likely]]);
        shape.children.set(key, child);
      }
    }
    shape.likely = child;
    return child;
  }
}

let scratch: Int32Array | undefined;

function keysOf(shape: Shape): string[] {
  const keys: string[] = [];
  for (let next = shape; next.parent !== undefined; next = next.parent) keys.push(next.key);
  return keys.reverse();
}

function entryOf(shape: Shape): Int32Array {
  scratch ??= new Int32Array(ShapeEntry.KEYS + MOST_KEYS * SHORT_STRING_WORDS);
  let size: number = ShapeEntry.KEYS;
  for (const key of keysOf(shape)) size = writeShortString(scratch, size, key);
  let hash = size;
  for (let at: number = ShapeEntry.KEYS; at < size; at++)
    hash = Math.imul(hash ^ scratch[at] ^ (hash >>> 15), 0x9e3779b1);
  // Thirty bits make a small integer in every engine, which is the quickest key for a map.
  scratch[ShapeEntry.HASH] = hash >>> 2;
  scratch[ShapeEntry.SIZE] = size;
  return scratch.slice(0, size);
}
