// A pool is a context as all threads see it: its settings, its state, and its run queue.
//
// Every member thread holds a reference to the pool, and so does the registry of open pools. The state and the bounds
// change under the registry lock.

import { dataOnly } from "../../shared/codec/context.js";
import { peek } from "../../shared/codec/decode.js";
import { encode } from "../../shared/codec/encode.js";
import type { ResourceLimits } from "../../shared/host/threads.js";
import { discard } from "../../shared/memory/cell.js";
import type { Heap } from "../../shared/memory/heap.js";
import { Kind } from "../../shared/memory/kind.js";
import { createObject, lockObject, unlockObject } from "../../shared/memory/objects.js";
import { Outcome, wakeAll } from "../../shared/memory/waiter-record.js";
import type { Condition } from "../../shared/runtime/condition.js";
import { HISTOGRAM_WORDS } from "./histogram-record.js";

const enum Pool {
  STATE = 6,
  MIN,
  MAX,
  FLAVOR = 10,
  /** The callers of `close()` wait in this queue. */
  WAITERS,
  /** This link is in the registry. */
  LINK,
  /** This is nonzero once somebody has been told that a thread could not start. */
  START_FAILED = 14,
  /** This holds bits of `Feature`. */
  FEATURES,
  /** This cell holds the `PoolSettings`. */
  SETTINGS = 16,
  /** These are the totals of the threads that have ended. */
  COMPLETED = 20, // a float
  FAILED = 22, // a float
  /** This one-word cell holds the task that `setup` names, its arguments and its captured values. */
  SETUP = 24,
  /** This is nonzero from when a thread fails to start until the next spawn. Only a pool with a set-up uses it. */
  GROWTH_PAUSED,
  /** This many fibers have been admitted to a bounded queue, and have not started. The pool's lock guards it. */
  ADMITTED,
  /** The callers of `ready()` wait in this queue. */
  ROOM_WAITERS,
  /** This is 0 if there is no bound. */
  FIBERS_PER_THREAD,
  MAX_QUEUE,
  KILL_AFTER = 30, // a float
  /** The run queue has a cache line to itself. */
  QUEUE = 32,
  /** A pool that is timed goes on from here, with two histograms. */
  SIZE = 48,
}

/** These bits say which options a pool was made with, so that one read spares a plain pool all of them. */
export const enum Feature {
  BOUNDED_QUEUE = 1,
  KILLS = 2,
  SETUP = 4,
  TIMING = 8,
  /** Only `spawnFeaturesOf` gives this one. */
  CLOSING = 16,
}

/** No heap has room for more fibers than this. */
const MOST_FIBERS = 1 << 28;

/** A pool's state only ever moves forward. */
export const enum PoolState {
  OPEN,
  CLOSING,
  /** It is closing by force. */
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
  resourceLimits: ResourceLimits | undefined;
  /** This is false for a pool that a preload made on a pool thread. Its threads would each make another. */
  preloads: boolean;
  fibersPerThread: number;
  maxQueue: number;
  killAfter: number;
  timing: boolean;
}

export interface FiberTotals {
  completed: number;
  failed: number;
}

export const POOL_IS_CLOSED: Condition = {
  verb: "close",
  queue: Pool.WAITERS,
  holds: (heap, pool) => poolStateOf(heap, pool) === PoolState.CLOSED,
};

/** Returns a pool that this thread owns. It takes no fiber until `openPool`. */
export function createPool(heap: Heap, flavor: Flavor, min: number, max: number, options: PoolSettings): number {
  const { fibersPerThread, maxQueue, killAfter, timing } = options;
  const pool = createObject(heap, Pool.SIZE + (timing ? 2 * HISTOGRAM_WORDS : 0), Kind.POOL);
  heap.words[pool + Pool.FEATURES] =
    (maxQueue < MOST_FIBERS ? Feature.BOUNDED_QUEUE : 0) |
    (Number.isFinite(killAfter) ? Feature.KILLS : 0) |
    (timing ? Feature.TIMING : 0);
  heap.words[pool + Pool.FIBERS_PER_THREAD] = fibersPerThread < MOST_FIBERS ? fibersPerThread : 0;
  heap.words[pool + Pool.MAX_QUEUE] = Math.min(maxQueue, MOST_FIBERS);
  heap.floats[(pool + Pool.KILL_AFTER) >> 1] = killAfter;
  heap.words[pool + Pool.FLAVOR] = flavor;
  heap.words[pool + Pool.MIN] = min;
  heap.words[pool + Pool.MAX] = max;
  encode(dataOnly(heap), pool + Pool.SETTINGS, options);
  return pool;
}

export function emptyPool(heap: Heap, pool: number): void {
  discard(heap, pool + Pool.SETTINGS);
  discard(heap, pool + Pool.SETUP);
}

export function featuresOf(heap: Heap, pool: number): number {
  return heap.words[pool + Pool.FEATURES];
}

export function fibersPerThreadOf(heap: Heap, pool: number): number {
  return heap.words[pool + Pool.FIBERS_PER_THREAD] || Number.POSITIVE_INFINITY;
}

