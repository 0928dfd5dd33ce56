// A run is one fiber's visit to one batch. It claims an item, calls the function, and publishes the outcome, one item at a
// time. So a result is copied as soon as it is there, a death costs only the items in progress, and whatever this fiber
// has not begun is there for another to take.

import { isThenable } from "../../shared/base/checks.js";
import { type DecodeOptions, Decoder } from "../../shared/codec/decoder.js";
import { cellTag } from "../../shared/memory/cell.js";
import type { Heap } from "../../shared/memory/heap.js";
import { sharedNow } from "../../shared/memory/shared-clock.js";
import { marksMade } from "../attachments/marks.js";
import { live, type Runner } from "../fiber/runner.js";
import type { CancelScope } from "../scope/cancel-scope.js";
import type { WorkerServices } from "../task/load.js";
import {
  advanceItem,
  firstIndexOf,
  ItemState,
  itemCountOf,
  itemsCellOf,
  setBeganAt,
  setLeftAt,
  slotAt,
} from "./batch-record.js";
import type { ItemCall, ListHandle, Terms } from "./list-handle.js";
import { gateOf, News } from "./list-record.js";
import { Publisher } from "./publisher.js";

/** This is what all the runs of one fiber have in common. */
export interface RunSetting {
  readonly fiber: Runner;
  readonly list: ListHandle;
  readonly terms: Terms;
  readonly services: WorkerServices;
}

export class Run {
  /** This is false while the thread should hold back for the item that has begun last. */
  over = true;
  private newest = -1;
  private readonly publisher: Publisher;
  private readonly id: number;
  private readonly scope: CancelScope;
  private readonly heap: Heap;
  private readonly list: ListHandle;
  private readonly terms: Terms;
  private readonly services: WorkerServices;
  private readonly call: ItemCall;
  private readonly batch: number;
  private readonly first: number;
  private readonly count: number;
  private readonly items: Decoder;
  /** The decoder has passed this many items, or has failed with the error in here. */
  private decoded = 0;
  private broken: [error: unknown] | undefined = undefined;
  /** The items before this place have been claimed. It is `count` once this run will claim no more. */
  private next = 0;
  /** This many items have returned a promise that has not settled. */
  private pending = 0;
  private pumpIsDue = false;
  private finish: ((mayGoOn: boolean) => void) | undefined = undefined;

  constructor({ fiber, list, terms, services }: RunSetting, call: ItemCall, batch: number, options: DecodeOptions) {
    const { runtime, heap } = list;
    this.publisher = new Publisher(fiber, list, terms, batch, () => this.goOn());
    this.services = services;
    this.id = fiber.id;
    this.scope = fiber.scope as CancelScope;
    this.heap = heap;
    this.list = list;
    this.terms = terms;
    this.call = call;
    this.batch = batch;
    this.first = firstIndexOf(heap, batch);
    this.count = itemCountOf(heap, batch);
    this.items = new Decoder(runtime, cellTag(heap.words, itemsCellOf(batch)), options);
  }

  /** Resolves once it can claim no more, and all that it has claimed has ended. It says whether the fiber may go on. */
  run(): Promise<boolean> {
    return new Promise((resolve) => {
      this.finish = resolve;
      this.goOn();
    });
  }

  /**
   * An item begins only when a spawn for it could, which is once the thread's other calls have ended or really wait. Any
   * sooner, it might write over a result that has yet to be copied, or be tied to a thread that is about to compute.
   */
  private goOn(): void {
    if (this.pending === 0 && (live.length === 1 || this.next === this.count)) this.pump();
    else if (!this.pumpIsDue && this.next < this.count && (this.terms.overlap || this.pending === 0)) {
      this.pumpIsDue = true;
      this.services.nextStart(this).then(() => {
        this.pumpIsDue = false;
        if (this.terms.overlap || this.pending === 0) this.pump();
      });
    }
  }

  /** Begins items until one returns a promise. */
  private pump(): void {
    const { call, first } = this;
    while (this.publisher.stalls === 0) {
      const at = this.claim();
      if (at < 0) break;
      const marksBefore = marksMade;
      let result: unknown;
      try {
        result = call(this.itemAt(at), first + at);
        if (isThenable(result)) {
          this.suspend(at, result, marksBefore);
          return;
        }
      } catch (error) {
        this.publisher.fail(at, error);
        continue;
      }
      this.publisher.succeed(at, result, marksBefore);
    }
    if (this.pending > 0 || this.publisher.stalls > 0 || this.finish === undefined) return;
    this.publisher.flush();
    setLeftAt(this.heap, this.batch, sharedNow(this.heap));
    this.finish(!this.publisher.stopped);
    this.finish = undefined;
  }

  /** Returns the place of an item that this fiber has claimed, or -1 if it will claim no more. */
  private claim(): number {
    const { heap, batch, count } = this;
    // A run that has ended may not touch the heap again.
    const open = this.next < count && !this.publisher.stopped && !this.scope.canceling;
    const end = open ? Math.min(count, gateOf(heap, this.list.address) - this.first) : 0;
    for (let at = this.next; at < end; at++) {
      if (!advanceItem(heap.words, slotAt(batch, at), ItemState.FREE, this.id)) continue;
      this.next = at + 1;
      return at;
    }
    this.next = count;
    return -1;
  }

  /** Decodes an item. It may refer to the objects of those before it, so these are decoded too, whoever has run them. */
  private itemAt(at: number): unknown {
    if (this.broken !== undefined) throw this.broken[0];
    let item: unknown;
    try {
      while (this.decoded <= at) item = this.items.read(0, ++this.decoded < this.count);
    } catch (error) {
      this.broken = [error];
      throw error;
    }
    if (at === 0) {
      setBeganAt(this.heap, this.batch, sharedNow(this.heap));
      if (this.terms.timeout !== Number.POSITIVE_INFINITY) this.list.raise(News.ITEM);
    }
    return item;
  }

  private suspend(at: number, result: PromiseLike<unknown>, marksBefore: number): void {
    Promise.resolve(result).then(
      (value) => {
        this.publisher.succeed(at, value, marksBefore);
        this.resume(at);
      },
      (error: unknown) => {
        this.publisher.fail(at, error);
        this.resume(at);
      },
    );
    this.pending++;
    this.newest = at;
    // Holding back keeps few items in memory, at the cost of some overlap. Only `forEach` and `reduce` need that.
    this.over = this.terms.keepsResults;
    this.goOn();
  }

  private resume(at: number): void {
    this.pending--;
    this.over ||= at === this.newest;
    // The thread may be holding back for this item.
    if (this.pumpIsDue) this.list.runtime.loop.schedule();
    this.goOn();
  }
}
