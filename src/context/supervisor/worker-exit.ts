// What follows the end of a pool thread, for its context.

import { closeChannel } from "../../channel/core/slow-path.js";
import { quote, WorkerDiedError } from "../../shared/base/errors.js";
import type { Heap } from "../../shared/memory/heap.js";
import { Seat, seatOf, Table } from "../../shared/memory/layout.js";
import { release } from "../../shared/memory/objects.js";
import { buryUserWorkers } from "../../shared/runtime/current.js";
import { raiseOnRoot } from "../../shared/runtime/notice.js";
import { bury } from "../../shared/runtime/reaper.js";
import { countDeath, heardDeaths, killRecord } from "../fiber/fiber-record.js";
import {
  activeMembers,
  beginClosing,
  callSupervisor,
  membersOf,
  Phase,
  Pool,
  PoolState,
  popFiber,
  replenish,
  setPhase,
  settle,
  withRoster,
} from "../pool/pool-record.js";

export interface Departure {
  /** What the thread's fibers reject with. */
  death: Error;
  /** False if it never got as far as taking fibers. Another would fail alike, so it is not replaced. */
  started: boolean;
  /** Somebody must hear of it, even if it had no fiber. */
  alarming: boolean;
  done?(): void;
}

export function buryMember(own: Heap, thread: number, departure: Departure): void {
  const { buffer, words } = own;
  const { death, started, alarming, done } = departure;
  const pool = words[Table.CONTEXT + thread];
  buryUserWorkers(own, words[seatOf(thread) + Seat.HOST_ID]);
  let referenced = true;
  bury(buffer, thread, {
    death,
    first: (heap) => withRoster(heap, () => setPhase(heap, thread, Phase.LEAVING)),
    // Each step may be run again, if a later one meets a stuck lock.
    last(heap): void {
      if (!referenced) return;
      // A thread that could not start matters only if there is no other, and is news only once.
      const stranded = !started && activeMembers(heap, pool).length === 0;
      const news = started || (stranded && words[pool + Pool.START_FAILED] === 0);
      if (stranded) failQueued(heap, pool, death);
      if (alarming && news && !heardDeaths.has(death)) raiseOnRoot(heap, death);
      if (stranded) words[pool + Pool.START_FAILED] = 1;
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
    withRoster(heap, () => countDeath(heap, record, pool + Pool.FAILED));
    killRecord(heap, record, death);
  }
}

export function closedByForce(name: string): Error {
  return new WorkerDiedError(`A thread of the context ${quote(name)} was ended by close()`);
}

export function killPool(heap: Heap, pool: number, name: string): void {
  closeChannel(heap, heap.words[pool + Pool.QUEUE]);
  beginClosing(heap, pool, PoolState.KILLED);
  failQueued(heap, pool, closedByForce(name));
  if (membersOf(heap, pool).length > 0) callSupervisor(heap);
  settle(heap, pool);
}
