// The map of the shared heap. An address is an index into its 32-bit words, and 0 means "none".
//
//   [ header | tables with one word a thread | one seat a thread | a bitmap | the arena, cut into blocks ]
//
// The layout is private to one process. A cache line is 16 words. Offsets are written as literals, since the bundler
// inlines an enum member only if it refers to no other file.

export const enum Limit {
  /** Thread ids run from 1 to this, and fit the low ten bits of a lock word. */
  THREADS = 1023,
}

export const enum Header {
  // Written once.
  MAX_MESSAGE_BYTES = 1,
  MAX_DEPTH = 2,
  ARENA_WORDS = 3,
  // Written rarely.
  /** The highest thread id ever given out, which bounds every scan of the seats. */
  LAST_THREAD = 4,
  /** The current round of the idleness probe. See probe.ts. */
  PROBE = 5,
  /** How many `share` tokens are pinned. */
  TOKENS = 6,
  /** The supervisor's thread id. */
  SUPERVISOR = 7,
  /** Set by a thread that needs a supervisor, for the root to see. */
  SUPERVISOR_WANTED = 8,
  DEFAULT_CONTEXT = 9,
  /** The list of open contexts. */
  CONTEXTS = 10,
  /** The list of interned function texts, and their total size. */
  CODE = 11,
  CODE_WORDS = 12,
  /** Two random words that tell this heap from any other. */
  IDENTITY = 14,

  NEXT_ID = 16,
  /** Guards the list of contexts, their membership and the interned texts. */
  ROSTER_LOCK = 18,

  HEAP_LOCK = 32,
  USED_WORDS = 34,
  /** For each size class, a stack of full magazines, and its height. */
  DEPOT = 48,
  DEPOT_HEIGHT = 56,
  /** For each power of two, the list of free blocks. */
  FREE_LISTS = 64,
}

/** Facts about all threads, packed so that a scan touches few cache lines. Index with a thread id. */
export const enum Table {
  ROLE = 1024,
  /** 1 while the thread sleeps on its bell. Only a hint, for deciding whether to spin. */
  ASLEEP = 2048,
  /** Nonzero while partners may complete the thread's waiters. */
  ACCEPTING = 3072,
  /** The context that a pool thread belongs to. */
  CONTEXT = 4096,
  /** A pool thread's `Phase`. */
  PHASE = 5120,
  /** A pool thread's `Appetite`. */
  APPETITE = 6144,
  SEATS = 7168,
}

export const enum Role {
  VACANT,
  /** The thread that made the heap: the main thread, as a rule. Always id 1. */
  ROOT,
  SUPERVISOR,
  POOL,
  /** A worker of the user's own that attached a token. */
  GUEST,
  /** Taken, and not yet a pool thread's. */
  RESERVED,
}

export const ROOT_THREAD = 1;

/** One thread's own record. */
export const enum Seat {
  // The desk: the one line that other threads write.
  DESK_LOCK = 0,
  BELL = 2,
  /** Finished waiters and fibers, newest first. Guarded by the desk lock. */
  INBOX = 3,
  /** Counts the seat's occupants, so that mail for an earlier one is not delivered to this one. */
  GENERATION = 4,

  // Written by the owner, read by any thread.
  LIVE_FIBERS = 16,
  /** Changes whenever the thread looks for fibers to start. */
  BEAT = 17,
  COMPLETED = 18, // a float
  FAILED = 20, // a float
  STARTED_AT = 22, // a float
  IDLE_MS = 24, // a float
  ASLEEP_SINCE = 26, // a float
  PROBE_ANSWER = 28,
  /** The host's id for the thread. */
  HOST_ID = 29,
  /** Set by a guest that wants a line to the supervisor. */
  WANTS_LINE = 30,
  /** A cell with the thread's part of a deadlock report. */
  REPORT = 32,
  /** For a worker of the user's own: the host's ids for it and for the workers above it, up to a 0. */
  LINEAGE = 36,
  LINEAGE_END = 44,

  // Owner only, and whoever cleans up after it.
  /** For each `Rank`, the lock that the thread holds or is about to take. */
  HELD = 48,
  JOURNAL_LENGTH = 56,
  /** Takes the result of reads that are made only to fetch their cache lines. */
  SINK = 57,
  /** A waiter with one node, never queued, for operations that do not wait. */
  SCRATCH = 64,
  /** The scratch node's cell: the value on its way into or out of a channel. */
  HAND = 76,
  /** For each size class, the thread's cached blocks, and their number. */
  CACHE = 80,
  CACHE_COUNT = 88,
  JOURNAL = 96,
  /** Room for the longest transaction: freeing a large block, which merges once for each power of two. */
  SIZE = 2048,
}

export const enum Arena {
  /** One bit for every smallest block: set where a free block starts. */
  FREE_BITMAP = 7168 + 1024 * 2048, // past the last seat
  START = FREE_BITMAP + (1 << 20) + 16,
}

/** Every block of the arena starts like this, so the arena can be walked. */
export const enum Block {
  /** In words; negative while the block is free. Guarded by the heap lock. */
  SIZE = 0,
  /** `Kind << KIND_SHIFT | owner`. The owner is the thread whose death frees the block; 0 if a structure holds it. */
  TAG = 1,
  KIND_SHIFT = 10,
  MIN_WORDS = 16,
}

export const enum Kind {
  CACHED,
  // Bulk data, which may not use the heap's reserve.
  MESSAGE,
  RING,
  BATCH,
  LAST_BULK = BATCH,
  /** Being cleared, and not yet of its kind. */
  RAW,
  /** An error on its way to be reported, which a full heap must not silence. */
  URGENT_MESSAGE,
  WAITER,
  PIN,
  NOTICE,
  FIBER,
  CODE,
  // Counted objects.
  TOKEN,
  FIRST_COUNTED = TOKEN,
  CHANNEL,
  WAIT_GROUP,
  ATOMIC,
  MUTEX,
  CONTEXT,
  SCOPE,
}

/** Every counted object starts like this. Its own fields follow from word 6. */
export const enum Shared {
  REFERENCES = 2,
  /** A number to tell it by in messages. */
  ID = 3,
  /** Two words. Guards the object's wait queues. */
  LOCK = 4,
}

/** One value. A cell owns the block it points to. */
export const enum Cell {
  /** A block's address, or one of `Immediate`. */
  TAG = 0,
  NUMBER = 2, // a float
  SIZE = 4,
}

export const enum Immediate {
  NUMBER = 0,
  UNDEFINED = -1,
  NULL = -2,
  TRUE = -3,
  FALSE = -4,
  /** In a later case of a `sendFirst`: the one copy of the value is in the first. */
  AS_FIRST_CASE = -5,
}

export function seatOf(thread: number): number {
  return Table.SEATS + thread * Seat.SIZE;
}
