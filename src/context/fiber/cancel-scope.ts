// A thread's handle for a cancel scope.

import { CanceledError, ClosedError, quote } from "../../shared/base/errors.js";
import { decode, peek } from "../../shared/codec/decode.js";
import { encode } from "../../shared/codec/encode.js";
import type { Heap } from "../../shared/memory/heap.js";
import { Cell, Kind } from "../../shared/memory/layout.js";
import { destroy, retain } from "../../shared/memory/objects.js";
import { offerCondition } from "../../shared/memory/waiter-record.js";
import { sharedNow, timeOrigin } from "../../shared/runtime/clock.js";
import { type Condition, ConditionWait } from "../../shared/runtime/condition.js";
import { adopted, Handle, handleAt, type Placement, place } from "../../shared/runtime/handle.js";
import { Notice } from "../../shared/runtime/notice.js";
import type { Runtime } from "../../shared/runtime/runtime.js";
import {
  cancelScope,
  expireScopes,
  isCanceling,
  nurseryOf,
  type Policy,
  refusalOf,
  Scope,
  ScopeState,
  scopeState,
  takeErrors,
} from "./scope-record.js";

const NEVER = Number.POSITIVE_INFINITY;

const OVER: Condition = {
  verb: "the cancellation",
  queue: Scope.WATCHERS,
  holds: (heap, scope) => refusalOf(heap, scope) !== 0,
};

/** @internal Whether an error is a cancellation's own, perhaps wrapped by a Node function that was given the signal. */
export function isCancellation(error: unknown): boolean {
  return (
    error instanceof CanceledError ||
    (error instanceof Error && error.name === "AbortError" && error.cause instanceof CanceledError)
  );
}

/** @internal A new scope that has not been opened, and will be under `parent` unless that is 0. */
export function placeScope(
  runtime: Runtime,
  pool: number,
  parent: number,
  policy: Policy,
  { name, timeout = NEVER }: { name?: string; timeout?: number } = {},
): Placement {
  const { heap } = runtime;
  const placement = place(runtime, Kind.SCOPE, Scope.SIZE);
  heap.words[placement.address + Scope.POLICY] = policy;
  heap.words[placement.address + Scope.POOL] = retain(heap, pool);
  const deadline = timeout === NEVER ? NEVER : sharedNow() + timeout;
  const above = parent === 0 ? NEVER : heap.floats[(parent + Scope.DEADLINE) >> 1];
  heap.floats[(placement.address + Scope.OWN_DEADLINE) >> 1] = deadline;
  heap.floats[(placement.address + Scope.DEADLINE) >> 1] = Math.min(deadline, above);
  if (name !== undefined) encode(heap, placement.address + Scope.NAME, name);
  return placement;
}

/** @internal What to throw when a scope in the state `refusal` will take no more members. */
export function refusalError(heap: Heap, scope: number, refusal: number): Error {
  const label = (handleAt(heap, scope) as CancelScope).title();
  return refusal & ScopeState.ENDED
    ? new ClosedError(`The ${label} has ended. Spawn only while its body or one of its fibers is running.`)
    : new CanceledError(`The ${label} was cancelled, and starts no more fibers`);
}

/** The part of a nursery that cancels. */
export class CancelScope extends Handle {
  /** @internal On `performance.now()`'s clock. */
  readonly deadline = this.heap.floats[(this.address + Scope.DEADLINE) >> 1] - timeOrigin();
  private controller: AbortController | undefined = undefined;
  /** By notice: errors thrown on the opener's own thread, which it rethrows as they are. */
  private originals: Map<number, unknown> | undefined = undefined;

  /** @internal */
  constructor(placement?: Placement) {
    super(placement ?? (adopted() as Placement));
  }

  /** The `name` it was opened with, if any. */
  get name(): string | undefined {
    const cell = this.address + Scope.NAME;
    return this.heap.words[cell + Cell.TAG] > 0 ? (peek(this.heap, cell) as string) : undefined;
  }

  /** Whether it has been cancelled. One read of shared memory, and under a `timeout` of the clock: fit for a hot loop. */
  get canceled(): boolean {
    if (this.deadline !== NEVER) this.enforceDeadline();
    return (Atomics.load(this.heap.words, this.address + Scope.STATE) & ScopeState.CANCELED) !== 0;
  }

  /** Aborts, with a `CanceledError`, when it is cancelled. For `fetch` and the like. */
  get signal(): AbortSignal {
    if (this.controller === undefined) {
      this.controller = new AbortController();
      new ConditionWait(this, OVER, true).promise({ ref: false }).then(() => this.updateSignal());
    }
    this.updateSignal();
    return this.controller.signal;
  }

  /**
   * Cancels it, and the nurseries inside it, from any thread. Fibers that have not started never start, and every
   * wait in those that have rejects with `CanceledError`. No thread is killed.
   */
  cancel(): void {
    cancelScope(this.heap, this.address);
    this.runtime.flush();
    this.updateSignal();
  }

  toString(): string {
    const state = scopeState(this.heap, this.address);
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
    return offerCondition(this.heap, this.address, this.address + Scope.VICTIMS, node, isCanceling);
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
    const nursery = handleAt(heap, address) as CancelScope;
    nursery.originals ??= new Map();
    nursery.originals.set(notice, error);
  }

  /** @internal The errors of its fibers since the last call, oldest first. Opener only. */
  takeErrors(): unknown[] {
    const { heap, originals } = this;
    return takeErrors(heap, this.address).map((notice) => {
      const error = originals?.has(notice) ? originals.get(notice) : decode(heap, notice + Notice.CELL);
      originals?.delete(notice);
      destroy(heap, notice);
      return error;
    });
  }

  /** @internal Whoever looks does this, since a fiber that computes on the opener's thread keeps its timer from firing. */
  enforceDeadline(): void {
    if (performance.now() < this.deadline || refusalOf(this.heap, this.address) !== 0) return;
    expireScopes(
      this.heap,
      this.address,
      Math.max(sharedNow(), this.heap.floats[(this.address + Scope.DEADLINE) >> 1]),
    );
    this.runtime.flush();
  }

  private updateSignal(): void {
    if (this.canceled && this.controller?.signal.aborted === false) this.controller.abort(this.canceledError());
  }
}
