// While a token from `share` is out, a worker that nobody knows of yet may attach it and end a wait. So the detector
// needs to know how many are. The count changes under the registry lock.

import type { Heap } from "../memory/heap.js";
import { Header } from "../memory/layout.js";

/** Counts a new token, as part of a transaction. */
export function countToken(heap: Heap): void {
  heap.write(Header.TOKEN_COUNT, heap.words[Header.TOKEN_COUNT] + 1);
}

export function uncountToken(heap: Heap): void {
  heap.words[Header.TOKEN_COUNT]--;
}

export function anyTokenIsOut(heap: Heap): boolean {
  return Atomics.load(heap.words, Header.TOKEN_COUNT) > 0;
}
