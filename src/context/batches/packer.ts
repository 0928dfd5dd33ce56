// The packer copies each item as it is read, and so knows how large its batch is by then. A batch is closed when it has
// enough items, or when the next one does not fit. An item that fails to join a batch is tried again as the first of
// another, and only there does it fail for good. So no item suffers for its neighbours.

import { LimitError } from "../../shared/base/errors.js";
import { bytesFree } from "../../shared/memory/allocator.js";
import { bytesIn } from "../../shared/memory/cell.js";
import { maxMessageBytesOf } from "../../shared/memory/header.js";
import { destroy } from "../../shared/memory/objects.js";
import { ArgumentAttachments } from "../attachments/outgoing.js";
import type { Outcomes } from "../lists/work.js";
import { createItemBatch, itemsCellOf, SLOT_BYTES } from "./batch-record.js";
import type { Collector } from "./collector.js";
import { nameItems } from "./item-errors.js";
import type { ListHandle } from "./list-handle.js";
import { addBatch } from "./list-record.js";
import { Parcel } from "./parcel.js";
import type { Sizes } from "./sizes.js";

type ItemParcel = Parcel<ArgumentAttachments>;

export class Packer {
  /** This many batches have been given to the list, and the items before this index have been dealt with. */
  batches = 0;
  sent = 0;
  private readonly list: ListHandle;
  private readonly sizes: Sizes;
  private readonly collector: Collector;
  private readonly outcomes: Outcomes;
  private open: ItemParcel | undefined = undefined;
  /** The open parcel may have this many items and bytes. */
  private mostItems = 0;
  private mostBytes = 0;
  /** These wait for room in the heap, in order. An error stands for an item that cannot be sent. */
  private readonly closed: (ItemParcel | { error: unknown })[] = [];

  constructor(list: ListHandle, sizes: Sizes, collector: Collector, outcomes: Outcomes) {
    this.list = list;
    this.sizes = sizes;
    this.collector = collector;
    this.outcomes = outcomes;
  }

  get waitsForRoom(): boolean {
    return this.closed.length > 0;
  }

  /** Takes the next item, and returns true if `store` has something to do. */
  add(item: unknown): boolean {
    const { open } = this;
    if (open === undefined) this.begin(item);
    else {
      try {
        open.add(item, this.mostBytes);
      } catch {
        this.close();
        this.begin(item);
      }
    }
    if (this.open?.count === this.mostItems) this.close();
    return this.closed.length > 0;
  }

  private begin(item: unknown): void {
    const { runtime, heap } = this.list;
    const parcel = new Parcel(runtime, new ArgumentAttachments(runtime, "item", false));
    parcel.attachments.lendsAll = true;
    try {
      parcel.add(item);
    } catch (error) {
      this.discard(parcel);
      this.closed.push({ error });
      return;
    }
    const room = this.sizes.batchBytes(bytesFree(heap) / 2);
    this.open = parcel;
    this.mostItems = Math.max(1, Math.min(this.sizes.batch, Math.floor(room / SLOT_BYTES)));
    // The first item does not count, since it may have a large object that the others only refer to.
    this.mostBytes = Math.min(parcel.bytes + room, maxMessageBytesOf(heap));
  }

  close(): void {
    const { open } = this;
    if (open === undefined) return;
    this.open = undefined;
    try {
      open.seal();
      this.closed.push(open);
    } catch (error) {
      this.discard(open);
      this.closed.push({ error });
    }
  }

  /** Gives the list the batches that have been closed, as far as the heap has room. */
  store(): void {
    for (let next = this.closed[0]; next !== undefined; next = this.closed[0]) {
      const count = next instanceof Parcel ? next.count : 1;
      const first = this.sent;
      let failure = next instanceof Parcel ? undefined : next;
      try {
        if (next instanceof Parcel) this.storeParcel(next);
      } catch (error) {
        // Earlier batches will leave the heap.
        if (error instanceof LimitError && this.collector.bytes > 0) return;
        this.discard(next as ItemParcel);
        failure = { error };
      }
      this.closed.shift();
      this.sent += count;
      if (failure === undefined) continue;
      const indexes = Array.from({ length: count }, (_, at) => first + at);
      nameItems(failure.error, indexes);
      for (const index of indexes) this.outcomes.reject(index, failure.error, this.outcomes.canceled);
    }
  }

  private storeParcel(parcel: ItemParcel): void {
    const { runtime, heap, address } = this.list;
    const { count, attachments } = parcel;
    const batch = createItemBatch(heap, this.batches, this.sent, count);
    try {
      parcel.store(itemsCellOf(batch));
      attachments.send();
    } catch (error) {
      destroy(heap, batch);
      throw error;
    }
    parcel.release();
    this.batches++;
    this.collector.add(batch, heap.sizeOf(batch) * 4 + bytesIn(heap, itemsCellOf(batch)), attachments);
    runtime.perform(addBatch, address, batch);
  }

  /** Lets go of the items that have not been sent. */
  drop(): void {
    for (const parcel of [this.open, ...this.closed.splice(0)]) if (parcel instanceof Parcel) this.discard(parcel);
    this.open = undefined;
  }

  private discard(parcel: ItemParcel): void {
    parcel.attachments.stopWatching();
    parcel.release();
  }
}
