// This is a cancel scope as all threads see it. A nursery is one, and a fiber that was spawned with a signal or a
// time-out has one to itself.
//
// These invariants hold under the scope's lock. Only one scope is locked at a time.
//   1. PENDING counts the body while it runs, the member fibers, and the child scopes. At zero the scope has ENDED, for
//      good, and leaves its parent. A child that is a tether counts in TETHERS instead, until the scope is CANCELED.
//   2. Nothing joins a scope that is CANCELED or ENDED, so a cancellation that has reached it misses no member.
//   3. A scope holds a reference to itself until it has left its parent.
//   4. The block's owner is at first the thread that opened the nursery, whose death cancels it. From ENDED until it
//      has left its parent, the owner is the thread that ended it, whose death would otherwise leave the parent
//      waiting.

import { dataOnly } from "../../shared/codec/context.js";
import { peek } from "../../shared/codec/decode.js";
import { encode } from "../../shared/codec/encode.js";
import { discard, holdsBlock } from "../../shared/memory/cell.js";
import type { Heap } from "../../shared/memory/heap.js";
import { Kind } from "../../shared/memory/kind.js";
import { append, linksOf, remove } from "../../shared/memory/list.js";
import { nextMail, writeNextMail } from "../../shared/memory/mailbox.js";
import {
  createObject,
  destroy,
  disown,
  lockObject,
  release,
  releaseField,
  retain,
  unlockObject,
} from "../../shared/memory/objects.js";
import { recordClocks } from "../../shared/memory/shared-clock.js";
import { Outcome, offerCondition, wakeAll } from "../../shared/memory/waiter-record.js";
import type { Condition } from "../../shared/runtime/condition.js";
import { Policy, type ScopeOptions, ScopeState } from "./scope-state.js";

/** @private */
export const enum Scope {
  /** This holds bits of `ScopeState`. */
  STATE = 6,
  PENDING,
  /** Every wait that is made under the scope has a node in this queue. */
  CANCELABLE,
  /** The opener waits in this queue, for an error or for the end. */
  JOINERS,
  /** The threads that have the scope's signal wait in this queue. */
  WATCHERS,
  FIBERS,
  CHILDREN,
  /** This list of notices has the newest first. */
  ERRORS,
  PARENT,
  POOL,
  /** This link is in the parent's CHILDREN. */
  LINK,
  /** This is the parent while LINK is in use, and 0 otherwise. The parent's lock guards it. */
  LINKED = 18,
  POLICY,
  /** This is a one-word cell. */
  NAME,
  TETHERS,
  /** The scope's own time is over at this moment, on the shared clock. */
  OWN_DEADLINE = 24, // a float
  /** This is the earliest deadline of the scope and of those above it. */
  DEADLINE = 26, // a float
  /** This link is in the watch list. */
  WATCH_LINK = 28,
  /** This is nonzero while the scope is on that list. The registry lock guards both. */
  WATCHED = 30,
  /** This is nonzero if its owner's death hands its deadline to the supervisor, and does not cancel it. */
  OUTLIVES_OWNER,
  SIZE = 32,
}

const NEVER = Number.POSITIVE_INFINITY;

export const SCOPE_IS_OVER: Condition = {
  verb: "the cancellation",
  queue: Scope.WATCHERS,
  holds: (heap, scope) => refusalOf(heap, scope) !== 0,
};

export const SCOPE_HAS_NEWS: Condition = {
  verb: "the fibers",
  queue: Scope.JOINERS,
  holds: (heap, scope) => hasEnded(heap, scope) || heap.words[scope + Scope.ERRORS] !== 0,
};

/** Returns a scope that this thread owns, and that has not been opened. It will be under `parent`, unless that is 0. */
export function createScope(
  heap: Heap,
  pool: number,
  parent: number,
  policy: Policy,
  { name, timeout = NEVER, outlivesOwner }: ScopeOptions,
): number {
  const scope = createNamedScope(heap, name, policy);
  heap.words[scope + Scope.POOL] = retain(heap, pool);
  if (outlivesOwner) heap.words[scope + Scope.OUTLIVES_OWNER] = 1;
  const deadline = timeout === NEVER ? NEVER : recordClocks(heap) + timeout;
  heap.floats[(scope + Scope.OWN_DEADLINE) >> 1] = deadline;
  heap.floats[(scope + Scope.DEADLINE) >> 1] = Math.min(deadline, parent === 0 ? NEVER : deadlineOf(heap, parent));
  return scope;
}

/** Returns a scope that this thread owns, and that stands in for one that has ended in `state` and been freed. */
export function createEndedScope(heap: Heap, name: string | undefined, state: number): number {
  const scope = createNamedScope(heap, name, Policy.CANCEL);
  heap.words[scope + Scope.STATE] = state;
  return scope;
}

