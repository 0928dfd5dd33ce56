// A handle is a thread's JavaScript object for an object in the heap, which it keeps alive until it is collected.

import type { Heap } from "../memory/heap.js";
import { objectIdOf } from "../memory/objects.js";
import type { PinRecord } from "./handle-table.js";
import type { Runtime } from "./runtime.js";

/**
 * @internal This tells a handle's constructor which object it is for. The public constructors take one in place of
 * their own arguments when the object exists already, as it does when a handle arrives from another thread.
 */
export class HeapObject {
  readonly runtime: Runtime;
  readonly address: number;
  /** This is true if the object is new, and this thread still owns it. */
  readonly fresh: boolean;

  constructor(runtime: Runtime, address: number, fresh: boolean) {
    this.runtime = runtime;
    this.address = address;
    this.fresh = fresh;
  }
}

/** @internal Makes an object with `create`, for a new handle to take over. */
export function newObject<A extends unknown[]>(
  runtime: Runtime,
  create: (heap: Heap, ...args: A) => number,
  ...args: A
): HeapObject {
  return new HeapObject(runtime, create(runtime.heap, ...args), true);
}

/** Something that threads share, and that travels by reference inside any value. */
export abstract class Handle {
  /** @internal */
  readonly runtime: Runtime;
  /** @internal */
  readonly heap: Heap;
  /** @internal */
  readonly address: number;
  /** @internal */
  protected pin: PinRecord;
  private published = false;

  /** @internal A handle that is not `collectable` must let go of its object by itself. */
  constructor({ runtime, address, fresh }: HeapObject, collectable = true) {
    this.runtime = runtime;
    this.heap = runtime.heap;
    this.address = address;
    this.pin = runtime.handles.pin(this, fresh, collectable);
  }

  /** @internal Makes this the very handle that is given if the object comes back to this thread. */
  publish(): void {
    if (this.published) return;
    this.published = true;
    this.runtime.handles.remember(this);
  }

  /** @internal Returns `state`, which the user has just read without waiting, and notes the look. */
  protected seen<T>(state: T): T {
    this.runtime.noteLook();
    return state;
  }

  /** @internal Lets go of the object without waiting for the garbage collector. Nobody may use the handle again. */
  discard(): void {
    if (this.pin.block === 0) return;
    if (this.published) this.runtime.handles.forget(this);
    this.runtime.handles.unpin(this.pin);
  }

  /**
   * @internal Returns `toString()` with the object's number in it, so that a message tells it from others of its kind.
   */
  label(): string {
    return this.toString().replace("(", `#${objectIdOf(this.heap, this.address)}(`);
  }

  /** A one-line summary of its state. */
  abstract toString(): string;

  /**
   * Gives the same summary as `toString()`, so that a handle can be logged as JSON.
   *
   * @example
   * ```ts
   * console.log(JSON.stringify({ jobs: new Channel(4) })); // {"jobs":"Channel(0/4, open)"}
   * ```
   */
  toJSON(): string {
    return this.toString();
  }

  /** @internal */
  [Symbol.for("nodejs.util.inspect.custom")](): string {
    return this.toString();
  }
}
