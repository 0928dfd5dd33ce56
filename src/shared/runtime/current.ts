// This thread's runtimes. It has one for each heap it has met; the first is where its new objects go.

import { WorkerDiedError } from "../base/errors.js";
import { freezeSettings, settings } from "../base/settings.js";
import { host } from "../host/index.js";
import { Examiner, guestLiveness } from "../liveness/detector.js";
import { formatArena } from "../memory/arena.js";
import { Heap } from "../memory/heap.js";
import { Block, Header, ROOT_THREAD, Role, Seat, seatOf } from "../memory/layout.js";
import { recoverFromOverflow } from "../memory/lock.js";
import { seatedThreads, takeSeat } from "../memory/threads.js";
import { openHandleTable } from "./handle.js";
import { bury } from "./reaper.js";
import { type Duty, type Liveness, Runtime } from "./runtime.js";

const runtimes: Runtime[] = [];

/** Filled in by the layer that knows about contexts. */
export const rootDuty: { create?(runtime: Runtime): Duty } = {};

export function currentRuntime(): Runtime {
  return runtimes[0] ?? createHeap();
}

export function existingRuntime(): Runtime | undefined {
  return runtimes[0];
}

function createHeap(): Runtime {
  host.checkSupport();
  const arenaWords = Math.floor(settings.maxHeapBytes / 4) & -Block.MIN_WORDS;
  const heap = new Heap(new SharedArrayBuffer(Heap.bytesFor(arenaWords)), ROOT_THREAD);
  const { words } = heap;
  words[Header.MAX_MESSAGE_BYTES] = settings.maxMessageBytes;
  words[Header.MAX_DEPTH] = settings.maxDepth;
  words[Header.IDENTITY] = Math.random() * 2 ** 32;
  words[Header.IDENTITY + 1] = Math.random() * 2 ** 32;
  formatArena(heap, arenaWords);
  takeSeat(heap, Role.ROOT);
  const runtime = enter(heap, Role.ROOT, (root) => new Examiner(root));
  runtime.duty = rootDuty.create?.(runtime);
  return runtime;
}

/** Starts this thread's life in a heap where it has a seat. */
export function enter(heap: Heap, role: Role, liveness: (runtime: Runtime) => Liveness): Runtime {
  freezeSettings();
  const runtime = new Runtime(heap, role);
  runtime.liveness = liveness(runtime);
  runtimes.push(runtime);
  openHandleTable(runtime);
  runtime.schedule();
  if (host.threadId() !== 0) {
    // The burial comes later, from another thread. Meanwhile, no value should go to our waiters.
    host.onExit(() => {
      recoverFromOverflow(heap);
      for (const call of runtime.parked()) call.abandon();
    });
  }
  heap.words[heap.seat + Seat.HOST_ID] = host.threadId();
  const lineage = host.lineage().slice(0, Seat.LINEAGE_END - Seat.LINEAGE);
  if (role === Role.ROOT || role === Role.GUEST) {
    for (const [index, id] of lineage.entries()) Atomics.store(heap.words, heap.seat + Seat.LINEAGE + index, id);
  }
  host.userWorkers.onExit((hostId) => {
    buryUserWorkers(heap, hostId);
    runtime.schedule();
  });
  return runtime;
}

export function identityOf({ words }: Heap): string {
  return `${words[Header.IDENTITY]}:${words[Header.IDENTITY + 1]}`;
}

/** This thread's runtime in the heap that `buffer` holds, which it joins as a guest if it has none. */
export function runtimeIn(buffer: SharedArrayBuffer): Runtime {
  const visitor = new Heap(buffer, 0);
  const known = runtimes.find(({ heap }) => identityOf(heap) === identityOf(visitor));
  if (known !== undefined) return known;
  host.checkSupport();
  const heap = new Heap(buffer, takeSeat(visitor, Role.GUEST));
  return enter(heap, Role.GUEST, guestLiveness);
}

/** Buries the user's workers that have ended with the thread `hostId`: that one, and those it started. */
export function buryUserWorkers(heap: Heap, hostId: number): void {
  const { words } = heap;
  for (const thread of hostId === 0 ? [] : seatedThreads(heap)) {
    const seat = seatOf(thread);
    if (!words.subarray(seat + Seat.LINEAGE, seat + Seat.LINEAGE_END).includes(hostId)) continue;
    // Whoever else has heard of this death must leave it to us.
    const own = Atomics.load(words, seat + Seat.LINEAGE);
    if (own <= 0 || Atomics.compareExchange(words, seat + Seat.LINEAGE, own, -own) !== own) continue;
    bury(heap.buffer, thread, { death: new WorkerDiedError("The worker that this fiber ran on has ended") });
  }
}
