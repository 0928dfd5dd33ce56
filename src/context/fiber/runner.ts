// This is the side of a fiber on the thread that runs it. A runner calls the function, and returns the result to the
// spawner.

import type { Channel } from "../../channel/channel.js";
import { isCancellation } from "../../shared/base/failures.js";
import { quote } from "../../shared/base/text.js";
import { markCopy, Thrown } from "../../shared/base/thrown.js";
import { type DecodeOptions, decode } from "../../shared/codec/decode.js";
import { encode } from "../../shared/codec/encode.js";
import { host } from "../../shared/host/index.js";
import type { LiveFiber, ThreadFibers } from "../../shared/liveness/report.js";
import { discard } from "../../shared/memory/cell.js";
import type { Heap } from "../../shared/memory/heap.js";
import { recoverFromOverflow } from "../../shared/memory/lock.js";
import { Role } from "../../shared/memory/threads.js";
import { currentRuntime } from "../../shared/runtime/current.js";
import type { Canceler } from "../../shared/runtime/frame.js";
import { type Frame, inFrame, releaseFrames, retainFrames } from "../../shared/runtime/frame.js";
import { storeError } from "../../shared/runtime/notice.js";
import type { Runtime } from "../../shared/runtime/runtime.js";
import { onAbort } from "../../shared/runtime/signals.js";
import { ownPool } from "../pool/membership.js";
import { fibersPerThreadOf, settingsOf } from "../pool/pool-record.js";
import { queuedIn } from "../pool/run-queue.js";
import { countFiberEnd } from "../pool/worker-load.js";
import type { Callable, Loaded } from "../task/load.js";
import { type Stores, withStores } from "../task/propagation.js";
import { accountForStart } from "./accounts.js";
import { closePorts, OutgoingAttachments } from "./attachments.js";
import type { CancelScope } from "./cancel-scope.js";
import { canceledUnstarted } from "./cancellation.js";
import { callForEach } from "./chunk.js";
import { reportToNursery } from "./completion.js";
import type { SpawnedFiber } from "./fiber.js";
import {
  clearFlag,
  FiberFlag,
  FiberState,
  fiberIdOf,
  hasFlag,
  isCanceledFiber,
  labelOf,
  scopeOfFiber,
  setFiberState,
  setFlag,
  valueCellOf,
} from "./fiber-record.js";
import { sendYields } from "./generator.js";
import { isGeneratorFunction, isThenable, refuseGenerator } from "./results.js";
import { returnToSpawner } from "./return.js";

const NO_ARGUMENTS: unknown[] = [];

/** These fibers of this thread have started, and have not ended. */
const live: Runner[] = [];
let starting: Runner | undefined;
let threadName: string | undefined;
let throws = 0;

/** This tells a deadlock report about the fibers of this thread. */
export const THREAD_FIBERS: ThreadFibers = {
  threadName(): string {
    const { heap } = currentRuntime();
    if (ownPool(heap) === 0) return "the main thread";
    threadName ??= `thread ${heap.thread} of the context ${quote(settingsOf(heap, ownPool(heap)).name)}`;
    return threadName;
  },
  live: () => [...live],
  starting: () => starting,
  remark(): string | undefined {
    const { heap } = currentRuntime();
    const pool = ownPool(heap);
    if (pool === 0 || live.length < fibersPerThreadOf(heap, pool) || queuedIn(heap, pool) === 0) return undefined;
    return (
      `is at its fibersPerThread (${fibersPerThreadOf(heap, pool)}), so it takes none of the ${queuedIn(heap, pool)} ` +
      "queued. If a fiber waits for one of those, raise fibersPerThread or max, or spawn into another context."
    );
  },
};

/** A runner stands for one fiber, from the moment that this thread takes it. */
export class Runner implements LiveFiber {
  ended: Promise<unknown> | undefined = undefined;
  /** This is true once the fiber has ended. */
  over = false;
  /** This hears of the fiber's end. A further reaction to `ended` would hide the fiber from a deadlock report. */
  onEnd: (() => void) | undefined = undefined;
  private readonly runtime: Runtime;
  private readonly heap: Heap;
  private readonly record: number;
  /** This is the spawner's side of a `sameThread` fiber, which gets the result without a copy. */
  private readonly local: SpawnedFiber<unknown> | undefined;
  /** The runner is at this place in `live`. */
  private index: number;
  private frame: Frame | undefined = undefined;
  private loaded: Loaded | undefined = undefined;

