/** These bits say how something that a thread waits for bears on the life of the process. */
export const enum KeepAlive {
  /** It may never end, and nobody minds. */
  NONE = 0,
  /** Somebody is waiting for it, so it holds the process, and may be found deadlocked. */
  AWAITED = 1,
  /** A timer or a signal may end it, so it holds the process, and rules out a deadlock. */
  GUARDED = 2,
  /** It rules out a deadlock as GUARDED does, but does not hold the process. */
  UNREF_GUARDED = 4,
}

/** Change the field only through `Runtime.setKeepAlive`, which keeps the counts. */
export interface KeepAliveHolder {
  keepAlive: KeepAlive;
}

/** This says how many holders on this thread have each bit. */
export interface KeepAliveCounts {
  awaited: number;
  guarded: number;
  unrefGuarded: number;
}