function createNamedScope(heap: Heap, name: string | undefined, policy: Policy): number {
  const scope = createObject(heap, Scope.SIZE, Kind.SCOPE);
  heap.words[scope + Scope.POLICY] = policy;
  try {
    if (name !== undefined) encode(dataOnly(heap), scope + Scope.NAME, name);
  } catch (error) {
    destroy(heap, scope);
    throw error;
  }
  return scope;
}

export function scopeNameOf(heap: Heap, scope: number): string | undefined {
  return holdsBlock(heap, scope + Scope.NAME) ? (peek(dataOnly(heap), scope + Scope.NAME) as string) : undefined;
}

export function policyOf(heap: Heap, scope: number): Policy {
  return heap.words[scope + Scope.POLICY];
}

export function parentOf(heap: Heap, scope: number): number {
  return heap.words[scope + Scope.PARENT];
}

export function poolOfScope(heap: Heap, scope: number): number {
  return heap.words[scope + Scope.POOL];
}

/** Returns when the scope will be cancelled at the latest, on the shared clock. */
export function deadlineOf(heap: Heap, scope: number): number {
  return heap.floats[(scope + Scope.DEADLINE) >> 1];
}

export function watchLinkOf(scope: number): number {
  return scope + Scope.WATCH_LINK;
}

export function scopeOfWatchLink(link: number): number {
  return link - Scope.WATCH_LINK;
}

/** Notes whether the scope is on the watch list, as part of a transaction. Returns true if that is a change. */
export function writeWatched(heap: Heap, scope: number, watched: boolean): boolean {
  const changed = heap.words[scope + Scope.WATCHED] !== Number(watched);
  heap.write(scope + Scope.WATCHED, Number(watched));
  return changed;
}

export function outlivesOwner(heap: Heap, scope: number): boolean {
  return heap.words[scope + Scope.OUTLIVES_OWNER] !== 0;
}

/** Returns the nursery that answers for the errors of a member of `scope`, or 0 if none does. */
export function nurseryOf(heap: Heap, scope: number): number {
  return scope !== 0 && policyOf(heap, scope) === Policy.PASS_ON ? parentOf(heap, scope) : scope;
}

export function scopeStateOf(heap: Heap, scope: number): number {
  return Atomics.load(heap.words, scope + Scope.STATE);
}

export function hasEnded(heap: Heap, scope: number): boolean {
  return (scopeStateOf(heap, scope) & ScopeState.ENDED) !== 0;
}

/** Returns the bits of the state because of which the scope takes no more members, or 0 if it still does. */
export function refusalOf(heap: Heap, scope: number): number {
  return scopeStateOf(heap, scope) & ScopeState.OVER;
}

/**
 * Says whether the scope is cancelled and has not ended. Code that outlives a nursery, such as a stray timer, is not
 * cancelled.
 */
export function isCanceling(heap: Heap, scope: number): boolean {
  return refusalOf(heap, scope) === ScopeState.CANCELED;
}

/**
 * Makes the scope's cancellation one more case of a wait. Returns true if that has decided the node's waiter at once.
 */
export function offerCancellation(heap: Heap, scope: number, node: number): boolean {
  return offerCondition(heap, scope, scope + Scope.CANCELABLE, node, isCanceling);
}

/**
 * Starts a scope that this thread has just made and pinned. If it is `bound`, this thread's death cancels it. Returns
 * the parent's refusal, or 0.
 */
export function openScope(heap: Heap, scope: number, parent: number, bound = true): number {
  retain(heap, scope);
  heap.write(scope + Scope.STATE, ScopeState.BODY_RUNS);
  heap.write(scope + Scope.PENDING, 1);
  if (bound) heap.writeOwner(scope, heap.thread);
  heap.commit();
  if (parent === 0) return 0;
  heap.words[scope + Scope.PARENT] = retain(heap, parent);
  const refusal = addMember(heap, parent, Scope.CHILDREN, scope + Scope.LINK, scope + Scope.LINKED);
  if (refusal !== 0) endBody(heap, scope);
  return refusal;
}

/** Makes a fiber a member through its `link`, and writes the scope at `mark`. Returns the scope's refusal, or 0. */
export function addFiberLink(heap: Heap, scope: number, link: number, mark: number): number {
  return addMember(heap, scope, Scope.FIBERS, link, mark);
}

/** Undoes `addFiberLink`, if the mark shows that it was done. That may end the scope. */
export function removeFiberLink(heap: Heap, link: number, mark: number): void {
  const scope = heap.words[mark];
  if (scope !== 0 && dropMember(heap, scope, Scope.FIBERS, link, mark)) retire(heap, scope);
}

