// A ticker has no timer of its own. Whoever wants a tick makes it, if one is due, and whoever waits for one sets an
// alarm. So it works on any thread, also a blocked one, and holds the process only while somebody waits.

import { encode } from "../../shared/codec/encode.js";
import { lockObject, scratchNode, unlockObject } from "../../shared/memory/waiter-record.js";
import { sharedNow, timeOrigin } from "../../shared/runtime/clock.js";
import type { Handle } from "../../shared/runtime/handle.js";
import { Chan } from "../core/fast-path.js";
import { offerSend } from "../core/slow-path.js";

export function startTicker({ heap, address }: Pick<Handle, "heap" | "address">, period: number): void {
  heap.floats[(address + Chan.PERIOD) >> 1] = period;
  heap.floats[(address + Chan.DUE) >> 1] = sharedNow() + period;
}

/** When the next tick is due, on `performance.now()`'s clock. */
export function nextTickAt({ heap, address }: Handle): number {
  lockObject(heap, address);
  const due = heap.floats[(address + Chan.DUE) >> 1];
  unlockObject(heap, address);
  return due - timeOrigin();
}

/** Sends one tick if any is due; those that were missed are dropped. The hand must be empty. */
export function advanceTicker({ heap, address, runtime }: Handle): void {
  const now = sharedNow();
  const period = heap.floats[(address + Chan.PERIOD) >> 1];
  lockObject(heap, address);
  const due = heap.floats[(address + Chan.DUE) >> 1];
  if (due <= now) heap.floats[(address + Chan.DUE) >> 1] = due + (Math.floor((now - due) / period) + 1) * period;
  unlockObject(heap, address);
  if (due > now) return;
  encode(heap, heap.hand, Date.now());
  offerSend(heap, address, scratchNode(heap), false);
  runtime.flush();
}
