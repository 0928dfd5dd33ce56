// One thread's view of a shared heap, and the undo journal that lets the thread die at any instant.
//
// A change of several words is a transaction: take the locks, `write` each word, `commit`, unlock. `write` logs the
// old value in the thread's seat first, so whoever cleans up after a dead thread can undo an unfinished change before
// it frees the locks. Survivors therefore see every transaction whole or not at all.
//
// Allocating and freeing are transactions of their own: never call them between a `write` and its `commit`.

import { host } from "../host/index.js";
import { Arena, Block, Header, type Kind, Limit, Seat, seatOf } from "./layout.js";

const IDS_PER_LEASE = 256;

export class Heap {
  readonly buffer: SharedArrayBuffer;
  // Fixed-length views: an access through a length-tracking one costs 25 times more.
  readonly words: Int32Array;
  readonly floats: Float64Array;
  readonly bytes: Uint8Array;
  readonly thread: number;
  readonly seat: number;
  /** The address of this thread's `Seat.HAND`. Empty between operations, and whenever a promise is made or a waiter resumed. */
  readonly hand: number;
  /** How long a lock is waited for, in milliseconds, or 0 for no limit. `persist` sets it, and the view is then "impatient". */
  patience = 0;
  /** A thread to ring once the locks are released, since a system call under a lock would hold up others. */
  bellToRing = 0;
  /** The oldest and the newest mail that this thread has sent itself, which needs no trip through its inbox. */
  firstResumed = 0;
  lastResumed = 0;
  /** An empty batch that this thread owns, kept for its next. */
  spareBatch = 0;
  private nextId = 0;
  private lastId = 0;

  constructor(buffer: SharedArrayBuffer, thread: number) {
    const offset = host.cacheLineOffset;
    const size = (buffer.byteLength - offset) & ~63;
    this.buffer = buffer;
    this.words = new Int32Array(buffer, offset, size >>> 2);
    this.floats = new Float64Array(buffer, offset, size >>> 3);
    this.bytes = new Uint8Array(buffer, offset, size >>> 0);
    this.thread = thread;
    this.seat = seatOf(thread);
    this.hand = this.seat + Seat.HAND;
  }

  static bytesFor(arenaWords: number): number {
    return (Arena.START + arenaWords) * 4 + host.cacheLineOffset;
  }

  write(address: number, value: number): void {
    this.journal(address);
    this.words[address] = value;
  }

  /** As `write`, for a word that others load atomically without the lock. */
  publish(address: number, value: number): void {
    this.journal(address);
    Atomics.store(this.words, address, value);
  }

  private journal(address: number): void {
    const { words, seat } = this;
    const length = words[seat + Seat.JOURNAL_LENGTH];
    words[seat + Seat.JOURNAL + length] = address;
    words[seat + Seat.JOURNAL + length + 1] = words[address];
    words[seat + Seat.JOURNAL_LENGTH] = length + 2;
  }

  commit(): void {
    this.words[this.seat + Seat.JOURNAL_LENGTH] = 0;
  }

  rollBack(): void {
    const { words, seat } = this;
    for (let entry = words[seat + Seat.JOURNAL_LENGTH] - 2; entry >= 0; entry -= 2) {
      words[words[seat + Seat.JOURNAL + entry]] = words[seat + Seat.JOURNAL + entry + 1];
    }
    this.commit();
  }

  kindOf(block: number): Kind {
    return this.words[block + Block.TAG] >> Block.KIND_SHIFT;
  }

  ownerOf(block: number): number {
    return this.words[block + Block.TAG] & Limit.THREADS;
  }

  /** Part of a transaction. */
  setOwner(block: number, thread: number): void {
    this.write(block + Block.TAG, (this.words[block + Block.TAG] & ~Limit.THREADS) | thread);
  }

  /** A number that no other thread is given, leased in runs to keep the counter's cache line quiet. */
  newId(): number {
    if (this.nextId === this.lastId) {
      this.nextId = Atomics.add(this.words, Header.NEXT_ID, IDS_PER_LEASE) & 0x3fffffff;
      this.lastId = this.nextId + IDS_PER_LEASE;
    }
    return ++this.nextId;
  }
}
