import { aFunction, isThenable, refusePromise } from "../base/checks.js";
import { show } from "../base/text.js";
import { endRead } from "../memory/hazard.js";
import { currentRuntime } from "../runtime/current.js";
import { Handle, HeapObject, newObject } from "../runtime/handle.js";
import { checkCall, type WaitOptions } from "../runtime/wait-options.js";
import { copyOf, find, put, putIfMissing, walk } from "./access.js";
import { Computation } from "./computing.js";
import { keyAt } from "./key.js";
import { clearMap, createMap, deleteEntry, headFor, Stamp, sizeOfMap, stampOf } from "./map-record.js";
import { Chained } from "./table.js";

function create(given: unknown): HeapObject {
  if (given !== undefined) throw new TypeError("new SharedMap() takes no entries. Use SharedMap.from(entries).");
  return newObject(currentRuntime(), createMap);
}

/**
 * A table that is held once, in the shared heap, however many threads read it. It is a handle, so a call that is passed
 * one copies none of it.
 *
 * A key is a string or a number, and keys are compared as a `Map` compares them. A value is whatever a channel can
 * carry. It is copied in by `set`, and each `get` gives a fresh copy of that entry alone.
 *
 * Each operation takes effect at one instant, or throws and has had no effect, even if its thread dies. Readers do not
 * hold each other up, and writers take turns for a moment each. A map is freed once no thread has a handle to it, so
 * call `clear` to get a large one's room back at once. Either takes its thread about half as long as the filling did.
 *
 * @throws `TypeError` from any method for another type of key, and `LimitError` for one of 2²³ characters or more.
 * @example
 * ```ts
 * const users = SharedMap.from([["ada", { visits: 3 }]]);
 * console.log(await spawn((users) => users.get("ada")?.visits, users), users.size); // 3 1
 * ```
 */
export class SharedMap<K extends string | number = string | number, V = unknown> extends Handle {
  /**
   * Makes an empty map, which grows and shrinks as needed.
   *
   * @example
   * ```ts
   * console.log(new SharedMap<string, number>().size); // 0
   * ```
   */
  constructor();
  /** @internal */
  constructor(existing: HeapObject);
  constructor(existing: unknown = undefined) {
    super(existing instanceof HeapObject ? existing : create(existing));
  }

  /**
   * Makes a map of `[key, value]` pairs. It takes them one by one, so a generator can fill it with more than would fit
   * in JavaScript's own heap.
   *
   * @throws The errors of `sharedMap.set`, and whatever the iterable throws. Nothing is left in the heap then.
   * @example
   * ```ts
   * const rows = [{ login: "ada" }, { login: "alan" }];
   * console.log(SharedMap.from(rows.map((row) => [row.login, row])).size); // 2
   * ```
   */
  static from<K, V>(entries: Iterable<readonly [K & (string | number), V]>): SharedMap<K & (string | number), V> {
    // With a constraint on K in place of the intersections, the keys of a literal list would be the only ones allowed.
    const usage = "SharedMap.from() takes pairs of a key and a value, such as a Map or Object.entries(object)";
    if (typeof entries?.[Symbol.iterator] !== "function") throw new TypeError(`${usage}, but got ${show(entries)}`);
    const map = new SharedMap<K & (string | number), V>();
    try {
      for (const pair of entries) {
        if (Object(pair) !== pair) throw new TypeError(`${usage}, but one item is ${show(pair)}`);
        put(map, pair[0], pair[1], Stamp.ANY);
      }
    } catch (error) {
      map.discard();
      throw error;
    }
    return map;
  }

  /** How many entries it has. */
  get size(): number {
    return this.seen(sizeOfMap(this.heap, this.address));
  }

  /**
   * Gives a fresh copy of a key's value, or `undefined` if it has none. Changing the copy changes nothing in the map.
   *
   * @throws `LimitError` if the value holds handles, and the heap has no room to record them.
   * @example
   * ```ts
   * const tags = SharedMap.from([[7, ["new"]]]);
   * tags.get(7)?.push("lost");
   * console.log(tags.get(7), tags.get(8)); // [ 'new' ] undefined
   * ```
   */
  get(key: K): V | undefined {
    return copyOf(this, find(this, key)) as V | undefined;
  }

  /**
   * Says whether a key has a value, and copies nothing.
   *
   * @example
   * ```ts
   * const blocked = SharedMap.from([[1, true]]);
   * console.log(blocked.has(1), blocked.has(2)); // true false
   * ```
   */
  has(key: K): boolean {
    const entry = find(this, key);
    endRead(this.heap);
    return entry !== 0;
  }

  /**
   * Stores a copy of `value` under a key, and gives the map.
   *
   * @throws `DataCloneError` if the value cannot be copied.
   * @throws `LimitError` if the value is too large, or the heap is full. A key keeps its old value then.
   * @example
   * ```ts
   * const prices = new SharedMap<string, number>();
   * await spawn((prices) => void prices.set("tea", 3).set("cake", 4), prices);
   * console.log(prices.get("cake")); // 4
   * ```
   */
  set(key: K, value: V): this {
    put(this, key, value, Stamp.ANY);
    return this;
  }

  /**
   * Removes a key, and says whether it was there. It needs no room, so it works in a full heap.
   *
   * @example
   * ```ts
   * const sessions = SharedMap.from([["s1", "ada"]]);
   * console.log(sessions.delete("s1"), sessions.delete("s1")); // true false
   * ```
   */
  delete(key: K): boolean {
    const { heap, address } = this;
    return this.seen(deleteEntry(heap, address, headFor(heap, address, key)));
  }

