import { show } from "../base/text.js";
import type { Heap } from "../memory/heap.js";
import { Kind } from "../memory/kind.js";
import { createObject } from "../memory/objects.js";
import { currentRuntime } from "../runtime/current.js";
import { Handle, HeapObject, newObject } from "../runtime/handle.js";

// The object holds one 64-bit integer at this offset, which needs no lock.
const VALUE = 6;

const views = new WeakMap<Heap, BigInt64Array>();

function longsOf(heap: Heap): BigInt64Array {
  const longs = views.get(heap) ?? new BigInt64Array(heap.buffer, heap.floats.byteOffset, heap.floats.length);
  views.set(heap, longs);
  return longs;
}

function safe(value: number): bigint {
  if (Number.isSafeInteger(value)) return BigInt(value);
  throw new RangeError(`An Atomic holds a whole number within ±(2⁵³ − 1), and ${show(value)} is not one`);
}

function create(value: number): HeapObject {
  const initial = safe(value);
  const object = newObject(currentRuntime(), createObject, VALUE + 2, Kind.ATOMIC);
  Atomics.store(longsOf(object.runtime.heap), (object.address + VALUE) >> 1, initial);
  return object;
}

/**
 * A whole number that all threads share. It holds any safe integer, so up to ±(2⁵³ − 1).
 *
 * @example
 * ```ts
 * const hits = new Atomic();
 * await Promise.all([1, 2, 3].map(() => spawn((hits) => hits.add(1), hits)));
 * console.log(hits.get()); // 3
 * ```
 */
export class Atomic extends Handle {
  private readonly longs = longsOf(this.heap);
  private readonly index = (this.address + VALUE) >> 1;

  /**
   * Makes an `Atomic` that holds `value`, which is 0 by default.
   *
   * @throws `RangeError` if `value` is not a safe integer.
   * @example
   * ```ts
   * console.log(new Atomic(7).get()); // 7
   * ```
   */
  constructor(value?: number);
  /** @internal */
  constructor(existing: HeapObject);
  constructor(value: number | HeapObject = 0) {
    super(value instanceof HeapObject ? value : create(value));
  }

  /**
   * Gives the current value.
   *
   * @example
   * ```ts
   * console.log(new Atomic().get()); // 0
   * ```
   */
  get(): number {
    return this.seen(Number(Atomics.load(this.longs, this.index)));
  }

  /**
   * Replaces the value.
   *
   * @throws `RangeError` if `value` is not a safe integer.
   * @example
   * ```ts
   * const limit = new Atomic();
   * limit.set(100);
   * console.log(limit.get()); // 100
   * ```
   */
  set(value: number): void {
    Atomics.store(this.longs, this.index, safe(value));
  }

  /**
   * Adds `n`, which is 1 by default, and gives the old value.
   *
   * @throws `RangeError` if `n` or the result is not a safe integer. Nothing changes then.
   * @example
   * ```ts
   * const nextId = new Atomic(1);
   * console.log(nextId.add(), nextId.add()); // 1 2
   * ```
   */
  add(n = 1): number {
    safe(n);
    for (let old = Atomics.load(this.longs, this.index); ; ) {
      const seen = Atomics.compareExchange(this.longs, this.index, old, safe(Number(old) + n));
      if (seen === old) return this.seen(Number(old));
      old = seen;
    }
  }

  /**
   * Subtracts `n`, which is 1 by default, and gives the old value.
   *
   * @throws `RangeError` if `n` or the result is not a safe integer. Nothing changes then.
   * @example
   * ```ts
   * const stock = new Atomic(10);
   * console.log(stock.sub(3), stock.get()); // 10 7
   * ```
   */
  sub(n = 1): number {
    safe(n);
    return this.add(-n);
  }

  /**
   * Replaces the value, and gives the old one.
   *
   * @throws `RangeError` if `value` is not a safe integer.
   * @example
   * ```ts
   * const requests = new Atomic(12);
   * console.log(requests.swap(0), requests.get()); // 12 0
   * ```
   */
  swap(value: number): number {
    return this.seen(Number(Atomics.exchange(this.longs, this.index, safe(value))));
  }

  /**
   * Replaces the value only if it is `expected`, and says whether it did.
   *
   * @throws `RangeError` if either is not a safe integer.
   * @example
   * ```ts
   * const owner = new Atomic(0);
   * console.log(owner.compareAndSet(0, 1), owner.compareAndSet(0, 2)); // true false
   * ```
   */
  compareAndSet(expected: number, value: number): boolean {
    const old = safe(expected);
    return this.seen(Atomics.compareExchange(this.longs, this.index, old, safe(value)) === old);
  }

  /**
   * Shows the value in one line.
   *
   * @example
   * ```ts
   * console.log(new Atomic(3).toString()); // Atomic(3)
   * ```
   */
  toString(): string {
    return `Atomic(${this.get()})`;
  }
}
