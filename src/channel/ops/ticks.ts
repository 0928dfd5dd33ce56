// A ticker has no timer of its own. Whoever wants a tick makes it, if one is due, and whoever waits for one sets an
// alarm. So it works on any thread, even a blocked one, and holds the process only while somebody waits.

import { encode } from "../../shared/codec/encode.js";
import { sharedNow } from "../../shared/memory/shared-clock.js";
import { scratchNode } from "../../shared/memory/waiter-record.js";
import { claimTick, tickDueAt } from "../core/channel-record.js";
import { offerSend } from "../core/slow-path.js";
import type { ChannelCore } from "./channel-core.js";

/** Returns when the next tick is due, on `host.now()`'s clock. */
export function nextTickAt({ heap, address }: ChannelCore): number {
  return tickDueAt(heap, address) - heap.timeOrigin;
}

/** Sends one tick if any is due, with the time at which it fell due. Those that have been missed since are dropped. */
export function advanceTicker({ heap, address, runtime }: ChannelCore): void {
  const lateness = claimTick(heap, address, sharedNow(heap));
  if (lateness < 0) return;
  encode(runtime, heap.scratchCell, Date.now() - Math.floor(lateness));
  runtime.perform(offerSend, address, scratchNode(heap), false);
}