  /**
   * Removes every key at one instant.
   *
   * @example
   * ```ts
   * const sessions = SharedMap.from([["s1", "ada"]]);
   * sessions.clear();
   * console.log(sessions.size); // 0
   * ```
   */
  clear(): void {
    clearMap(this.heap, this.address);
  }

  /**
   * Sets a key to what `fn` makes of a copy of its value, or of `undefined`, and gives the new value. If another write
   * has changed that key's entry meanwhile, it calls `fn` again. So `fn` must be synchronous, and should do nothing else.
   *
   * @throws `TypeError` if `fn` gives a promise.
   * @throws Whatever `fn` throws, and the errors of `sharedMap.set`. Nothing changes then.
   * @example
   * ```ts
   * const hits = new SharedMap<string, number>();
   * await Promise.all([1, 2, 3].map(() => spawn((hits) => hits.update("/", (count = 0) => count + 1), hits)));
   * console.log(hits.get("/")); // 3
   * ```
   */
  update(key: K, fn: (value: V | undefined) => V): V {
    aFunction("The second argument of SharedMap.update()", fn);
    for (;;) {
      const entry = find(this, key);
      const stamp = stampOf(this.heap, entry);
      const value = refusePromise(fn(copyOf(this, entry) as V | undefined));
      if (put(this, key, value, stamp)) return value;
    }
  }

  /**
   * Gives a copy of a key's value, and computes it if it is missing. However many callers ask at once, on whatever threads, one
   * runs `fn(key)`, and the others wait for it. If that one throws, is cancelled or loses its thread, the caller that
   * has waited longest runs its own `fn`. If the key is set meanwhile, the waiters get that value at once, and
   * `fn`'s result does not replace it. But `delete` and `clear` do not stop a computation from storing its result.
   *
   * `options` apply to the whole call, and so also end the wait for the caller's own `fn`, whose result is then dropped.
   *
   * @throws Whatever the caller's own `fn` throws, and the errors of `sharedMap.set`.
   * @throws The errors of every wait, which `WaitOptions` lists.
   * @example
   * ```ts
   * const [pages, renders] = [new SharedMap<string, string>(), new Atomic()];
   * const visit = (pages: SharedMap<string, string>, renders: Atomic) =>
   *   pages.getOrCompute("home", async (name) => {
   *     renders.add();
   *     await sleep(5);
   *     return `<h1>${name}</h1>`;
   *   });
   * const [first] = await Promise.all([1, 2, 3].map(() => spawn(visit, pages, renders)));
   * console.log(first, renders.get()); // <h1>home</h1> 1
   * ```
   */
  async getOrCompute(key: K, fn: (key: K) => V | PromiseLike<V>, options?: WaitOptions): Promise<V> {
    checkCall(options);
    aFunction("The second argument of SharedMap.getOrCompute()", fn);
    let computation: Computation | undefined;
    try {
      for (;;) {
        const entry = find(this, key);
        if (entry !== 0) return this.runtime.ready(copyOf(this, entry) as V);
        computation ??= new Computation(this, key, options);
        if (!computation.claimed) await computation.waitForClaim();
        else {
          const result = fn(key);
          const stored = putIfMissing(this, key, isThenable(result) ? await computation.waitFor(result) : result);
          if (stored !== undefined) return stored.copy as V;
        }
      }
    } finally {
      computation?.end();
    }
  }

  /**
   * Gives the keys, in no stated order. A key that is there throughout comes exactly once, even while other threads
   * write. One that is added or deleted meanwhile may come or not. The walk holds no lock, and copies one key at a time.
   *
   * @example
   * ```ts
   * const stock = SharedMap.from(Object.entries({ tea: 3, cake: 4 }));
   * console.log([...stock.keys()].sort()); // [ 'cake', 'tea' ]
   * ```
   */
  keys(): Generator<K, undefined> {
    return walk(this, (entry) => {
      try {
        return keyAt(this.heap, entry + Chained.HEAD) as K;
      } finally {
        endRead(this.heap);
      }
    });
  }

  /**
   * Gives a copy of each value, as `sharedMap.keys` gives the keys.
   *
   * @example
   * ```ts
   * const stock = SharedMap.from(Object.entries({ tea: 3, cake: 4 }));
   * console.log(Math.max(...stock.values())); // 4
   * ```
   */
  values(): Generator<V, undefined> {
    return walk(this, (entry) => copyOf(this, entry) as V);
  }

  /**
   * Gives each key with a copy of its value, as `sharedMap.keys` gives the keys.
   *
   * @example
   * ```ts
   * console.log([...SharedMap.from([["tea", 3]]).entries()]); // [ [ 'tea', 3 ] ]
   * ```
   */
  entries(): Generator<[K, V], undefined> {
    return walk(this, (entry) => [keyAt(this.heap, entry + Chained.HEAD) as K, copyOf(this, entry) as V]);
  }

  /**
   * Does the same as `sharedMap.entries`, for `for…of`.
   *
   * @example
   * ```ts
   * console.log(new Map(SharedMap.from([["tea", 3]]))); // Map(1) { 'tea' => 3 }
   * ```
   */
  [Symbol.iterator](): Generator<[K, V], undefined> {
    return this.entries();
  }

  /**
   * Shows the size in one line.
   *
   * @example
   * ```ts
   * console.log(SharedMap.from([["tea", 3]]).toString()); // SharedMap(1)
   * ```
   */
  toString(): string {
    return `SharedMap(${this.size})`;
  }
}
