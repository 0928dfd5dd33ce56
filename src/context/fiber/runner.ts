// The running side of a fiber: calling its function, and sending the result home.

import { CanceledError, extendStack } from "../../shared/base/errors.js";
import { decode, type Unpacking } from "../../shared/codec/decode.js";
import { encode, encodeError } from "../../shared/codec/encode.js";
import { type Resident, whereabouts } from "../../shared/liveness/report.js";
import type { Heap } from "../../shared/memory/heap.js";
import { Role, Seat } from "../../shared/memory/layout.js";
import { recoverFromOverflow } from "../../shared/memory/lock.js";
import { discard } from "../../shared/memory/objects.js";
import { type Frame, inFrame, releaseFrames, retainFrames } from "../../shared/runtime/frame.js";
import { handleAt } from "../../shared/runtime/handle.js";
import type { Runtime } from "../../shared/runtime/runtime.js";
import type { Callable, Loaded } from "../task/load.js";
import { closePorts, Luggage } from "./attachments.js";
import { type CancelScope, isCancellation } from "./cancel-scope.js";
import type { SpawnedFiber } from "./fiber.js";
import { FiberState, Flag, labelOf, Record, reportToNursery, sendHome } from "./fiber-record.js";
import { isCanceling } from "./scope-record.js";

const NO_ARGUMENTS: unknown[] = [];

/** The fibers of this thread that have started and not ended. */
const residents: Run[] = [];
let starting: Run | undefined;

whereabouts.residents = () => [...residents];
whereabouts.starting = () => starting;

/** Filled in on a pool thread. */
export const runnerEvents = {
  /** Called before a fiber's result is sent, so that whoever sees the result finds the thread free. */
  ending(_live: number): void {},
  /** Keeps the thread from taking more fibers until the function that it returns is called. */
  pause: (): (() => void) => () => {},
};

function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof value === "object" && value !== null && typeof (value as PromiseLike<unknown>).then === "function";
}

/** One fiber, from the moment this thread takes it. */
export class Run implements Resident {
  ended: Promise<unknown> | undefined = undefined;
  private readonly runtime: Runtime;
  private readonly heap: Heap;
  private readonly record: number;
  /** For a `sameThread` fiber, whose result is not copied. */
  private readonly local: SpawnedFiber<unknown> | undefined;
  private index: number;
  private frame: Frame | undefined = undefined;
  private loaded: Loaded | undefined = undefined;

  constructor(runtime: Runtime, record: number, local?: SpawnedFiber<unknown>) {
    const { heap } = runtime;
    this.runtime = runtime;
    this.heap = heap;
    this.record = record;
    this.local = local;
    this.index = residents.push(this) - 1;
    heap.words[record + Record.STATE] = FiberState.RUNNING;
    Atomics.add(heap.words, heap.seat + Seat.LIVE_FIBERS, 1);
  }

  get label(): string {
    return labelOf(this.heap, this.record);
  }

  /** Ends the fiber, unstarted, if it has been cancelled. */
  endIfCanceled(): boolean {
    const scope = this.heap.words[this.record + Record.SCOPE];
    if (scope === 0 || !isCanceling(this.heap, scope)) return false;
    this.fail(new CanceledError(`The ${this.label} was cancelled before it started`));
    return true;
  }

  /** Calls the function, with `args` or those in the record. True if the fiber has ended by the time that returns. */
  start(loaded: Loaded, unpacking: Unpacking | undefined, args?: unknown[]): boolean {
    if (this.endIfCanceled()) {
      closePorts(unpacking?.attachments);
      return true;
    }
    this.loaded = loaded;
    let result: unknown;
    try {
      result = this.call(loaded.fn, args ?? this.takeArguments(unpacking));
      if (isThenable(result)) {
        // Within the frame, since a thenable such as a Fiber may look at it.
        const promise = result instanceof Promise ? result : inFrame(this.frame, () => Promise.resolve(result));
        this.ended = promise.then(
          (value) => this.succeed(value),
          (error: unknown) => this.fail(error),
        );
        return false;
      }
    } catch (error) {
      this.fail(error);
      return true;
    }
    this.succeed(result);
    return true;
  }