/** Puts one fiber in another's place among the members. `also` adds its own writes to the transaction. */
export function replaceFiberLink(heap: Heap, scope: number, old: number, link: number, also: () => void): void {
  lockObject(heap, scope);
  remove(heap, scope + Scope.FIBERS, old);
  append(heap, scope + Scope.FIBERS, link);
  also();
  unlockObject(heap, scope);
}

/** Calls `visit` with each member fiber's link, under the lock. Returns the children, for the caller to release. */
export function visitMembers(heap: Heap, scope: number, visit: (link: number) => void): number[] {
  lockObject(heap, scope);
  return visitAndUnlock(heap, scope, visit);
}

function visitAndUnlock(heap: Heap, scope: number, visit: (link: number) => void): number[] {
  for (const link of linksOf(heap, scope + Scope.FIBERS)) visit(link);
  const children = linksOf(heap, scope + Scope.CHILDREN).map((link) => retain(heap, link - Scope.LINK));
  unlockObject(heap, scope);
  return children;
}

/** The mark changes in the same transaction as the list, so it tells the reaper whether the member has joined. */
function addMember(heap: Heap, scope: number, list: Scope, link: number, mark: number): number {
  lockObject(heap, scope);
  const refusal = heap.words[scope + Scope.STATE] & ScopeState.OVER;
  if (refusal === 0) {
    append(heap, scope + list, link);
    const count = scope + countOfMember(heap, scope, list, link, true);
    heap.write(count, heap.words[count] + 1);
    heap.write(mark, scope);
  }
  unlockObject(heap, scope);
  return refusal;
}

function dropMember(heap: Heap, scope: number, list: Scope, link: number, mark: number): boolean {
  lockObject(heap, scope);
  remove(heap, scope + list, link);
  heap.write(mark, 0);
  if (countOfMember(heap, scope, list, link, false) === Scope.PENDING) return countDown(heap, scope);
  heap.write(scope + Scope.TETHERS, heap.words[scope + Scope.TETHERS] - 1);
  unlockObject(heap, scope);
  return false;
}

/** Returns the count that a member is in. A cancellation has moved the tethers to PENDING, and left none in their own. */
function countOfMember(heap: Heap, scope: number, list: Scope, link: number, joins: boolean): Scope {
  const isTether = list === Scope.CHILDREN && policyOf(heap, link - Scope.LINK) === Policy.TETHER;
  return isTether && (joins || heap.words[scope + Scope.TETHERS] > 0) ? Scope.TETHERS : Scope.PENDING;
}

/**
 * Notes that the scope's body has ended, which may end the scope. With `unbind`, this thread's death no longer cancels
 * it.
 */
export function endBody(heap: Heap, scope: number, unbind = false): void {
  const { words } = heap;
  lockObject(heap, scope);
  if (unbind && words[scope + Scope.PENDING] > 0) heap.writeOwner(scope, 0);
  if ((words[scope + Scope.STATE] & ScopeState.BODY_RUNS) === 0) {
    unlockObject(heap, scope);
    return;
  }
  heap.write(scope + Scope.STATE, words[scope + Scope.STATE] & ~ScopeState.BODY_RUNS);
  if (countDown(heap, scope)) retire(heap, scope);
}

/**
 * Finishes the caller's transaction, and unlocks. Returns true if that ended the scope, which this thread must then
 * `retire`.
 */
function countDown(heap: Heap, scope: number): boolean {
  const pending = heap.words[scope + Scope.PENDING] - 1;
  heap.write(scope + Scope.PENDING, pending);
  if (pending === 0) {
    heap.write(scope + Scope.STATE, heap.words[scope + Scope.STATE] | ScopeState.ENDED);
    heap.writeOwner(scope, heap.thread);
    heap.commit();
    wakeWaiters(heap, scope);
  }
  unlockObject(heap, scope);
  return pending === 0;
}

/** Takes an ended scope out of its parent, and so on upwards, for as long as that ends the parent too. */
function retire(heap: Heap, first: number): void {
  for (let scope = first, parentEnded = true; parentEnded; ) {
    // The thread that ended the scope may have died halfway through waking its waiters.
    lockAndWakeWaiters(heap, scope);
    const parent = heap.words[scope + Scope.LINKED];
    parentEnded = parent !== 0 && dropMember(heap, parent, Scope.CHILDREN, scope + Scope.LINK, scope + Scope.LINKED);
    disown(heap, scope);
    release(heap, scope);
    scope = parent;
  }
}

