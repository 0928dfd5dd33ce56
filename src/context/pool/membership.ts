// Two tables say which pool each thread belongs to, and how far it has come in its life. They change under the registry
// lock. A pool's numbers of threads are always counted from them, and never stored.

import type { Heap } from "../../shared/memory/heap.js";
import { Table } from "../../shared/memory/layout.js";
import { retain } from "../../shared/memory/objects.js";
import { lastThread, Role, writeRole } from "../../shared/memory/threads.js";
import { unpark } from "../../shared/memory/wake-word.js";

/** A member's status is one of these phases, and perhaps one of the marks below. */
export const enum Phase {
  /** The supervisor has yet to start it. */
  REQUESTED = 1,
  BOOTING = 2,
  SERVING = 3,
}

const enum Status {
  PHASE_MASK = 3,
  /** It is surplus after a resize, and takes no new fiber unless the pool grows again. */
  DRAINING = 4,
  LEAVING = 8,
  /** It was told to stop and has not, and its pool no longer waits for it. */
  ABANDONED = 16,
}

function statusOf(heap: Heap, thread: number): number {
  return Atomics.load(heap.words, Table.PHASE + thread);
}

function writeStatus(heap: Heap, thread: number, status: number): void {
  heap.publish(Table.PHASE + thread, status);
}

/** Returns the pool that a thread belongs to, or 0. */
export function poolOf(heap: Heap, thread: number): number {
  return Atomics.load(heap.words, Table.POOL + thread);
}

/** Returns the pool that this thread belongs to, or 0. That never changes while the thread runs. */
export function ownPool(heap: Heap): number {
  return heap.words[Table.POOL + heap.thread];
}

export function phaseOf(heap: Heap, thread: number): Phase {
  return statusOf(heap, thread) & Status.PHASE_MASK;
}

/** Says whether a member takes new fibers, or will once it has booted. */
export function isActive(heap: Heap, thread: number): boolean {
  return Atomics.load(heap.words, Table.PHASE + thread) <= Phase.SERVING;
}

/** Says whether a member is active, and has booted. */
export function isServing(heap: Heap, thread: number): boolean {
  return statusOf(heap, thread) === Phase.SERVING;
}

/** Says whether a member is surplus, and has not begun to leave. */
export function isDraining(heap: Heap, thread: number): boolean {
  return (statusOf(heap, thread) & ~Status.PHASE_MASK) === Status.DRAINING;
}

export function isAbandoned(heap: Heap, thread: number): boolean {
  return (Atomics.load(heap.words, Table.PHASE + thread) & Status.ABANDONED) !== 0;
}

/** Returns a pool's members, in the order of their ids. */
export function membersOf(heap: Heap, pool: number): number[] {
  const members: number[] = [];
  for (let thread = lastThread(heap); thread > 0; thread--) if (poolOf(heap, thread) === pool) members.unshift(thread);
  return members;
}

export function activeMembers(heap: Heap, pool: number): number[] {
  return membersOf(heap, pool).filter((thread) => isActive(heap, thread));
}

/** Counts a pool's active members without making a list. The count is no older than the call. */
export function countActive(heap: Heap, pool: number): number {
  const { words } = heap;
  let count = 0;
  for (let thread = lastThread(heap); thread > 0; thread--) {
    if (words[Table.POOL + thread] === pool && words[Table.PHASE + thread] <= Phase.SERVING) count++;
  }
  return count;
}

export function unparkMembers(heap: Heap, pool: number): void {
  for (const thread of membersOf(heap, pool)) unpark(heap, thread);
}

// Each of the following is part of a transaction under the registry lock.

/** Makes the thread of a claimed slot a member, for the supervisor to start. It holds a reference to the pool. */
export function writeNewMember(heap: Heap, thread: number, pool: number): void {
  writeRole(heap, thread, Role.POOL);
  writeStatus(heap, thread, Phase.REQUESTED);
  heap.publish(Table.POOL + thread, retain(heap, pool));
}

/** Moves a member on to a phase, and keeps its mark. */
export function writePhase(heap: Heap, thread: number, phase: Phase): void {
  writeStatus(heap, thread, (statusOf(heap, thread) & ~Status.PHASE_MASK) | phase);
}

export function writeDraining(heap: Heap, thread: number, draining: boolean): void {
  writeStatus(heap, thread, phaseOf(heap, thread) | (draining ? Status.DRAINING : 0));
}

export function writeLeaving(heap: Heap, thread: number): void {
  writeStatus(heap, thread, (statusOf(heap, thread) & ~Status.DRAINING) | Status.LEAVING);
}

export function writeAbandoned(heap: Heap, thread: number): void {
  writeStatus(heap, thread, phaseOf(heap, thread) | Status.LEAVING | Status.ABANDONED);
}

/** Ends the membership of a thread that is being reaped. It cannot be undone, and the caller releases the pool. */
export function removeMember(heap: Heap, thread: number): void {
  Atomics.store(heap.words, Table.POOL + thread, 0);
}
