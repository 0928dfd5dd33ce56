// A publisher copies the outcomes of one run's items into their slots. It keeps them from flooding the heap: when the caller
// has too many to collect, the run stalls until it has.

import { LimitError } from "../../shared/base/errors.js";
import { combineErrors, isCancellation } from "../../shared/base/failures.js";
import { encode } from "../../shared/codec/encode.js";
import { bytesFree } from "../../shared/memory/allocator.js";
import { bytesIn, discard } from "../../shared/memory/cell.js";
import type { Heap } from "../../shared/memory/heap.js";
import { sharedNow } from "../../shared/memory/shared-clock.js";
import { storeError } from "../../shared/runtime/notice.js";
import { closeIfPort } from "../attachments/letters.js";
import { marksMade, takeMark } from "../attachments/marks.js";
import { refuseGenerator } from "../fiber/results.js";
import type { Runner } from "../fiber/runner.js";
import type { CancelScope } from "../scope/cancel-scope.js";
import { cancelScope } from "../scope/cancellation.js";
import { nurseryOf } from "../scope/scope-record.js";
import { advanceItem, beganAtOf, firstIndexOf, ItemState, markChanged, slotAt } from "./batch-record.js";
import { itemTimeoutError, nameItems } from "./item-errors.js";
import type { ListHandle, Terms } from "./list-handle.js";
import { countStoring, heldBytesOf, holdBytes, News, turnsOf } from "./list-record.js";
import { Parcel } from "./parcel.js";

const NEVER = Number.POSITIVE_INFINITY;
/** Outcomes are counted in steps of this size, since the threads would fight over the count for each small one. */
const COUNTED_BYTES = 16 * 1024;

export class Publisher {
  /** The fiber must take no further item, since one of its own has failed or has been seized. */
  stopped = false;
  /** This many results have to wait for the caller, and no item begins meanwhile. */
  stalls = 0;
  private readonly fiber: Runner;
  private readonly id: number;
  private readonly scope: CancelScope;
  private readonly heap: Heap;
  private readonly list: ListHandle;
  private readonly terms: Terms;
  private readonly batch: number;
  private readonly first: number;
  private readonly onRoom: () => void;
  /** It has published outcomes of this many bytes that the list does not know of yet. */
  private uncounted = 0;
  private turn: Promise<void> | undefined = undefined;

  /** `onRoom` hears of the end of each stall. */
  constructor(fiber: Runner, list: ListHandle, terms: Terms, batch: number, onRoom: () => void) {
    this.fiber = fiber;
    this.id = fiber.id;
    this.scope = fiber.scope as CancelScope;
    this.heap = list.heap;
    this.list = list;
    this.terms = terms;
    this.batch = batch;
    this.first = firstIndexOf(list.heap, batch);
    this.onRoom = onRoom;
  }

  /** `withTransfer` had marked `marksBefore` results when the item began. */
  succeed(at: number, value: unknown, marksBefore: number): void {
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
    this.flush();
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
      this.onRoom();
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
  fail(at: number, ...thrown: [unknown?]): void {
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

  /** Tells the list of the bytes that have not made up a step. */
  flush(): void {
    if (this.uncounted > 0) holdBytes(this.heap, this.list.address, this.uncounted);
    this.uncounted = 0;
  }

  private publish(at: number, state: ItemState): void {
    const { words } = this.heap;
    if (!advanceItem(words, slotAt(this.batch, at), this.id, state)) this.stopped = true;
    else if (markChanged(words, this.batch)) this.list.raise(News.ITEM);
  }
}
