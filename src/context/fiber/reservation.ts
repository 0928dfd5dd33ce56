// `ready()` does more than see that there is room: it holds a place until the microtask queue has drained. So a spawn that
// follows at once is admitted, however many other callers were waiting, on whichever threads.
//
// The place is held by an empty fiber record, which the reaper knows how to give up.

import { host } from "../../shared/host/index.js";
import type { Heap } from "../../shared/memory/heap.js";
import type { Handle } from "../../shared/runtime/handle.js";
import { admitFiber, passAdmission } from "./accounts.js";
import { createFiberRecord } from "./fiber-record.js";
import { abandonFiber } from "./return.js";

/** These records hold places that no spawn has used yet. The handle keeps each one's pool alive. */
const reserved = new Set<{ context: Handle; record: number }>();

/** Holds a place in a context's bounded queue. Returns false if there is no room. */
export function reservePlace(context: Handle): boolean {
  const { runtime, heap, address } = context;
  const record = createFiberRecord(heap, address, 0, false);
  if (!admitFiber(heap, record)) {
    abandonFiber(heap, record);
    return false;
  }
  const reservation = { context, record };
  reserved.add(reservation);
  host.afterMicrotasks(() => {
    if (reserved.delete(reservation)) runtime.perform(abandonFiber, record);
  });
  return true;
}

/** Gives a new fiber a place that this thread holds in its pool, and says whether there was one. */
export function useReservation(heap: Heap, pool: number, record: number): boolean {
  for (const reservation of reserved) {
    if (reservation.context.heap !== heap || reservation.context.address !== pool) continue;
    reserved.delete(reservation);
    passAdmission(heap, reservation.record, record);
    abandonFiber(heap, reservation.record);
    return true;
  }
  return false;
}
