// Hazard pointers let any number of threads read one block at once, with no lock and no count that they share. A reader
// names the block in its own slot while a structure still holds it. Whoever takes the block out of the structure then
// looks at every slot, and leaves a block that is being read on the retired list. Its last reader frees it.
//
// Invariant: each retired block has a reader whose word is flagged, or a thread that is about to sweep the list.

import type { Heap } from "./heap.js";
import { Header, Slot, slotOf } from "./layout.js";
import { lockPlain, Rank, unlockPlain } from "./lock.js";
import { destroy } from "./objects.js";
import { lastThread } from "./threads.js";

const enum Retired {
  LOCK = 0, // two words
  FIRST = 2,
}

/** A block that can be read in this way lends this word to the list, and its readers must not depend on it. */
const NEXT_RETIRED = 5;
/** A reader whose word has this bit must sweep the list when it is done. No block has an odd address. */
const MUST_SWEEP = 1;

/** Names the block that this thread is about to read. That protects it only if a structure holds it afterwards. */
export function beginRead({ words, slot }: Heap, block: number): void {
  Atomics.store(words, slot + Slot.HAZARD, block);
}

/** Lets go of the block. The caller must hold no lock. */
export function endRead(heap: Heap): void {
  if (Atomics.exchange(heap.words, heap.slot + Slot.HAZARD, 0) & MUST_SWEEP) sweep(heap);
}

/** Does what the view's thread, which has ended, may have left undone as a reader or as a writer. */
export function abandonRead(heap: Heap): void {
  beginRead(heap, 0);
  if (Atomics.load(heap.words, Header.RETIRED + Retired.FIRST) !== 0) sweep(heap);
}

/** Retires a block that this thread owns, and returns true, if some thread is reading it. */
export function leaveToReaders(heap: Heap, block: number): boolean {
  if (!flagReader(heap, block)) return false;
  const list = Header.RETIRED + Retired.FIRST;
  lockPlain(heap, Rank.HEAP, Header.RETIRED + Retired.LOCK);
  heap.write(block + NEXT_RETIRED, heap.words[list]);
  heap.publish(list, block);
  heap.writeOwner(block, 0);
  commitAndUnlock(heap);
  // The reader may have finished, and swept, before the block was on the list.
  sweep(heap);
  return true;
}

/** Flags one reader of a block, and says whether there is any. */
function flagReader(heap: Heap, block: number): boolean {
  const { words } = heap;
  for (let thread = lastThread(heap); thread > 0; thread--) {
    const hazard = slotOf(thread) + Slot.HAZARD;
    if ((Atomics.load(words, hazard) & ~MUST_SWEEP) !== block) continue;
    if ((Atomics.compareExchange(words, hazard, block, block | MUST_SWEEP) & ~MUST_SWEEP) === block) return true;
  }
  return false;
}

/** Frees the retired blocks that have no reader left. */
function sweep(heap: Heap): void {
  const { words } = heap;
  for (;;) {
    lockPlain(heap, Rank.HEAP, Header.RETIRED + Retired.LOCK);
    let link = Header.RETIRED + Retired.FIRST;
    while (words[link] !== 0 && flagReader(heap, words[link])) link = words[link] + NEXT_RETIRED;
    const block = words[link];
    if (block !== 0) {
      heap.write(link, words[block + NEXT_RETIRED]);
      heap.writeOwner(block, heap.thread);
    }
    commitAndUnlock(heap);
    if (block === 0) return;
    destroy(heap, block);
  }
}

function commitAndUnlock(heap: Heap): void {
  heap.commit();
  unlockPlain(heap, Rank.HEAP, Header.RETIRED + Retired.LOCK);
}
