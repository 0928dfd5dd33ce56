import { WorkerDiedError } from "../base/errors.js";
import { show } from "../base/text.js";
import { isLastReference } from "../memory/objects.js";
import { Outcome } from "../memory/waiter-record.js";
import { ConditionCall } from "../runtime/condition.js";
import { currentRuntime } from "../runtime/current.js";
import { Handle, HeapObject, newObject } from "../runtime/handle.js";
import type { Runtime } from "../runtime/runtime.js";
import { checkBlockingCall, checkCall, type WaitOptions } from "../runtime/wait-options.js";
import { WaitingCall } from "../runtime/waiting-call.js";
import {
  createMutex,
  HELD_ELSEWHERE,
  isHeldHere,
  isLocked,
  offerLock,
  tryLockMutex,
  unlockMutex,
} from "./mutex-record.js";

/**
 * @internal The reaper finds a mutex only through a pin, so its holder needs a handle for as long as it holds it. If
 * the user has dropped theirs, a background wait keeps another until the mutex is unlocked, by whichever thread.
 */
export function keepIfHeld({ heap, handles }: Runtime, address: number): void {
  if (!isHeldHere(heap, address) || isLastReference(heap, address)) return;
  new ConditionCall(handles.handleAt(address) as Mutex, HELD_ELSEWHERE, true).watch(() => {});
}

function throwIfPoisoned(outcome: Outcome): void {
  if (outcome === Outcome.POISONED) {
    throw new WorkerDiedError(
      "The thread that held this Mutex died, so what it guards may be half changed. The Mutex is unlocked now: " +
        "lock it again, and check the data.",
    );
  }
}

class LockCall extends WaitingCall<void> {
  private readonly mutex: Mutex;

  constructor(mutex: Mutex) {
    super(mutex.runtime, 1);
    this.mutex = mutex;
  }

  protected offer(): boolean {
    return offerLock(this.heap, this.mutex.address, this.node(0), true);
  }

  protected result(_index: number, outcome: Outcome): void {
    throwIfPoisoned(outcome);
  }

  describe(): string {
    return `lock on ${this.mutex.label()}`;
  }
}

/**
 * A fair lock across fibers and threads. It is not re-entrant, and any fiber may unlock it.
 *
 * @example
 * ```ts
 * const [mutex, shared] = [new Mutex(), new Float64Array(new SharedArrayBuffer(8))];
 * const addHalf = (mutex: Mutex, shared: Float64Array) => mutex.run(() => (shared[0] += 0.5));
 * await Promise.all([1, 2, 3].map(() => spawn(addHalf, mutex, shared)));
 * console.log(shared[0]); // 1.5
 * ```
 */
export class Mutex extends Handle {
  /**
   * Makes a mutex that is not locked.
   *
   * @example
   * ```ts
   * console.log(new Mutex().tryLock()); // true
   * ```
   */
  constructor();
  /** @internal */
  constructor(existing: HeapObject);
  constructor(existing: unknown = undefined) {
    super(existing instanceof HeapObject ? existing : newObject(currentRuntime(), createMutex));
  }

  /**
   * Waits until the caller holds the mutex.
   *
   * @throws `WorkerDiedError` if the holder's thread has ended, since what it guards may be half changed. Only the next
   * taker gets this, and the mutex is left unlocked.
   * @throws The errors of every wait, which `WaitOptions` lists.
   * @example
   * ```ts
   * const mutex = new Mutex();
   * await mutex.lock();
   * console.log(await mutex.lock({ timeout: 10 }).catch((error) => error.name)); // TimeoutError
   * ```
   */
  lock(options?: WaitOptions): Promise<void> {
    try {
      checkCall(options);
    } catch (error) {
      return Promise.reject(error);
    }
    return new LockCall(this).promise(options);
  }

  /**
   * Blocks the thread until the caller holds the mutex.
   *
   * @throws The errors of `mutex.lock`.
   * @example
   * ```ts
   * const mutex = new Mutex();
   * mutex.lockSync();
   * console.log(mutex.tryLock()); // false
   * ```
   */
  lockSync(options?: WaitOptions): void {
    checkBlockingCall(options);
    if (!this.tryLock()) new LockCall(this).block(options);
  }

  /**
   * Takes the mutex if it is free, and says whether it did.
   *
   * @throws `WorkerDiedError`, as `mutex.lock` does.
   * @example
   * ```ts
   * const mutex = new Mutex();
   * console.log(mutex.tryLock(), mutex.tryLock()); // true false
   * ```
   */
  tryLock(): boolean {
    const outcome = tryLockMutex(this.heap, this.address);
    if (outcome === Outcome.WAITING) return this.seen(false);
    throwIfPoisoned(outcome);
    return true;
  }

  /**
   * Frees the mutex, or hands it to the caller that has waited longest.
   *
   * @throws A plain `Error` if the mutex is not locked.
   * @example
   * ```ts
   * const mutex = new Mutex();
   * await mutex.lock();
   * mutex.unlock();
   * console.log(mutex.tryLock()); // true
   * ```
   */
  unlock(): void {
    const locked = this.runtime.perform(unlockMutex, this.address);
    if (!locked) throw new Error("This Mutex is not locked. Unlock once for each lock, or use mutex.run(fn).");
  }

  /**
   * Calls `fn` with the mutex held, and gives its result. It unlocks when `fn` has ended, even by an error. `options`
   * apply to the wait for the lock.
   *
   * @throws Whatever `fn` throws, and the errors of `mutex.lock`.
   * @example
   * ```ts
   * const mutex = new Mutex();
   * console.log(await mutex.run(() => mutex.tryLock()), mutex.tryLock()); // false true
   * ```
   */
  async run<R>(fn: () => R, options?: WaitOptions): Promise<Awaited<R>> {
    if (typeof fn !== "function") throw new TypeError(`Mutex.run() takes a function, but got ${show(fn)}`);
    await this.lock(options);
    try {
      return await fn();
    } finally {
      this.unlock();
    }
  }

  /**
   * Says in one line whether it is locked.
   *
   * @example
   * ```ts
   * console.log(new Mutex().toString()); // Mutex(unlocked)
   * ```
   */
  toString(): string {
    return `Mutex(${isLocked(this.heap, this.address) ? "locked" : "unlocked"})`;
  }
}
