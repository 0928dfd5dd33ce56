// The spawner's side of a fiber.

import { decode } from "../../shared/codec/decode.js";
import { allocateCleared } from "../../shared/memory/allocator.js";
import { Kind } from "../../shared/memory/layout.js";
import { destroy } from "../../shared/memory/objects.js";
import { type Canceler, currentFrame } from "../../shared/runtime/frame.js";
import { Grip, type Parked, promiseFor } from "../../shared/runtime/pending.js";
import type { Runtime } from "../../shared/runtime/runtime.js";
import { onAbort } from "../../shared/runtime/signals.js";
import { drop, withdraw } from "../supervisor/client.js";
import { type Luggage, unpacking } from "./attachments.js";
import { FiberState, Flag, fiberLabel, Record, spawnerStamp } from "./fiber-record.js";

/**
 * A function that runs, or will, on some thread. Await it for its result. An error that nobody awaits, and that no
 * nursery or scheduler owns, is an unhandled rejection.
 */
export interface Fiber<R> extends Promise<R> {
  /** Unique in the program. */
  readonly id: number;
  /** The `name` it was spawned with, or else `fiber-` and its id. */
  readonly name: string;
}

const enum Status {
  PENDING,
  FULFILLED,
  REJECTED,
}

/** Not a real promise, since the process must know whether anybody awaits it. It makes one when somebody does. */
export class SpawnedFiber<R> implements Fiber<R>, Parked {
  grip = Grip.NONE;
  resolve: ((value: R) => void) | undefined = undefined;
  reject: ((reason: unknown) => void) | undefined = undefined;
  readonly id: number;
  readonly record: number;
  /** What to let go of when the fiber has ended. */
  luggage: Luggage | undefined = undefined;
  /** Its arguments have attachments at the supervisor. */
  deposited = false;
  /** The result, once there is one. A fiber of this same thread puts it here itself. */
  outcome: unknown = undefined;
  private readonly runtime: Runtime;
  private readonly givenName: string | undefined;
  private readonly nursery: number;
  private readonly local: boolean;
  private readonly slot: number;
  private deathExpected = false;
  private awaiters = 0;
  /** It has failed, and only an awaiter can answer for that. */
  private unowned = false;
  private status = Status.PENDING;
  private promise: Promise<R> | undefined = undefined;

  constructor(runtime: Runtime, name: string | undefined, nursery: number, scoped: boolean, local: boolean) {
    const { heap } = runtime;
    this.runtime = runtime;
    this.givenName = name;
    this.nursery = nursery;
    this.local = local;
    this.id = heap.newId();
    this.record = allocateCleared(heap, scoped ? Record.SCOPED_SIZE : Record.SIZE, Kind.FIBER);
    heap.words[this.record + Record.ID] = this.id;
    heap.words[this.record + Record.SPAWNER] = spawnerStamp(heap, heap.thread);
    this.slot = runtime.expect(this, this.record);
    runtime.fibersOut++;
  }

  get name(): string {
    return this.givenName ?? `fiber-${this.id}`;
  }

  get [Symbol.toStringTag](): string {
    return "Fiber";
  }

  // biome-ignore lint/suspicious/noThenProperty: a fiber is meant to be awaited
  then<A = R, B = never>(
    onResult?: ((value: R) => A | PromiseLike<A>) | null,
    onError?: ((reason: unknown) => B | PromiseLike<B>) | null,
  ): Promise<A | B> {
    return this.awaited(true).then(onResult, onError);
  }

  catch<B = never>(onError?: ((reason: unknown) => B | PromiseLike<B>) | null): Promise<R | B> {
    return this.awaited(false).catch(onError);
  }

  finally(onEnd?: (() => void) | null): Promise<R> {
    return this.awaited(false).finally(onEnd);
  }

  /** The result, without counting as somebody who waits for it. */
  observed(): Promise<R> {
    if (this.status === Status.PENDING) this.promise ??= promiseFor(this);
    this.promise ??=
      this.status === Status.FULFILLED ? Promise.resolve(this.outcome as R) : Promise.reject(this.outcome);
    return this.promise;
  }

