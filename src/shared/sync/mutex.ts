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
 * A fair lock across fibers and threads. It is not re-entrant, and any fiber may unlock it. If its holder's thread
 * dies, the next taker gets `WorkerDiedError`, once, and the mutex is left unlocked.
 */
export class Mutex extends Handle {
  constructor();
  /** @internal */
  constructor(existing: HeapObject);
  constructor(existing: unknown = undefined) {
    super(existing instanceof HeapObject ? existing : newObject(currentRuntime(), createMutex));
  }

  /** Resolves when the caller holds the mutex. */
  lock(options?: WaitOptions): Promise<void> {
    try {
      checkCall(options);
    } catch (error) {
      return Promise.reject(error);
    }
    return new LockCall(this).promise(options);
  }

  /** As `lock`, blocking the thread. */
  lockSync(options?: WaitOptions): void {
    checkBlockingCall(options);
    if (!this.tryLock()) new LockCall(this).block(options);
  }

  /** Takes the mutex if it is free, and says whether it did. */
  tryLock(): boolean {
    const outcome = tryLockMutex(this.heap, this.address);
    if (outcome === Outcome.WAITING) return this.seen(false);
    throwIfPoisoned(outcome);
    return true;
  }

  /** Throws if the mutex is not locked. */
  unlock(): void {
    const locked = this.runtime.perform(unlockMutex, this.address);
    if (!locked) throw new Error("This Mutex is not locked. Unlock once for each lock, or use mutex.run(fn).");
  }

  /** Calls `fn` with the mutex held, and unlocks when it has ended, either way. */
  async run<R>(fn: () => R, options?: WaitOptions): Promise<Awaited<R>> {
    if (typeof fn !== "function") throw new TypeError(`Mutex.run() takes a function, but got ${show(fn)}`);
    await this.lock(options);
    try {
      return await fn();
    } finally {
      this.unlock();
    }
  }

  toString(): string {
    return `Mutex(${isLocked(this.heap, this.address) ? "locked" : "unlocked"})`;
  }
}
