// This is the side of a fiber on the thread that runs it. A runner calls the function, and returns the result to the
// spawner.

import { isThenable } from "../../shared/base/checks.js";
import { isCancellation } from "../../shared/base/failures.js";
import { quote } from "../../shared/base/text.js";
import { markCopy, Thrown } from "../../shared/base/thrown.js";
import type { DecodeOptions } from "../../shared/codec/decode.js";
import { encode } from "../../shared/codec/encode.js";
import { host } from "../../shared/host/index.js";
import type { LiveFiber, ThreadFibers } from "../../shared/liveness/report.js";
import { discard, holdsBlock } from "../../shared/memory/cell.js";
import type { Heap } from "../../shared/memory/heap.js";
import { recoverFromOverflow } from "../../shared/memory/lock.js";
import { Role } from "../../shared/memory/threads.js";
import { currentRuntime } from "../../shared/runtime/current.js";
import { type Frame, inFrame, releaseFrames, retainFrames } from "../../shared/runtime/frame.js";
import { storeError } from "../../shared/runtime/notice.js";
import type { Runtime } from "../../shared/runtime/runtime.js";
import { onAbort } from "../../shared/runtime/signals.js";
import { gatherAttachments, NO_ATTACHMENTS } from "../attachments/incoming.js";
import { closeIfPort, hasFarEnd } from "../attachments/letters.js";
import { marksMade, takeMark } from "../attachments/marks.js";
import { OutgoingAttachments } from "../attachments/outgoing.js";
import { checkMovable } from "../attachments/transfer.js";
import { ownPool } from "../pool/membership.js";
import { fibersPerThreadOf, settingsOf } from "../pool/pool-record.js";
import { queuedIn } from "../pool/run-queue.js";
import { countFiberEnd, countFiberStart } from "../pool/worker-load.js";
import type { CancelScope } from "../scope/cancel-scope.js";
import type { Loaded } from "../task/load.js";
import { accountForStart } from "./accounts.js";
import { canceledUnstarted, reportToNursery } from "./completion.js";
import type { SpawnedFiber } from "./fiber.js";
import {
  FiberFlag,
  FiberState,
  fiberIdOf,
  isCanceledFiber,
  labelOf,
  markLoaded,
  markRunning,
  scopeOfFiber,
  setFiberState,
  setFlag,
  spawnerOf,
  takeArguments,
  valueCellOf,
} from "./fiber-record.js";
import { isGeneratorFunction, refuseGenerator } from "./results.js";
import { returnToSpawner } from "./return.js";

/** These fibers of this thread have started, and have not ended. Only this file changes the list. */
export const live: Runner[] = [];
let starting: Runner | undefined;
let threadName: string | undefined;
let throws = 0;

