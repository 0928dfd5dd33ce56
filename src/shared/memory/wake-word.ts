// Each thread has one word to sleep on. To wake it, another thread publishes the news first, and then calls `unpark`.
// The thread itself clears the word first, and then looks for news. So whichever of the two comes second sees the
// other.
//
// A thread sets ASLEEP only by an exchange from AWAKE. So either it sees NOTIFIED and stays up, or `unpark` sees ASLEEP
// and makes the system call that wakes it. No wake-up is lost, and none costs a system call that is not needed.
//
// A table also says which threads are asleep. That is only a hint, for deciding whether to spin.

import type { Heap } from "./heap.js";
import { Slot, SlotBounds, slotOf, Table } from "./layout.js";
import { allThreads, isAccepting, lastThread } from "./threads.js";

export const enum WakeState {
  /** The thread will look at its wake word again before it sleeps. */
  AWAKE,
  NOTIFIED,
  ASLEEP,
}

/** Makes `thread` look at its mailbox and for other work. The caller must have published the news already. */
export function unpark({ words }: Heap, thread: number): void {
  const wakeWord = SlotBounds.FIRST_SLOT + thread * SlotBounds.SIZE + Slot.WAKE_WORD;
  if (Atomics.exchange(words, wakeWord, WakeState.NOTIFIED) !== WakeState.ASLEEP) return;
  words[Table.ASLEEP + thread] = 0;
  Atomics.notify(words, wakeWord);
}

/** Leaves the unparking of `thread` to `unparkPending`, which whoever unlocks an object calls afterwards. */
export function unparkLater(heap: Heap, thread: number): void {
  if (heap.pendingUnpark !== thread) unparkPending(heap);
  heap.pendingUnpark = thread;
}

export function unparkPending(heap: Heap): void {
  if (heap.pendingUnpark === 0) return;
  unpark(heap, heap.pendingUnpark);
  heap.pendingUnpark = 0;
}

/** Unparks every thread. It wakes even those that are marked NOTIFIED, since whoever did that may have died halfway. */
export function unparkAll(heap: Heap): void {
  for (const thread of allThreads(heap)) {
    unpark(heap, thread);
    Atomics.notify(heap.words, slotOf(thread) + Slot.WAKE_WORD);
  }
}

export function wakeStateOf(heap: Heap, thread: number): WakeState {
  return Atomics.load(heap.words, slotOf(thread) + Slot.WAKE_WORD);
}

/** Says whether this thread has been unparked, by a plain read that may be stale. */
export function looksNotified(heap: Heap): boolean {
  return heap.words[heap.slot + Slot.WAKE_WORD] === WakeState.NOTIFIED;
}

/**
 * Returns a function that reads this thread's wake word up to `looks` times, and says whether the thread has been
 * unparked. The loop is the engine's own. One of ours would be hot at once, and its compiler would take the partner's core.
 */
export function wakeWordWatcher({ words, slot }: Heap, looks: number): () => boolean {
  const steps = new Uint8Array(looks);
  return steps.some.bind(steps, Atomics.load.bind(Atomics, words as never, slot + Slot.WAKE_WORD));
}

/** Marks this thread as asleep. Returns false if it has been unparked meanwhile, and so must not sleep. */
export function prepareToSleep({ words, slot, thread }: Heap): boolean {
  if (Atomics.compareExchange(words, slot + Slot.WAKE_WORD, WakeState.AWAKE, WakeState.ASLEEP) !== WakeState.AWAKE) {
    return false;
  }
  words[Table.ASLEEP + thread] = 1;
  return true;
}

/** Blocks this thread, after `prepareToSleep`, until it is unparked or `ms` have passed. */
export function sleepBlocking(heap: Heap, ms: number): void {
  Atomics.wait(heap.words, heap.slot + Slot.WAKE_WORD, WakeState.ASLEEP, ms);
}

/** Starts to wait without blocking, after `prepareToSleep`. The wait cannot be cancelled. */
export function sleepAsync(heap: Heap): ReturnType<typeof Atomics.waitAsync> {
  return Atomics.waitAsync(heap.words, heap.slot + Slot.WAKE_WORD, WakeState.ASLEEP);
}

/** Undoes `prepareToSleep`. Returns true if the thread has been unparked, in which case it stays marked NOTIFIED. */
function endSleep({ words, slot }: Heap): boolean {
  return Atomics.compareExchange(words, slot + Slot.WAKE_WORD, WakeState.ASLEEP, WakeState.AWAKE) !== WakeState.ASLEEP;
}

/** Ends this thread's sleep, if it is in one, and says whether it has been unparked. */
export function wakeAndCheck(heap: Heap): boolean {
  const { words } = heap;
  const state = Atomics.load(words, heap.slot + Slot.WAKE_WORD);
  if (state === WakeState.AWAKE) return false;
  words[Table.ASLEEP + heap.thread] &&= 0;
  return state === WakeState.NOTIFIED || endSleep(heap);
}

/** Clears this thread's NOTIFIED. The caller must look for news afterwards. */
export function clearNotification(heap: Heap): void {
  Atomics.exchange(heap.words, heap.slot + Slot.WAKE_WORD, WakeState.AWAKE);
}

/** Leaves the wake word of a thread that has ended as the slot's next thread expects it. */
export function resetWakeWord({ words, slot, thread }: Heap): void {
  words[Table.ASLEEP + thread] = 0;
  Atomics.store(words, slot + Slot.WAKE_WORD, WakeState.AWAKE);
}

export function looksAsleep(heap: Heap, thread: number): boolean {
  return heap.words[Table.ASLEEP + thread] !== 0;
}

/** Says whether the thread seems to be running now. The answer is only a hint. */
export function looksRunning(heap: Heap, thread: number): boolean {
  return !looksAsleep(heap, thread) && isAccepting(heap, thread);
}

export function countRunning(heap: Heap): number {
  let running = 0;
  for (let thread = lastThread(heap); thread > 0; thread--) if (looksRunning(heap, thread)) running++;
  return running;
}
