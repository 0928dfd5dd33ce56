// This is a thread's handle for a cancel scope. scope-record.ts has the scope itself.

import { CanceledError, ClosedError } from "../../shared/base/errors.js";
import { quote } from "../../shared/base/text.js";
import { destroy } from "../../shared/memory/objects.js";
import { sharedNow, timeOrigin } from "../../shared/runtime/clock.js";
import { ConditionCall } from "../../shared/runtime/condition.js";
import { Handle } from "../../shared/runtime/handle.js";
import { openNotice } from "../../shared/runtime/notice.js";
import type { Runtime } from "../../shared/runtime/runtime.js";
import {
  cancelScope,
  deadlineOf,
  expireScopes,
  isCanceling,
  nurseryOf,
  offerCancellation,
  refusalOf,
  SCOPE_IS_OVER,
  ScopeState,
  scopeNameOf,
  scopeStateOf,
  takeNotices,
} from "./scope-record.js";

const NEVER = Number.POSITIVE_INFINITY;

/**
 * @internal Says whether an error is a cancellation's own, perhaps wrapped by a Node function that was given the
 * signal.
 */
export function isCancellation(error: unknown): boolean {
  return (
    error instanceof CanceledError ||
    (error instanceof Error && error.name === "AbortError" && error.cause instanceof CanceledError)
  );
}

/** @internal Returns the error for a spawn that a scope has turned down with `refusal`. */
export function refusalError(runtime: Runtime, scope: number, refusal: number): Error {
  const label = (runtime.handles.handleAt(scope) as CancelScope).title();
  return refusal & ScopeState.ENDED
    ? new ClosedError(`The ${label} has ended. Spawn only while its body or one of its fibers is running.`)
    : new CanceledError(`The ${label} was cancelled, and starts no more fibers`);
}

/** The part of a nursery that cancels. */
export class CancelScope extends Handle {
  /** @internal It is cancelled at this time at the latest, on `performance.now()`'s clock. */
  readonly deadline = deadlineOf(this.heap, this.address) - timeOrigin();
  private controller: AbortController | undefined = undefined;
  /**
   * These errors were thrown on the opener's own thread, which rethrows the very same objects. The key is each one's
   * notice.
   */
  private originals: Map<number, unknown> | undefined = undefined;

  /** The `name` it was opened with, if any. */
  get name(): string | undefined {
    return scopeNameOf(this.heap, this.address);
  }

  /**
   * Whether it has been cancelled. One read of shared memory, and under a `timeout` of the clock: fit for a hot loop.
   */
  get canceled(): boolean {
    if (this.deadline !== NEVER) this.enforceDeadline();
    return (scopeStateOf(this.heap, this.address) & ScopeState.CANCELED) !== 0;
  }

  /** Aborts, with a `CanceledError`, when it is cancelled. For `fetch` and the like. */
  get signal(): AbortSignal {
    if (this.controller === undefined) {
      this.controller = new AbortController();
      new ConditionCall(this, SCOPE_IS_OVER, true).promise({ ref: false }).then(() => this.updateSignal());
    }
    this.updateSignal();
    return this.controller.signal;
  }

  /**
   * Cancels it, and the nurseries inside it, from any thread. Fibers that have not started never start, and every
   * wait in those that have rejects with `CanceledError`. No thread is killed.
   */
  cancel(): void {
    this.runtime.perform(cancelScope, this.address);
    this.updateSignal();
  }

  toString(): string {
    const state = scopeStateOf(this.heap, this.address);
    const status = state & ScopeState.ENDED ? "ended" : state & ScopeState.CANCELED ? "cancelled" : "open";
    return `Nursery(${this.name === undefined ? "" : `${quote(this.name)}, `}${status})`;
  }

  /** @internal */
  title(): string {
    if (nurseryOf(this.heap, this.address) !== this.address) return "fiber";
    return this.name === undefined ? "nursery" : `nursery ${quote(this.name)}`;
  }

  /** @internal */
  get canceling(): boolean {
    if (this.deadline !== NEVER) this.enforceDeadline();
    return isCanceling(this.heap, this.address);
  }

  /** @internal */
  offerCancel(node: number): boolean {
    return offerCancellation(this.heap, this.address, node);
  }

  /** @internal */
  canceledError(): Error {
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
    if (performance.now() < this.deadline || refusalOf(this.heap, this.address) !== 0) return;
    this.runtime.perform(expireScopes, this.address, Math.max(sharedNow(), deadlineOf(this.heap, this.address)));
  }

  private updateSignal(): void {
    if (this.canceled && this.controller?.signal.aborted === false) this.controller.abort(this.canceledError());
  }
}
