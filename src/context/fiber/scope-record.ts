// A cancel scope, as all threads see it. A nursery is one, and a fiber spawned with a signal has one to itself.
//
// Invariants, under the scope's lock
//   1. PENDING counts the body while it runs, the member fibers, and the child scopes. At zero the scope has ENDED,
//      for good, and leaves its parent.
//   2. Nothing joins a scope that is CANCELED or ENDED, so a cancellation that has reached it misses no member.
//   3. A scope holds a reference to itself until it has left its parent.
//   4. The block's owner is the thread that opened the nursery, whose death cancels it; and, from ENDED until it has
//      left its parent, the thread that ended it, whose death would otherwise leave the parent waiting.
// Only one scope is locked at a time.

import type { Heap } from "../../shared/memory/heap.js";
import { Kind } from "../../shared/memory/layout.js";
import { append, linksOf, remove } from "../../shared/memory/list.js";
import { destroy, discard, kinds, release, releaseField, retain } from "../../shared/memory/objects.js";
import { lockObject, Mail, Outcome, unlockObject, wakeAll } from "../../shared/memory/waiter-record.js";

export const enum Scope {
  /** Bits of `ScopeState`. */
  STATE = 6,
  PENDING,
  /** Waits made under the scope; the opener, who waits for an error or the end; and the threads that have its signal. */
  VICTIMS,
  JOINERS,
  WATCHERS,
  FIBERS,
  CHILDREN,
  /** Notices, newest first. */
  ERRORS,
  PARENT,
  POOL,
  /** In the parent's CHILDREN. */
  LINK,
  /** Nonzero while LINK is in use. Guarded by the parent's lock. */
  LINKED = 18,
  POLICY,
  /** A cell. */
  NAME,
  /** When its time is over, on the shared clock; and the earliest such time of it and the scopes above. */
  OWN_DEADLINE = 24, // a float
  DEADLINE = 26, // a float
  SIZE = 28,
}

export const enum ScopeState {
  CANCELED = 1,
  ENDED = 2,
  BODY_RUNS = 4,
  /** It was its own deadline that cancelled it. */
  TIMED_OUT = 8,
}

/** What a member's error does. */
export const enum Policy {
  /** The scope is a single fiber's, and the error is for its parent. */
  PASS_ON,
  CANCEL,
  REPORT,
  IGNORE,
}

const OVER = ScopeState.CANCELED | ScopeState.ENDED;

kinds[Kind.SCOPE] = {
  empty(heap, scope) {
    for (const notice of takeErrors(heap, scope)) destroy(heap, notice);
    discard(heap, scope + Scope.NAME);
    releaseField(heap, scope + Scope.PARENT);
    releaseField(heap, scope + Scope.POOL);
  },
  inherit(heap, scope) {
    // Under the lock: a thread that is ending the scope is about to own it, and then both would retire it.
    lockObject(heap, scope);
    const state = scopeState(heap, scope);
    const pending = heap.words[scope + Scope.PENDING];
    const owner = heap.ownerOf(scope);
    unlockObject(heap, scope);
    if (state & ScopeState.BODY_RUNS || pending > 0) {
      cancelScope(heap, scope);
      endBody(heap, scope, true);
    } else if (state & ScopeState.ENDED && owner === heap.thread) retire(heap, scope);
  },
  repair(heap, scope) {
    if (scopeState(heap, scope) & ScopeState.CANCELED) cancelScope(heap, scope);
    lockObject(heap, scope);
    announce(heap, scope);
    unlockObject(heap, scope);
    // A thread can spawn through a nursery without a handle to its context.
    const pool = heap.words[scope + Scope.POOL];
    if (pool !== 0) kinds[Kind.CONTEXT]?.repair?.(heap, pool);
  },
};

export function scopeState({ words }: Heap, scope: number): number {
  return Atomics.load(words, scope + Scope.STATE);
}

/** Nonzero once the scope takes no more members. */
export function refusalOf(heap: Heap, scope: number): number {
  return scopeState(heap, scope) & OVER;
}

/** Cancelled and not yet ended: code that outlives a nursery, such as a stray timer, is not cancelled by it. */
export function isCanceling(heap: Heap, scope: number): boolean {
  return (scopeState(heap, scope) & OVER) === ScopeState.CANCELED;
}

/**
 * Starts a scope that this thread has just made and pinned, and whose life is `bound` to this thread's. Returns the
 * parent's state if that refuses it, else 0.
 */
export function openScope(heap: Heap, scope: number, parent: number, bound = true): number {
  const { words } = heap;
  retain(heap, scope);
  heap.write(scope + Scope.STATE, ScopeState.BODY_RUNS);
  heap.write(scope + Scope.PENDING, 1);
  if (bound) heap.setOwner(scope, heap.thread);
  heap.commit();
  if (parent === 0) return 0;
  words[scope + Scope.PARENT] = retain(heap, parent);
  const refusal = join(heap, parent, Scope.CHILDREN, scope + Scope.LINK, scope + Scope.LINKED);
  if (refusal !== 0) endBody(heap, scope);
  return refusal;
}

/**
 * Makes a fiber or a child scope a member, and notes the scope's address at `mark` in the same transaction. Returns
 * the scope's state if it refuses, else 0.
 */
export function join(heap: Heap, scope: number, list: Scope, link: number, mark: number): number {
  lockObject(heap, scope);
  const refusal = heap.words[scope + Scope.STATE] & OVER;
  if (refusal === 0) {
    append(heap, scope + list, link);
    heap.write(scope + Scope.PENDING, heap.words[scope + Scope.PENDING] + 1);
    heap.write(mark, scope);
  }
  unlockObject(heap, scope);
  return refusal;
}

