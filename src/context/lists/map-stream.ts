// `context.mapStream` joins three parts. A reader gathers the source's items into batches, each batch is a fiber of one
// nursery, and this file gives their results to the consumer, and decides how the whole ends.
//
// After an error, the items before it get a moment to finish, so that as a rule the consumer sees just what a plain
// loop would have shown it. The nursery is then cancelled, and the error is thrown once all its fibers have ended.

import { abortSignal, bound, trueOrFalse } from "../../shared/base/checks.js";
import { combineErrors, isCancellation, withoutCancellations } from "../../shared/base/failures.js";
import type { OptionTable } from "../../shared/base/option-table.js";
import { throwToAwaiters } from "../../shared/base/stacks.js";
import { show } from "../../shared/base/text.js";
import { PREFIX_GRACE_MS } from "../../shared/base/tuning.js";
import { currentFrame } from "../../shared/runtime/frame.js";
import { AbortGuard, guardedGrace } from "../../shared/runtime/guard.js";
import type { Handle } from "../../shared/runtime/handle.js";
import { checkOptions } from "../../shared/runtime/options.js";
import { onCancel } from "../../shared/runtime/signals.js";
import type { Nursery } from "../nursery/nursery.js";
import { runNursery } from "../nursery/opener.js";
import { endOfStream, type Stream } from "../stream/stream.js";
import { BatchSizer } from "./batch-sizer.js";
import { type Chunk, ChunkLauncher } from "./chunks.js";
import { openSource } from "./source.js";
import { SourceReader } from "./source-reader.js";

/**
 * What `context.mapStream` takes after its function.
 *
 * @example
 * ```ts
 * const options: MapStreamOptions = { ordered: false, window: 8, signal: new AbortController().signal };
 * let sum = 0;
 * for await (const square of new Parallel("math").mapStream([1, 2, 3], (n) => n * n, options)) sum += square;
 * console.log(sum); // 14
 * ```
 */
export interface MapStreamOptions {
  /** With `false`, each result is given as soon as it is there. The default is `true`. */
  ordered?: boolean;
  /**
   * At most this many items are read ahead of the consumer. The default is four batches for each thread, within 16 MiB,
   * and at least one item more than there are threads.
   */
  window?: number;
  /** Cancels the rest of the work, and the stream then throws the signal's reason. */
  signal?: AbortSignal;
}

/** @internal */
export const MAP_STREAM_OPTIONS: OptionTable<MapStreamOptions> = {
  call: "mapStream()",
  usage: "mapStream's options must be an object such as { window, signal }",
  checks: { ordered: trueOrFalse, window: (what, value) => bound(what, value, 1), signal: abortSignal },
};

interface Batch {
  count: number;
  /** These are there once its fiber has ended. They are fewer than `count` if an item has failed or been cancelled. */
  results: unknown[] | undefined;
  ended: Promise<void>;
}

type Step<R> = IteratorResult<R, undefined>;

/** @internal */
export class MapStream<R> implements Stream<R> {
  private readonly context: Handle;
  private readonly ordered: boolean;
  private readonly signal: AbortSignal | undefined;
  private readonly sizer: BatchSizer;
  private readonly launcher: ChunkLauncher;
  private readonly reader: SourceReader;
  private nursery: Nursery | undefined = undefined;
  /** This resolves once every batch that the reader has sent has been launched. */
  private launching: Promise<void> = Promise.resolve();
  /** These batches have been launched, and have not ended. */
  private readonly running = new Set<Batch>();
  /** The consumer will come to these, which are in the order of their launches or, if it is unordered, their ends. */
  private batches: Batch[] = [];
  /** The consumer has come as far as `at` in these results. */
  private results: unknown[] = [];
  private at = 0;
  /** These calls of `next` wait for a result. */
  private readonly waiting: ((step: Step<R> | Promise<Step<R>>) => void)[] = [];
  /** This is true once the consumer is to get no further batch. */
  private cutOff = false;
  private errors: unknown[] = [];
  /** The consumer has left, so the errors of the items that it will never come to are not its concern. */
  private left = false;
  /** This has the first error that a batch's fiber has rejected with, which is thrown if no other has been noted. */
  private lastResort: unknown[] | undefined = undefined;
  private stopping = false;
  /** The consumer has been given the end. */
  private ended = false;
  private stopGrace: (() => void) | undefined = undefined;
  private endBody: (() => void) | undefined = undefined;
  private stops: (() => void)[] = [];
  /** This is set at the start, and resolves once all the work has ended, and the source has been returned. */
  private finished: Promise<void> | undefined = undefined;
  private isFinished = false;

  constructor(context: Handle & { capacity: number }, source: unknown, fn: unknown, options: MapStreamOptions = {}) {
    checkOptions(MAP_STREAM_OPTIONS, options);
    const { ordered = true, window, signal } = options;
    this.context = context;
    this.ordered = ordered;
    this.signal = signal;
    this.sizer = new BatchSizer(context, window);
    if (
      typeof source === "function" ||
      !(Symbol.asyncIterator in Object(source) || Symbol.iterator in Object(source))
    ) {
      throw new TypeError(`mapStream() takes an iterable first and then the function, but got ${show(source)} first`);
    }
    this.launcher = new ChunkLauncher(context, fn, {
      launched: (chunk) => this.track(chunk),
      earlierChunk: () => this.running.values().next().value?.ended,
      weigh: (bytes) => this.sizer.weighed(bytes),
    });
    // The iterator is made now, since a source such as a readline interface drops what comes before that.
    this.reader = new SourceReader(context.runtime, openSource(source), this.sizer, (items, offset) =>
      this.launch(items, offset),
    );
  }

