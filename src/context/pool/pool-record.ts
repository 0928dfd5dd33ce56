// A context, as all threads see it: a run queue, and the threads that serve it.
//
// Membership is in the thread tables (`Table.CONTEXT`, `Table.PHASE`) and changes under the roster lock; counts are
// derived from it, never stored. Every member holds a reference to the pool, and so does the list of open contexts.
// The run queue is an unbounded channel on which nobody parks: a thread takes fibers when it has time for them.
//
// Invariant: while the queue holds a fiber, either every active member has been rung or will look at the queue before
// it sleeps, or one that has no fiber has been rung and will pass the call on.

import { Attempt, Chan, formatBuffer, hasBacklog, lengthOf, pop, push } from "../../channel/core/fast-path.js";
import { closeChannel, offerReceive, offerSend } from "../../channel/core/slow-path.js";
import type { Heap } from "../../shared/memory/heap.js";
import { Cell, Header, Kind, ROOT_THREAD, Role, Seat, Shared, seatOf, Table } from "../../shared/memory/layout.js";
import { append, remove } from "../../shared/memory/list.js";
import { lock, Rank, unlock } from "../../shared/memory/lock.js";
import {
  createObject,
  discard,
  kinds,
  putBlock,
  release,
  releaseField,
  retain,
  takeBlock,
} from "../../shared/memory/objects.js";
import { ring, takeSeat } from "../../shared/memory/threads.js";
import {
  lockObject,
  Outcome,
  outcomeOf,
  scratchNode,
  unlockObject,
  wakeAll,
} from "../../shared/memory/waiter-record.js";

export const enum Pool {
  STATE = 6,
  MIN,
  MAX,
  QUEUE,
  FLAVOR,
  /** Those who wait for CLOSED. */
  WAITERS,
  /** In the list of open contexts. */
  LINK,
  /** Somebody has been told that a thread could not start. */
  START_FAILED = 14,
  /** A cell with the `PoolSettings`. */
  SETTINGS = 16,
  /** The totals of threads that have ended. */
  COMPLETED = 20, // a float
  FAILED = 22, // a float
  SIZE = 24,
}

/** Only ever moves forward. */
export const enum PoolState {
  OPEN,
  CLOSING,
  /** Closing by force. */
  KILLED,
  CLOSED,
}

export const enum Flavor {
  PARALLEL,
  CONCURRENT,
  ISOLATED,
}

export interface PoolSettings {
  name: string;
  idleTimeout: number;
  resourceLimits: import("../../shared/host/host.js").ResourceLimits | undefined;
}

export const enum Phase {
  /** The supervisor has yet to start it. */
  REQUESTED = 1,
  BOOTING = 2,
  SERVING = 3,
  MASK = SERVING,
  /** Surplus after a resize: it takes no new fiber, unless the pool grows again. */
  DRAINING = 4,
  LEAVING = 8,
}

/** Whether a thread wants to be rung for new fibers. Whoever rings it resets this. */
export const enum Appetite {
  NONE,
  /** It has live fibers, so it may be running one of them, for all we know. */
  SHARED,
  /** It has none. */
  FREE,
}

kinds[Kind.CONTEXT] = {
  empty(heap, pool) {
    discard(heap, pool + Pool.SETTINGS);
    releaseField(heap, pool + Pool.QUEUE);
  },
  repair(heap, pool) {
    if (heap.words[pool + Pool.QUEUE] === 0) return;
    ringMembers(heap, pool);
    replenish(heap, pool);
    settle(heap, pool);
  },
};

export function withRoster<R>(heap: Heap, change: () => R): R {
  lock(heap, Rank.ROSTER, Header.ROSTER_LOCK);
  try {
    const result = change();
    heap.commit();
    return result;
  } finally {
    // Not if we gave up on a lock, and have let go of ours.
    if (heap.words[heap.seat + Seat.HELD + Rank.ROSTER] !== 0) unlock(heap, Rank.ROSTER, Header.ROSTER_LOCK);
  }
}

/** Gives a new pool its queue, and lists it. */
export function openPool(heap: Heap, pool: number): void {
  const queue = createObject(heap, Chan.BUFFERED_SIZE, Kind.CHANNEL);
  formatBuffer(heap, queue, Number.POSITIVE_INFINITY);
  heap.write(queue + Shared.REFERENCES, 1);
  putBlock(heap, pool + Pool.QUEUE, queue);
  withRoster(heap, () => append(heap, Header.CONTEXTS, retain(heap, pool) + Pool.LINK));
}

