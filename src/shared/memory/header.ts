// These facts about a heap are written once, when it is made, so that every thread that joins it agrees on them.

import type { Heap } from "./heap.js";
import { Header } from "./layout.js";

const enum Constant {
  MAX_MESSAGE_BYTES,
  MAX_DEPTH,
  /** Two random words tell this heap from any other. */
  IDENTITY,
}

export function formatHeader({ words }: Heap, maxMessageBytes: number, maxDepth: number): void {
  words[Header.CONSTANTS + Constant.MAX_MESSAGE_BYTES] = maxMessageBytes;
  words[Header.CONSTANTS + Constant.MAX_DEPTH] = maxDepth;
  words[Header.CONSTANTS + Constant.IDENTITY] = Math.random() * 2 ** 32;
  words[Header.CONSTANTS + Constant.IDENTITY + 1] = Math.random() * 2 ** 32;
}

export function maxMessageBytesOf(heap: Heap): number {
  return heap.words[Header.CONSTANTS + Constant.MAX_MESSAGE_BYTES];
}

export function maxDepthOf(heap: Heap): number {
  return heap.words[Header.CONSTANTS + Constant.MAX_DEPTH];
}

export function identityOf({ words }: Heap): string {
  return `${words[Header.CONSTANTS + Constant.IDENTITY]}:${words[Header.CONSTANTS + Constant.IDENTITY + 1]}`;
}
