// A remote `mapStream` spawns one task for each item, so that any server can take any of them.

import type { MapStreamOptions, Stream } from "millrace";
import { Patience } from "../../shared/base/patience.js";
import { show } from "../../shared/base/text.js";
import { PREFIX_GRACE_MS, SOURCE_RETURN_MS } from "../../shared/base/tuning.js";
import { runtime } from "../base/runtime.js";
import { DEFAULT_WINDOW } from "../base/tuning.js";
import { ignore, Wakeup, watch } from "../base/waits.js";

type Spawn<R> = (item: unknown, index: number, signal: AbortSignal) => Promise<R>;
type Step<R> = IteratorResult<R, undefined>;

export class RemoteMapStream<R> implements Stream<R> {
  private readonly source: ReturnType<typeof runtime.openSource>;
  private readonly spawn: Spawn<R>;
  private readonly ordered: boolean;
  private readonly window: number;
  private readonly signal: AbortSignal | undefined;
  /** This cancels the tasks, and stops the reading. */
  private readonly stopper = new AbortController();
  private readonly changes = new Wakeup();
  /** These wait for the consumer, under their places in the order in which it gets them. */
  private readonly results = new Map<number, R>();
  private read = 0;
  private finished = 0;
  private given = 0;
  private started = false;
  /** The source has ended or thrown, and so needs no `return`. */
  private exhausted = false;
  private asking = false;
  /** This is the first error, and how many results the consumer gets before it, if they come in time. */
  private failure: { error: unknown; after: number; patience: Patience } | undefined = undefined;
  private ending: Promise<void> | undefined = undefined;

  constructor(source: unknown, spawn: Spawn<R>, options: MapStreamOptions = {}) {
    if (!(Symbol.iterator in Object(source) || Symbol.asyncIterator in Object(source))) {
      throw new TypeError(`mapStream() takes the source first and then the task, but got ${show(source)} first`);
    }
    runtime.checkOptions(runtime.MAP_STREAM_OPTIONS, options);
    const { ordered = true, window = DEFAULT_WINDOW, signal } = options;
    this.ordered = ordered;
    this.window = window;
    this.signal = signal;
    this.spawn = spawn;
    this.source = runtime.openSource(source);
  }

  async next(): Promise<Step<R>> {
    if (this.ending !== undefined) return this.return();
    try {
      runtime.checkCall({ signal: this.signal });
      if (!this.started) this.start();
      for (;;) {
        const { failure } = this;
        if (this.ending !== undefined) return this.return();
        if (this.given < (failure?.after ?? this.read) && this.results.has(this.given)) return this.give();
        const left = failure?.patience.nextStep(performance.now());
        if (failure !== undefined && (this.given >= failure.after || (left as number) <= 0)) throw failure.error;
        if (this.exhausted && this.given === this.read) return this.return();
        await this.changes.wait(left);
      }
    } catch (error) {
      await this.return().catch((later: unknown) => Promise.reject(runtime.combineErrors([error, later])));
      throw error;
    }
  }

  async return(): Promise<Step<R>> {
    if (this.ending !== undefined) await this.ending.catch(ignore);
    else {
      this.ending = this.end();
      await this.ending;
    }
    return { done: true, value: undefined };
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.return();
  }

  private start(): void {
    this.started = true;
    const stopWatching = watch({ signal: this.signal }, "", (reason) => this.fail(reason, 0));
    this.stopper.signal.addEventListener("abort", stopWatching);
    this.readSource();
  }

  private give(): Step<R> {
    const value = this.results.get(this.given) as R;
    this.results.delete(this.given++);
    this.changes.wake();
    return { done: false, value };
  }

  private async readSource(): Promise<void> {
    const stopped = (): boolean => this.failure !== undefined || this.stopper.signal.aborted;
    try {
      while (!stopped()) {
        if (this.read - this.given >= this.window) {
          await this.changes.wait();
          continue;
        }
        const step = await this.ask();
        if (step.done) break;
        const item = await step.value;
        if (!stopped()) this.launch(item);
      }
    } catch (error) {
      this.fail(error, this.read);
    }
    this.changes.wake();
  }

  private async ask(): Promise<IteratorResult<unknown>> {
    let step: IteratorResult<unknown> | undefined;
    this.asking = true;
    try {
      step = await this.source.next();
      return step;
    } catch (error) {
      this.fail(error, this.read);
      throw error;
    } finally {
      this.asking = false;
      this.exhausted = step === undefined || step.done === true;
    }
  }

  private launch(item: unknown): void {
    const index = this.read;
    this.spawn(item, index, this.stopper.signal).then(
      (result) => {
        this.results.set(this.ordered ? index : this.finished++, result);
        this.changes.wake();
      },
      (error: unknown) => this.fail(error, this.ordered ? index : this.finished),
    );
    this.read++;
  }

  /** Of several errors, the consumer gets the one that a plain loop would have met first. */
  private fail(error: unknown, after: number): void {
    const { failure } = this;
    if (this.stopper.signal.aborted || (failure !== undefined && failure.after <= after)) return;
    this.failure = { error, after, patience: failure?.patience ?? new Patience(PREFIX_GRACE_MS, performance.now()) };
    if (after <= this.given) this.stopper.abort();
    this.changes.wake();
  }

  /** A source that is in the middle of a read may never answer, so it is not waited for long. */
  private async end(): Promise<void> {
    this.stopper.abort();
    this.results.clear();
    this.changes.wake();
    if (this.exhausted) return;
    const { asking } = this;
    const returned = Promise.resolve(this.source.return?.());
    const settled = new Wakeup();
    await (asking ? Promise.race([returned.finally(() => settled.wake()), settled.wait(SOURCE_RETURN_MS)]) : returned);
  }
}