export function maxQueueOf(heap: Heap, pool: number): number {
  return heap.words[pool + Pool.MAX_QUEUE];
}

export function killAfterOf(heap: Heap, pool: number): number {
  return heap.floats[(pool + Pool.KILL_AFTER) >> 1];
}

/** Returns the cell for the pool's set-up. It is filled before the pool is opened, and never changes after that. */
export function setupCellOf(pool: number): number {
  return pool + Pool.SETUP;
}

export function noteSetup(heap: Heap, pool: number): void {
  heap.words[pool + Pool.FEATURES] |= Feature.SETUP;
}

export function isGrowthPaused(heap: Heap, pool: number): boolean {
  return Atomics.load(heap.words, pool + Pool.GROWTH_PAUSED) !== 0;
}

export function setGrowthPaused(heap: Heap, pool: number, paused: boolean): void {
  if (paused !== isGrowthPaused(heap, pool)) Atomics.store(heap.words, pool + Pool.GROWTH_PAUSED, Number(paused));
}

export function admittedTo(heap: Heap, pool: number): number {
  return heap.words[pool + Pool.ADMITTED];
}

/** Changes that number by `change`, as part of a transaction. */
export function writeAdmitted(heap: Heap, pool: number, change: number): void {
  heap.write(pool + Pool.ADMITTED, admittedTo(heap, pool) + change);
}

/** The callers of `ready()` wait in the queue at this offset. */
export const ROOM_WAITERS: number = Pool.ROOM_WAITERS;

/** Returns the histograms of a pool that is timed. Its lock guards them. */
export function histogramsOf(pool: number): { waitTime: number; runTime: number } {
  return { waitTime: pool + Pool.SIZE, runTime: pool + Pool.SIZE + HISTOGRAM_WORDS };
}

export function settingsOf(heap: Heap, pool: number): PoolSettings {
  return peek(dataOnly(heap), pool + Pool.SETTINGS) as PoolSettings;
}

export function flavorOf(heap: Heap, pool: number): Flavor {
  return heap.words[pool + Pool.FLAVOR];
}

export function poolStateOf(heap: Heap, pool: number): PoolState {
  return Atomics.load(heap.words, pool + Pool.STATE);
}

/**
 * Returns all that a spawn must heed. A stale state does no harm, because a push to a pool that has finished closing
 * fails.
 */
export function spawnFeaturesOf({ words }: Heap, pool: number): number {
  return words[pool + Pool.FEATURES] | (words[pool + Pool.STATE] === PoolState.OPEN ? 0 : Feature.CLOSING);
}

/** Moves the state on in one atomic store, unless it is that far already. */
export function advancePoolState(heap: Heap, pool: number, state: PoolState): void {
  if (poolStateOf(heap, pool) < state) Atomics.store(heap.words, pool + Pool.STATE, state);
}

/** Marks the pool as closed, as part of a transaction. */
export function writePoolClosed(heap: Heap, pool: number): void {
  heap.write(pool + Pool.STATE, PoolState.CLOSED);
}

/** Wakes the callers of `close()`, if the pool has closed. */
export function wakeClosers(heap: Heap, pool: number): void {
  lockObject(heap, pool);
  if (poolStateOf(heap, pool) === PoolState.CLOSED) wakeAll(heap, pool + Pool.WAITERS, Outcome.DONE);
  unlockObject(heap, pool);
}

export function minThreadsOf(heap: Heap, pool: number): number {
  return heap.words[pool + Pool.MIN];
}

export function maxThreadsOf(heap: Heap, pool: number): number {
  return Atomics.load(heap.words, pool + Pool.MAX);
}

/** Changes the bounds, as part of a transaction. */
export function writeBounds(heap: Heap, pool: number, min: number, max: number): void {
  heap.write(pool + Pool.MIN, min);
  heap.publish(pool + Pool.MAX, max);
}

/** The run queue lies at this offset. */
export const RUN_QUEUE: number = Pool.QUEUE;

export function linkOfPool(pool: number): number {
  return pool + Pool.LINK;
}

export function poolOfLink(link: number): number {
  return link - Pool.LINK;
}

export function hasFailedToStart(heap: Heap, pool: number): boolean {
  return heap.words[pool + Pool.START_FAILED] !== 0;
}

export function noteFailedToStart(heap: Heap, pool: number): void {
  heap.words[pool + Pool.START_FAILED] = 1;
}

/** Returns the totals that no present member accounts for. The caller holds the registry lock. */
export function pastTotalsOf({ floats }: Heap, pool: number): FiberTotals {
  return { completed: floats[(pool + Pool.COMPLETED) >> 1], failed: floats[(pool + Pool.FAILED) >> 1] };
}

/** Adds to those totals. The caller holds the registry lock. */
export function addPastTotals({ floats }: Heap, pool: number, { completed, failed }: FiberTotals): void {
  floats[(pool + Pool.COMPLETED) >> 1] += completed;
  floats[(pool + Pool.FAILED) >> 1] += failed;
}
