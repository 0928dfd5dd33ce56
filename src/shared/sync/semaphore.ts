import { aFunction, wholeNumber } from "../base/checks.js";
import { currentRuntime } from "../runtime/current.js";
import { Handle, HeapObject, newObject } from "../runtime/handle.js";
import type { PinRecord } from "../runtime/handle-table.js";
import { checkBlockingCall, checkCall, type WaitOptions } from "../runtime/wait-options.js";
import { WaitingCall } from "../runtime/waiting-call.js";
import {
  createPermit,
  createSemaphore,
  emptyPermit,
  offerPermit,
  permitsOf,
  readAvailable,
} from "./semaphore-record.js";

/**
 * One permit of a `Semaphore`. It stays on its thread, which has it until it is released or the thread ends.
 *
 * @example
 * ```ts
 * const slots = new Semaphore(1);
 * const permit: Permit = await slots.acquire();
 * permit.release();
 * console.log(slots.available); // 1
 * ```
 */
export interface Permit {
  /** Gives the permit back, or hands it to the caller that has waited longest. A second call does nothing. */
  release(): void;
  /**
   * Does the same as `release`, at the end of the block of a `using`.
   *
   * @example
   * ```ts
   * const slots = new Semaphore(1);
   * {
   *   using _permit = await slots.acquire();
   *   console.log(slots.available); // 0
   * }
   * console.log(slots.available); // 1
   * ```
   */
  [Symbol.dispose](): void;
}

/** This is a thread's hold on a permit in the heap, from before that is granted. */
class Request {
  readonly address: number;
  private readonly semaphore: Semaphore;
  private readonly pin: PinRecord;

  constructor(semaphore: Semaphore) {
    this.semaphore = semaphore;
    this.address = createPermit(semaphore.heap, semaphore.address);
    this.pin = semaphore.runtime.handles.pin(this, true, false);
  }

  readonly release = (): void => {
    const { runtime } = this.semaphore;
    if (this.pin.block === 0) return;
    // Unpinning would do this too, but a death in the middle of that can leak an object.
    runtime.perform(emptyPermit, this.address);
    runtime.handles.unpin(this.pin);
  };

  granted(): Permit {
    return { release: this.release, [Symbol.dispose]: this.release };
  }
}

class AcquireCall extends WaitingCall<Permit> {
  private readonly semaphore: Semaphore;
  /** The call has this from its offer until it hands the permit to its caller. */
  private request: Request | undefined = undefined;

  constructor(semaphore: Semaphore) {
    super(semaphore.runtime, 1);
    this.semaphore = semaphore;
  }

  protected offer(): boolean {
    this.request = new Request(this.semaphore);
    return offerPermit(this.heap, this.request.address, this.node(0));
  }

  protected result(): Permit {
    const permit = (this.request as Request).granted();
    this.request = undefined;
    return permit;
  }

  protected override close(): void {
    super.close();
    this.request?.release();
  }

  describe(): string {
    return `acquire on ${this.semaphore.label()}`;
  }
}

function create(permits: number): HeapObject {
  return newObject(currentRuntime(), createSemaphore, wholeNumber("A Semaphore's permits", permits, 1, 2 ** 31 - 1));
}

/**
 * Limits how many fibers, on all threads together, do something at once. It is fair: callers get their permits in the
 * order in which they came. The permits of a thread that dies come back.
 *
 * @example
 * ```ts
 * const [connections, open] = [new Semaphore(2), new Atomic()];
 * const query = (connections: Semaphore, open: Atomic) =>
 *   connections.run(async () => {
 *     const others = open.add();
 *     await sleep(5);
 *     open.sub();
 *     return others;
 *   });
 * const others = await Promise.all([1, 2, 3, 4, 5].map(() => spawn(query, connections, open)));
 * console.log(Math.max(...others) < 2, connections.available); // true 2
 * ```
 */
export class Semaphore extends Handle {
  /**
   * Makes a semaphore with this many permits.
   *
   * @throws `RangeError` unless `permits` is a whole number from 1 to 2³¹ − 1.
   * @example
   * ```ts
   * console.log(new Semaphore(3).available); // 3
   * ```
   */
  constructor(permits: number);
  /** @internal */
  constructor(existing: HeapObject);
  constructor(permits: number | HeapObject) {
    super(permits instanceof HeapObject ? permits : create(permits));
  }

  /** How many permits nobody has. */
  get available(): number {
    return this.seen(readAvailable(this.heap, this.address));
  }

  /**
   * Waits for a permit. Release it in a `finally` block or by `using`, since dropping it does not give it back.
   *
   * @throws The errors of every wait, which `WaitOptions` lists.
   * @example
   * ```ts
   * const slots = new Semaphore(1);
   * const permit = await slots.acquire();
   * console.log(await slots.acquire({ timeout: 10 }).catch((error) => error.name)); // TimeoutError
   * permit.release();
   * ```
   */
  acquire(options?: WaitOptions): Promise<Permit> {
    try {
      checkCall(options);
    } catch (error) {
      return Promise.reject(error);
    }
    return new AcquireCall(this).promise(options);
  }

  /**
   * Blocks the thread until it has a permit.
   *
   * @throws The errors of every wait, which `WaitOptions` lists.
   * @example
   * ```ts
   * const slots = new Semaphore(2);
   * slots.acquireSync();
   * console.log(slots.available); // 1
   * ```
   */
  acquireSync(options?: WaitOptions): Permit {
    checkBlockingCall(options);
    return new AcquireCall(this).block(options);
  }

  /**
   * Gives a permit if one is available, and else `undefined`. It never overtakes a caller that waits.
   *
   * @throws `LimitError` if the heap has no room for a permit.
   * @example
   * ```ts
   * const slots = new Semaphore(1);
   * console.log(slots.tryAcquire() !== undefined, slots.tryAcquire()); // true undefined
   * ```
   */
  tryAcquire(): Permit | undefined {
    const request = new Request(this);
    if (offerPermit(this.heap, request.address)) return request.granted();
    request.release();
    return this.seen(undefined);
  }

  /**
   * Calls `fn` with a permit held, and gives its result. It releases the permit when `fn` has ended, even by an error.
   * `options` apply to the wait for the permit.
   *
   * @throws Whatever `fn` throws, and the errors of `semaphore.acquire`.
   * @example
   * ```ts
   * const slots = new Semaphore(2);
   * console.log(await slots.run(() => slots.available), slots.available); // 1 2
   * ```
   */
  async run<R>(fn: () => R, options?: WaitOptions): Promise<Awaited<R>> {
    aFunction("The first argument of Semaphore.run()", fn);
    const permit = await this.acquire(options);
    try {
      return await fn();
    } finally {
      permit.release();
    }
  }

  /**
   * Shows in one line how many of its permits are available.
   *
   * @example
   * ```ts
   * console.log(new Semaphore(3).toString()); // Semaphore(3/3 available)
   * ```
   */
  toString(): string {
    return `Semaphore(${this.available}/${permitsOf(this.heap, this.address)} available)`;
  }
}