export function stateOf({ words }: Heap, pool: number): PoolState {
  return Atomics.load(words, pool + Pool.STATE);
}

export function membersOf({ words }: Heap, pool: number): number[] {
  const members: number[] = [];
  for (let thread = Atomics.load(words, Header.LAST_THREAD); thread > 0; thread--) {
    if (Atomics.load(words, Table.CONTEXT + thread) === pool) members.unshift(thread);
  }
  return members;
}

export function phaseOf({ words }: Heap, thread: number): Phase {
  return Atomics.load(words, Table.PHASE + thread);
}

/** Under the roster lock. */
export function setPhase(heap: Heap, thread: number, phase: number): void {
  heap.publish(Table.PHASE + thread, phase);
}

export function activeMembers(heap: Heap, pool: number): number[] {
  return membersOf(heap, pool).filter((thread) => phaseOf(heap, thread) <= Phase.SERVING);
}

export function liveOn({ words }: Heap, thread: number): number {
  return Atomics.load(words, seatOf(thread) + Seat.LIVE_FIBERS);
}

/** Sees every push that came before it; beyond that, a hint. */
export function queuedIn({ words }: Heap, pool: number): number {
  const queue = words[pool + Pool.QUEUE];
  Atomics.load(words, queue + Chan.HEAD);
  Atomics.load(words, queue + Chan.TAIL);
  const length = lengthOf(words, queue);
  // Unlocked, the head may seem to be past the tail.
  return length > 1 << 29 ? 0 : length;
}

/** As `queuedIn(…) > 0`, but leaves the spawners' cache line alone if it can. It may then be wrong only by saying yes. */
export function hasQueued(heap: Heap, pool: number): boolean {
  return hasBacklog(heap.words, heap.words[pool + Pool.QUEUE]) || queuedIn(heap, pool) > 0;
}

/** Queues a fiber that this thread owns. If the pool has closed it returns false, or it throws; the fiber is then ours. */
export function pushFiber(heap: Heap, pool: number, fiber: number): boolean {
  const queue = heap.words[pool + Pool.QUEUE];
  putBlock(heap, heap.hand, fiber);
  try {
    if (push(heap, queue, heap.hand) === Attempt.DONE) return true;
    const node = scratchNode(heap);
    offerSend(heap, queue, node, false);
    return outcomeOf(heap, node) === Outcome.DONE;
  } finally {
    if (heap.words[heap.hand + Cell.TAG] > 0) takeBlock(heap, heap.hand);
  }
}

/** The oldest queued fiber, which this thread then owns; or 0. */
export function popFiber(heap: Heap, pool: number): number {
  const queue = heap.words[pool + Pool.QUEUE];
  if (pop(heap, queue, heap.hand) === Attempt.DETOUR) offerReceive(heap, queue, scratchNode(heap), false);
  return heap.words[heap.hand + Cell.TAG] > 0 ? takeBlock(heap, heap.hand) : 0;
}

/**
 * Finds a thread for a fiber that is in the queue, and asks for a new one if each has work. Push first, then look at
 * the appetites. A thread shows its appetite first, then looks at the queue; so one of the two sees the other.
 */
export function summon(heap: Heap, pool: number): void {
  const { words } = heap;
  const last = Atomics.load(words, Header.LAST_THREAD);
  let active = 0;
  let shared = false;
  for (let thread = 1; thread <= last; thread++) {
    if (Atomics.load(words, Table.CONTEXT + thread) !== pool || phaseOf(heap, thread) > Phase.SERVING) continue;
    active++;
    const appetite = Atomics.load(words, Table.APPETITE + thread);
    // Lowest id first, so that one thread stays warm and the rest can time out.
    if (appetite === Appetite.FREE && call(heap, thread, appetite)) return;
    shared ||= appetite !== Appetite.NONE;
  }
  if (shared) for (const thread of membersOf(heap, pool)) call(heap, thread, Appetite.SHARED);
  if (active < Atomics.load(words, pool + Pool.MAX)) replenish(heap, pool);
}

function call(heap: Heap, thread: number, appetite: Appetite): boolean {
  const called = Atomics.compareExchange(heap.words, Table.APPETITE + thread, appetite, Appetite.NONE) === appetite;
  if (called) ring(heap, thread);
  return called;
}

export function ringMembers(heap: Heap, pool: number): void {
  for (const thread of membersOf(heap, pool)) ring(heap, thread);
}

