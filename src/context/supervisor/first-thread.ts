// The first fiber of a program waits for two threads, the supervisor and then a pool thread. The root tells the host
// of each as early as it can, so that the host starts the thread while its creator is still getting ready.

import { settings } from "../../shared/base/settings.js";
import { host } from "../../shared/host/index.js";
import type { FirstThread } from "../../shared/host/threads.js";
import type { Heap } from "../../shared/memory/heap.js";
import { allThreads, Role, roleOf } from "../../shared/memory/threads.js";
import { existingRuntime } from "../../shared/runtime/current.js";
import { poolOf } from "../pool/membership.js";
import { settingsOf } from "../pool/pool-record.js";

/** Returns the name that a debugger shows for a thread of the context with this name. */
export function threadName(contextName: string): string {
  return `millrace ${contextName}`;
}

/** Says that the caller is about to need a thread. If the heap is yet to be made, the supervisor starts meanwhile. */
export function expectThread(): void {
  const isFirstUse = existingRuntime() === undefined;
  if (isFirstUse && settings.workerUrl === undefined) host.prepareSupervisor?.(threadName("supervisor"));
}

/** Returns the first thread that a pool is waiting for, unless that has limits. No supervisor may be running. */
export function firstThread(heap: Heap): FirstThread | undefined {
  const threads = allThreads(heap);
  // The tables can be read without their lock only if no other thread runs that could be changing them.
  if (threads.some((thread) => roleOf(heap, thread) === Role.EXTERNAL)) return undefined;
  const id = threads.find((thread) => poolOf(heap, thread) !== 0);
  if (id === undefined) return undefined;
  const { name, resourceLimits } = settingsOf(heap, poolOf(heap, id));
  return resourceLimits === undefined ? { id, name: threadName(name) } : undefined;
}
