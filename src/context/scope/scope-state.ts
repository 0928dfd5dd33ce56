// These are the states that a cancel scope can be in, and the options that it can have.

export const enum ScopeState {
  CANCELED = 1,
  ENDED = 2,
  BODY_RUNS = 4,
  /** It was the scope's own deadline that cancelled it. */
  TIMED_OUT = 8,
  /** A member has failed, and the heap had no room for the notice. */
  LOST_ERROR = 16,
  /** A cancellation has reached all that is under the scope. Its thread may die before that, and leave only CANCELED. */
  SWEPT = 32,
  /** A member was cancelled while it was still queued, so perhaps no thread comes for its pool's fibers. */
  UNSERVED = 64,
  /** A scope with either of these bits takes no more members. */
  OVER = CANCELED | ENDED,
}

/** The policy says what the error of a member does. */
export const enum Policy {
  /** The scope is a single fiber's, and the error is for its parent. */
  PASS_ON,
  CANCEL,
  REPORT,
  IGNORE,
  /** The scope has no members, and its parent waits for it only once that has been cancelled. */
  TETHER,
}

export interface ScopeOptions {
  name?: string;
  timeout?: number;
  outlivesOwner?: boolean;
}
