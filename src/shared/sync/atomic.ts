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

/** A safe integer that all threads share. A result beyond ±(2⁵³ − 1) throws `RangeError` and changes nothing. */
export class Atomic extends Handle {
  private readonly longs = longsOf(this.heap);
  private readonly index = (this.address + VALUE) >> 1;

  constructor(value?: number);
  /** @internal */
  constructor(existing: HeapObject);
  constructor(value: number | HeapObject = 0) {
    super(value instanceof HeapObject ? value : create(value));
  }

  /** The current value. */
  get(): number {
    return this.seen(Number(Atomics.load(this.longs, this.index)));
  }

  /** Replaces the value. */
  set(value: number): void {
    Atomics.store(this.longs, this.index, safe(value));
  }

  /** Adds `n`, and returns the old value. */
  add(n = 1): number {
    safe(n);
    for (let old = Atomics.load(this.longs, this.index); ; ) {
      const seen = Atomics.compareExchange(this.longs, this.index, old, safe(Number(old) + n));
      if (seen === old) return this.seen(Number(old));
      old = seen;
    }
  }

  /** Subtracts `n`, and returns the old value. */
  sub(n = 1): number {
    safe(n);
    return this.add(-n);
  }

  /** Replaces the value, and returns the old one. */
  swap(value: number): number {
    return this.seen(Number(Atomics.exchange(this.longs, this.index, safe(value))));
  }

  /** Replaces the value only if it is `expected`, and says whether it did. */
  compareAndSet(expected: number, value: number): boolean {
    const old = safe(expected);
    return this.seen(Atomics.compareExchange(this.longs, this.index, old, safe(value)) === old);
  }

  toString(): string {
    return `Atomic(${this.get()})`;
  }
}
