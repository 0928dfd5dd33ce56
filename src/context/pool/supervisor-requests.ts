// Any thread may need the supervisor, but only the root starts it, because a thread dies with its creator. So a thread
// that finds none leaves a request for the root.

import type { Heap } from "../../shared/memory/heap.js";
import { Header, ThreadId } from "../../shared/memory/layout.js";
import { unpark } from "../../shared/memory/wake-word.js";

const enum SupervisorWord {
  /** This is the supervisor's thread id, or 0 while there is none. */
  THREAD,
  WANTED,
}

/** Makes the supervisor look at the threads' tables, or asks the root to start it. */
export function wakeSupervisor(heap: Heap): void {
  const supervisor = supervisorThread(heap);
  if (supervisor === 0) Atomics.store(heap.words, Header.SUPERVISOR + SupervisorWord.WANTED, 1);
  unpark(heap, supervisor || ThreadId.ROOT);
}

export function isSupervisorWanted(heap: Heap): boolean {
  return heap.words[Header.SUPERVISOR + SupervisorWord.WANTED] !== 0;
}

export function clearSupervisorWanted(heap: Heap): void {
  Atomics.store(heap.words, Header.SUPERVISOR + SupervisorWord.WANTED, 0);
}

export function supervisorThread(heap: Heap): number {
  return Atomics.load(heap.words, Header.SUPERVISOR + SupervisorWord.THREAD);
}

export function setSupervisorThread(heap: Heap, thread: number): void {
  Atomics.store(heap.words, Header.SUPERVISOR + SupervisorWord.THREAD, thread);
}