  next(): Promise<Step<R>> {
    if (this.at < this.results.length) return Promise.resolve(this.take());
    this.finished ??= this.run();
    return new Promise((resolve) => {
      this.waiting.push(resolve);
      this.serve();
    });
  }

  async return(): Promise<Step<R>> {
    if (!this.left) this.errors = [];
    this.left = true;
    this.abandon();
    this.finished ??= this.run();
    await this.finished;
    return this.end();
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.return();
  }

  private async run(): Promise<void> {
    const { context } = this;
    this.watchSignals();
    try {
      const onError = (error: unknown): void => this.fail(error, this.ordered);
      if (!this.cutOff) await runNursery(context, { onError }, (nursery) => this.feed(nursery), { detached: true });
    } catch (error) {
      this.fail(error, false);
    }
    // The last results may still be in the mail.
    await Promise.all([...this.running].map(({ ended }) => ended));
    this.stopGrace?.();
    await this.reader.returnSource().catch((error: unknown) => this.errors.push(error));
    this.isFinished = true;
    this.serve();
  }

  private watchSignals(): void {
    const { signal } = this;
    const canceler = currentFrame()?.canceler;
    const abort = (reason: unknown): void => {
      this.fail(reason, false);
      this.abandon();
    };
    if (signal?.aborted) abort(signal.reason);
    else if (signal !== undefined) {
      const guard = new AbortGuard(this.context.runtime, signal, () => abort(signal.reason));
      this.stops.push(() => guard.stop());
    }
    if (canceler !== undefined) this.stops.push(onCancel(canceler, () => abort(canceler.canceledError())));
  }

  /** This is the nursery's body. It does not wait for a reader that has been stopped, whose source may never answer. */
  private async feed(nursery: Nursery): Promise<void> {
    this.nursery = nursery;
    await new Promise<void>((resolve) => {
      this.endBody = resolve;
      this.reader.run().then(resolve, (error: unknown) => this.fail(error, true));
    });
    await this.launching;
  }

  private launch(items: unknown[], offset: number): void {
    this.launching = this.launching.then(() =>
      this.launcher.launch(this.nursery as Nursery, items, offset, items.length),
    );
    // A failure stays in the chain, so no batch after it is launched.
    this.launching.catch((error: unknown) => this.fail(error, true));
  }

  private track({ fiber, count }: Chunk): void {
    const end = (results: unknown[]): void => {
      batch.results = results;
      this.running.delete(batch);
      if (!this.ordered && !this.cutOff) this.batches.push(batch);
      this.cancelIfPrefixIsWhole();
      this.serve();
    };
    const ended = fiber.awaited(false).then(
      ([results, ms]) => {
        if (results.length === count) this.sizer.timed(count, ms);
        end(results);
      },
      (error: unknown) => {
        // The nursery reports what went wrong on the batch's thread, but not a deadlock, or a result that is lost here.
        this.lastResort ??= [error];
        if (!this.stopping) this.stopGently();
        end([]);
      },
    );
    const batch: Batch = { count, results: undefined, ended };
    this.running.add(batch);
    if (this.ordered && !this.cutOff) this.batches.push(batch);
  }

  /** Notes an error, and stops the work: `gently`, which lets the items before the error finish, or at once. */
  private fail(error: unknown, gently: boolean): void {
    const isNews = !this.errors.includes(error) && !(this.errors.length > 0 && isCancellation(error));
    if (isNews && !this.left && !this.ended) this.errors.push(error);
    if (!gently) this.cancel();
    else if (!this.stopping) this.stopGently();
  }

  private stopGently(): void {
    this.stopping = true;
    this.stopGrace = guardedGrace(this.context.runtime, PREFIX_GRACE_MS, () => this.cancel());
    this.reader.stop();
    this.endBody?.();
    this.cancelIfPrefixIsWhole();
  }

  private cancelIfPrefixIsWhole(): void {
    if (!this.stopping || !this.ordered) return;
    const first = this.batches.find(({ results, count }) => results?.length !== count);
    if (first?.results !== undefined) this.cancel();
  }

  private cancel(): void {
    this.stopping = true;
    this.stopGrace?.();
    this.reader.stop();
    this.endBody?.();
    this.nursery?.cancel();
  }

  /** Cancels the work, and drops the results that the consumer has not taken. */
  private abandon(): void {
    this.cutOff = true;
    this.batches = [];
    this.results = [];
    this.cancel();
  }

  /** Answers the calls of `next` that wait, as far as it can. */
  private serve(): void {
    const { waiting } = this;
    while (waiting.length > 0) {
      if (this.at < this.results.length) waiting.shift()?.(this.take());
      else if (this.batches[0]?.results !== undefined) this.openBatch();
      else if (this.isFinished) waiting.shift()?.(this.left ? endOfStream() : this.end());
      else return;
    }
  }

  private openBatch(): void {
    const { results = [], count } = this.batches.shift() as Batch;
    this.results = results;
    this.at = 0;
    if (!this.ordered || results.length === count) return;
    this.cutOff = true;
    this.batches = [];
    this.cancel();
  }

  private take(): Step<R> {
    const value = this.results[this.at] as R;
    this.results[this.at++] = undefined;
    this.reader.noteConsumed();
    return { done: false, value };
  }

  /** Gives the end, or throws the errors if they have not been thrown yet. */
  private async end(): Promise<Step<R>> {
    const unheard = this.ended || this.left ? undefined : this.lastResort;
    const errors = this.errors.length > 0 ? this.errors.splice(0) : (unheard ?? []);
    this.ended = true;
    for (const stop of this.stops.splice(0)) stop();
    return errors.length > 0 ? throwToAwaiters(combineErrors(withoutCancellations(errors))) : endOfStream();
  }
}
