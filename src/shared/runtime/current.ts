// A thread has one runtime for each heap that it has met. Its new objects go into the first.

import { freezeSettings, settings } from "../base/settings.js";
import { host } from "../host/index.js";
import { formatArena } from "../memory/arena.js";
import { formatHeader, identityOf } from "../memory/header.js";
import { Heap } from "../memory/heap.js";
import { leaveInventory } from "../memory/inventory.js";
import { ThreadId } from "../memory/layout.js";
import { recordHostId, recordLineage } from "../memory/lineage.js";
import { recoverFromOverflow } from "../memory/lock.js";
import { joinClock } from "../memory/shared-clock.js";
import { claimSlot, Role } from "../memory/threads.js";
import { Handle, HeapObject } from "./handle.js";
import { HandleTable } from "./handle-table.js";
import { reserveHeap } from "./heap-size.js";
import type { HandleKind, KindTable, PortableTable } from "./kind-table.js";
import { reapUsersWorkers } from "./reaper.js";
import type { RoleParts } from "./role-parts.js";
import { Runtime } from "./runtime.js";

/** This is all that a runtime needs from the layers above. The package's entry passes it to `initialize`. */
export interface Assembly {
  kinds: KindTable;
  portables: PortableTable;
  /** Makes the parts of a runtime that has made its own heap. */
  rootParts(runtime: Runtime): RoleParts;
  /** Makes the parts of a runtime that has joined a heap through a token. */
  externalParts(runtime: Runtime): RoleParts;
  /** Takes over a request that has come in the mail. */
  onRequest(runtime: Runtime, block: number): void;
}

const runtimes: Runtime[] = [];
let assembly: Assembly;

/**
 * Says how runtimes are put together on this thread. A call such as `new Channel()` may have to make the first one, and
 * can neither import the layers above it nor be passed them. So this is the one thing that is set up in advance.
 */
export function initialize(given: Assembly): void {
  assembly = given;
}

export function currentRuntime(): Runtime {
  return runtimes[0] ?? createHeap();
}

export function existingRuntime(): Runtime | undefined {
  return runtimes[0];
}

/** Returns this thread's runtime in the heap that `buffer` holds. If it has none, it joins as an external worker. */
export function runtimeIn(buffer: SharedArrayBuffer): Runtime {
  const visitor = new Heap(buffer, 0, assembly.kinds);
  const known = runtimes.find(({ heap }) => identityOf(heap) === identityOf(visitor));
  if (known !== undefined) return known;
  host.checkSupport();
  return joinHeap(buffer, claimSlot(visitor, Role.EXTERNAL), Role.EXTERNAL, assembly.externalParts);
}

function createHeap(): Runtime {
  host.checkSupport();
  const { buffer, arenaWords } = reserveHeap();
  const heap = new Heap(buffer, ThreadId.ROOT, assembly.kinds);
  formatHeader(heap, settings.maxMessageBytes, settings.maxDepth);
  formatArena(heap, arenaWords);
  return joinHeap(heap.buffer, claimSlot(heap, Role.ROOT), Role.ROOT, assembly.rootParts);
}

/** Starts this thread's life in a heap, in the slot that has been claimed for it. */
export function joinHeap(
  buffer: SharedArrayBuffer,
  thread: number,
  role: Role,
  makeParts: (runtime: Runtime) => RoleParts,
): Runtime {
  freezeSettings();
  const heap = new Heap(buffer, thread, assembly.kinds);
  joinClock(heap);
  const runtime = new Runtime(heap, role, makeHandles, makeParts, assembly.onRequest);
  runtimes.push(runtime);
  runtime.loop.schedule();
  if (host.threadId() !== 0) {
    // Another thread will reap this one, but only later. Until then, no value should go to our waiters.
    host.onExit(() => {
      recoverFromOverflow(heap);
      const blocks = runtime.knownBlocks();
      for (const pending of runtime.delivery.allPending()) pending.abandon();
      if (blocks !== undefined) leaveInventory(heap, blocks);
    });
  }
  recordHostId(heap, host.threadId());
  // Every thread asks, since that is also what passes the lineage on to the workers that it starts.
  const lineage = host.lineage();
  if (role === Role.ROOT || role === Role.EXTERNAL) recordLineage(heap, lineage);
  host.userWorkers.onExit((hostId) => {
    reapUsersWorkers(heap, hostId);
    runtime.loop.schedule();
  });
  return runtime;
}

function makeHandles(runtime: Runtime): HandleTable {
  const { heap } = runtime;
  const { kinds, portables } = assembly;
  return new HandleTable(heap, {
    isHandle: (value) => value instanceof Handle,
    createHandle: (address) =>
      kinds[heap.kindOf(address) as HandleKind].createHandle(new HeapObject(runtime, address, false)),
    onCollected: (address) => kinds[heap.kindOf(address) as HandleKind].onCollected?.(runtime, address),
    portables: Object.values(portables).map(({ prototype }) => prototype),
  });
}
