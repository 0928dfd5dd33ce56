// This takes chosen messages out of the middle of a buffer, without decoding them.

import type { Heap } from "../../shared/memory/heap.js";
import { lengthOf, lockChannel } from "./channel-record.js";
import { blockAt, closeHoles, punchHole } from "./holes.js";
import { refillAndUnlock } from "./slow-path.js";

/** Takes out every message that `matches`, and returns those, which this thread then owns. */
export function withdrawAll(heap: Heap, channel: number, matches: (block: number) => boolean): number[] {
  const found: number[] = [];
  lockChannel(heap, channel);
  for (let offset = 0; offset < lengthOf(heap, channel); offset++) {
    const block = blockAt(heap, channel, offset);
    if (!matches(block)) continue;
    punchHole(heap, channel, offset);
    found.push(block);
  }
  closeHoles(heap, channel);
  refillAndUnlock(heap, channel);
  return found;
}
