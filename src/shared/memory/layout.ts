// This is the map of the shared heap. An address is an index into its 32-bit words, and 0 means "none".
//
//   [ header | tables with a word for each thread | a slot for each thread | a bitmap | the arena, cut into blocks ]
//
// The map only divides the space into regions. Each region belongs to the one file that is named beside it, which says
// what its words mean, and is the only one to index them. The layout is private to one process.
//
// A cache line is 16 words. Offsets are written as literals, since the bundler inlines an enum member only if it refers
// to no other file.

export const enum ThreadId {
  /** The thread that made the heap always has this id. As a rule it is the main thread. */
  ROOT = 1,
  /** Ids go up to this, so that one fits in the low ten bits of a word. It also serves as the mask for those bits. */
  MAX = 1023,
  BITS = 10,
}

export const enum Header {
  // The first cache line is written rarely.
  CONSTANTS = 1, // header.ts, 4 words
  ARENA_SIZE = 5, // arena.ts
  LAST_THREAD = 6, // threads.ts
  QUIESCENCE_ROUND = 7, // rounds.ts
  TOKEN_COUNT = 8, // token-count.ts
  SUPERVISOR = 9, // supervisor-requests.ts, 2 words
  POOL_REGISTRY = 11, // registry.ts, 2 words
  INTERNED_CODE = 13, // intern.ts, 2 words

  LOST_ERROR = 15, // notice.ts
  NEXT_ID = 16, // heap.ts
  REGISTRY_LOCK = 18, // registry-lock.ts, 2 words
  RETIRED = 20, // hazard.ts, 3 words

  HEAP_LOCK = 32, // allocator.ts, 2 words
  ARENA_USED = 34, // arena.ts
  CENTRAL_CACHE = 48, // allocator.ts, 16 words
  FREE_LISTS = 64, // arena.ts, 30 words
  CLOCK = 96, // shared-clock.ts, 6 words
  WATCH_LIST = 102, // watch-list.ts
  ATTACHMENTS = 103, // attachment-record.ts, 2 words
}

/** A table holds one fact about every thread, so that a scan touches few cache lines. Its index is a thread's id. */
export const enum Table {
  ROLE = 1024, // threads.ts
  ASLEEP = 2048, // wake-word.ts
  ACCEPTING = 3072, // threads.ts
  POOL = 4096, // membership.ts
  PHASE = 5120, // membership.ts
  IDLE_STATE = 6144, // idle-workers.ts
}

/** A thread slot holds all that one thread keeps in the heap about itself. */
export const enum Slot {
  // While a slot's thread lives, the first cache line is the only one that other threads write.
  MAILBOX = 0, // mailbox.ts, 4 words
  WAKE_WORD = 4, // wake-word.ts

  // The slot's thread writes these, and any thread may read them.
  WORKER_LOAD = 16, // worker-load.ts, 6 words
  UTILIZATION = 22, // utilization.ts, 6 words
  QUIESCENCE_ANSWER = 28, // rounds.ts
  HOST_ID = 29, // lineage.ts
  WANTS_LINK = 30, // external-link.ts
  TAKING = 31, // worker-load.ts
  REPORT_CELL = 32, // threads.ts, 4 words
  LINEAGE = 36, // lineage.ts, 8 words
  RESIDENTS = 44, // worker-load.ts, 4 words

  // Only the slot's thread writes these, and after its death the reaper.
  HELD_LOCKS = 48, // lock.ts, 7 words
  JOURNAL_LENGTH = 56, // heap.ts
  SINK = 57, // pause.ts
  INVENTORY = 58, // inventory.ts
  /** This is the exception: any thread may read it, and set a flag in it. */
  HAZARD = 59, // hazard.ts
  SCRATCH_WAITER = 64, // waiter-record.ts, 12 words
  /** This is where the scratch waiter's only node has its cell. */
  SCRATCH_CELL = 76, // heap.ts, 4 words
  THREAD_CACHE = 80, // allocator.ts, 16 words
  JOURNAL = 96, // heap.ts, the rest
}

export const enum SlotBounds {
  FIRST_SLOT = 7168,
  /**
   * The journal has room for the longest transaction: freeing a large block, which merges once for each power of two.
   */
  SIZE = 2048,
  /** The words between these two offsets are cleared before a slot goes to its next thread. */
  CLEARED_FROM = 16,
  CLEARED_UNTIL = 96,
}

export const enum Arena {
  /** The bitmap follows the last slot. */
  FREE_BITMAP = 7168 + 1024 * 2048, // arena.ts
  START = FREE_BITMAP + (1 << 20) + 16,
  /** No block is smaller than one cache line. */
  SMALLEST_BLOCK = 16,
}

export function slotOf(thread: number): number {
  return SlotBounds.FIRST_SLOT + thread * SlotBounds.SIZE;
}
