import { aFunction, refusePromise, wholeNumber } from "../base/checks.js";
import { encodeEntry } from "../codec/entry.js";
import { currentRuntime } from "../runtime/current.js";
import { Handle, HeapObject, newObject } from "../runtime/handle.js";
import { checkCall, type WaitOptions } from "../runtime/wait-options.js";
import { ChangeCall, changesOf } from "./changes.js";
import { type Copy, freshCopy, ownCopy } from "./copies.js";
import { createValue, isCurrent, putValue, readVersion, valueStateOf } from "./value-record.js";

/**
 * One value that every thread needs whole, such as rules, a model or settings. It is a handle, so a call that is passed
 * one copies none of it. Each thread builds its own copy once for each version.
 *
 * The value is whatever a channel can carry. Each write takes effect at one instant, or throws and has had no effect,
 * even if its thread dies.
 *
 * @example
 * ```ts
 * const rules = new SharedValue({ blocked: /spam/ });
 * const check = (rules: SharedValue<{ blocked: RegExp }>, text: string) => rules.get().blocked.test(text);
 * console.log(await spawn(check, rules, "eggs")); // false
 * rules.set({ blocked: /spam|eggs/ });
 * console.log(await spawn(check, rules, "eggs"), rules.version); // true 1
 * ```
 */
export class SharedValue<T = unknown> extends Handle {
  private readonly stateAddress = valueStateOf(this.heap, this.address);
  /** While these two are current, reading them takes no lock. */
  private lastCopy: Copy | undefined = undefined;
  private lastVersion = 0;

  /**
   * Makes a shared value that holds a copy of `value`, as version 0.
   *
   * @throws The errors of `sharedValue.set`.
   * @example
   * ```ts
   * console.log(new SharedValue({ level: "info" }).get()); // { level: 'info' }
   * ```
   */
  constructor(value: T);
  /** @internal */
  constructor(existing: HeapObject);
  constructor(value: T | HeapObject) {
    super(value instanceof HeapObject ? value : newObject(currentRuntime(), createValue));
    if (value instanceof HeapObject) return;
    try {
      this.putVersion(value, undefined);
    } catch (error) {
      this.discard();
      throw error;
    }
  }

  /** How often the value has been replaced. It counts from 0. */
  get version(): number {
    const { heap, runtime, stateAddress: state } = this;
    if (!isCurrent(heap, state, this.lastVersion)) this.lastVersion = runtime.perform(readVersion, state);
    return this.seen(this.lastVersion);
  }

  /**
   * Gives this thread's own copy of the value. That is built once for each version, however often the handle arrives
   * here, and is let go once the value is replaced or freed. All the thread's fibers get the same object, so do not
   * change it: other threads would not see that.
   *
   * @throws `LimitError` if it has to build the copy, and the heap has no room to record that.
   * @example
   * ```ts
   * const table = new SharedValue(new Map([["a", 1]]));
   * console.log(table.get().get("a"), table.get() === table.get()); // 1 true
   * ```
   */
  get(): Readonly<T> {
    return this.currentCopy().value as T;
  }

  /**
   * Replaces the value with a copy of `value`. Once it has returned, `get` gives the new one on every thread.
   *
   * @throws `DataCloneError` if the value cannot be copied.
   * @throws `LimitError` if the value is too large, or the heap has no room for it beside the old one, which then stays.
   * @example
   * ```ts
   * const level = new SharedValue("info");
   * level.set("debug");
   * console.log(await spawn((level) => level.get(), level), level.version); // debug 1
   * ```
   */
  set(value: T | Readonly<T>): void {
    this.putVersion(value, undefined);
  }

  /**
   * Replaces the value with what `fn` makes of a fresh copy of it, and gives the new value. If another write has come
   * meanwhile, it calls `fn` again. So `fn` must be synchronous, and should do nothing else. It may change its copy,
   * and must return the new value even so.
   *
   * @throws `TypeError` if `fn` gives a promise.
   * @throws Whatever `fn` throws, and the errors of `sharedValue.set`. Nothing changes then.
   * @example
   * ```ts
   * const peers = new SharedValue<string[]>([]);
   * const join = (peers: SharedValue<string[]>, name: string) => peers.update((names) => [...names, name].sort());
   * await Promise.all([spawn(join, peers, "b"), spawn(join, peers, "a")]);
   * console.log(peers.get()); // [ 'a', 'b' ]
   * ```
   */
  update(fn: (value: T) => T): T {
    aFunction("The argument of SharedValue.update()", fn);
    for (;;) {
      const { version, value } = this.seen(freshCopy(this.runtime, this.stateAddress));
      const next = refusePromise(fn(value as T));
      if (this.putVersion(next, version)) return next;
    }
  }

  /**
   * Resolves with the current version, once that differs from `version`. By default it waits for the next write. To miss
   * none, read `version` before the value, and pass it here.
   *
   * @throws `RangeError` unless `version` is a whole number of at least 0.
   * @throws The errors of every wait, which `WaitOptions` lists.
   * @example
   * ```ts
   * const level = new SharedValue("info");
   * const changed = level.changed();
   * spawn((level) => level.set("debug"), level);
   * console.log(await changed, level.get()); // 1 debug
   * ```
   */
  changed(version: number = this.version, options?: WaitOptions): Promise<number> {
    try {
      wholeNumber("The version, which comes before the options of changed(),", version, 0);
      checkCall(options);
    } catch (error) {
      return Promise.reject(error);
    }
    return new ChangeCall(this.runtime, this.stateAddress, version, this).promise(options);
  }

  /**
   * Gives the current value, and then each later one, as `sharedValue.get` does. A slow reader skips to the newest. The
   * loop never ends by itself, so give one in the background `{ ref: false }`. `options` apply to each wait.
   *
   * @throws The errors of every wait, which `WaitOptions` lists.
   * @example
   * ```ts
   * const level = new SharedValue("info");
   * const seen: string[] = [];
   * for await (const value of level.values({ ref: false })) {
   *   if (seen.push(value) === 2) break;
   *   level.set("warn");
   *   level.set("debug");
   * }
   * console.log(seen); // [ 'info', 'debug' ]
   * ```
   */
  values(options?: WaitOptions): AsyncIterableIterator<Readonly<T>> {
    return changesOf(this, this.stateAddress, () => this.currentCopy(), options);
  }

  /**
   * Does the same as `sharedValue.values`, for `for await`.
   *
   * @example
   * ```ts
   * const progress = new SharedValue(0);
   * spawn((progress) => [50, 100].forEach((percent) => progress.set(percent)), progress);
   * for await (const percent of progress) if (percent === 100) break;
   * console.log(progress.version); // 2
   * ```
   */
  [Symbol.asyncIterator](): AsyncIterableIterator<Readonly<T>> {
    return this.values();
  }

  /**
   * Shows the version in one line.
   *
   * @example
   * ```ts
   * console.log(new SharedValue("info").toString()); // SharedValue(version 0)
   * ```
   */
  toString(): string {
    return `SharedValue(version ${this.version})`;
  }

  private currentCopy(): Copy {
    if (this.lastCopy === undefined || !isCurrent(this.heap, this.stateAddress, this.lastCopy.version)) {
      this.lastCopy = ownCopy(this.runtime, this.stateAddress);
    }
    return this.seen(this.lastCopy);
  }

  private putVersion(value: unknown, expected: number | undefined): boolean {
    return this.runtime.perform(putValue, this.stateAddress, encodeEntry(this.runtime, value), expected);
  }
}
