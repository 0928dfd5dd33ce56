// The registry lists the pools that have not closed, and says which is the default. It changes under the registry lock.

import type { Heap } from "../../shared/memory/heap.js";
import { Header } from "../../shared/memory/layout.js";
import { append, linksOf, remove } from "../../shared/memory/list.js";
import { retain } from "../../shared/memory/objects.js";
import { linkOfPool, poolOfLink } from "./pool-record.js";

const enum Registry {
  OPEN_POOLS,
  DEFAULT_POOL,
}

/** Lists a pool, as part of a transaction. The list holds a reference to it. */
export function registerPool(heap: Heap, pool: number): void {
  append(heap, Header.POOL_REGISTRY + Registry.OPEN_POOLS, linkOfPool(retain(heap, pool)));
}

/**
 * Takes a pool off the list, as part of a transaction. The caller releases the list's reference after it has unlocked.
 */
export function unregisterPool(heap: Heap, pool: number): void {
  remove(heap, Header.POOL_REGISTRY + Registry.OPEN_POOLS, linkOfPool(pool));
}

/** Returns the listed pools, oldest first. The caller holds the registry lock. */
export function openPools(heap: Heap): number[] {
  return linksOf(heap, Header.POOL_REGISTRY + Registry.OPEN_POOLS).map(poolOfLink);
}

/** Returns the default pool, or 0. Without the registry lock, the answer is only a hint. */
export function defaultPool(heap: Heap): number {
  return heap.words[Header.POOL_REGISTRY + Registry.DEFAULT_POOL];
}

export function setDefaultPool(heap: Heap, pool: number): void {
  heap.words[Header.POOL_REGISTRY + Registry.DEFAULT_POOL] = pool;
}
