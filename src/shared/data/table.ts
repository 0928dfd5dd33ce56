// This is a hash table in the heap, with a chain of blocks for each bucket. It grows and shrinks by linear hashing: a
// write splits or merges a few buckets, so no step takes longer in a larger table. The buckets lie in segments that
// double in size, and that are neither cleared nor copied.
//
// A table is held by a one-word cell, which is 0 while the table is empty. To change it, the caller holds its lock. The
// functions that only look may also run beside a change. They then end all the same, with a result that means nothing.

import { allocate } from "../memory/allocator.js";
import { orderOf } from "../memory/arena.js";
import { discard, putBlock } from "../memory/cell.js";
import type { Heap } from "../memory/heap.js";
import { Kind } from "../memory/kind.js";
import { destroy } from "../memory/objects.js";
import { keepReads } from "../memory/pause.js";
import { HASH_BITS, Head, headSizeOf, sameKey } from "./key.js";

/**
 * A block in a table has these fields, which are where a message has its link and its head.
 * @package
 */
export const enum Chained {
  NEXT = 5,
  HEAD = 7,
}

const enum TableField {
  COUNT = 2,
  BUCKET_COUNT,
  /** The cell at `SEGMENTS + n` holds the buckets from 2ⁿ up to 2ⁿ⁺¹, for each n from 5 on. */
  SEGMENTS = -1,
  /** The buckets below 32 lie in the table's own block. */
  FIRST_BUCKETS = 32,
  SIZE = 64,
}

const FEWEST_BUCKETS = TableField.SIZE - TableField.FIRST_BUCKETS;
const SEGMENT_START = 2;
/** A table has from this many buckets for each block to twice as many, since each step in a chain is a cache miss. */
const BUCKETS_PER_BLOCK = 2;
/** With so many buckets, no chain ever comes near this length. A longer one is being changed, and may be a circle. */
const LONGEST_CHAIN = 100;

/** Positions run from 0 up to this. */
export const END = 2 ** HASH_BITS;

function bucketAt(words: Int32Array, table: number, bucket: number): number {
  if (bucket < FEWEST_BUCKETS) return table + TableField.FIRST_BUCKETS + bucket;
  const order = orderOf(bucket);
  return words[table + TableField.SEGMENTS + order] + SEGMENT_START + bucket - (1 << order);
}

/** Returns the mask for those bits of a hash that choose its bucket. One that has been split goes by one bit more. */
function maskFor(words: Int32Array, table: number, hash: number): number {
  const buckets = words[table + TableField.BUCKET_COUNT];
  const high = 1 << orderOf(buckets);
  return ((hash & (high - 1)) | high) < buckets ? 2 * high - 1 : high - 1;
}

function bucketFor(words: Int32Array, table: number, hash: number): number {
  return bucketAt(words, table, hash & maskFor(words, table, hash));
}

/** Returns the word that points at the block with the key of the head at `at`. If there is none, that word is 0. */
export function linkTo(words: Int32Array, cell: number, head: Int32Array, at: number): number {
  const table = words[cell];
  if (table === 0) return cell;
  let link = bucketFor(words, table, head[at + Head.HASH]);
  for (let steps = 0; steps < LONGEST_CHAIN; steps++) {
    const block = words[link];
    if (block === 0 || sameKey(words, block + Chained.HEAD, head, at)) break;
    link = block + Chained.NEXT;
  }
  return link;
}

export function countIn(words: Int32Array, cell: number): number {
  return words[cell] && words[words[cell] + TableField.COUNT];
}

/** Adds a block that this thread owns, and whose key is new. The caller commits. It throws if the table cannot grow. */
export function insertBlock(heap: Heap, cell: number, block: number): void {
  const { words } = heap;
  if (words[cell] === 0) putBlock(heap, cell, createTable(heap));
  const table = words[cell];
  const count = words[table + TableField.COUNT] + 1;
  while (words[table + TableField.BUCKET_COUNT] < count * BUCKETS_PER_BLOCK) split(heap, table);
  const bucket = bucketFor(words, table, words[block + Chained.HEAD + Head.HASH]);
  words[block + Chained.NEXT] = words[bucket];
  heap.write(bucket, block);
  heap.write(table + TableField.COUNT, count);
  heap.writeOwner(block, 0);
}

/** Puts a block that this thread owns in the place of the one at `link`, which it then owns. The caller commits. */
export function replaceBlock(heap: Heap, link: number, block: number): void {
  const { words } = heap;
  words[block + Chained.NEXT] = words[words[link] + Chained.NEXT];
  heap.writeOwner(words[link], heap.thread);
  heap.writeOwner(block, 0);
  heap.write(link, block);
}

/** Takes out the block at `link`, which this thread then owns. It commits. */
export function removeBlock(heap: Heap, cell: number, link: number): number {
  const { words } = heap;
  const table = words[cell];
  const count = words[table + TableField.COUNT] - 1;
  heap.write(table + TableField.COUNT, count);
  const block = unlink(heap, link);
  const most = Math.max(FEWEST_BUCKETS, 2 * count * BUCKETS_PER_BLOCK);
  while (words[table + TableField.BUCKET_COUNT] > most) merge(heap, table);
  if (count === 0) discard(heap, cell);
  return block;
}

function unlink(heap: Heap, link: number): number {
  const block = heap.words[link];
  heap.write(link, heap.words[block + Chained.NEXT]);
  heap.writeOwner(block, heap.thread);
  heap.commit();
  return block;
}

