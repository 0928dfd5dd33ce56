// These two functions spend time on purpose. Both use the sink, a word of the thread's slot that means nothing.

import type { Heap } from "./heap.js";
import { Slot } from "./layout.js";

/** Burns a few nanoseconds for each step, and touches no cache line that another thread uses. */
export function pause(heap: Heap, steps: number): void {
  const { words, slot } = heap;
  for (let step = 0; step < steps; step++) Atomics.load(words, slot + Slot.SINK);
}

/** Uses the result of reads that were made only to fetch their cache lines, so that the compiler cannot drop them. */
export function keepReads(heap: Heap, result: number): void {
  heap.words[heap.slot + Slot.SINK] = result;
}
