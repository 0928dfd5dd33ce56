// A run is one fiber's visit to one batch. It claims an item, calls the function, and publishes the outcome, one item at a
// time. So a result is copied as soon as it is there, a death costs only the items in progress, and whatever this fiber
// has not begun is there for another to take.

import { isThenable } from "../../shared/base/checks.js";
import { LimitError } from "../../shared/base/errors.js";
import { combineErrors, isCancellation } from "../../shared/base/failures.js";
import { type DecodeOptions, Decoder } from "../../shared/codec/decoder.js";
import { encode } from "../../shared/codec/encode.js";
import { bytesFree } from "../../shared/memory/allocator.js";
import { bytesIn, cellTag, discard } from "../../shared/memory/cell.js";
import type { Heap } from "../../shared/memory/heap.js";
import { sharedNow } from "../../shared/memory/shared-clock.js";
import { storeError } from "../../shared/runtime/notice.js";
import { closeIfPort } from "../attachments/letters.js";
import { marksMade, takeMark } from "../attachments/marks.js";
import { refuseGenerator } from "../fiber/results.js";
import { live, type Runner, startingFiber } from "../fiber/runner.js";
import type { CancelScope } from "../scope/cancel-scope.js";
import { cancelScope } from "../scope/cancellation.js";
import { nurseryOf } from "../scope/scope-record.js";
import type { WorkerServices } from "../task/load.js";
import {
  advanceItem,
  beganAtOf,
  firstIndexOf,
  ItemState,
  itemCountOf,
  itemsCellOf,
  markChanged,
  setBeganAt,
  setLeftAt,
  slotAt,
} from "./batch-record.js";
import { itemTimeoutError, nameItems } from "./item-errors.js";
import type { ItemCall, ListHandle, Terms } from "./list-handle.js";
import { countStoring, gateOf, heldBytesOf, holdBytes, News, turnsOf } from "./list-record.js";
import { Parcel } from "./parcel.js";

const NEVER = Number.POSITIVE_INFINITY;
/** Outcomes are counted in steps of this size, since the threads would fight over the count for each small one. */
const COUNTED_BYTES = 16 * 1024;

/** This is what all the runs of one fiber have in common. */
export interface RunSetting {
  readonly fiber: Runner;
  readonly list: ListHandle;
  readonly terms: Terms;
  readonly services: WorkerServices;
}

export class Run {
  /** The fiber must take no further item, since one of its own has failed or has been seized. */
  stopped = false;
  /** This is false while the thread should hold back for the item that has begun last. */
  over = true;
  private newest = -1;
  private readonly fiber: Runner;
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
  /** This many results have to wait for the caller, and no item begins meanwhile. */
  private stalls = 0;
  /** The run has published outcomes of this many bytes that the list does not know of yet. */
  private uncounted = 0;
  private pumpIsDue = false;
  private turn: Promise<void> | undefined = undefined;
  private finish: (() => void) | undefined = undefined;

  constructor({ fiber, list, terms, services }: RunSetting, call: ItemCall, batch: number, options: DecodeOptions) {
    const { runtime, heap } = list;
    this.services = services;
    this.fiber = fiber;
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

  /** Resolves once it can claim no more, and all that it has claimed has ended. */
  run(): Promise<void> {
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
    const alone = live.length === 1 || startingFiber() === this.fiber;
    if (this.pending === 0 && (alone || this.next === this.count)) this.pump();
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
    while (this.stalls === 0) {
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
        this.fail(at, error);
        continue;
      }
      this.succeed(at, result, marksBefore);
    }
    if (this.pending > 0 || this.stalls > 0 || this.finish === undefined) return;
    if (this.uncounted > 0) holdBytes(this.heap, this.list.address, this.uncounted);
    setLeftAt(this.heap, this.batch, sharedNow(this.heap));
    this.finish();
    this.finish = undefined;
  }

