// This is the spawner's side of a fiber. runner.ts has the side of the thread that runs it.

import { combineErrors } from "../../shared/base/failures.js";
import { type DecodeOptions, decode } from "../../shared/codec/decode.js";
import { holdsBlock } from "../../shared/memory/cell.js";
import { destroy } from "../../shared/memory/objects.js";
import { type Canceler, currentFrame } from "../../shared/runtime/frame.js";
import type { AbortGuard } from "../../shared/runtime/guard.js";
import { KeepAlive } from "../../shared/runtime/keep-alive.js";
import { type Pending, promiseFor, rejectAwaited } from "../../shared/runtime/pending.js";
import type { Runtime } from "../../shared/runtime/runtime.js";
import { onCancel } from "../../shared/runtime/signals.js";
import { gatherAttachments } from "../attachments/incoming.js";
import { closeIfPort } from "../attachments/letters.js";
import type { ArgumentAttachments } from "../attachments/outgoing.js";
import type { CancelScope } from "../scope/cancel-scope.js";
import type { TimeLimit } from "../scope/time-limit.js";
import { canceledUnstarted } from "./completion.js";
import {
  FiberFlag,
  FiberState,
  fiberIdOf,
  fiberLabel,
  fiberStateOf,
  hasFlag,
  setFiberState,
  valueCellOf,
} from "./fiber-record.js";

/**
 * A function that runs, or will run, on some thread. Await it for its result, as you would any promise.
 *
 * An error that nobody awaits, and that no nursery or scheduler owns, is an unhandled rejection on the main thread. If
 * a cancelled fiber awaits one from outside its nursery, that wait rejects with `CanceledError`, and the other fiber
 * goes on.
 *
 * @throws Whatever the function throws, or the error of a task module or a `setup` that failed.
 * @throws `TimeoutError` if its `timeout` passed, and `CanceledError` if a cancellation ended it.
 * @throws `WorkerDiedError` if its thread died, and `LimitError` if its result is too large.
 * @throws `CaptureError` if an inline function used an outer variable.
 * @throws `DataCloneError` if the result cannot be copied. Spawning a generator function gives this too, since it would
 * run none of its code. Give that to `context.stream`.
 * @throws `DeadlockError` on the main thread, if the fiber can never end.
 * @example
 * ```ts
 * const fiber: Fiber<number> = spawn({ name: "answer" }, () => 42);
 * console.log(fiber.name, typeof fiber.id, await fiber); // answer number 42
 * ```
 */
export interface Fiber<R> extends Promise<R> {
  /** A number that no other fiber in the program has. */
  readonly id: number;
  /** The `name` that it was spawned with, or else `fiber-` and its id. */
  readonly name: string;
}

const enum Status {
  PENDING,
  FULFILLED,
  REJECTED,
}

/**
 * This is not a real promise, since the process must know whether anybody awaits it. It makes one when somebody does.
 */
export class SpawnedFiber<R> implements Fiber<R>, Pending {
  keepAlive = KeepAlive.NONE;
  resolve: ((value: R) => void) | undefined = undefined;
  reject: ((reason: unknown) => void) | undefined = undefined;
  readonly id: number;
  record: number;
  /** This is true from when the record is queued until it comes back. Meanwhile it may even be freed. */
  away = false;
  /** These watch the signals among the fiber's arguments until it has ended. */
  attachments: ArgumentAttachments | undefined = undefined;
  /** This watches the signal among its options. */
  signalGuard: AbortGuard | undefined = undefined;
  /** A stream's fiber has a scope to itself, and so has one that was spawned with a signal or a time-out. */
  ownScope: CancelScope | undefined = undefined;
  timeLimit: TimeLimit | undefined = undefined;
  /** This hears if the fiber's thread dies under it. */
  onDeath: (() => void) | undefined = undefined;
  /** A fiber that runs on this same thread puts its result or its error here. */
  localOutcome: unknown = undefined;
  /** This is what awaiters get, once the status is no longer PENDING. */
  private outcome: unknown = undefined;
  private readonly runtime: Runtime;
  private readonly givenName: string | undefined;
  private readonly nursery: number;
  private readonly local: boolean;
  private readonly ticket: number;
  private deathExpected = false;
  private awaiters = 0;
  /** This is true if it has failed, and only an awaiter can answer for that. */
  private unowned = false;
  private status = Status.PENDING;
  private promise: Promise<R> | undefined = undefined;

