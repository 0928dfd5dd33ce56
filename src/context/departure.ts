// What follows the end of a pool thread, for its context.

import { closeChannel } from "../channel/exchange.js";
import type { Heap } from "../shared/memory/heap.js";
import { Seat, Table } from "../shared/memory/layout.js";
import { release } from "../shared/memory/objects.js";
import { bury } from "../shared/recovery.js";
import { raiseOnRoot } from "../shared/waiting/notice.js";
import {
  activeMembers,
  beginClosing,
  callSupervisor,
  Phase,
  Pool,
  PoolState,
  popFiber,
  replenish,
  setPhase,
  settle,
  stateOf,
  withRoster,
} from "./pool.js";
import { heardDeaths, killRecord } from "./record.js";

export interface Departure {
  /** What the thread's fibers reject with. */
  death: Error;
  /** False if it never got as far as taking fibers. Another would fail alike, so it is not replaced. */
  started: boolean;
  /** Somebody must hear of it, even if it had no fiber. */
  alarming: boolean;
  done?(): void;
}

export function buryMember({ buffer, words }: Heap, thread: number, departure: Departure): void {
  const { death, started, alarming, done } = departure;
  const pool = words[Table.CONTEXT + thread];
  let referenced = true;
  bury(buffer, thread, {
    death,
    first: (heap) => withRoster(heap, () => setPhase(heap, thread, Phase.LEAVING)),
    // Each step may be run again, if a later one meets a stuck lock.
    last(heap): void {
      if (!referenced) return;
      const stranded = !started && activeMembers(heap, pool).length === 0;
      if (stranded || stateOf(heap, pool) === PoolState.KILLED) failQueued(heap, pool, death);
      if (alarming && !heardDeaths.has(death)) raiseOnRoot(heap, death);
      heardDeaths.add(death);
      withRoster(heap, () => leavePool(heap, pool));
      if (started) replenish(heap, pool);
      settle(heap, pool);
      // A release that is cut short has given the pool to this thread, and the next pass frees it.
      referenced = false;
      release(heap, pool);
    },
    done,
  });
}

function leavePool(heap: Heap, pool: number): void {
  const { floats, seat } = heap;
  if (heap.words[Table.CONTEXT + heap.thread] === 0) return;
  floats[(pool + Pool.COMPLETED) >> 1] += floats[(seat + Seat.COMPLETED) >> 1];
  floats[(pool + Pool.FAILED) >> 1] += floats[(seat + Seat.FAILED) >> 1];
  Atomics.store(heap.words, Table.CONTEXT + heap.thread, 0);
}

function failQueued(heap: Heap, pool: number, death: Error): void {
  for (let record = popFiber(heap, pool); record !== 0; record = popFiber(heap, pool)) {
    heap.floats[(heap.seat + Seat.FAILED) >> 1]++;
    killRecord(heap, record, death);
  }
}

/** Closes a pool by force. Its queued fibers fail when its threads are buried, so it needs at least one. */
export function killPool(heap: Heap, pool: number): void {
  closeChannel(heap, heap.words[pool + Pool.QUEUE]);
  replenish(heap, pool);
  beginClosing(heap, pool, PoolState.KILLED);
  callSupervisor(heap);
  settle(heap, pool);
}
