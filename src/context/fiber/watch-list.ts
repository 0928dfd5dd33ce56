// The watch list takes a cancelled scope to the supervisor, if fibers of it still run in a pool that has a `killAfter`.
// It changes under the registry lock, holds a reference to each scope, and needs no memory.

import type { Heap } from "../../shared/memory/heap.js";
import { Header } from "../../shared/memory/layout.js";
import { append, firstLink, remove } from "../../shared/memory/list.js";
import { retain } from "../../shared/memory/objects.js";
import { withRegistryLock } from "../../shared/memory/registry-lock.js";
import { Feature, featuresOf } from "../pool/pool-record.js";
import { wakeSupervisor } from "../pool/supervisor-requests.js";
import { poolOfScope, scopeOfWatchLink, watchLinkOf, writeWatched } from "./scope-record.js";

/** Lists a cancelled scope that has running fibers, if its pool kills. A scope is listed only once in its life. */
export function watchForOverrun(heap: Heap, scope: number): void {
  if ((featuresOf(heap, poolOfScope(heap, scope)) & Feature.KILLS) === 0) return;
  withRegistryLock(heap, () => {
    if (writeWatched(heap, scope)) append(heap, Header.WATCH_LIST, watchLinkOf(retain(heap, scope)));
  });
  wakeSupervisor(heap);
}

/** Takes the oldest scope off the list, with the list's reference to it. Returns 0 if there is none. */
export function takeWatched(heap: Heap): number {
  return withRegistryLock(heap, () => {
    const link = firstLink(heap, Header.WATCH_LIST);
    if (link === 0) return 0;
    remove(heap, Header.WATCH_LIST, link);
    return scopeOfWatchLink(link);
  });
}
