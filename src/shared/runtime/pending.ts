/** How a parked call bears on the life of the process. */
export const enum Grip {
  /** It may never end, and nobody minds. */
  NONE = 0,
  /** Somebody is waiting for it: it holds the process, and may be found deadlocked. */
  AWAITED = 1,
  /** A timer or a signal may end it: it holds the process, and rules out a deadlock. */
  GUARDED = 2,
  /** It rules out a deadlock, without holding the process. */
  HOPEFUL = 4,
}

/** This thread's side of a block that will come back through its inbox: a waiting call, or a spawned fiber. */
export interface Parked {
  grip: Grip;
  /** Settle the promise that the user holds, if there is one yet. A deadlock report may replace them. */
  resolve: ((value: never) => void) | undefined;
  reject: ((reason: unknown) => void) | undefined;
  /** Called when the block has come back. */
  complete(): void;
  /** Gives up waiting, unless it is too late. */
  abort(reason: unknown): void;
  /** The thread is ending, though Node may yet run its microtasks: from now on it takes nothing, and settles nothing. */
  abandon(): void;
  /** Whether it belongs in a deadlock report. */
  readonly listed: boolean;
  /** `receive on Channel#3(0/0, open)`, or the like. */
  describe(): string;
}

let promised: Parked | undefined;

function keepSettlers(resolve: (value: never) => void, reject: (reason: unknown) => void): void {
  (promised as Parked).resolve = resolve;
  (promised as Parked).reject = reject;
}

/** A promise that `parked` will settle. One executor serves all, which saves each call a closure. */
export function promiseFor<R>(parked: Parked): Promise<R> {
  // A user's promise hook runs before the executor, and may make calls of its own.
  const outer = promised;
  promised = parked;
  const promise = new Promise<R>(keepSettlers);
  promised = outer;
  return promise;
}
