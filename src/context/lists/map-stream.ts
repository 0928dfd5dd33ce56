// `mapStream` is a list whose results wait for a consumer, and count towards the window until that has taken them.

import { PREFIX_GRACE_MS } from "../../shared/base/tuning.js";
import { guardedGrace } from "../../shared/runtime/guard.js";
import { Tether } from "../scope/tether.js";
import { endOfStream, type Stream } from "../stream/stream.js";
import { List } from "./list.js";
import { MAP_STREAM_OPTIONS } from "./options.js";
import { ResultRing } from "./result-ring.js";
import { planFor, type WorkMaker } from "./work.js";

type Step<R> = IteratorResult<R, undefined>;

const NEVER = Number.POSITIVE_INFINITY;

export class MapStream<R> extends List implements Stream<R> {
  private results = new ResultRing();
  /** These calls of `next` wait for a result. */
  private readonly waiting: ((step: Step<R> | Promise<Step<R>>) => void)[] = [];
  private readonly tether = new Tether((error) => {
    this.abort(error);
    return this.start();
  });
  /** The work begins no item from this index on. */
  private heldFrom = NEVER;
  /** After an error, all the results before this place are known to have come. */
  private whole = 0;
  /** This is set while the consumer waits for a result that comes before an error. */
  private stopGrace: (() => void) | undefined = undefined;
  /** The consumer is to get no further result. */
  private abandoned = false;
  /** The consumer has left, so the errors of the items that it will never come to are not its concern. */
  private left = false;
  /** This is set at the start, and resolves once the list has run. */
  private finished: Promise<void> | undefined = undefined;
  private isFinished = false;

  constructor(work: WorkMaker, source: unknown, fn: unknown, options: unknown = {}) {
    super(work, planFor("mapStream", MAP_STREAM_OPTIONS, source, fn, options), source);
  }

  next(): Promise<Step<R>> {
    if (this.waiting.length === 0 && this.hasNext()) return Promise.resolve(this.take());
    if (!this.left) this.tether.tieToCaller();
    this.start();
    return new Promise((resolve) => {
      this.waiting.push(resolve);
      this.serve();
    });
  }

  async return(): Promise<Step<R>> {
    if (!this.left) this.forgetErrors();
    this.left = true;
    this.abandon();
    await this.start();
    return this.end();
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.return();
  }

  hasRoomFor(count: number): boolean {
    const { work, results } = this;
    const ahead = this.reader.read - results.taken;
    return !work.full && ahead + count <= work.window && (results.bytes <= work.aheadBytes || ahead < work.least);
  }

  override changed(): void {
    super.changed();
    this.serve();
    this.holdBack();
  }

  protected put(place: number, value: unknown, bytes: number): void {
    if (!this.abandoned) this.results.put(place, value, bytes);
  }

  protected override abort(reason: unknown): void {
    super.abort(reason);
    this.abandon();
  }

  protected override failAt(index: number, error: unknown, late: boolean, gentle: boolean): void {
    if (!this.left) super.failAt(index, error, late, gentle);
  }

  private start(): Promise<void> {
    // The source may call `return` from its first `next`, and that must find the list started.
    if (this.finished !== undefined) return this.finished;
    let finish = (): void => {};
    this.finished = new Promise((resolve) => {
      finish = resolve;
    });
    this.run().then(() => {
      this.isFinished = true;
      this.serve();
      finish();
    });
    return this.finished;
  }

  private abandon(): void {
    this.abandoned = true;
    this.results = new ResultRing();
    this.cancel();
  }

  private hasNext(): boolean {
    return this.results.has(this.results.taken);
  }

  private take(): Step<R> {
    const { results, drops } = this;
    if (drops.size > 0) drops.delete(results.taken);
    const value = results.take() as R;
    this.reader.wakeIfRoom();
    if (this.heldFrom !== NEVER) this.holdBack();
    return { done: false, value };
  }

  /** Keeps the work from running past an error, or far ahead of a consumer for whom large results wait. */
  private holdBack(): void {
    const { work, results } = this;
    const from = Math.min(this.cut, results.bytes > work.aheadBytes ? results.taken + work.least : NEVER);
    if (from === this.heldFrom || this.canceled) return;
    this.heldFrom = from;
    work.holdFrom?.(from);
  }

  /** Answers the calls of `next` that wait, as far as it can. */
  private serve(): void {
    const { waiting } = this;
    while (waiting.length > 0 && (this.hasNext() || this.isFinished)) {
      this.stopWaiting();
      waiting.shift()?.(this.hasNext() ? this.take() : this.left ? endOfStream() : this.end());
    }
    if (this.cut !== NEVER && !this.canceled) this.endPrefix();
    if (this.canceled) this.stopWaiting();
    else if (waiting.length > 0 || this.cut !== NEVER) this.work.listen?.();
  }

  /** Cancels the rest once all the results before an error are there, or once the consumer has waited long for one. */
  private endPrefix(): void {
    this.whole = Math.max(this.whole, this.results.taken);
    while (this.results.has(this.whole)) this.whole++;
    if (this.whole >= this.cut) this.cancel();
    else if (this.waiting.length > 0) {
      this.stopGrace ??= guardedGrace(this.work.runtime, PREFIX_GRACE_MS, () => this.cancel());
    }
  }

  private stopWaiting(): void {
    this.stopGrace?.();
    this.stopGrace = undefined;
  }

  /** Gives the end, or throws the errors if they have not been thrown yet. */
  private async end(): Promise<Step<R>> {
    this.left = this.abandoned = true;
    this.tether.untie();
    await this.conclude();
    return endOfStream();
  }
}