  /** An `await` is a wait, and can be cancelled. A `catch` or a `finally` is about the fiber, and cannot. */
  private awaited(cancelable: boolean): Promise<R> {
    if (this.status !== Status.PENDING) return this.observed();
    const frame = currentFrame();
    this.awaiters++;
    if (!frame?.background) this.runtime.setGrip(this, Grip.AWAITED);
    // A fiber of the caller's own nursery is cancelled along with the caller, and has more to tell.
    const canceler = cancelable ? frame?.canceler : undefined;
    return canceler === undefined || canceler.address === this.nursery
      ? this.observed()
      : this.unlessCanceled(canceler);
  }

  private unlessCanceled(canceler: Canceler): Promise<R> {
    return new Promise((resolve, reject) => {
      const giveUp = (): void => {
        if (--this.awaiters === 0) this.runtime.setGrip(this, Grip.NONE);
        reject(canceler.canceledError());
      };
      const stop = canceler.canceling ? void giveUp() : onAbort(canceler.signal, giveUp);
      this.observed()
        .then(resolve, (error: unknown) => {
          // With nobody left to hear it, it is an unhandled rejection after all.
          if (this.awaiters === 0 && this.unowned) throw error;
          reject(error);
        })
        .finally(stop);
    });
  }

  get listed(): boolean {
    return this.promise !== undefined;
  }

  label(): string {
    return fiberLabel(this.id, this.givenName);
  }

  describe(): string {
    return `the end of ${this.label()}`;
  }

  toString(): string {
    return `Fiber(${this.name}, ${["pending", "done", "failed"][this.status]})`;
  }

  [Symbol.for("nodejs.util.inspect.custom")](): string {
    return this.toString();
  }

  /** Makes it no unhandled rejection if the fiber's thread is ended under it. */
  expectDeath(): void {
    this.deathExpected = true;
  }

  /** Fails those who await it now. The fiber goes on, and can be awaited again. */
  abort(reason: unknown): void {
    this.reject?.(reason);
    this.promise = this.resolve = this.reject = undefined;
    this.runtime.setGrip(this, Grip.NONE);
  }

  abandon(): void {
    this.resolve = this.reject = undefined;
  }

  /** For a spawn that failed. The caller frees the record. */
  withdraw(): void {
    this.runtime.forget(this, this.slot);
    this.runtime.fibersOut--;
    this.runtime.schedule();
    this.luggage?.release();
    if (this.deposited) drop(this.runtime, this.id);
  }

  complete(): void {
    const { runtime, record } = this;
    const { words } = runtime.heap;
    const state: FiberState = words[record + Record.STATE];
    this.deposited &&= state !== FiberState.DONE;
    if (words[record + Record.FLAGS] & Flag.ATTACHMENTS) {
      withdraw(runtime, -this.id).then(
        (attachments) => this.finish(state, attachments),
        (error: unknown) => this.settle(FiberState.FAILED, error),
      );
    } else this.finish(state, undefined);
  }

  private finish(state: FiberState, attachments: unknown[] | undefined): void {
    let outcome = this.outcome;
    try {
      if (!this.local)
        outcome = decode(this.runtime.heap, this.record + Record.CELL, attachments && unpacking(attachments));
    } catch (error) {
      this.settle(FiberState.FAILED, error);
      return;
    }
    this.settle(state, outcome);
  }

  private settle(state: FiberState, outcome: unknown): void {
    const { heap } = this.runtime;
    const owned = (heap.words[this.record + Record.FLAGS] & Flag.OWNED) !== 0;
    destroy(heap, this.record);
    this.withdraw();
    this.outcome = outcome;
    if (state === FiberState.DONE) {
      this.status = Status.FULFILLED;
      this.resolve?.(outcome as R);
      return;
    }
    this.status = Status.REJECTED;
    this.reject?.(outcome);
    // With no handler, the promise that this makes is an unhandled rejection.
    const expected = state === FiberState.CANCELED || (state === FiberState.DIED && this.deathExpected);
    this.unowned = !owned && !expected;
    if (this.unowned) this.observed();
  }
}
