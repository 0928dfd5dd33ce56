// This is the wait for room in a context's bounded queue.

import { TimeoutError } from "../../shared/base/errors.js";
import { host } from "../../shared/host/index.js";
import { ConditionCall } from "../../shared/runtime/condition.js";
import type { Handle } from "../../shared/runtime/handle.js";
import { checkCall, type WaitOptions } from "../../shared/runtime/wait-options.js";
import { hasBoundedQueue, QUEUE_HAS_ROOM } from "../pool/room.js";
import { checkPoolIsOpen } from "./launch.js";
import { offerPlace, type Reservation, reservePlace } from "./reservation.js";

/** Resolves once this thread holds a place in the queue, or at once if that has no bound. */
export function waitForRoom(context: Handle, options?: WaitOptions): Promise<void> {
  let place: Reservation | undefined;
  const ready = reserve(context, options, (reserved) => {
    place = reserved;
  });
  // This reaction runs right before the caller's own, so no other spawn can come between them and take the place.
  ready.then(
    () => place && offerPlace(place),
    () => {},
  );
  return ready;
}

async function reserve(
  context: Handle,
  options: WaitOptions | undefined,
  keep: (place: Reservation) => void,
): Promise<void> {
  const { runtime, heap, address } = context;
  checkCall(options);
  const deadline = host.now() + (options?.timeout ?? Number.POSITIVE_INFINITY);
  for (let timeout = options?.timeout; ; timeout &&= Math.max(0, deadline - host.now())) {
    checkPoolIsOpen(heap, address);
    if (!hasBoundedQueue(heap, address)) return runtime.done();
    const place = reservePlace(context);
    if (place !== undefined) return keep(place);
    const call = new ConditionCall(context, QUEUE_HAS_ROOM);
    await call.promise({ ...options, timeout }).catch((error: unknown) => {
      // Another caller may have been quicker to the room that woke us, and the message should have the whole time.
      const ours = error instanceof TimeoutError && error !== options?.signal?.reason;
      throw ours ? new TimeoutError(`${call.describe()} timed out after ${options?.timeout} ms`) : error;
    });
  }
}