/** Undoes `join`. */
export function leave(heap: Heap, list: Scope, link: number, mark: number): void {
  const scope = heap.words[mark];
  if (scope !== 0 && unlink(heap, scope, list, link, mark)) retire(heap, scope);
}

function unlink(heap: Heap, scope: number, list: Scope, link: number, mark: number): boolean {
  lockObject(heap, scope);
  remove(heap, scope + list, link);
  heap.write(mark, 0);
  return countDown(heap, scope);
}

/** With `disown`, the scope no longer depends on this thread. */
export function endBody(heap: Heap, scope: number, disown = false): void {
  const { words } = heap;
  lockObject(heap, scope);
  if (disown && words[scope + Scope.PENDING] > 0) heap.setOwner(scope, 0);
  if ((words[scope + Scope.STATE] & ScopeState.BODY_RUNS) === 0) {
    unlockObject(heap, scope);
    return;
  }
  heap.write(scope + Scope.STATE, words[scope + Scope.STATE] & ~ScopeState.BODY_RUNS);
  if (countDown(heap, scope)) retire(heap, scope);
}

/** Finishes the caller's transaction, and unlocks. True if that ended the scope, which this thread must then `retire`. */
function countDown(heap: Heap, scope: number): boolean {
  const pending = heap.words[scope + Scope.PENDING] - 1;
  heap.write(scope + Scope.PENDING, pending);
  if (pending === 0) {
    heap.write(scope + Scope.STATE, heap.words[scope + Scope.STATE] | ScopeState.ENDED);
    heap.setOwner(scope, heap.thread);
    heap.commit();
    announce(heap, scope);
  }
  unlockObject(heap, scope);
  return pending === 0;
}

/** Takes an ended scope out of its parent, and so on up, for as long as that ends the parent too. */
function retire(heap: Heap, first: number): void {
  for (let scope = first, parentEnded = true; parentEnded; ) {
    lockObject(heap, scope);
    announce(heap, scope); // In case the thread that ended it died halfway through.
    unlockObject(heap, scope);
    const parent = heap.words[scope + Scope.LINKED];
    parentEnded = parent !== 0 && unlink(heap, parent, Scope.CHILDREN, scope + Scope.LINK, scope + Scope.LINKED);
    heap.setOwner(scope, 0);
    heap.commit();
    release(heap, scope);
    scope = parent;
  }
}

/** Wakes whoever the scope's state now concerns. Under its lock. */
function announce(heap: Heap, scope: number): void {
  const { words } = heap;
  const state = words[scope + Scope.STATE];
  if (state & ScopeState.CANCELED) wakeAll(heap, scope + Scope.VICTIMS, Outcome.DONE);
  if (state & OVER) wakeAll(heap, scope + Scope.WATCHERS, Outcome.DONE);
  if (state & ScopeState.ENDED || words[scope + Scope.ERRORS] !== 0) wakeAll(heap, scope + Scope.JOINERS, Outcome.DONE);
}

/** Cancels a scope and all below it. When this returns, no wait under any of them can still take a value. */
export function cancelScope(heap: Heap, root: number): void {
  const { words } = heap;
  const scopes = [retain(heap, root)];
  for (let scope = scopes.pop(); scope !== undefined; scope = scopes.pop()) {
    lockObject(heap, scope);
    const state = words[scope + Scope.STATE];
    if ((state & ScopeState.ENDED) === 0) Atomics.store(words, scope + Scope.STATE, state | ScopeState.CANCELED);
    announce(heap, scope);
    for (const link of linksOf(heap, scope + Scope.CHILDREN)) scopes.push(retain(heap, link - Scope.LINK));
    unlockObject(heap, scope);
    release(heap, scope);
  }
}

/** The nursery that answers for the errors of a member of `scope`, or 0. */
export function nurseryOf({ words }: Heap, scope: number): number {
  return scope !== 0 && words[scope + Scope.POLICY] === Policy.PASS_ON ? words[scope + Scope.PARENT] : scope;
}

/** Hands a nursery a notice that this thread owns. `also` adds to the transaction. Cancelling is left to the caller. */
export function addError(heap: Heap, nursery: number, notice: number, also: () => void): void {
  const { words } = heap;
  lockObject(heap, nursery);
  heap.write(notice + Mail.NEXT, words[nursery + Scope.ERRORS]);
  heap.write(nursery + Scope.ERRORS, notice);
  heap.setOwner(notice, 0);
  also();
  heap.commit();
  if (words[nursery + Scope.POLICY] !== Policy.CANCEL) announce(heap, nursery);
  unlockObject(heap, nursery);
}

/** Cancels each scope, from this one up, whose own time is over. */
export function expireScopes(heap: Heap, first: number, now: number): void {
  const { words, floats } = heap;
  for (let scope = first; scope !== 0; scope = words[scope + Scope.PARENT]) {
    if (floats[(scope + Scope.OWN_DEADLINE) >> 1] > now) continue;
    lockObject(heap, scope);
    const state = words[scope + Scope.STATE];
    if ((state & OVER) === 0) heap.write(scope + Scope.STATE, state | ScopeState.TIMED_OUT);
    unlockObject(heap, scope);
    cancelScope(heap, scope);
  }
}

/** The notices so far, oldest first, which this thread then owns. */
export function takeErrors(heap: Heap, scope: number): number[] {
  const { words } = heap;
  const notices: number[] = [];
  lockObject(heap, scope);
  for (let notice = words[scope + Scope.ERRORS]; notice !== 0; notice = words[scope + Scope.ERRORS]) {
    heap.write(scope + Scope.ERRORS, words[notice + Mail.NEXT]);
    heap.setOwner(notice, heap.thread);
    heap.commit();
    notices.push(notice);
  }
  unlockObject(heap, scope);
  return notices.reverse();
}
