// The stores of the user's async context go with each spawn, by name. A thread that has not been told of a name keeps
// that store as it came, so that it still reaches the fibers which are spawned from there.

import { DataCloneError } from "../../shared/base/errors.js";
import { quote, show } from "../../shared/base/text.js";
import type { AsyncStorage } from "../../shared/host/clock.js";
import { host } from "../../shared/host/index.js";

/**
 * The part of an `AsyncLocalStorage` that `propagate` needs. Any object with these two methods will do.
 *
 * @example
 * ```ts
 * import { AsyncLocalStorage } from "node:async_hooks";
 *
 * const user: ContextStorage<string> = new AsyncLocalStorage<string>();
 * console.log(user.run("guest", () => user.getStore())); // guest
 * ```
 */
export interface ContextStorage<T> {
  /** Gives the current store. It is called at each spawn. */
  getStore(): T | undefined;
  /** Calls `callback` with `store` as the current store. It is called on the fiber's thread. */
  run<R>(store: T, callback: () => R): R;
}

/**
 * Tells `propagate` how to turn a store that cannot be copied into a value that can, and back.
 *
 * @example
 * ```ts
 * import { AsyncLocalStorage } from "node:async_hooks";
 *
 * const asText: Packing<URL, string> = { pack: (url) => url.href, unpack: (href) => new URL(href) };
 * const page = new AsyncLocalStorage<URL>();
 * propagate("page", page, asText);
 * console.log(await page.run(new URL("https://example.com/"), () => spawn(() => "spawned"))); // spawned
 * ```
 */
export interface Packing<T, P> {
  /** Turns the store into a value that can be copied, on the spawner's thread. */
  pack(store: T): P;
  /** Turns that value back into a store, on the fiber's thread. */
  unpack(packed: P): T;
}

/** @internal These are packed stores, by their names. */
export type Stores = Record<string, unknown>;

/** @internal A spawn that is given this takes no store along. */
export const NO_STORES: Stores = {};

const AS_IT_IS: Packing<unknown, unknown> = { pack: (store) => store, unpack: (packed) => packed };

const propagated = new Map<string, { storage: ContextStorage<unknown>; packing: Packing<unknown, unknown> }>();
let unclaimed: AsyncStorage<Stores> | undefined;

/**
 * Carries the store of an `AsyncLocalStorage` into fibers. The store at a spawn is copied, like an argument, and is the
 * store inside that fiber and those that it spawns. Call it in a module that both the spawner and the task module
 * import.
 *
 * The same goes for `map`, streams, an actor's calls and scheduled tasks, but not for `setup` or channels. Give
 * `packing` for a store that cannot be copied.
 *
 * @throws `TypeError` if `storage` lacks `getStore` or `run`, or for a second storage under one name.
 * @example
 * ```ts
 * // requests.ts
 * import { AsyncLocalStorage } from "node:async_hooks";
 *
 * export const request = new AsyncLocalStorage<string>();
 * propagate("request", request);
 * export const whoAsks = () => request.getStore();
 * ```
 *
 * ```ts
 * import { request } from "./requests.js";
 *
 * const jobs = tasks<typeof import("./requests.js")>(new URL("./requests.js", import.meta.url));
 * console.log(await request.run("request 7", () => spawn(jobs.whoAsks))); // request 7
 * ```
 */
export function propagate<T, P = T>(name: string, storage: ContextStorage<T>, packing?: Packing<T, P>): void {
  if (typeof name !== "string" || name === "" || name === "__proto__") {
    throw new TypeError(`name must be a string, as in propagate("request", storage), but got ${show(name)}`);
  }
  if (typeof storage?.getStore !== "function" || typeof storage.run !== "function") {
    throw new TypeError(`storage must be an AsyncLocalStorage, or have its getStore and run, but got ${show(storage)}`);
  }
  for (const key of ["pack", "unpack"] as const) {
    if (packing !== undefined && typeof packing?.[key] !== "function") {
      throw new TypeError(`${key} must be a function, but got ${show(packing?.[key])}. Give both pack and unpack.`);
    }
  }
  if ((propagated.get(name)?.storage ?? storage) !== storage) {
    throw new TypeError(`Another storage is already propagated as ${quote(name)}. Give each a name of its own.`);
  }
  propagated.set(name, { storage, packing: packing ?? AS_IT_IS });
}

/** @internal Returns the stores that a spawn from here takes along, or `NO_STORES`. */
export function currentStores(): Stores {
  let stores = unclaimed?.getStore() ?? NO_STORES;
  if (propagated.size === 0) return stores;
  for (const [name, { storage, packing }] of propagated) {
    const store = storage.getStore();
    if (store !== undefined) stores = { ...stores, [name]: packing.pack(store) };
  }
  return stores;
}

/** @internal Runs `body` with the stores that have come with a spawn. */
export function withStores<R>(stores: Stores, body: () => R): R {
  let run = body;
  let others: Stores | undefined;
  for (const [name, packed] of Object.entries(stores)) {
    const known = propagated.get(name);
    const inner = run;
    if (known === undefined) others = { ...others, [name]: packed };
    else run = () => known.storage.run(known.packing.unpack(packed), inner);
  }
  if (others === undefined) return run();
  unclaimed ??= host.asyncStorage();
  return unclaimed === undefined ? run() : unclaimed.run(others, run);
}

/** @internal Names the store in an error about one that cannot be copied. The stores lay at `path` in the value. */
export function nameStore(error: unknown, path: string): unknown {
  if (!(error instanceof DataCloneError) || !error.message.startsWith(path)) return error;
  const rest = error.message.slice(path.length).replace(/^\./, "");
  return new DataCloneError(`The propagated store ${rest} Give propagate() a pack and an unpack for such a store.`);
}
