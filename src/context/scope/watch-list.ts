// The watch list takes a scope to the supervisor's watchdog. It does so for one that is cancelled while it has fibers
// in a pool with a `killAfter`, and for one whose time-out has lost the thread that had its timer.
//
// The list changes under the registry lock, holds a reference to each scope, and needs no memory.

import type { Heap } from "../../shared/memory/heap.js";
import { Header } from "../../shared/memory/layout.js";
import { append, firstLink, remove } from "../../shared/memory/list.js";
import { retain } from "../../shared/memory/objects.js";
import { withRegistryLock } from "../../shared/memory/registry-lock.js";
import { wakeSupervisor } from "../pool/supervisor-requests.js";
import { scopeOfWatchLink, watchLinkOf, writeWatched } from "./scope-record.js";

export function watchScope(heap: Heap, scope: number): void {
  withRegistryLock(heap, () => {
    if (writeWatched(heap, scope, true)) append(heap, Header.WATCH_LIST, watchLinkOf(retain(heap, scope)));
  });
  wakeSupervisor(heap);
}

/** Takes the oldest scope off the list, with the list's reference to it. Returns 0 if there is none. */
export function takeWatched(heap: Heap): number {
  return withRegistryLock(heap, () => {
    const link = firstLink(heap, Header.WATCH_LIST);
    if (link === 0) return 0;
    remove(heap, Header.WATCH_LIST, link);
    writeWatched(heap, scopeOfWatchLink(link), false);
    return scopeOfWatchLink(link);
  });
}