  private takeArguments(unpacking: Unpacking | undefined): unknown[] {
    const flags = this.heap.words[this.record + Record.FLAGS];
    if ((flags & (Flag.ONE_ARGUMENT | Flag.ARGUMENT_LIST)) === 0) return NO_ARGUMENTS;
    const value = decode(this.heap, this.record + Record.CELL, unpacking);
    return flags & Flag.ONE_ARGUMENT ? [value] : (value as unknown[]);
  }

  private call(fn: Callable, args: unknown[]): unknown {
    const { heap, record } = this;
    const address = heap.words[record + Record.SCOPE];
    const background = this.runtime.role !== Role.POOL;
    if (address !== 0 || background) {
      const scope = address === 0 ? undefined : (handleAt(heap, address) as CancelScope);
      this.frame = { scope, canceler: scope, background, fiber: heap.words[record + Record.ID] };
      retainFrames();
    }
    const each = (heap.words[record + Record.FLAGS] & Flag.EACH) !== 0;
    starting = this;
    try {
      return inFrame(this.frame, () =>
        each ? this.callForEach(this.loaded?.over?.(args) ?? fn, args[0] as unknown[], args[1] as number) : fn(...args),
      );
    } finally {
      starting = undefined;
    }
  }

  private callForEach(fn: Callable, items: unknown[], offset: number): unknown {
    const results: unknown[] = [];
    const canceler = this.frame?.canceler;
    try {
      for (const item of items) {
        if (canceler?.canceling) throw canceler.canceledError();
        results.push(fn(item, offset + results.length));
      }
    } catch (error) {
      if (!results.some(isThenable)) throw error;
      results.push(Promise.reject(error));
    }
    return results.some(isThenable) ? Promise.all(results) : results;
  }

  private succeed(value: unknown): void {
    const { heap, record } = this;
    heap.words[record + Record.FLAGS] &= ~Flag.ATTACHMENTS;
    try {
      if (this.local !== undefined) this.local.outcome = value;
      else if (typeof value === "number" || value === undefined) encode(heap, record + Record.CELL, value);
      else {
        const luggage = new Luggage("result", false);
        encode(heap, record + Record.CELL, value, luggage);
        if (luggage.dispatch(this.runtime, -heap.words[record + Record.ID])) {
          heap.words[record + Record.FLAGS] |= Flag.ATTACHMENTS;
        }
      }
    } catch (error) {
      this.fail(error);
      return;
    }
    this.end(FiberState.DONE);
  }

  fail(thrown: unknown): void {
    const { heap, record } = this;
    recoverFromOverflow(heap);
    const error = this.loaded?.explain?.(thrown) ?? thrown;
    const scope = heap.words[record + Record.SCOPE];
    const canceled = scope !== 0 && isCanceling(heap, scope) && isCancellation(error);
    heap.words[record + Record.FLAGS] &= ~Flag.ATTACHMENTS;
    discard(heap, record + Record.CELL);
    if (!canceled) {
      extendStack(error, `    in ${this.label} on ${whereabouts.thread()}`);
      const notice = reportToNursery(heap, record, error);
      if (notice !== 0 && this.local !== undefined) (handleAt(heap, scope) as CancelScope).keepOriginal(notice, error);
    }
    if (this.local === undefined) encodeError(heap, record + Record.CELL, error);
    else this.local.outcome = error;
    this.end(canceled ? FiberState.CANCELED : FiberState.FAILED);
  }

  private end(state: FiberState): void {
    const { heap, record } = this;
    const last = residents.pop() as Run;
    if (last !== this) {
      residents[this.index] = last;
      last.index = this.index;
    }
    if (this.frame !== undefined) releaseFrames();
    heap.words[record + Record.STATE] = state;
    heap.floats[(heap.seat + (state === FiberState.FAILED ? Seat.FAILED : Seat.COMPLETED)) >> 1]++;
    runnerEvents.ending(Atomics.sub(heap.words, heap.seat + Seat.LIVE_FIBERS, 1) - 1);
    sendHome(heap, record);
    this.runtime.flush();
    this.runtime.schedule();
  }
}
