import { wholeNumber } from "../base/checks.js";
import { show } from "../base/text.js";
import { ConditionCall } from "../runtime/condition.js";
import { currentRuntime } from "../runtime/current.js";
import { Handle, HeapObject, newObject } from "../runtime/handle.js";
import { checkBlockingCall, checkCall, type WaitOptions } from "../runtime/wait-options.js";
import { addToCount, COUNT_IS_ZERO, createWaitGroup, readCount } from "./wait-group-record.js";

function create(count: number): HeapObject {
  wholeNumber("A WaitGroup's count", count, 0);
  return newObject(currentRuntime(), createWaitGroup, count);
}

/** Counts work in progress, on any threads, and lets others wait until there is none. */
export class WaitGroup extends Handle {
  constructor(count?: number);
  /** @internal */
  constructor(existing: HeapObject);
  constructor(count: number | HeapObject = 0) {
    super(count instanceof HeapObject ? count : create(count));
  }

  /** How much work is left. */
  get count(): number {
    return this.seen(readCount(this.heap, this.address));
  }

  /** Adds `n`, which may be negative. Going below zero throws `RangeError` and changes nothing. */
  add(n = 1): void {
    if (!Number.isSafeInteger(n)) throw new RangeError(`WaitGroup.add() takes a whole number, but got ${show(n)}`);
    const count = this.runtime.perform(addToCount, this.address, n);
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
      checkCall(options);
    } catch (error) {
      return Promise.reject(error);
    }
    return new ConditionCall(this, COUNT_IS_ZERO).promise(options);
  }

  /** As `wait`, blocking the thread. */
  waitSync(options?: WaitOptions): void {
    checkBlockingCall(options);
    new ConditionCall(this, COUNT_IS_ZERO).block(options);
  }

  toString(): string {
    return `WaitGroup(${this.count})`;
  }
}