  /** Returns the place of an item that this fiber has claimed, or -1 if it will claim no more. */
  private claim(): number {
    const { heap, batch, count } = this;
    // A run that has ended may not touch the heap again.
    const open = this.next < count && !this.stopped && !this.scope.canceling;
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
      if (this.terms.timeout !== NEVER) this.list.raise(News.ITEM);
    }
    return item;
  }

  private suspend(at: number, result: PromiseLike<unknown>, marksBefore: number): void {
    Promise.resolve(result).then(
      (value) => {
        this.succeed(at, value, marksBefore);
        this.resume(at);
      },
      (error: unknown) => {
        this.fail(at, error);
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

  private succeed(at: number, value: unknown, marksBefore: number): void {
    const transfer = marksMade === marksBefore ? undefined : takeMark(value, this.fiber, marksBefore);
    const overdue = this.isOverdue();
    try {
      if (typeof value === "object") refuseGenerator(value);
      if (overdue || !this.terms.keepsResults) transfer?.forEach(closeIfPort);
      else if (typeof value === "number" || typeof value === "boolean" || value == null) {
        encode(this.list.runtime, slotAt(this.batch, at), value);
      } else {
        this.send(at, value, transfer);
        return;
      }
    } catch (error) {
      this.refuse(at, error, transfer);
      return;
    }
    if (overdue) this.fail(at);
    else this.publish(at, ItemState.DONE);
  }

  /** Copies a result. If those that the caller has yet to collect crowd the heap, the copy waits here. */
  private send(at: number, value: unknown, transfer: readonly object[] | undefined): void {
    const parcel = new Parcel(this.list.runtime, this.fiber.attachmentsForResult(transfer));
    let waits = false;
    try {
      parcel.add(value);
      parcel.seal();
      // A move cannot be put off, since the next item may use the object.
      waits = !this.tryToStore(at, parcel, transfer !== undefined);
    } finally {
      if (waits) this.stall(this.storeLater(at, parcel));
      else parcel.release();
    }
  }

  private async storeLater(at: number, parcel: Parcel): Promise<void> {
    try {
      parcel.detach();
      do await this.callerHasCollected();
      while (!this.tryToStore(at, parcel, false));
    } catch (error) {
      this.refuse(at, error, undefined);
    } finally {
      parcel.release();
    }
  }

  /** Stores a result and publishes it. Unless it is `forced`, it returns false if the caller must make room first. */
  private tryToStore(at: number, parcel: Parcel, forced: boolean): boolean {
    const { heap, list } = this;
    const slot = slotAt(this.batch, at);
    const { address } = list;
    const turns = turnsOf(heap, address);
    const held = heldBytesOf(heap, address);
    if (!forced && held > 0 && held > bytesFree(heap)) return false;
    const own = Number(parcel.bytes >= COUNTED_BYTES);
    if (own) countStoring(heap, address, own);
    try {
      parcel.store(slot);
      const bytes = bytesIn(heap, slot) + parcel.attachments.outsideBytes;
      parcel.attachments.send();
      this.publish(at, ItemState.DONE);
      this.hold(bytes);
      return true;
    } catch (error) {
      if (forced || !(error instanceof LimitError)) throw error;
      // Another result may have had the room. That is first being stored, then held, and then gone at a turn.
      const others = countStoring(heap, address, 0) > own || held + heldBytesOf(heap, address) > 0;
      if (others || turnsOf(heap, address) !== turns) return false;
      throw error;
    } finally {
      if (own) countStoring(heap, address, -own);
    }
  }

  /** Counts an outcome that has been published, and waits for the caller if that has too many to collect. */
  private hold(bytes: number): void {
    const { heap, list } = this;
    this.uncounted += bytes;
    if (this.uncounted < COUNTED_BYTES) return;
    holdBytes(heap, list.address, this.uncounted);
    this.uncounted = 0;
    const most = Math.min(this.terms.aheadBytes, bytesFree(heap) / 2);
    if (heldBytesOf(heap, list.address) > most) this.stall(this.callerHasCollected());
  }

  private callerHasCollected(): Promise<void> {
    const { heap, list } = this;
    const wait = async (): Promise<void> => {
      const turns = turnsOf(heap, list.address);
      list.raise(News.URGENT);
      await list.nextTurn(turns);
    };
    this.turn ??= wait().finally(() => {
      this.turn = undefined;
    });
    return this.turn;
  }

  /** A wait that fails has been cancelled, which the next claim finds out. */
  private stall(wait: Promise<void>): void {
    const goOn = (): void => {
      this.stalls--;
      this.goOn();
    };
    this.stalls++;
    wait.then(goOn, goOn);
  }

  /** Fails an item whose result cannot be sent. */
  private refuse(at: number, error: unknown, transfer: readonly object[] | undefined): void {
    transfer?.forEach(closeIfPort);
    discard(this.heap, slotAt(this.batch, at));
    this.fail(at, isCancellation(error) ? error : nameItems(error, [this.first + at]));
  }

  /** Fails an item with what it has thrown. One that is overdue fails even without that. */
  private fail(at: number, ...thrown: [unknown?]): void {
    const { heap, list, scope, terms } = this;
    const index = this.first + at;
    const late = scope.canceling;
    if (late && (thrown.length === 0 || isCancellation(thrown[0]))) return;
    const error =
      !late && this.isOverdue() ? combineErrors([itemTimeoutError(index, terms.timeout), ...thrown]) : thrown[0];
    storeError(list.runtime, slotAt(this.batch, at), this.fiber.thrownFor(error, `item ${index}`));
    const bytes = bytesIn(heap, slotAt(this.batch, at));
    this.publish(at, late ? ItemState.LATE : ItemState.FAILED);
    if (terms.onError === "settle") {
      this.hold(bytes);
      return;
    }
    this.stopped = true;
    if (terms.onError === "cancel") list.runtime.perform(cancelScope, nurseryOf(heap, scope.address));
    list.raise(News.URGENT);
  }

  /** The caller's thread may be too busy to enforce a time-out, so that is done at an item's end too. */
  private isOverdue(): boolean {
    const { heap, terms } = this;
    return terms.timeout !== NEVER && sharedNow(heap) > (beganAtOf(heap, this.batch) || NEVER) + terms.timeout;
  }

  private publish(at: number, state: ItemState): void {
    const { words } = this.heap;
    if (!advanceItem(words, slotAt(this.batch, at), this.id, state)) this.stopped = true;
    else if (markChanged(words, this.batch)) this.list.raise(News.ITEM);
  }
}