  constructor(runtime: Runtime, record: number, name: string | undefined, nursery: number, local: boolean) {
    this.runtime = runtime;
    this.givenName = name;
    this.nursery = nursery;
    this.local = local;
    this.id = fiberIdOf(runtime.heap, record);
    this.record = record;
    this.ticket = runtime.delivery.expect(this, record);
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

  /** Returns a promise for the result, without counting as somebody who waits for it. */
  observed(): Promise<R> {
    if (this.status === Status.PENDING) this.promise ??= promiseFor(this);
    this.promise ??=
      this.status === Status.FULFILLED ? Promise.resolve(this.outcome as R) : Promise.reject(this.outcome);
    return this.promise;
  }

  /** An `await` is a wait, and can be cancelled. A `catch` or a `finally` is about the fiber, and cannot. */
  awaited(cancelable: boolean): Promise<R> {
    if (this.status !== Status.PENDING) return this.observed();
    const frame = currentFrame();
    this.awaiters++;
    if (!frame?.background) this.runtime.setKeepAlive(this, KeepAlive.AWAITED);
    // A fiber of the caller's own nursery is cancelled along with the caller, and has more to tell.
    const canceler = cancelable ? frame?.canceler : undefined;
    return canceler === undefined || canceler.address === this.nursery
      ? this.observed()
      : this.unlessCanceled(canceler);
  }

  /** Returns this fiber in a form whose `await` cannot be cancelled. Those who await the fiber itself still can be. */
  shielded(): Fiber<R> {
    const awaited = (): Promise<R> => this.awaited(false);
    return new Proxy(this, { get: (fiber, key) => (key === "awaited" ? awaited : Reflect.get(fiber, key)) });
  }

  private unlessCanceled(canceler: Canceler): Promise<R> {
    return new Promise((resolve, reject) => {
      const giveUp = (): void => {
        if (--this.awaiters === 0) this.runtime.setKeepAlive(this, KeepAlive.NONE);
        reject(canceler.canceledError());
      };
      const stop = onCancel(canceler, giveUp);
      this.observed()
        .then(resolve, (error: unknown) => {
          // With nobody left to hear it, it is an unhandled rejection after all.
          if (this.awaiters === 0 && this.unowned) throw error;
          reject(error);
        })
        .finally(stop);
    });
  }

  get ownBlock(): number {
    return this.away ? 0 : this.record;
  }

  get listed(): boolean {
    return this.promise !== undefined && this.status === Status.PENDING;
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

  toJSON(): string {
    return this.toString();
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
    rejectAwaited(this, reason);
    this.promise = this.resolve = this.reject = undefined;
    this.runtime.setKeepAlive(this, KeepAlive.NONE);
  }

  rejectEarly(error: unknown): void {
    if (this.status !== Status.PENDING) return;
    this.status = Status.REJECTED;
    this.outcome = error;
    rejectAwaited(this, error);
    this.runtime.setKeepAlive(this, KeepAlive.NONE);
  }

  abandon(): void {
    this.resolve = this.reject = undefined;
  }

  /**
   * Lets go of all that this thread keeps for the fiber, once it has ended or its spawn has failed. The caller frees
   * the record.
   */
  detach(): void {
    const { runtime } = this;
    runtime.forget(this, this.ticket);
    runtime.fibersOut--;
    if (!runtime.loop.scheduled) runtime.loop.schedule();
    this.attachments?.stopWatching();
    this.signalGuard?.stop();
    this.timeLimit?.stop();
    this.ownScope?.releaseWhenEnded();
  }

  complete(record: number): void {
    const { runtime } = this;
    // If the fiber's thread was abandoned, this is a substitute, and the record that we made may have been freed.
    this.record = record;
    this.away = false;
    const state = fiberStateOf(runtime.heap, record);
    const cell = valueCellOf(record);
    if (state === FiberState.CANCELED && this.status !== Status.PENDING) {
      // Its awaiters have had a `TimeoutError`, so nobody would see the cancellation's own.
      this.settle(state, undefined);
    } else if (state === FiberState.CANCELED && hasFlag(runtime.heap, record, FiberFlag.UNSTARTED)) {
      this.settle(state, canceledUnstarted(this.label()));
    } else {
      const options = holdsBlock(runtime.heap, cell) ? gatherAttachments(runtime, cell) : undefined;
      if (!(options instanceof Promise)) this.finish(state, cell, options);
      else {
        options.then(
          (fetched) => this.finish(state, cell, fetched),
          (error: unknown) => this.settle(FiberState.FAILED, error),
        );
      }
    }
  }

  private finish(state: FiberState, cell: number, options: DecodeOptions | undefined): void {
    let outcome = this.localOutcome;
    // Decoding empties the cell. If this thread dies meanwhile, the reaper must not raise that as the fiber's error.
    if (state === FiberState.FAILED) setFiberState(this.runtime.heap, this.record, FiberState.DONE);
    try {
      if (!this.local) outcome = decode(this.runtime, cell, options);
    } catch (error) {
      [state, outcome] = [FiberState.FAILED, error];
    }
    this.settle(state, outcome);
    // Nobody gets a result that has come after a time-out, or that could not be rebuilt.
    if (options !== undefined && this.status !== Status.FULFILLED) options.attachments.forEach(closeIfPort);
  }

  private settle(state: FiberState, outcome: unknown): void {
    const { heap } = this.runtime;
    const owned = state !== FiberState.DONE && hasFlag(heap, this.record, FiberFlag.OWNED);
    destroy(heap, this.record);
    this.detach();
    const timeout = this.timeLimit?.errorIfPassed();
    if (timeout !== undefined) {
      const failed = state === FiberState.FAILED || state === FiberState.DIED;
      this.rejectEarly(failed ? combineErrors([timeout, outcome]) : timeout);
      return;
    }
    this.outcome = outcome;
    if (state === FiberState.DONE) {
      this.status = Status.FULFILLED;
      this.resolve?.(outcome as R);
      return;
    }
    this.status = Status.REJECTED;
    if (state === FiberState.DIED) this.onDeath?.();
    rejectAwaited(this, outcome);
    // With no handler, the promise that this makes is an unhandled rejection.
    const expected = state === FiberState.CANCELED || (state === FiberState.DIED && this.deathExpected);
    this.unowned = !owned && !expected;
    if (this.unowned) this.observed();
  }
}
