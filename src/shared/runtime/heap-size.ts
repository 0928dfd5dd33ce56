// A heap is address space until it is used, but a system may ration that too.

import { LimitError } from "../base/errors.js";
import { settings } from "../base/settings.js";
import { host } from "../host/index.js";
import { Heap } from "../memory/heap.js";
import { Arena } from "../memory/layout.js";

const MIB = 2 ** 20;
const DEFAULT_BYTES = 1024 * MIB;
/** Phones give a page little address space. */
const PAGE_DEFAULT_BYTES = 512 * MIB;
/** A heap that only just fits would leave nothing for threads, so each try is this many times smaller than the last. */
const SHRINKING = 4;

/** Under a known limit on address space, most of what is left must remain for threads. */
function defaultBytes(): number {
  const share = Math.max(MIB, host.addressSpaceLeft() / SHRINKING);
  return Math.min(host.canBlock ? DEFAULT_BYTES : PAGE_DEFAULT_BYTES, 2 ** Math.floor(Math.log2(share)));
}

/** Returns the buffer for a new heap, and the size of its arena. Only a default size is ever reduced. */
export function reserveHeap(): { buffer: SharedArrayBuffer; arenaWords: number } {
  const chosen = settings.maxHeapBytes;
  for (let bytes = chosen ?? defaultBytes(); ; bytes /= SHRINKING) {
    const arenaWords = Math.floor(bytes / 4) & -Arena.SMALLEST_BLOCK;
    try {
      return { buffer: new SharedArrayBuffer(Heap.bytesFor(arenaWords)), arenaWords };
    } catch (cause) {
      if (chosen === undefined && bytes / SHRINKING >= MIB) continue;
      throw new LimitError(
        `The system refused the memory for a shared heap of ${bytes} bytes. Lower maxHeapBytes with configure(), or ` +
          "raise the process's memory limit.",
        { cause },
      );
    }
  }
}
