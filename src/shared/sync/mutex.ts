import { show, WorkerDiedError } from "../base/errors.js";
import type { Heap } from "../memory/heap.js";
import { Kind } from "../memory/layout.js";
import { kinds } from "../memory/objects.js";
import {
  Claim,
  claim,
  conclude,
  decidePeer,
  enqueue,
  finishOwn,
  lockObject,
  Node,
  Outcome,
  outcomeOf,
  scratchNode,
  unlockObject,
} from "../memory/waiter-record.js";
import { currentRuntime } from "../runtime/current.js";
import { adopted, Handle, place, registerHandle } from "../runtime/handle.js";
import { admit, admitBlocking, Wait, type WaitOptions } from "../runtime/waiting-call.js";

// Both fields are guarded by the object's lock. Unlocking hands the mutex straight to the oldest waiter, so none starves.
const enum Latch {
  /** The holder's thread, or one of `Holder`. */
  HOLDER = 6,
  WAITERS,
  SIZE,
}

const enum Holder {
  NOBODY = 0,
  /** Nobody, and the next taker has yet to be told that the last holder died. */
  DEAD = -1,
}

/** The mutexes that this thread holds. Their pins must last, for its death to be noticed. */
const held = new Set<Mutex>();

function offerLock(heap: Heap, mutex: number, node: number, park: boolean): boolean {
  lockObject(heap, mutex);
  const holder = heap.words[mutex + Latch.HOLDER];
  // A lock has one case, and it is offered first, so nobody else can have decided the waiter.
  if (holder <= Holder.NOBODY) {
    finishOwn(heap, node, holder === Holder.DEAD ? Outcome.POISONED : Outcome.DONE);
    heap.write(mutex + Latch.HOLDER, holder === Holder.DEAD ? Holder.NOBODY : heap.thread);
  } else if (park) enqueue(heap, mutex, mutex + Latch.WAITERS, node);
  unlockObject(heap, mutex);
  return holder <= Holder.NOBODY;
}

/** Gives a mutex without a holder to its oldest waiter. */
function passOn(heap: Heap, mutex: number): void {
  const { words } = heap;
  while (words[mutex + Latch.HOLDER] <= Holder.NOBODY && words[mutex + Latch.WAITERS] !== 0) {
    const node = words[mutex + Latch.WAITERS];
    if (claim(heap, 0, node) !== Claim.WON) continue;
    const poisoned = words[mutex + Latch.HOLDER] === Holder.DEAD;
    heap.write(mutex + Latch.HOLDER, poisoned ? Holder.NOBODY : heap.ownerOf(words[node + Node.WAITER]));
    decidePeer(heap, node, poisoned ? Outcome.POISONED : Outcome.DONE);
    conclude(heap);
  }
}

function taken(mutex: Mutex, outcome: Outcome): void {
  if (outcome === Outcome.POISONED) {
    throw new WorkerDiedError(
      "The thread that held this Mutex died, so what it guards may be half changed. The Mutex is unlocked now: " +
        "lock it again, and check the data.",
    );
  }
  held.add(mutex);
}

class LockWait extends Wait<void> {
  private readonly mutex: Mutex;

  constructor(mutex: Mutex) {
    super(mutex.runtime, 1);
    this.mutex = mutex;
  }

  protected offer(): boolean {
    return offerLock(this.heap, this.mutex.address, this.node(0), true);
  }

  protected result(_index: number, outcome: Outcome): void {
    taken(this.mutex, outcome);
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
  constructor() {
    super(adopted() ?? place(currentRuntime(), Kind.MUTEX, Latch.SIZE));
  }

  /** Resolves when the caller holds the mutex. */
  lock(options?: WaitOptions): Promise<void> {
    try {
      admit(options);
    } catch (error) {
      return Promise.reject(error);
    }
    return new LockWait(this).promise(options);
  }

  /** As `lock`, blocking the thread. */
  lockSync(options?: WaitOptions): void {
    admitBlocking(options);
    if (!this.tryLock()) new LockWait(this).block(options);
  }

  /** Takes the mutex if it is free, and says whether it did. */
  tryLock(): boolean {
    const node = scratchNode(this.heap);
    if (!offerLock(this.heap, this.address, node, false)) return false;
    taken(this, outcomeOf(this.heap, node));
    return true;
  }

  /** Throws if the mutex is not locked. */
  unlock(): void {
    const { heap, address } = this;
    lockObject(heap, address);
    const locked = heap.words[address + Latch.HOLDER] > Holder.NOBODY;
    if (locked) {
      heap.words[address + Latch.HOLDER] = Holder.NOBODY;
      passOn(heap, address);
    }
    unlockObject(heap, address);
    held.delete(this);
    this.runtime.flush();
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
    return `Mutex(${Atomics.load(this.heap.words, this.address + Latch.HOLDER) > Holder.NOBODY ? "locked" : "unlocked"})`;
  }
}

registerHandle(Kind.MUTEX, () => new Mutex());

kinds[Kind.MUTEX] = {
  repair(heap, mutex) {
    lockObject(heap, mutex);
    if (heap.words[mutex + Latch.HOLDER] === heap.thread) heap.words[mutex + Latch.HOLDER] = Holder.DEAD;
    passOn(heap, mutex);
    unlockObject(heap, mutex);
  },
};
