// This is a thread's handle for a cancel scope. scope-record.ts has the scope itself.
//
// Programs open scopes by the million, and the garbage collector cannot see how full the heap is. So the handle lets go
// of a scope that has ended, and keeps a copy of the little that can still be asked about it.

import { CanceledError, ClosedError, LimitError } from "../../shared/base/errors.js";
import { quote } from "../../shared/base/text.js";
import { host } from "../../shared/host/index.js";
import { destroy } from "../../shared/memory/objects.js";
import { sharedNow } from "../../shared/memory/shared-clock.js";
import { ConditionCall } from "../../shared/runtime/condition.js";
import type { HeapObject } from "../../shared/runtime/handle.js";
import { Handle } from "../../shared/runtime/handle.js";
import { openNotice } from "../../shared/runtime/notice.js";
import { cancelScope, expireScopes } from "./cancellation.js";
import {
  createEndedScope,
  deadlineOf,
  hasEnded,
  nurseryOf,
  offerCancellation,
  parentOf,
  policyOf,
  SCOPE_IS_OVER,
  scopeNameOf,
  scopeStateOf,
  takeNotices,
} from "./scope-record.js";
import { Policy, ScopeState } from "./scope-state.js";
import { addToSweep, sweepSoon } from "./scope-sweep.js";

const NEVER = Number.POSITIVE_INFINITY;

/** A handle that has let go of its scope answers from this. */
interface Remains {
  state: number;
  name: string | undefined;
  /** This is the nearest scope around it that had not ended. */
  outer: CancelScope | undefined;
}

/** The part of a nursery that cancels. */
export class CancelScope extends Handle {
  /** @internal This is 0 once the handle has let go of the scope. */
  declare address: number;
  /** @internal It is cancelled at this time at the latest, on `host.now()`'s clock. */
  readonly deadline = deadlineOf(this.heap, this.address) - this.heap.timeOrigin;
  /** @internal This is false for the scope that one fiber has to itself. */
  readonly isNursery = policyOf(this.heap, this.address) !== Policy.PASS_ON;
  /** @internal This is true once the cancellation has been thrown into code on this thread. */
  interrupted = false;
  private controller: AbortController | undefined = undefined;
  /**
   * These errors were thrown on the opener's own thread, which rethrows the very same objects. The key is each one's
   * notice.
   */
  private originals: Map<number, unknown> | undefined = undefined;
  private overListeners: Set<() => void> | undefined = undefined;
  private remains: Remains | undefined = undefined;
  /** This many waits and openers on this thread need the scope in the heap, even if it has ended. */
  private holders = 0;

  /** @internal */
  constructor(object: HeapObject) {
    super(object, false);
    this.keep();
  }

  /** The `name` that it was opened with, if any. */
  get name(): string | undefined {
    return this.address === 0 ? this.remains?.name : scopeNameOf(this.heap, this.address);
  }

  /**
   * Whether it has been cancelled. This is one read of shared memory, and of the clock under a `timeout`, so a hot loop
   * can afford it.
   *
   * @example
   * ```ts
   * function search(n: Nursery) {
   *   while (!n.canceled);
   * }
   * const stopped = nursery({ timeout: 200 }, (n) => n.spawn(search, n));
   * console.log(await stopped.catch((error) => error.name)); // TimeoutError
   * ```
   */
  get canceled(): boolean {
    if (this.deadline !== NEVER) this.enforceDeadline();
    return this.seen((this.state & ScopeState.CANCELED) !== 0);
  }

  /**
   * A signal that aborts, with a `CanceledError`, when the nursery is cancelled. Give it to `fetch` and the like.
   *
   * @example
   * ```ts
   * await nursery((n) => {
   *   const { signal } = n;
   *   n.cancel();
   *   console.log(signal.reason.name); // CanceledError
   * });
   * ```
   */
  get signal(): AbortSignal {
    if (this.controller === undefined && (this.state & ScopeState.OVER) === 0) this.onOver(() => this.updateSignal());
    this.controller ??= new AbortController();
    this.updateSignal();
    return this.controller.signal;
  }

  /**
   * Cancels it, and the nurseries inside it, from any thread. Fibers that have not started never start. In the others,
   * every wait of this package rejects with `CanceledError`. No thread is ended, unless there is a `killAfter`.
   *
   * @example
   * ```ts
   * const first = await nursery(async (n) => {
   *   const winner = await Promise.race([n.spawn(() => "quick"), n.spawn(() => sleep(60_000))]);
   *   n.cancel();
   *   return winner;
   * });
   * console.log(first); // quick
   * ```
   */
  cancel(): void {
    if (this.address !== 0) this.runtime.perform(cancelScope, this.address);
    this.updateSignal();
  }

  /**
   * Sums up its name and state in one line.
   *
   * @example
   * ```ts
   * console.log(await nursery({ name: "crawl" }, (n) => n.toString())); // Nursery("crawl", open)
   * ```
   */
  toString(): string {
    const { state } = this;
    const status = state & ScopeState.ENDED ? "ended" : state & ScopeState.CANCELED ? "cancelled" : "open";
    return `Nursery(${this.name === undefined ? "" : `${quote(this.name)}, `}${status})`;
  }