/** Returns the fiber whose function is being called. An adapter has one, until it calls the function that it wraps. */
export function startingFiber(): Runner | undefined {
  return starting;
}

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
  /** The fiber is a member of this scope. It is set when the function is called. */
  scope: CancelScope | undefined = undefined;
  readonly record: number;
  private readonly runtime: Runtime;
  private readonly heap: Heap;
  private readonly cell: number;
  /** This is the spawner's side of a `sameThread` fiber, which gets the result without a copy. */
  private readonly local: SpawnedFiber<unknown> | undefined;
  /** The runner is at this place in `live`. */
  private index: number;
  private frame: Frame | undefined = undefined;
  private loaded: Loaded | undefined = undefined;
  /** `withTransfer` had marked this many results on this thread when the function was called. */
  private marksBefore = 0;

  constructor(runtime: Runtime, record: number, local?: SpawnedFiber<unknown>) {
    const { heap } = runtime;
    this.runtime = runtime;
    this.heap = heap;
    this.record = record;
    this.cell = valueCellOf(record);
    this.local = local;
    this.index = live.push(this) - 1;
    runtime.fibersIn++;
    if (markRunning(heap, record) & (FiberFlag.ADMITTED | FiberFlag.WAIT_TIMED)) accountForStart(heap, record);
    else countFiberStart(heap);
  }

  get id(): number {
    return fiberIdOf(this.heap, this.record);
  }

  get label(): string {
    return labelOf(this.heap, this.record);
  }

  /**
   * Calls the function, at once or when its code and its attachments are here, and returns true if the fiber has already
   * ended. If it has to wait, it calls `holdBack`, and then what that returns, just before it goes on.
   */
  start(code: Loaded | Promise<Loaded>, holdBack: () => () => void): boolean {
    const attachments = holdsBlock(this.heap, this.cell) ? gatherAttachments(this.runtime, this.cell) : undefined;
    if (!(code instanceof Promise || attachments instanceof Promise)) return this.call(code, attachments);
    const goOn = holdBack();
    // The fiber may fail only once its attachments are here, since its message keeps those alive until then.
    Promise.allSettled([this.unlessCanceled(code), attachments]).then(([loading, fetching]) => {
      goOn();
      if (fetching.status === "rejected") this.fail(fetching.reason);
      else if (loading.status === "rejected") this.failUncalled(loading.reason, fetching.value);
      else this.call(loading.value, fetching.value);
    });
    return false;
  }

  /** Calls the function, with `given` or else with the record's arguments. Returns true if the fiber has already ended. */
  call(loaded: Loaded, attachments = NO_ATTACHMENTS, given?: unknown[]): boolean {
    // The result is copied in the fiber's own async context too, since its getters are the user's code.
    return host.inOwnContext(() => this.run(loaded, attachments, given));
  }

  private run(loaded: Loaded, attachments: DecodeOptions, given: unknown[] | undefined): boolean {
    const { runtime, heap, record } = this;
    const scope = markLoaded(heap, record);
    if (scope !== 0 && this.endIfCanceled(attachments)) return true;
    this.loaded = loaded;
    this.marksBefore = marksMade;
    const { fn } = loaded;
    let result: unknown;
    try {
      const args = given ?? takeArguments(runtime, record, attachments);
      if (scope !== 0 || runtime.role !== Role.POOL) this.makeFrame(scope);
      starting = this;
      try {
        result = inFrame(this.frame, () => fn(...args));
      } finally {
        starting = undefined;
      }
      if (Object(result) === result && this.suspendIfThenable(result, fn)) return false;
    } catch (error) {
      this.fail(error);
      return true;
    }
    this.succeed(result);
    return true;
  }

  /** Ends the fiber without starting it, if it has been cancelled, and says whether it did. */
  endIfCanceled(attachments?: DecodeOptions): boolean {
    if (!isCanceledFiber(this.heap, this.record)) return false;
    this.failUncalled(canceledUnstarted(this.label), attachments);
    return true;
  }

  private failUncalled(error: unknown, options: DecodeOptions | undefined): void {
    options?.attachments.forEach(closeIfPort);
    this.fail(error);
  }

  /** Gives the fiber's code once that has loaded, or rejects as soon as the fiber is cancelled. */
  private async unlessCanceled(loading: Loaded | Promise<Loaded>): Promise<Loaded> {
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

  private makeFrame(address: number): void {
    const { runtime } = this;
    const scope = address === 0 ? undefined : (runtime.handles.handleAt(address) as CancelScope);
    this.scope = scope;
    this.frame = { scope, canceler: scope, background: runtime.role !== Role.POOL, fiber: this.id };
    retainFrames();
    // The spawner's thread may be too busy to enforce a time-out, so that is done here and at the fiber's end too.
    if (scope?.isNursery === false && scope.canceling) throw canceledUnstarted(this.label);
  }

  private suspendIfThenable(result: unknown, fn: unknown): boolean {
    if (!isThenable(result)) {
      // On its own thread, an ordinary function may return a generator for the spawner to run.
      if (this.local === undefined || isGeneratorFunction(fn)) refuseGenerator(result);
      return false;
    }
    setFlag(this.heap, this.record, FiberFlag.SUSPENDED);
    // The result is resolved within the frame, since a thenable such as a Fiber may look at that.
    const promise = result instanceof Promise ? result : inFrame(this.frame, () => Promise.resolve(result));
    this.ended = promise.then(
      (value) => this.succeed(value),
      (error: unknown) => this.fail(error),
    );
    return true;
  }

  /** Returns the throw of an error that ends a `part` of the fiber's work, although the fiber goes on. */
  thrownFor(error: unknown, part: string): Thrown {
    return this.thrown(this.explain(error), `${this.label}, for ${part},`);
  }

  private explain(thrown: unknown): unknown {
    recoverFromOverflow(this.heap);
    return this.loaded?.explain?.(thrown) ?? thrown;
  }

  /** Returns the throw of an error, whose copies will say that it came from `label` on this thread. */
  private thrown(error: unknown, label: string): Thrown {
    return new Thrown(error, `${this.id}.${++throws}`, `    in ${label} on ${THREAD_FIBERS.threadName()}`);
  }

  private report(thrown: Thrown): void {
    const notice = reportToNursery(this.runtime, this.record, thrown);
    if (notice === 0 || this.local === undefined) return;
    // The spawner gets the original, which a nursery must know for the same throw as the notice's.
    markCopy(thrown.error, thrown.lineage(), undefined);
    this.scope?.keepOriginal(notice, thrown.error);
  }

  /** Returns the attachments for a result that goes to the spawner. It throws if `transfer` cannot be moved there. */
  attachmentsForResult(transfer: readonly object[] | undefined): OutgoingAttachments {
    const { runtime, heap } = this;
    if (transfer !== undefined) checkMovable(heap, spawnerOf(heap, this.record), transfer);
    if (transfer?.some(hasFarEnd)) runtime.servesPorts = true;
    return new OutgoingAttachments(runtime, "result", false, transfer);
  }

  private succeed(value: unknown): void {
    const { runtime, cell, marksBefore } = this;
    const transfer = marksMade === marksBefore ? undefined : takeMark(value, this, marksBefore);
    try {
      if (this.local !== undefined) this.local.localOutcome = value;
      else if (typeof value === "number" || value === undefined) encode(runtime, cell, value);
      else {
        const attachments = this.attachmentsForResult(transfer);
        attachments.encode(cell, value);
        attachments.send();
      }
    } catch (error) {
      transfer?.forEach(closeIfPort);
      this.fail(error);
      return;
    }
    this.end(FiberState.DONE);
  }

  private fail(reason: unknown): void {
    const { runtime, heap, record, cell } = this;
    const error = this.explain(reason);
    const canceled = isCanceledFiber(heap, record) && isCancellation(error);
    discard(heap, cell);
    const thrown = canceled ? undefined : this.thrown(error, this.label);
    if (thrown !== undefined) this.report(thrown);
    if (this.local === undefined) storeError(runtime, cell, thrown ?? error);
    else this.local.localOutcome = error;
    this.end(canceled ? FiberState.CANCELED : FiberState.FAILED);
  }

  private end(state: FiberState): void {
    const { runtime, heap, record, scope } = this;
    this.over = true;
    const last = live.pop() as Runner;
    if (last !== this) {
      live[this.index] = last;
      last.index = this.index;
    }
    if (scope?.isNursery === false) scope.enforceDeadline();
    if (this.frame !== undefined) releaseFrames();
    setFiberState(heap, record, state);
    runtime.fibersIn--;
    countFiberEnd(heap, state === FiberState.FAILED);
    runtime.workSource.fiberEnding?.();
    runtime.perform(returnToSpawner, record);
    scope?.releaseWhenEnded();
    this.onEnd?.();
    if (!runtime.loop.scheduled) runtime.loop.schedule();
  }
}
