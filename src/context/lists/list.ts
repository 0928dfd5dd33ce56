// This is the engine that work.ts describes. Each of the four calls is a subclass, which says what becomes of a result.
//
// An error cancels the rest of the work, and is thrown once that has ended, and the source has been returned. A stream as a
// rule first lets the items before the error finish, so that its consumer sees just what a plain loop would show.

import { combineErrors, isCancellation, withoutCancellations } from "../../shared/base/failures.js";
import { throwToAwaiters } from "../../shared/base/stacks.js";
import { AbortGuard } from "../../shared/runtime/guard.js";
import { ErrorList } from "../nursery/error-list.js";
import { ProgressReporter } from "./progress.js";
import { SourceReader } from "./source-reader.js";
import type { Outcomes, Plan, Work, WorkMaker } from "./work.js";

/** An error that has come after the cancellation is thrown only if there is no other. */
const LAST = Number.MAX_SAFE_INTEGER;

export abstract class List implements Outcomes {
  canceled = false;
  done = 0;
  protected readonly plan: Plan;
  protected readonly work: Work;
  protected readonly reader: SourceReader;
  /** No result from this index on is wanted, because of an error. */
  protected cut = Number.POSITIVE_INFINITY;
  /** These let go of the results that nobody has got yet, by their places. */
  protected readonly drops = new Map<number, () => void>();
  /** For a `reduce` that had items, this holds their merged result once the list has run. */
  protected merged: unknown[] = [];
  private errors = new ErrorList();
  /** The error of the lowest rank is thrown, and carries the others. */
  private readonly ranks = new Map<unknown, number>();
  private progress: ProgressReporter | undefined = undefined;
  private signalGuard: AbortGuard | undefined = undefined;
  private endBody: (() => void) | undefined = undefined;

  constructor(makeWork: WorkMaker, plan: Plan, source: unknown) {
    this.plan = plan;
    this.work = makeWork(plan);
    this.reader = new SourceReader(source, this.work, this, plan.call === "map");
  }

  /** Takes a result, or with `settled` an outcome. Its place is its index, unless it is for a stream that has no order. */
  protected abstract put(place: number, value: unknown, bytes: number): void;

  abstract hasRoomFor(count: number): boolean;

  /** Resolves once all the work has ended, and the source has been returned. It never rejects. */
  protected async run(): Promise<void> {
    const { plan, work, reader } = this;
    const { signal } = plan;
    if (signal?.aborted) this.abort(signal.reason);
    else if (signal !== undefined)
      this.signalGuard = new AbortGuard(work.runtime, signal, () => this.abort(signal.reason));
    if (!this.canceled) {
      const fail = (error: unknown): void => this.fail(error, false);
      await new Promise<void>((resolve) => {
        this.endBody = resolve;
        work.start(this);
        if (plan.onProgress !== undefined) this.progress = new ProgressReporter(plan, this, work);
        // A reader that has been stopped is not waited for, since its source may never answer.
        reader
          .run()
          .catch((error: unknown) => this.fail(error, true))
          .then(() => {
            reader.stop();
            this.changed();
          });
      }).catch(fail);
      this.merged = (await work.end().catch(fail)) ?? [];
      this.progress?.end();
    }
    await reader.returnSource().catch((error: unknown) => this.note(error, LAST));
  }

  fulfil(index: number, value: unknown, bytes: number, drop?: () => void): void {
    const place = this.placeOf(index);
    if (drop !== undefined) this.drops.set(place, drop);
    this.put(place, this.plan.settled ? { status: "fulfilled", value } : value, bytes);
  }

  reject(index: number, reason: unknown, late: boolean, gentle = this.plan.ordered): void {
    if (!this.plan.settled) this.failAt(index, reason, late, gentle);
    else if (!late) this.put(this.placeOf(index), { status: "rejected", reason }, 0);
  }

  refuse(index: number, error: unknown): void {
    this.reject(index, error, this.canceled, true);
  }

  /** Counts an item as done, and returns the place of its outcome. */
  private placeOf(index: number): number {
    const arrival = this.done++;
    return this.plan.call === "mapStream" && !this.plan.ordered ? arrival : index;
  }

  fail(error: unknown, gentle: boolean): void {
    this.failAt(this.reader.read, error, this.canceled, gentle);
    this.changed();
  }

  changed(): void {
    const { reader } = this;
    if (reader.stopped && this.done === reader.read && this.cut === Number.POSITIVE_INFINITY) this.endBody?.();
    reader.wakeIfRoom();
    this.progress?.update();
  }

  /** Ends the list because its signal has aborted, or its caller has been cancelled. */
  protected abort(reason: unknown): void {
    this.fail(reason, false);
  }

  protected cancel(): void {
    if (this.canceled) return;
    this.canceled = true;
    this.reader.stop();
    this.work.cancel();
    this.endBody?.();
  }

  protected failAt(index: number, error: unknown, late: boolean, gentle: boolean): void {
    const { call, ordered } = this.plan;
    if (this.ranks.size === 0 || !isCancellation(error)) this.note(error, late ? LAST : ordered ? index : 0);
    this.reader.stop();
    if (gentle && call === "mapStream") this.cut = Math.min(this.cut, index);
    else this.cancel();
  }

  private note(error: unknown, rank: number): void {
    this.errors.add(error, true);
    if (!this.ranks.has(error)) this.ranks.set(error, rank);
  }

  protected forgetErrors(): void {
    this.errors = new ErrorList();
  }

  /** Lets go of all that the list holds, and throws its errors, if it has any that have not been thrown. */
  protected async conclude(): Promise<void> {
    // They are wrapped, since `sort` would put a thrown `undefined` last.
    const errors = withoutCancellations(this.errors.errors)
      .map((error) => ({ error, rank: this.ranks.get(error) as number }))
      .sort((a, b) => a.rank - b.rank)
      .map(({ error }) => error);
    this.forgetErrors();
    this.signalGuard?.stop();
    if (this.canceled) for (const drop of this.drops.values()) drop();
    this.drops.clear();
    if (errors.length === 0) return;
    // A signal's reason may be shared by many calls, so it is changed only if there is something to tell.
    const { signal } = this.plan;
    if (errors.length === 1 && signal?.aborted && errors[0] === signal.reason) throw errors[0];
    await throwToAwaiters(combineErrors(errors));
  }
}