  constructor(runtime: Runtime, record: number, local?: SpawnedFiber<unknown>) {
    const { heap } = runtime;
    this.runtime = runtime;
    this.heap = heap;
    this.record = record;
    this.local = local;
    this.index = live.push(this) - 1;
    setFiberState(heap, record, FiberState.RUNNING);
    runtime.fibersIn++;
    accountForStart(heap, record);
  }

  get id(): number {
    return fiberIdOf(this.heap, this.record);
  }

  get label(): string {
    return labelOf(this.heap, this.record);
  }

  /** Ends the fiber without starting it, if it has been cancelled, and says whether it did. */
  endIfCanceled(): boolean {
    if (!isCanceledFiber(this.heap, this.record)) return false;
    this.fail(canceledUnstarted(this.label));
    return true;
  }

  /** Gives the fiber's code once that has loaded, or rejects as soon as the fiber is cancelled. */
  async unlessCanceled(loading: Loaded | Promise<Loaded>): Promise<Loaded> {
    const address = scopeOfFiber(this.heap, this.record);
    if (address === 0 || !(loading instanceof Promise)) return loading;
    const { label } = this;
    let stop: (() => void) | undefined;
    const canceled = new Promise<never>((_resolve, reject) => {
      const { signal } = this.runtime.handles.handleAt(address) as CancelScope;
      if (signal.aborted) reject(canceledUnstarted(label));
      else stop = onAbort(signal, () => reject(canceledUnstarted(label)));
    });
    return Promise.race([loading, canceled]).finally(stop);
  }

  /** Calls the function, with `args` or else with those in the record. Returns true if the fiber has already ended. */
  start(loaded: Loaded, options: DecodeOptions | undefined, args?: unknown[]): boolean {
    setFlag(this.heap, this.record, FiberFlag.LOADED);
    if (this.endIfCanceled()) {
      closePorts(options?.attachments);
      return true;
    }
    this.loaded = loaded;
    let result: unknown;
    try {
      result = this.call(loaded.fn, args ?? this.takeArguments(options));
      if (isThenable(result)) {
        setFlag(this.heap, this.record, FiberFlag.SUSPENDED);
        // The result is resolved within the frame, since a thenable such as a Fiber may look at that.
        const promise = result instanceof Promise ? result : inFrame(this.frame, () => Promise.resolve(result));
        this.ended = promise.then(
          (value) => this.succeed(value),
          (error: unknown) => this.fail(error),
        );
        return false;
      }
      // On its own thread, an ordinary function may return a generator for the spawner to run.
      if (this.local === undefined || isGeneratorFunction(loaded.fn)) refuseGenerator(result);
    } catch (error) {
      this.fail(error);
      return true;
    }
    this.succeed(result);
    return true;
  }

  private takeArguments(options: DecodeOptions | undefined): unknown[] {
    const { heap, record } = this;
    const single = hasFlag(heap, record, FiberFlag.ONE_ARGUMENT);
    if (!single && !hasFlag(heap, record, FiberFlag.ARGUMENT_LIST)) return NO_ARGUMENTS;
    const value = decode(this.runtime, valueCellOf(record), options);
    return single ? [value] : (value as unknown[]);
  }

  private call(fn: Callable, args: unknown[]): unknown {
    const { runtime, heap, record } = this;
    const address = scopeOfFiber(heap, record);
    const background = runtime.role !== Role.POOL;
    if (address !== 0 || background) {
      const scope = address === 0 ? undefined : (runtime.handles.handleAt(address) as CancelScope);
      this.frame = { scope, canceler: scope, background, fiber: fiberIdOf(heap, record) };
      retainFrames();
      // The spawner's thread may be too busy to enforce a time-out, so that is done here and at the fiber's end too.
      if (scope?.isNursery === false && scope.canceling) throw canceledUnstarted(this.label);
    }
    const plain = !hasFlag(heap, record, FiberFlag.EACH | FiberFlag.STREAM | FiberFlag.STORES);
    starting = this;
    try {
      return host.inOwnContext(() => inFrame(this.frame, () => (plain ? fn(...args) : this.callWithStores(fn, args))));
    } finally {
      starting = undefined;
    }
  }

