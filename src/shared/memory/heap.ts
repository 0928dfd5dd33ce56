// A `Heap` is one thread's view of a shared heap. It has the undo journal that lets the thread die at any instant.
//
// A change of several words is a transaction: take the locks, `write` each word, `commit`, and unlock. `write` first
// logs the old value in the thread's slot, so the reaper can undo an unfinished change before it frees a dead thread's
// locks. Survivors therefore see every transaction whole or not at all.
//
// Allocating and freeing are transactions of their own. Never call them between a `write` and its `commit`.

import { host } from "../host/index.js";
import type { Kind } from "./kind.js";
import { Arena, Header, Slot, slotOf, ThreadId } from "./layout.js";

/**
 * Every block of the arena starts with this header, so that the arena can be walked.
 * @private
 */
export const enum Block {
  /** The size is in words, and is negative while the block is free. The heap lock guards it. */
  SIZE = 0,
  /**
   * The tag holds the kind, and below it the owner: the thread whose death frees the block, or 0 if a structure holds
   * it.
   */
  TAG = 1,
}

/** Says what a kind of block needs beyond `free`. A death may cut any of these short, and it is then run again. */
export interface KindOperations {
  /**
   * Lets go of what the block holds. It must clear each pointer as it lets go of the target. It returns true if it has
   * left the block to another thread to free.
   */
  empty?(heap: Heap, block: number): unknown;
  /** Takes over a block whose owner has died, in place of freeing it. */
  reclaim?(heap: Heap, block: number, death: Error): void;
  /** Finishes whatever a dead thread may have left half done on an object that it had pinned. */
  repair?(heap: Heap, object: number): void;
  /** Takes a cancelled scope's member out of its queue, if it is in one, and returns what ends it. */
  withdraw?(heap: Heap, link: number): (() => void) | undefined;
}

export type BlockKinds = { readonly [K in Kind]: KindOperations };

const IDS_PER_LEASE = 256;

export class Heap {
  readonly buffer: SharedArrayBuffer;
  // These views have a fixed length, because an access through one that tracks its buffer's costs 25 times more.
  readonly words: Int32Array;
  readonly floats: Float64Array;
  readonly bytes: Uint8Array;
  readonly kinds: BlockKinds;
  readonly thread: number;
  readonly slot: number;
  /**
   * This cell holds a value on its way into or out of a channel, where the reaper can find it. It must be empty
   * wherever other code can run: between operations, and whenever a promise is made or a waiter is resumed.
   */
  readonly scratchCell: number;
  /**
   * The view gives up on a lock after this many milliseconds, or never if it is 0. Only `retryWhenLockBusy` sets it.
   */
  lockTimeout = 0;
  /**
   * This thread is to be unparked once the locks are released, since a system call under a lock would hold up others.
   */
  pendingUnpark = 0;
  /** These are the two ends of the list of mail that this thread has sent itself, which bypasses its mailbox. */
  firstLocalMail = 0;
  lastLocalMail = 0;
  /** This thread owns this empty batch, and keeps it for the next one that it needs. */
  spareBatch = 0;
  /** These objects are waiting to be freed. A long chain of channels that hold each other would overflow a recursion. */
  doomed: number[] | undefined = undefined;
  /** This thread's clock was 0 at this time on the shared clock. */
  timeOrigin = 0;
  private nextId = 0;
  private lastId = 0;

  constructor(buffer: SharedArrayBuffer, thread: number, kinds: BlockKinds) {
    const offset = host.cacheLineOffset;
    const size = (buffer.byteLength - offset) & ~63;
    this.buffer = buffer;
    this.words = new Int32Array(buffer, offset, size >>> 2);
    this.floats = new Float64Array(buffer, offset, size >>> 3);
    this.bytes = new Uint8Array(buffer, offset, size >>> 0);
    this.kinds = kinds;
    this.thread = thread;
    this.slot = slotOf(thread);
    this.scratchCell = this.slot + Slot.SCRATCH_CELL;
  }

