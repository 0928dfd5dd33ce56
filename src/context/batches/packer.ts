// The packer copies each item as it is read, and so knows how large its batch is by then. A batch is closed when it has
// enough items, or when the next one does not fit. An item that fails to join a batch is tried again as the first of
// another, and only there does it fail for good. So no item suffers for its neighbours.

import { LimitError } from "../../shared/base/errors.js";
import { bytesFree, hasRoomForTwo } from "../../shared/memory/allocator.js";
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

/** This is a batch that is not in the heap yet. */
class ItemParcel extends Parcel {
  declare readonly attachments: ArgumentAttachments;
  readonly items: unknown[] = [];
  /** It may have this many items, and this many bytes in the heap and outside it. */
  mostItems = 0;
  mostBytes = 0;
  mostOutside = 0;

  discard(): void {
    this.attachments.stopWatching();
    this.release();
  }
}

export class Packer {
  /** This many batches have been given to the list, and the items before this index have been dealt with. */
  batches = 0;
  sent = 0;
  private readonly list: ListHandle;
  private readonly sizes: Sizes;
  private readonly collector: Collector;
  private readonly outcomes: Outcomes;
  private open: ItemParcel | undefined = undefined;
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
    const parcel = (this.open && this.join(this.open, item)) ?? this.begin(item);
    if (parcel !== undefined) {
      const { items, attachments } = parcel;
      if (items.push(item) === parcel.mostItems || attachments.outsideBytes > parcel.mostOutside) this.close();
    }
    return this.closed.length > 0;
  }

  private join(parcel: ItemParcel, item: unknown): ItemParcel | undefined {
    try {
      parcel.add(item, parcel.mostBytes);
      return parcel;
    } catch {
      this.close();
      return undefined;
    }
  }

  private begin(item: unknown): ItemParcel | undefined {
    const { sizes } = this;
    const { runtime, heap } = this.list;
    const parcel = new ItemParcel(runtime, new ArgumentAttachments(runtime, "item", false));
    parcel.attachments.lendsAll = true;
    try {
      parcel.add(item);
    } catch (error) {
      parcel.discard();
      this.closed.push({ error });
      return undefined;
    }
    const room = sizes.batchBytes(bytesFree(heap) / 2);
    parcel.mostItems = Math.max(1, Math.min(sizes.batch, Math.floor(room / SLOT_BYTES)));
    // The first item does not count, since it may have a large object that the others only refer to.
    parcel.mostBytes = Math.min(parcel.bytes + room, maxMessageBytesOf(heap));
    parcel.mostOutside = parcel.attachments.outsideBytes + sizes.batchBytes(Number.POSITIVE_INFINITY);
    this.open = parcel;
    return parcel;
  }

  close(): void {
    const { open } = this;
    if (open === undefined) return;
    this.open = undefined;
    try {
      open.seal();
      this.closed.push(open);
    } catch (error) {
      open.discard();
      this.closed.push({ error });
    }
  }

  /** Gives the list the batches that have been closed, as far as the heap has room. */
  store(): void {
    const { closed } = this;
    for (let next = closed[0]; next !== undefined; next = closed[0]) {
      if (!(next instanceof ItemParcel)) {
        closed.shift();
        const index = this.sent++;
        this.outcomes.refuse(index, nameItems(next.error, [index]));
        continue;
      }
      // A batch that would only queue up behind others must leave as much room to their results as it takes.
      if (this.collector.bytes > 0 && !hasRoomForTwo(this.list.heap, next.bytes)) return;
      try {
        this.storeParcel(next);
        closed.shift();
      } catch (error) {
        // Earlier batches will leave the heap.
        if (error instanceof LimitError && this.collector.bytes > 0) return;
        next.discard();
        if (next.count === 1) closed[0] = { error };
        else this.splitFirst(next.items);
      }
    }
  }

  /** Puts two halves in the place of the first closed batch. The room in the heap may be in small pieces. */
  private splitFirst(items: unknown[]): void {
    const [open, later] = [this.open, this.closed.splice(0).slice(1)];
    this.open = undefined;
    for (const half of [items.splice(0, items.length >> 1), items]) {
      for (const item of half) this.add(item);
      this.close();
    }
    this.closed.push(...later);
    this.open = open;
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
    this.sent += count;
    this.collector.add(batch, heap.sizeOf(batch) * 4 + bytesIn(heap, itemsCellOf(batch)), attachments);
    runtime.perform(addBatch, address, batch);
  }

  /** Lets go of the items that have not been sent. */
  drop(): void {
    for (const parcel of [this.open, ...this.closed.splice(0)]) if (parcel instanceof ItemParcel) parcel.discard();
    this.open = undefined;
  }
}