  private callWithStores(fn: Callable, args: unknown[]): unknown {
    const { heap, record } = this;
    const call = (): unknown => {
      if (hasFlag(heap, record, FiberFlag.EACH)) return this.callChunk(fn, args);
      if (!hasFlag(heap, record, FiberFlag.STREAM)) return fn(...args);
      const output = args.pop() as Channel<unknown>;
      return sendYields(fn(...args), output, this.frame?.canceler as CancelScope);
    };
    return hasFlag(heap, record, FiberFlag.STORES) ? withStores(args.pop() as Stores, call) : call();
  }

  private callChunk(fn: Callable, args: unknown[]): unknown {
    const report = (thrown: unknown, index: number): void => {
      this.runtime.perform(() =>
        this.report(this.thrown(this.explain(thrown), `${this.label}, for item ${index},`), false),
      );
    };
    const canceler = this.frame?.canceler as Canceler;
    const overlap = fibersPerThreadOf(this.heap, ownPool(this.heap)) === Number.POSITIVE_INFINITY;
    return callForEach(this.loaded?.over?.(args) ?? fn, args as [unknown[], number], overlap, canceler, report);
  }

  private explain(thrown: unknown): unknown {
    recoverFromOverflow(this.heap);
    return this.loaded?.explain?.(thrown) ?? thrown;
  }

  /** Returns the throw of an error, whose copies will say that it came from `label` on this thread. */
  private thrown(error: unknown, label: string): Thrown {
    return new Thrown(error, `${this.id}.${++throws}`, `    in ${label} on ${THREAD_FIBERS.threadName()}`);
  }

  private report(thrown: Thrown, last: boolean): void {
    const notice = reportToNursery(this.runtime, this.record, thrown, last);
    if (notice === 0 || this.local === undefined) return;
    // The spawner gets the original, which a nursery must know for the same throw as the notice's.
    markCopy(thrown.error, thrown.lineage(), undefined);
    (this.frame?.scope as CancelScope | undefined)?.keepOriginal(notice, thrown.error);
  }

  private succeed(value: unknown): void {
    const { runtime, heap, record } = this;
    clearFlag(heap, record, FiberFlag.ATTACHMENTS);
    try {
      if (this.local !== undefined) this.local.localOutcome = value;
      else if (typeof value === "number" || value === undefined) encode(runtime, valueCellOf(record), value);
      else {
        const attachments = new OutgoingAttachments(runtime, "result", false);
        attachments.encode(valueCellOf(record), value);
        if (attachments.send(-fiberIdOf(heap, record))) setFlag(heap, record, FiberFlag.ATTACHMENTS);
      }
    } catch (error) {
      this.fail(error);
      return;
    }
    this.end(FiberState.DONE);
  }

  fail(reason: unknown): void {
    const { runtime, heap, record } = this;
    const error = this.explain(reason);
    const canceled = isCanceledFiber(heap, record) && isCancellation(error);
    clearFlag(heap, record, FiberFlag.ATTACHMENTS);
    discard(heap, valueCellOf(record));
    const thrown = canceled ? undefined : this.thrown(error, this.label);
    if (thrown !== undefined) this.report(thrown, true);
    if (this.local === undefined) storeError(runtime, valueCellOf(record), thrown ?? error);
    else this.local.localOutcome = error;
    this.end(canceled ? FiberState.CANCELED : FiberState.FAILED);
  }

  private end(state: FiberState): void {
    const { runtime, heap, record } = this;
    this.over = true;
    const last = live.pop() as Runner;
    if (last !== this) {
      live[this.index] = last;
      last.index = this.index;
    }
    const scope = this.frame?.scope as CancelScope | undefined;
    if (scope?.isNursery === false) scope.enforceDeadline();
    if (this.frame !== undefined) releaseFrames();
    setFiberState(heap, record, state);
    runtime.fibersIn--;
    const left = countFiberEnd(heap, state === FiberState.FAILED);
    runtime.workSource.fiberEnding?.(left);
    runtime.perform(returnToSpawner, record);
    scope?.releaseWhenEnded();
    this.onEnd?.();
    runtime.loop.schedule();
  }
}