/** Wakes whoever the scope's state now concerns. The caller holds its lock. */
function wakeWaiters(heap: Heap, scope: number): void {
  const { words } = heap;
  const state = words[scope + Scope.STATE];
  if (state & ScopeState.CANCELED) wakeAll(heap, scope + Scope.CANCELABLE, Outcome.DONE);
  if (state & ScopeState.OVER) wakeAll(heap, scope + Scope.WATCHERS, Outcome.DONE);
  if (state & ScopeState.ENDED || words[scope + Scope.ERRORS] !== 0) wakeAll(heap, scope + Scope.JOINERS, Outcome.DONE);
}

export function lockAndWakeWaiters(heap: Heap, scope: number): void {
  lockObject(heap, scope);
  wakeWaiters(heap, scope);
  unlockObject(heap, scope);
}

/**
 * Cancels one scope, wakes its waits, and calls `visit` with the link of each member fiber, under the lock. Returns the
 * child scopes, which the caller must release.
 */
export function markCanceled(heap: Heap, scope: number, visit: (link: number) => void): number[] {
  lockObject(heap, scope);
  const state = heap.words[scope + Scope.STATE];
  if ((state & ScopeState.OVER) === 0) {
    // Other threads read the state without the lock, so no death may undo it. The count goes first, and is safe to repeat.
    heap.write(scope + Scope.PENDING, heap.words[scope + Scope.PENDING] + heap.words[scope + Scope.TETHERS]);
    heap.write(scope + Scope.TETHERS, 0);
    heap.commit();
    Atomics.store(heap.words, scope + Scope.STATE, state | ScopeState.CANCELED);
  }
  wakeWaiters(heap, scope);
  return visitAndUnlock(heap, scope, visit);
}

export function markScope(heap: Heap, scope: number, bit: ScopeState.SWEPT | ScopeState.UNSERVED): void {
  lockObject(heap, scope);
  Atomics.store(heap.words, scope + Scope.STATE, heap.words[scope + Scope.STATE] | bit);
  unlockObject(heap, scope);
}

/** Says whether the scope's own time is over at `now`. If so, and nothing has cancelled it yet, that is noted. */
export function markIfExpired(heap: Heap, scope: number, now: number): boolean {
  if (heap.floats[(scope + Scope.OWN_DEADLINE) >> 1] > now) return false;
  lockObject(heap, scope);
  const state = heap.words[scope + Scope.STATE];
  if ((state & ScopeState.OVER) === 0) heap.write(scope + Scope.STATE, state | ScopeState.TIMED_OUT);
  unlockObject(heap, scope);
  return true;
}

/** Finishes retiring a scope that a dead thread had ended. Returns false, and does nothing, if it is still open. */
export function retireIfEnded(heap: Heap, scope: number): boolean {
  // These are read under the lock, because a thread that is ending the scope is about to own it, and both would retire
  // it.
  lockObject(heap, scope);
  const state = scopeStateOf(heap, scope);
  const open = (state & ScopeState.BODY_RUNS) !== 0 || heap.words[scope + Scope.PENDING] > 0;
  const owner = heap.ownerOf(scope);
  unlockObject(heap, scope);
  if (!open && state & ScopeState.ENDED && owner === heap.thread) retire(heap, scope);
  return !open;
}

/**
 * Gives a nursery a notice that this thread owns, or 0 for an error that got none. `also` adds its own writes to the
 * transaction. The caller does any cancelling.
 */
export function addError(heap: Heap, nursery: number, notice: number, also: () => void): void {
  lockObject(heap, nursery);
  if (notice === 0) heap.write(nursery + Scope.STATE, heap.words[nursery + Scope.STATE] | ScopeState.LOST_ERROR);
  else {
    writeNextMail(heap, notice, heap.words[nursery + Scope.ERRORS]);
    heap.write(nursery + Scope.ERRORS, notice);
    heap.writeOwner(notice, 0);
  }
  also();
  heap.commit();
  if (policyOf(heap, nursery) !== Policy.CANCEL) wakeWaiters(heap, nursery);
  unlockObject(heap, nursery);
}

/** Returns the notices so far, oldest first, which this thread then owns. */
export function takeNotices(heap: Heap, scope: number): number[] {
  const { words } = heap;
  const notices: number[] = [];
  lockObject(heap, scope);
  for (let notice = words[scope + Scope.ERRORS]; notice !== 0; notice = words[scope + Scope.ERRORS]) {
    heap.write(scope + Scope.ERRORS, nextMail(heap, notice));
    heap.writeOwner(notice, heap.thread);
    heap.commit();
    notices.push(notice);
  }
  unlockObject(heap, scope);
  return notices.reverse();
}

export function emptyScope(heap: Heap, scope: number): void {
  for (const notice of takeNotices(heap, scope)) destroy(heap, notice);
  discard(heap, scope + Scope.NAME);
  releaseField(heap, scope + Scope.PARENT);
  releaseField(heap, scope + Scope.POOL);
}
