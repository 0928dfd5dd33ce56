// A failed channel is a closed one that has an error. Waiters are woken just as by a close, and each then looks whether
// the channel has failed. The error stays in the heap until the channel is freed, and every caller gets its own copy.

import { DataCloneError } from "../../shared/base/errors.js";
import { peek } from "../../shared/codec/decode.js";
import { discard } from "../../shared/memory/cell.js";
import type { Handle } from "../../shared/runtime/handle.js";
import { storeError } from "../../shared/runtime/notice.js";
import { errorCellOf, isClosed, isFailed } from "../core/channel-record.js";
import { failChannel } from "../core/slow-path.js";

/** Closes the channel with a copy of `error`, or else with the reason why there is none. Says whether it was open. */
export function fail({ runtime, heap, address }: Handle, error: unknown): boolean {
  if (isClosed(heap, address)) return false;
  try {
    storeError(runtime, heap.scratchCell, error);
  } catch {
    // A getter of the error has thrown something that cannot be copied either.
    storeError(
      runtime,
      heap.scratchCell,
      new DataCloneError("The error that the channel failed with cannot be copied"),
    );
  }
  try {
    return failChannel(heap, address, heap.scratchCell);
  } finally {
    discard(heap, heap.scratchCell);
    // The callers that were parked are resumed only now that the scratch cell is empty again.
    runtime.loop.resumeServed();
  }
}

/** Returns a copy of a failed channel's error, or the reason why it cannot be rebuilt just now. */
export function errorOf({ runtime, heap, address }: Handle): unknown {
  const pinned = runtime.handles.pinsSoFar;
  try {
    return peek(runtime, errorCellOf(heap, address));
  } catch (problem) {
    // The handles made so far may be what has filled the heap, and nobody has seen them.
    runtime.handles.dropHandlesSince(pinned);
    return problem;
  }
}

/** Every receive that finds a channel closed and drained calls this before it reports a clean end. */
export function throwIfFailed(channel: Handle): void {
  if (isFailed(channel.heap, channel.address)) throw errorOf(channel);
}
