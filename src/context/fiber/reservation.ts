// `ready()` does more than see that there is room: it holds a place for its caller's next spawn. So that spawn is
// admitted, however many other callers were waiting, on whichever threads.
//
// The place is held by an empty fiber record, which the reaper knows how to give up.

import { host } from "../../shared/host/index.js";
import type { Heap } from "../../shared/memory/heap.js";
import type { Handle } from "../../shared/runtime/handle.js";
import { admitFiber, passAdmission } from "./accounts.js";
import { createFiberRecord } from "./fiber-record.js";
import { abandonFiber } from "./return.js";

export interface Reservation {
  /** This keeps the pool alive. */
  context: Handle;
  record: number;
}

/** The next spawns into their pools get these places. */
const offered = new Set<Reservation>();

/** Holds a place in a context's bounded queue, if there is room. `offerPlace` must follow. */
export function reservePlace(context: Handle): Reservation | undefined {
  const { heap, address } = context;
  const record = createFiberRecord(heap, address, 0, false);
  if (admitFiber(heap, record)) return { context, record };
  abandonFiber(heap, record);
  return undefined;
}

/** Gives the place to this thread's next spawn, or gives it up once the microtask queue has drained. */
export function offerPlace(reservation: Reservation): void {
  offered.add(reservation);
  host.afterMicrotasks(() => {
    if (offered.delete(reservation)) reservation.context.runtime.perform(abandonFiber, reservation.record);
  });
}

/** Gives a new fiber a place that is on offer in its pool, and says whether there was one. */
export function useReservation(heap: Heap, pool: number, record: number): boolean {
  for (const reservation of offered) {
    if (reservation.context.heap !== heap || reservation.context.address !== pool) continue;
    offered.delete(reservation);
    passAdmission(heap, reservation.record, record);
    abandonFiber(heap, reservation.record);
    return true;
  }
  return false;
}
