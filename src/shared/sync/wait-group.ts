import { show, wholeNumber } from "../base/errors.js";
import type { Heap } from "../memory/heap.js";
import { Kind } from "../memory/layout.js";
import { kinds } from "../memory/objects.js";
import { lockObject, Outcome, unlockObject, wakeAll } from "../memory/waiter-record.js";
import { type Condition, ConditionWait } from "../runtime/condition.js";
import { currentRuntime } from "../runtime/current.js";
import { adopted, Handle, type Placement, place, registerHandle } from "../runtime/handle.js";
import { admit, admitBlocking, type WaitOptions } from "../runtime/waiting-call.js";

// Both fields are guarded by the object's lock. Nobody stays queued while the count is zero.
const enum Group {
  COUNT = 6, // a float
  WAITERS = 8,
  SIZE,
}

function countOf({ floats }: Heap, group: number): number {
  return floats[(group + Group.COUNT) >> 1];
}

/** @internal */
export const ZERO: Condition = {
  verb: "wait",
  queue: Group.WAITERS,
  holds: (heap, group) => countOf(heap, group) === 0,
};

/** Returns the count that adding would give, and stores it if it is in range. */
function add(heap: Heap, group: number, n: number): number {
  lockObject(heap, group);
  // A thread may have died halfway through waking them.
  if (countOf(heap, group) === 0) wakeAll(heap, group + Group.WAITERS, Outcome.DONE);
  const count = countOf(heap, group) + n;
  if (count >= 0 && count <= Number.MAX_SAFE_INTEGER) heap.floats[(group + Group.COUNT) >> 1] = count;
  if (count === 0) wakeAll(heap, group + Group.WAITERS, Outcome.DONE);
  unlockObject(heap, group);
  return count;
}

function create(count: number): Placement {
  wholeNumber("A WaitGroup's count", count, 0);
  const placement = place(currentRuntime(), Kind.WAIT_GROUP, Group.SIZE);
  add(placement.runtime.heap, placement.address, count);
  return placement;
}

/** Counts work in progress, on any threads, and lets others wait until there is none. */
export class WaitGroup extends Handle {
  constructor(count = 0) {
    super(adopted() ?? create(count));
  }

  /** How much work is left. */
  get count(): number {
    lockObject(this.heap, this.address);
    const count = countOf(this.heap, this.address);
    unlockObject(this.heap, this.address);
    return count;
  }

  /** Adds `n`, which may be negative. Going below zero throws `RangeError` and changes nothing. */
  add(n = 1): void {
    if (!Number.isSafeInteger(n)) throw new RangeError(`WaitGroup.add() takes a whole number, but got ${show(n)}`);
    const count = add(this.heap, this.address, n);
    this.runtime.flush();
    if (count < 0) {
      throw new RangeError(`The WaitGroup's count would fall to ${count}. Call add() for each done(), and before it.`);
    }
    wholeNumber("A WaitGroup's count", count, 0);
  }

  /** The same as `add(-1)`. */
  done(): void {
    this.add(-1);
  }

  /** Resolves when the count is zero. */
  wait(options?: WaitOptions): Promise<void> {
    try {
      admit(options);
    } catch (error) {
      return Promise.reject(error);
    }
    return new ConditionWait(this, ZERO).promise(options);
  }

  /** As `wait`, blocking the thread. */
  waitSync(options?: WaitOptions): void {
    admitBlocking(options);
    new ConditionWait(this, ZERO).block(options);
  }

  toString(): string {
    return `WaitGroup(${this.count})`;
  }
}

registerHandle(Kind.WAIT_GROUP, () => new WaitGroup());
kinds[Kind.WAIT_GROUP] = { repair: (heap, group) => void add(heap, group, 0) };
