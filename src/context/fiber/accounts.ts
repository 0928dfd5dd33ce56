// A pool with a bounded queue counts the fibers that it has admitted, and one that is timed sums up their waits and
// runs. A flag on each record says what is outstanding, and changes with the count, so the reaper can take these steps.

import { LimitError } from "../../shared/base/errors.js";
import { quote } from "../../shared/base/text.js";
import type { Heap } from "../../shared/memory/heap.js";
import { lockObject, unlockObject } from "../../shared/memory/objects.js";
import { sharedNow } from "../../shared/memory/shared-clock.js";
import { addDuration } from "../pool/histogram-record.js";
import { histogramsOf, settingsOf, writeAdmitted } from "../pool/pool-record.js";
import { roomIn, wakeForRoom } from "../pool/room.js";
import { countFiberStart } from "../pool/worker-load.js";
import {
  clearFlag,
  FiberFlag,
  hasFlag,
  lapOf,
  poolOfFiber,
  setFlag,
  writeFlag,
  writeFlagCleared,
} from "./fiber-record.js";

/** Gives a fiber a place in its pool's bounded queue. Returns false if there is no room. */
export function admitFiber(heap: Heap, record: number): boolean {
  const pool = poolOfFiber(heap, record);
  lockObject(heap, pool);
  const admitted = roomIn(heap, pool) > 0;
  if (admitted) {
    writeAdmitted(heap, pool, 1);
    writeFlag(heap, record, FiberFlag.ADMITTED);
  }
  unlockObject(heap, pool);
  return admitted;
}

/** Moves a place from one of this thread's records to another. */
export function passAdmission(heap: Heap, from: number, to: number): void {
  writeFlagCleared(heap, from, FiberFlag.ADMITTED);
  writeFlag(heap, to, FiberFlag.ADMITTED);
  heap.commit();
}

export function queueFullError(heap: Heap, pool: number): LimitError {
  const { name, maxQueue } = settingsOf(heap, pool);
  return new LimitError(
    `The queue of the context ${quote(name)} is at its maxQueue (${maxQueue}). Shed this work, await ready() before ` +
      "the spawn, or raise maxQueue.",
  );
}

export function startTiming(heap: Heap, record: number): void {
  lapOf(heap, record, sharedNow(heap));
  setFlag(heap, record, FiberFlag.WAIT_TIMED);
}

/** Counts a fiber that is admitted or timed as live on this thread, and no longer as waiting. */
export function accountForStart(heap: Heap, record: number): void {
  const pool = poolOfFiber(heap, record);
  const now = sharedNow(heap);
  lockObject(heap, pool);
  countFiberStart(heap);
  if (hasFlag(heap, record, FiberFlag.WAIT_TIMED)) {
    clearFlag(heap, record, FiberFlag.WAIT_TIMED);
    addDuration(heap, histogramsOf(pool).waitTime, lapOf(heap, record, now));
    setFlag(heap, record, FiberFlag.RUN_TIMED);
  }
  giveUpPlace(heap, pool, record);
  unlockObject(heap, pool);
}

/** Settles what is outstanding for a fiber that has ended, whether or not it ever started. */
export function accountForEnd(heap: Heap, record: number): void {
  if (!hasFlag(heap, record, FiberFlag.ADMITTED | FiberFlag.RUN_TIMED)) return;
  const pool = poolOfFiber(heap, record);
  const now = sharedNow(heap);
  lockObject(heap, pool);
  if (hasFlag(heap, record, FiberFlag.RUN_TIMED)) {
    clearFlag(heap, record, FiberFlag.RUN_TIMED);
    addDuration(heap, histogramsOf(pool).runTime, lapOf(heap, record, now));
  }
  giveUpPlace(heap, pool, record);
  unlockObject(heap, pool);
}

function giveUpPlace(heap: Heap, pool: number, record: number): void {
  if (!hasFlag(heap, record, FiberFlag.ADMITTED)) return;
  writeAdmitted(heap, pool, -1);
  writeFlagCleared(heap, record, FiberFlag.ADMITTED);
  heap.commit();
  wakeForRoom(heap, pool);
}
