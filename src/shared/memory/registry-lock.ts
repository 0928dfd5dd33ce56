// One lock guards all that belongs to the whole program and changes rarely: the list of pools, their membership, the
// interned code, and the tokens that `share` has given out.

import type { Heap } from "./heap.js";
import { Header } from "./layout.js";
import { heldLock, lock, Rank, unlock } from "./lock.js";

/** Runs `change` under the registry lock, and commits it. */
export function withRegistryLock<R>(heap: Heap, change: () => R): R {
  lock(heap, Rank.REGISTRY, Header.REGISTRY_LOCK);
  try {
    const result = change();
    heap.commit();
    return result;
  } finally {
    // If `change` gave up on another lock, it has already freed this one.
    if (heldLock(heap, Rank.REGISTRY) !== 0) unlock(heap, Rank.REGISTRY, Header.REGISTRY_LOCK);
  }
}