  static bytesFor(arenaWords: number): number {
    return (Arena.START + arenaWords) * 4 + host.cacheLineOffset;
  }

  /** Changes a word as part of a transaction. */
  write(address: number, value: number): void {
    const { words, slot } = this;
    const length = words[slot + Slot.JOURNAL_LENGTH];
    words[slot + Slot.JOURNAL + length] = address;
    words[slot + Slot.JOURNAL + length + 1] = words[address];
    words[slot + Slot.JOURNAL_LENGTH] = length + 2;
    words[address] = value;
  }

  /** Does the same as `write`, for a word that other threads load atomically without the lock. */
  publish(address: number, value: number): void {
    this.write(address, this.words[address]);
    Atomics.store(this.words, address, value);
  }

  commit(): void {
    this.words[this.slot + Slot.JOURNAL_LENGTH] = 0;
  }

  inTransaction(): boolean {
    return this.words[this.slot + Slot.JOURNAL_LENGTH] !== 0;
  }

  rollBack(): void {
    const { words, slot } = this;
    for (let entry = words[slot + Slot.JOURNAL_LENGTH] - 2; entry >= 0; entry -= 2) {
      words[words[slot + Slot.JOURNAL + entry]] = words[slot + Slot.JOURNAL + entry + 1];
    }
    this.commit();
  }

  /**
   * Makes this view call `listener` before any block changes hands. It overrides the two methods that can do that, so
   * that other views pay nothing.
   */
  beforeEachChange(listener: () => void): void {
    const { write, setTag } = this;
    this.write = (address, value) => {
      listener();
      write.call(this, address, value);
    };
    this.setTag = (block, kind, owner) => {
      listener();
      setTag.call(this, block, kind, owner);
    };
  }

  sizeOf(block: number): number {
    return this.words[block + Block.SIZE];
  }

  kindOf(block: number): Kind {
    return this.words[block + Block.TAG] >> ThreadId.BITS;
  }

  ownerOf(block: number): number {
    return this.words[block + Block.TAG] & ThreadId.MAX;
  }

  /** Changes a block's size as part of a transaction. */
  writeSize(block: number, size: number): void {
    this.write(block + Block.SIZE, size);
  }

  /** Changes a block's owner as part of a transaction. */
  writeOwner(block: number, thread: number): void {
    this.write(block + Block.TAG, (this.words[block + Block.TAG] & ~ThreadId.MAX) | thread);
  }

  /** Changes a block's kind and owner as part of a transaction. */
  writeTag(block: number, kind: Kind, owner: number): void {
    this.write(block + Block.TAG, (kind << ThreadId.BITS) | owner);
  }

  /** Changes a block's kind and owner in one plain store, for a block that no other thread can reach. */
  setTag(block: number, kind: Kind, owner: number): void {
    this.words[block + Block.TAG] = (kind << ThreadId.BITS) | owner;
  }

  /** Sets the first `size` words of a block that this thread owns to zero, and only then gives it its kind. */
  format(block: number, size: number, kind: Kind): void {
    const { words } = this;
    for (let word = block + size - 1; word > block + Block.TAG; word--) words[word] = 0;
    words[block + Block.TAG] = (kind << ThreadId.BITS) | this.thread;
  }

  /** Copies the first `size` words of a block to another, apart from the header. */
  copyFields(from: number, to: number, size: number): void {
    this.words.copyWithin(to + Block.TAG + 1, from + Block.TAG + 1, from + size);
  }

  /** Keeps the plain reads before it from being merged with, or moved behind, those after it. */
  fence(): void {
    Atomics.add(this.words, Header.NEXT_ID, 0);
  }

  /**
   * Returns a number that no other thread is given. They are leased in runs, to keep the counter's cache line quiet.
   */
  newId(): number {
    if (this.nextId === this.lastId) {
      this.nextId = Atomics.add(this.words, Header.NEXT_ID, IDS_PER_LEASE) & 0x3fffffff;
      this.lastId = this.nextId + IDS_PER_LEASE;
    }
    return ++this.nextId;
  }
}
