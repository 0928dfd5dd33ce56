import { throwToAwaiters, wantsAwaiters } from "../base/stacks.js";
import type { KeepAliveHolder } from "./keep-alive.js";

/** This is a thread's own side of a block that will come back as mail: a waiting call, or a fiber that it spawned. */
export interface Pending extends KeepAliveHolder {
  /** This is the block while this thread has it in hand, and 0 otherwise. */
  readonly ownBlock: number;
  /** These settle the promise that the user holds, if there is one yet. A deadlock report may replace them. */
  resolve: ((value: never) => void) | undefined;
  reject: ((reason: unknown) => void) | undefined;
  /** Reads the result, once the block has come back. */
  complete(block: number): void;
  /** Gives up waiting, unless it is too late. */
  abort(reason: unknown): void;
  /** Takes nothing and settles nothing from now on. The thread is ending, though Node may yet run its microtasks. */
  abandon(): void;
  /** This is true if it belongs in a deadlock report. */
  readonly listed: boolean;
  /** Says what is being waited for, as in `receive on Channel#3(0/0, open)`. */
  describe(): string;
}

let promised: Pending | undefined;

function keepSettlers(resolve: (value: never) => void, reject: (reason: unknown) => void): void {
  (promised as Pending).resolve = resolve;
  (promised as Pending).reject = reject;
}

/** Returns a promise that `pending` will settle. One executor serves all of them, which saves each call a closure. */
export function promiseFor<R>(pending: Pending): Promise<R> {
  // A user's promise hook runs before the executor, and may make calls of its own.
  const outer = promised;
  promised = pending;
  const promise = new Promise<R>(keepSettlers);
  promised = outer;
  return promise;
}

/** Rejects a promise that the user already holds. An error of this package's then says who awaited it. */
export function rejectAwaited(pending: Pending, error: unknown): void {
  if (wantsAwaiters(error)) pending.resolve?.(throwToAwaiters(error) as never);
  else pending.reject?.(error);
}
