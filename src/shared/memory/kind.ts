/**
 * Says what a block of the arena holds. The table in src/kinds.ts says how each kind is freed and reclaimed.
 * The order matters: it forms the groups below, and the reaper reclaims later kinds first.
 */
export const enum Kind {
  /** The block is free, in one of the allocator's caches. */
  CACHED,

  // These hold bulk data, which may not use the heap's reserve.
  MESSAGE,
  RING,
  ENTRY,
  TABLE,
  BUCKETS,
  CLAIM,
  BATCH,

  /** The block is being cleared, and does not have its kind yet. */
  RAW,
  /** The message holds an error on its way to be reported, which a full heap must not silence. */
  URGENT_MESSAGE,
  WAITER,
  PIN,
  NOTICE,
  WARNING,
  FIBER,
  CODE,

  // These are requests, which come in a thread's mail although it is not waiting for them.
  /** `dumpFibers` asks what the thread's fibers wait for. */
  INQUIRY,
  /** This fiber record is a call of one of the thread's actors, and has not started. */
  CALL,

  // These are objects, which have a reference count and a lock.
  TOKEN,
  CHANNEL,
  WAIT_GROUP,
  ATOMIC,
  MUTEX,
  SEMAPHORE,
  PERMIT,
  VALUE,
  VALUE_STATE,
  MAP,
  POOL,
  SCOPE,
  ENVELOPE,
  LIST,
  ITEM_BATCH,
  ATTACHMENT,
  ACTOR,
}

export function mayUseReserve(kind: Kind): boolean {
  return kind > Kind.BATCH;
}

export function isCounted(kind: Kind): boolean {
  return kind >= Kind.TOKEN;
}
