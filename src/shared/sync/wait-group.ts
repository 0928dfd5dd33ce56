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

/**
 * Counts work in progress, on any threads, and lets others wait until there is none. To wait for fibers and their
 * errors, a `nursery` is simpler.
 *
 * @example
 * ```ts
 * const running = new WaitGroup(2);
 * for (let i = 0; i < 2; i++) spawn((running) => running.done(), running);
 * await running.wait();
 * console.log(running.count); // 0
 * ```
 */
export class WaitGroup extends Handle {
  /**
   * Makes a group whose count starts at `count`, which is 0 by default.
   *
   * @throws `RangeError` unless `count` is a whole number of at least 0.
   * @example
   * ```ts
   * console.log(new WaitGroup(3).count); // 3
   * ```
   */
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

  /**
   * Adds `n` to the count. It is 1 by default, and may be negative.
   *
   * @throws `RangeError` if the count would fall below zero. Nothing changes then.
   * @example
   * ```ts
   * const running = new WaitGroup();
   * running.add(2);
   * console.log(running.count); // 2
   * ```
   */
  add(n = 1): void {
    if (!Number.isSafeInteger(n)) throw new RangeError(`WaitGroup.add() takes a whole number, but got ${show(n)}`);
    const count = this.runtime.perform(addToCount, this.address, n);
    if (count < 0) {
      throw new RangeError(`The WaitGroup's count would fall to ${count}. Call add() for each done(), and before it.`);
    }
    wholeNumber("A WaitGroup's count", count, 0);
  }

  /**
   * Takes 1 from the count. Call it in a `finally` block, so that an error leaves nobody waiting.
   *
   * @throws `RangeError` if the count is zero already.
   * @example
   * ```ts
   * const running = new WaitGroup(2);
   * running.done();
   * console.log(running.count); // 1
   * ```
   */
  done(): void {
    this.add(-1);
  }

  /**
   * Resolves when the count is zero.
   *
   * @throws The errors of every wait, which `WaitOptions` lists.
   * @example
   * ```ts
   * console.log(await new WaitGroup(1).wait({ timeout: 10 }).catch((error) => error.name)); // TimeoutError
   * ```
   */
  wait(options?: WaitOptions): Promise<void> {
    try {
      checkCall(options);
    } catch (error) {
      return Promise.reject(error);
    }
    return new ConditionCall(this, COUNT_IS_ZERO).promise(options);
  }

  /**
   * Blocks the thread until the count is zero.
   *
   * @throws The errors of every wait, which `WaitOptions` lists.
   * @example
   * ```ts
   * const gate = new WaitGroup(1);
   * const runner = new Isolated("runner", (gate: WaitGroup) => gate.waitSync(), gate);
   * gate.done();
   * await runner.wait();
   * console.log(gate.count); // 0
   * ```
   */
  waitSync(options?: WaitOptions): void {
    checkBlockingCall(options);
    new ConditionCall(this, COUNT_IS_ZERO).block(options);
  }

  /**
   * Shows the count in one line.
   *
   * @example
   * ```ts
   * console.log(new WaitGroup(2).toString()); // WaitGroup(2)
   * ```
   */
  toString(): string {
    return `WaitGroup(${this.count})`;
  }
}
