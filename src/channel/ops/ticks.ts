// A ticker has no timer of its own. Whoever wants a tick makes it, if one is due, and whoever waits for one sets an
// alarm. So it works on any thread, even a blocked one, and holds the process only while somebody waits.

import { encode } from "../../shared/codec/encode.js";
import { scratchNode } from "../../shared/memory/waiter-record.js";
import { sharedNow, timeOrigin } from "../../shared/runtime/clock.js";
import { claimTick, tickDueAt } from "../core/channel-record.js";
import { offerSend } from "../core/slow-path.js";
import type { ChannelCore } from "./channel-core.js";

/** Returns when the next tick is due, on `performance.now()`'s clock. */
export function nextTickAt({ heap, address }: ChannelCore): number {
  return tickDueAt(heap, address) - timeOrigin();
}

/** Sends one tick if any is due. Those that were missed are dropped. */
export function advanceTicker({ heap, address, runtime }: ChannelCore): void {
  if (!claimTick(heap, address, sharedNow())) return;
  encode(runtime, heap.scratchCell, Date.now());
  runtime.perform(offerSend, address, scratchNode(heap), false);
}