function createTable(heap: Heap): number {
  const table = allocate(heap, TableField.SIZE, Kind.BUCKETS);
  heap.format(table, TableField.SIZE, Kind.TABLE);
  heap.words[table + TableField.BUCKET_COUNT] = FEWEST_BUCKETS;
  return table;
}

/** Adds a bucket, and moves to it the blocks that are now its own. They all come from one other. */
function split(heap: Heap, table: number): void {
  const { words } = heap;
  const added = words[table + TableField.BUCKET_COUNT];
  const high = 1 << orderOf(added);
  const segment = table + TableField.SEGMENTS + orderOf(added);
  if (words[segment] === 0) putBlock(heap, segment, allocate(heap, SEGMENT_START + high, Kind.BUCKETS));
  const source = bucketAt(words, table, added - high);
  if (added % FEWEST_BUCKETS === 0) fetchAhead(heap, source);
  let moved = 0;
  for (let link = source; words[link] !== 0; ) {
    const block = words[link];
    if ((words[block + Chained.HEAD + Head.HASH] & high) === 0) link = block + Chained.NEXT;
    else {
      heap.write(link, words[block + Chained.NEXT]);
      heap.write(block + Chained.NEXT, moved);
      moved = block;
    }
  }
  words[bucketAt(words, table, added)] = moved;
  heap.write(table + TableField.BUCKET_COUNT, added + 1);
  heap.commit();
}

/** Reads the first block of each of the next buckets to be split, so that their cache misses overlap. */
function fetchAhead(heap: Heap, first: number): void {
  const { words } = heap;
  let sum = 0;
  for (let bucket = first; bucket < first + FEWEST_BUCKETS; bucket++) sum |= words[words[bucket] + Chained.NEXT];
  keepReads(heap, sum);
}

/** Undoes the last split. */
function merge(heap: Heap, table: number): void {
  const { words } = heap;
  const last = words[table + TableField.BUCKET_COUNT] - 1;
  const high = 1 << orderOf(last);
  let link = bucketAt(words, table, last - high);
  while (words[link] !== 0) link = words[link] + Chained.NEXT;
  heap.write(link, words[bucketAt(words, table, last)]);
  heap.write(table + TableField.BUCKET_COUNT, last);
  heap.commit();
  if (last === high) discard(heap, table + TableField.SEGMENTS + orderOf(last));
}

export function emptyTable(heap: Heap, table: number): void {
  const { words } = heap;
  for (let bucket = words[table + TableField.BUCKET_COUNT] - 1; bucket >= 0; bucket--) {
    const link = bucketAt(words, table, bucket);
    while (words[link] !== 0) destroy(heap, unlink(heap, link));
  }
  words[table + TableField.BUCKET_COUNT] = 0;
  for (let order = orderOf(FEWEST_BUCKETS); order <= HASH_BITS; order++)
    discard(heap, table + TableField.SEGMENTS + order);
}

/** Makes a position of a hash, or a hash of a position. */
function reversed(bits: number): number {
  let word = ((bits & 0x55555555) << 1) | ((bits >>> 1) & 0x55555555);
  word = ((word & 0x33333333) << 2) | ((word >>> 2) & 0x33333333);
  word = ((word & 0x0f0f0f0f) << 4) | ((word >>> 4) & 0x0f0f0f0f);
  word = ((word & 0x00ff00ff) << 8) | ((word >>> 8) & 0x00ff00ff);
  return ((word << 16) | (word >>> 16)) >>> (32 - HASH_BITS);
}

/**
 * A cursor walks a table in the order of positions, which are the hashes with their bits reversed. However the table
 * grows or shrinks meanwhile, a bucket is one range of positions, and a key keeps its own. So no key that stays is
 * missed, and none comes twice.
 */
export class Cursor {
  position = 0;
  /** The walk has passed the keys of these heads, which are at the very position. */
  private passed: Int32Array[] = [];
  /** The bucket of the last look ends here. */
  private bucketEnd = 0;

  /** Returns the next block if it is in the cursor's bucket, and 0 if not. It does not move the cursor. */
  look(words: Int32Array, cell: number): number {
    const table = words[cell];
    this.bucketEnd = END;
    if (table === 0) return 0;
    const { position, passed } = this;
    const hash = reversed(position);
    const mask = maskFor(words, table, hash);
    this.bucketEnd = (position | ((END - 1) >> (orderOf(mask) + 1))) + 1;
    let next = 0;
    let nearest = END;
    let block = words[bucketAt(words, table, hash & mask)];
    for (let steps = 0; block !== 0 && steps < LONGEST_CHAIN; steps++, block = words[block + Chained.NEXT]) {
      const head = block + Chained.HEAD;
      const own = reversed(words[head + Head.HASH]);
      if (own < position || own >= nearest) continue;
      if (own === position && passed.some((other) => sameKey(words, head, other, 0))) continue;
      next = block;
      nearest = own;
    }
    return next;
  }

  /** Moves past what the last look has found: the block, which must still be there, or else the whole bucket. */
  advance(words: Int32Array, block: number): void {
    const head = block + Chained.HEAD;
    const position = block === 0 ? this.bucketEnd : reversed(words[head + Head.HASH]);
    if (position !== this.position) this.passed = [];
    this.position = position;
    if (block !== 0) this.passed.push(words.slice(head, head + headSizeOf(words, head)));
  }
}