  /** @internal This has bits of `ScopeState`. */
  get state(): number {
    return this.address === 0 ? (this.remains as Remains).state : scopeStateOf(this.heap, this.address);
  }

  /** @internal */
  get ended(): boolean {
    return (this.state & ScopeState.ENDED) !== 0;
  }

  /** @internal Returns a scope around this one, such that none in between is still open. */
  outer(): CancelScope | undefined {
    if (this.remains !== undefined) return this.remains.outer;
    const { heap } = this;
    let scope = parentOf(heap, this.address);
    while (scope !== 0 && hasEnded(heap, scope)) scope = parentOf(heap, scope);
    return scope === 0 ? undefined : (this.runtime.handles.handleAt(scope) as CancelScope);
  }

  /** @internal */
  title(): string {
    if (!this.isNursery) return "fiber";
    return this.name === undefined ? "nursery" : `nursery ${quote(this.name)}`;
  }

  /** @internal */
  get canceling(): boolean {
    if (this.deadline !== NEVER) this.enforceDeadline();
    return (this.state & ScopeState.OVER) === ScopeState.CANCELED;
  }

  /** @internal */
  offerCancel(node: number): boolean {
    return this.address !== 0 && offerCancellation(this.heap, this.address, node);
  }

  /** @internal Calls `listener` once it has been cancelled or has ended, but not at once. Returns what stops that. */
  onOver(listener: () => void): () => void {
    if (this.overListeners === undefined) {
      const tell = (): void => {
        const listeners = this.overListeners ?? [];
        this.overListeners = undefined;
        this.letGo();
        for (const listener of listeners) listener();
        this.releaseWhenEnded();
      };
      new ConditionCall(this, SCOPE_IS_OVER, true).watch(tell);
      this.hold();
      this.overListeners = new Set();
    }
    const listeners = this.overListeners.add(listener);
    return () => listeners.delete(listener);
  }

  /** @internal */
  hold(): void {
    this.holders++;
  }

  /** @internal */
  letGo(): void {
    this.holders--;
  }

  /** @internal */
  releaseIfEnded(): boolean {
    if (this.address === 0) return true;
    if (this.holders > 0 || !this.ended) return false;
    try {
      this.remains ??= { state: this.state, name: this.name, outer: this.outer() };
    } catch (error) {
      if (error instanceof LimitError) return false;
      throw error;
    }
    this.runtime.handles.forget(this);
    this.runtime.handles.unpin(this.pin);
    this.address = 0;
    return true;
  }

  /** @internal Lets go of the scope now if it can, and else leaves that to a sweep. */
  releaseWhenEnded(): void {
    if (!this.releaseIfEnded()) sweepSoon();
  }

  /**
   * @internal A handle that is sent after it has let go of its scope gets a new one, which has ended in the same way.
   */
  override publish(): void {
    if (this.address !== 0) return;
    const { name, state } = this;
    this.address = createEndedScope(this.heap, name, state);
    try {
      this.pin = this.runtime.handles.pin(this, true, false);
    } catch (error) {
      this.address = 0;
      throw error;
    }
    this.keep();
  }

  private keep(): void {
    this.runtime.handles.rememberStrongly(this);
    addToSweep(this);
  }

  /** @internal Returns the error for a spawn that the scope has turned down. */
  refusalError(): Error {
    return this.ended
      ? new ClosedError(`The ${this.title()} has ended. Spawn only while its body or one of its fibers is running.`)
      : new CanceledError(`The ${this.title()} was cancelled, and starts no more fibers`);
  }

  /** @internal */
  canceledError(): Error {
    this.interrupted = true;
    return this.reason();
  }

  private reason(): Error {
    return new CanceledError(
      `The ${this.title()} was cancelled. Let this propagate, and use shield() to wait in clean-up.`,
    );
  }

  /** @internal */
  keepOriginal(notice: number, error: unknown): void {
    const { heap } = this;
    const address = nurseryOf(heap, this.address);
    if (heap.ownerOf(address) !== heap.thread) return;
    const nursery = this.runtime.handles.handleAt(address) as CancelScope;
    nursery.originals ??= new Map();
    nursery.originals.set(notice, error);
  }

  /** @internal Returns the errors of its fibers since the last call, oldest first. Only the opener may call it. */
  takeErrors(): unknown[] {
    const { heap, originals } = this;
    if (this.address === 0) return [];
    return takeNotices(heap, this.address).map((notice) => {
      if (!originals?.has(notice)) return openNotice(this.runtime, notice);
      const error = originals.get(notice);
      originals.delete(notice);
      destroy(heap, notice);
      return error;
    });
  }

  /**
   * @internal Cancels it if its time is over. Whoever looks does this, since a fiber that computes on the opener's
   * thread keeps its timer from firing.
   */
  enforceDeadline(): void {
    if (host.now() < this.deadline || (this.state & ScopeState.OVER) !== 0) return;
    const { heap, address } = this;
    this.runtime.perform(expireScopes, address, Math.max(sharedNow(heap), deadlineOf(heap, address)));
  }

  private updateSignal(): void {
    if (this.canceled && this.controller?.signal.aborted === false) this.controller.abort(this.reason());
  }
}
