// The collector takes the outcomes out of a list's batches, on the caller's thread, and frees each batch once it has them
// all. It does so whether or not anybody is ready for the results, so that the heap holds them only for a moment.

import { type DecodeOptions, decode } from "../../shared/codec/decode.js";
import { bytesIn, holdsBlock } from "../../shared/memory/cell.js";
import type { Heap } from "../../shared/memory/heap.js";
import { sharedNow } from "../../shared/memory/shared-clock.js";
import { gatherAttachments } from "../attachments/incoming.js";
import { bytesOutside, closeIfPort, hasFarEnd } from "../attachments/letters.js";
import type { ArgumentAttachments } from "../attachments/outgoing.js";
import type { Outcomes } from "../lists/work.js";
import type { Opener } from "../nursery/opener.js";
import {
  advanceItem,
  beganAtOf,
  endOfDone,
  firstIndexOf,
  ItemState,
  itemCountOf,
  itemStateOf,
  leftAtOf,
  markCollected,
  slotAt,
  takeChanged,
} from "./batch-record.js";
import type { ListHandle } from "./list-handle.js";
import { firstFreshIndex, removeBatch } from "./list-record.js";
import type { Sizes } from "./sizes.js";

/** This is the caller's side of a batch. */
export interface SentBatch {
  readonly address: number;
  readonly first: number;
  readonly count: number;
  readonly bytes: number;
  readonly attachments: ArgumentAttachments;
  /** Every slot before this place has been collected. */
  collected: number;
  /** This many outcomes have yet to be told. */
  left: number;
  resultBytes: number;
}

export class Collector {
  /** The batches have this many bytes of the heap, and their attachments this many outside it. */
  bytes = 0;
  outsideBytes = 0;
  /** Each of these resolves once the attachments of a result have come, and it has been told. */
  readonly fetches = new Set<Promise<void>>();
  private readonly list: ListHandle;
  private readonly heap: Heap;
  private readonly sizes: Sizes;
  private readonly opener: Opener;
  private readonly outcomes: Outcomes;
  private readonly onFetched: () => void;
  /** These are in the order of their items. */
  private readonly batches = new Set<SentBatch>();

  constructor(list: ListHandle, sizes: Sizes, opener: Opener, outcomes: Outcomes, onFetched: () => void) {
    this.list = list;
    this.heap = list.heap;
    this.sizes = sizes;
    this.opener = opener;
    this.outcomes = outcomes;
    this.onFetched = onFetched;
  }

  add(address: number, bytes: number, attachments: ArgumentAttachments): void {
    const [first, count] = [firstIndexOf(this.heap, address), itemCountOf(this.heap, address)];
    this.batches.add({ address, first, count, bytes, attachments, collected: 0, left: count, resultBytes: 0 });
    this.bytes += bytes;
    this.outsideBytes += attachments.outsideBytes;
  }

  /** Returns the batches that have been given to a fiber. */
  begun(): SentBatch[] {
    const fresh = firstFreshIndex(this.heap, this.list.address);
    const begun: SentBatch[] = [];
    for (const batch of this.batches) {
      if (batch.first >= fresh) break;
      begun.push(batch);
    }
    return begun;
  }

  /** Tells the outcomes that have been published. A fiber that has died may not have marked its batch as changed. */
  collect(evenUnmarked: boolean): void {
    for (const batch of this.begun()) {
      if (takeChanged(this.heap.words, batch.address) || evenUnmarked) this.collectFrom(batch);
      if (batch.left === 0) this.retire(batch);
    }
  }

  private collectFrom(batch: SentBatch): void {
    const { heap, outcomes } = this;
    const { words } = heap;
    const { runtime } = this.list;
    const done = endOfDone(heap, batch.address, batch.collected);
    for (let at = batch.collected; at < batch.count; at++) {
      const slot = slotAt(batch.address, at);
      const state = at < done ? ItemState.DONE : itemStateOf(words, slot);
      if (state === ItemState.FREE) return;
      if (state > 0) continue;
      if (at === batch.collected) batch.collected++;
      if (state === ItemState.COLLECTED) continue;
      markCollected(words, slot);
      if (state === ItemState.DONE && !holdsBlock(heap, slot)) {
        batch.left--;
        outcomes.fulfil(batch.first + at, decode(runtime, slot), 0);
        continue;
      }
      const options = gatherAttachments(runtime, slot);
      if (options instanceof Promise) this.tellLater(batch, at, state, options);
      else this.tell(batch, at, state, options);
    }
  }

  private tellLater(batch: SentBatch, at: number, state: ItemState, options: Promise<DecodeOptions>): void {
    const fetch = options
      .then(
        (fetched) => this.tell(batch, at, state, fetched),
        (error: unknown) => this.reject(batch, at, error),
      )
      .then(() => {
        this.fetches.delete(fetch);
        this.onFetched();
      });
    this.fetches.add(fetch);
  }

  private tell(batch: SentBatch, at: number, state: ItemState, options: DecodeOptions | undefined): void {
    const slot = slotAt(batch.address, at);
    const outside = options && ([...options.attachments.values()] as object[]);
    const bytes = bytesIn(this.heap, slot) + (outside?.reduce((sum: number, item) => sum + bytesOutside(item), 0) ?? 0);
    let failed = state !== ItemState.DONE;
    let outcome: unknown;
    try {
      outcome = decode(this.list.runtime, slot, options);
    } catch (error) {
      outside?.forEach(closeIfPort);
      [failed, outcome] = [true, error];
    }
    if (failed) {
      this.reject(batch, at, outcome, state === ItemState.LATE);
      return;
    }
    batch.left--;
    batch.resultBytes += bytes;
    const drop = outside?.some(hasFarEnd) ? () => outside.forEach(closeIfPort) : undefined;
    this.outcomes.fulfil(batch.first + at, outcome, bytes, drop);
  }

  /** Takes the item at a place from the fiber with an id, or from nobody, and says whether it was theirs. */
  seize(batch: SentBatch, at: number, from: number): boolean {
    return advanceItem(this.heap.words, slotAt(batch.address, at), from, ItemState.COLLECTED);
  }

  /** Fails an item that has been collected or seized. */
  reject(batch: SentBatch, at: number, error: unknown, late = false): void {
    // The item may have thrown on the error of a fiber that it spawned. The two are known for one only in that order.
    this.opener.gatherErrors();
    batch.left--;
    this.outcomes.reject(batch.first + at, error, late);
  }

  private retire(batch: SentBatch): void {
    const { heap } = this;
    const { address, count, bytes, resultBytes } = batch;
    const ms = (leftAtOf(heap, address) || sharedNow(heap)) - beganAtOf(heap, address);
    this.sizes.ended(count, ms, bytes + batch.attachments.outsideBytes + resultBytes);
    this.forget(batch);
  }

  /** Frees the batches that are left. No fetch may be under way. */
  drop(): void {
    for (const batch of this.batches) this.forget(batch);
  }

  private forget(batch: SentBatch): void {
    this.batches.delete(batch);
    this.bytes -= batch.bytes;
    this.outsideBytes -= batch.attachments.outsideBytes;
    batch.attachments.stopWatching();
    removeBatch(this.heap, this.list.address, batch.address);
  }
}