/** How many more active threads the pool should have: one for each fiber, between its bounds. */
function shortfall(heap: Heap, pool: number, atLeast: number): number {
  const { words } = heap;
  const state = stateOf(heap, pool);
  if (state > PoolState.CLOSING) return 0;
  const active = activeMembers(heap, pool);
  const queued = queuedIn(heap, pool);
  // A fiber that has started cannot move, so new threads are of use to queued ones only.
  const demand = queued === 0 ? 0 : queued + active.filter((thread) => liveOn(heap, thread) > 0).length;
  const least = Math.max(atLeast, state === PoolState.OPEN ? words[pool + Pool.MIN] : 0);
  return Math.min(words[pool + Pool.MAX], Math.max(least, demand)) - active.length;
}

/** Asks the supervisor for the threads that the pool lacks. Throws `LimitError` only if it can have none of `atLeast`. */
export function replenish(heap: Heap, pool: number, atLeast = 0): void {
  if (shortfall(heap, pool, atLeast) <= 0) return;
  try {
    withRoster(heap, () => {
      for (let missing = shortfall(heap, pool, atLeast); missing > 0; missing--) recruit(heap, pool);
    });
  } catch (error) {
    if ((error as Error).name !== "LimitError" || activeMembers(heap, pool).length < atLeast) throw error;
  }
  callSupervisor(heap);
}

function recruit(heap: Heap, pool: number): void {
  const draining = membersOf(heap, pool).find((thread) => (phaseOf(heap, thread) & ~Phase.MASK) === Phase.DRAINING);
  if (draining !== undefined) {
    setPhase(heap, draining, phaseOf(heap, draining) & Phase.MASK);
    heap.commit();
    ring(heap, draining);
    return;
  }
  const thread = takeSeat(heap, Role.RESERVED);
  heap.write(Table.ROLE + thread, Role.POOL);
  heap.write(Table.APPETITE + thread, Appetite.NONE);
  setPhase(heap, thread, Phase.REQUESTED);
  heap.publish(Table.CONTEXT + thread, retain(heap, pool));
  heap.commit();
}

/** Only the root starts a supervisor, since a thread dies with its creator. */
export function callSupervisor(heap: Heap): void {
  const supervisor = Atomics.load(heap.words, Header.SUPERVISOR);
  if (supervisor === 0) Atomics.store(heap.words, Header.SUPERVISOR_WANTED, 1);
  ring(heap, supervisor || ROOT_THREAD);
}

export function resizePool(heap: Heap, pool: number, min: number, max: number): void {
  withRoster(heap, () => {
    heap.write(pool + Pool.MIN, min);
    heap.publish(pool + Pool.MAX, max);
    const busiestFirst = activeMembers(heap, pool).sort((a, b) => liveOn(heap, b) - liveOn(heap, a));
    for (const thread of busiestFirst.slice(max)) {
      setPhase(heap, thread, phaseOf(heap, thread) | Phase.DRAINING);
      heap.commit();
    }
  });
  ringMembers(heap, pool);
  replenish(heap, pool);
}

/** Moves the pool on to CLOSING or KILLED. */
export function beginClosing(heap: Heap, pool: number, state: PoolState): void {
  const { words } = heap;
  withRoster(heap, () => {
    if (stateOf(heap, pool) < state) Atomics.store(words, pool + Pool.STATE, state);
    if (words[Header.DEFAULT_CONTEXT] === pool) words[Header.DEFAULT_CONTEXT] = 0;
  });
  ringMembers(heap, pool);
}

/** Closes a closing pool whose last thread has gone. The caller keeps it alive. */
export function settle(heap: Heap, pool: number): void {
  const queue = heap.words[pool + Pool.QUEUE];
  const closed = withRoster(heap, () => {
    const state = stateOf(heap, pool);
    if (state === PoolState.OPEN || state === PoolState.CLOSED || membersOf(heap, pool).length > 0) return false;
    if (queuedIn(heap, pool) > 0) return false;
    // A spawn that saw the pool open may push even now. Either that fails, or we see it, and its thread settles later.
    closeChannel(heap, queue);
    if (queuedIn(heap, pool) > 0) return false;
    remove(heap, Header.CONTEXTS, pool + Pool.LINK);
    heap.write(pool + Pool.STATE, PoolState.CLOSED);
    return true;
  });
  if (closed) release(heap, pool);
  lockObject(heap, pool);
  if (stateOf(heap, pool) === PoolState.CLOSED) wakeAll(heap, pool + Pool.WAITERS, Outcome.DONE);
  unlockObject(heap, pool);
}
