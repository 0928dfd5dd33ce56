// This is a fiber of a list, on the thread that runs it. It belongs to no batch: it takes one when it starts, and then
// others for as long as its thread has nothing else to do. So a list queues, shares a pool and ends as other fibers do.

import { peek } from "../../shared/codec/decode.js";
import { holdsBlock } from "../../shared/memory/cell.js";
import { release } from "../../shared/memory/objects.js";
import { gatherAttachments, NO_ATTACHMENTS } from "../attachments/incoming.js";
import { type Runner, startingFiber } from "../fiber/runner.js";
import { isActive, ownPool } from "../pool/membership.js";
import { fibersPerThreadOf, PoolState, poolStateOf } from "../pool/pool-record.js";
import { queuedIn } from "../pool/run-queue.js";
import type { CancelScope } from "../scope/cancel-scope.js";
import { nurseryOf } from "../scope/scope-record.js";
import { AdapterKind } from "../task/adapter.js";
import type { Adapter, Loaded, WorkerServices } from "../task/load.js";
import { itemsCellOf } from "./batch-record.js";
import type { ItemCall, ListHandle, ListSetup, Terms } from "./list-handle.js";
import { comingTo, hasListEnded, listSetupCellOf, News, takeBatch, turnsOf } from "./list-record.js";
import { handInPart, merging } from "./merging.js";
import { Run, type RunSetting } from "./run.js";

/** The fiber's arguments are the list and its terms. */
export const LIST: Adapter = {
  kind: AdapterKind.LIST,
  wrap: (loaded, services) => (list, terms) =>
    new ListWorker(list as ListHandle, terms as Terms, services as WorkerServices).work(loaded),
};

class ListWorker implements RunSetting {
  readonly fiber = startingFiber() as Runner;
  private readonly scope = this.fiber.scope as CancelScope;
  readonly list: ListHandle;
  readonly terms: Terms;
  readonly services: WorkerServices;

  constructor(list: ListHandle, terms: Terms, services: WorkerServices) {
    this.list = list;
    this.terms = terms;
    this.services = services;
  }

  async work(loaded: Loaded): Promise<void> {
    const { list } = this;
    const { runtime, heap, address } = list;
    list.enter();
    list.fibers++;
    try {
      list.call ??= holdsBlock(heap, listSetupCellOf(address)) ? this.setUp(loaded) : loaded.fn;
      const call = list.call instanceof Promise ? await this.fetched(list.call) : list.call;
      for (let first = true, visited = false; first || this.goesOn(); first = false) {
        const turns = turnsOf(heap, address);
        const batch = runtime.perform(takeBatch, address, first);
        const waits = batch === 0 && this.staysForPart() && !hasListEnded(heap, address);
        // As a rule the caller hears of a batch's end from that of its fiber.
        if (visited && (batch !== 0 || waits)) list.raise(News.URGENT);
        visited = batch !== 0;
        if (batch !== 0) {
          if (!(await this.visit(batch, call))) break;
          const turn = this.goesOn() && runtime.loop.pace();
          if (turn) await turn;
        } else if (waits) await list.nextTurn(turns);
        else break;
      }
    } finally {
      const part = --list.fibers === 0 ? list.part.splice(0) : [];
      try {
        if (part.length > 0 && !this.scope.canceling) await handInPart(list, this.fiber, part[0]);
      } finally {
        list.leave();
      }
    }
  }

  /** Takes over the reference to a batch, runs items of that, and says whether the fiber may take further ones. */
  private async visit(batch: number, call: ItemCall): Promise<boolean> {
    const { list } = this;
    const { runtime, heap } = list;
    let pin: ReturnType<typeof runtime.handles.pin>;
    try {
      pin = runtime.handles.pin({ address: batch }, false, false);
    } finally {
      release(heap, batch);
    }
    try {
      const gathered = gatherAttachments(runtime, itemsCellOf(batch)) ?? NO_ATTACHMENTS;
      const options = gathered instanceof Promise ? await this.fetched(gathered) : gathered;
      return await new Run(this, call, batch, options).run();
    } finally {
      runtime.handles.unpin(pin);
    }
  }

  /** Keeps the thread from taking other fibers while this one waits to begin, since it is about to compute. */
  private fetched<T>(promise: Promise<T>): Promise<T> {
    return promise.finally(this.services.pauseDispatch());
  }

  /** Copies what the thread needs only once, and keeps that until the list is over. */
  private async setUp({ fn, over }: Loaded): Promise<ItemCall> {
    const { list, scope } = this;
    const { runtime, heap } = list;
    const nursery = runtime.handles.handleAt(nurseryOf(heap, scope.address)) as CancelScope;
    nursery.onOver(() => list.leave());
    list.enter();
    const cell = listSetupCellOf(list.address);
    const setup = peek(runtime, cell, (await gatherAttachments(runtime, cell)) ?? NO_ATTACHMENTS) as ListSetup;
    const { args, captures, mergeCode } = setup;
    const own = over?.(setup.arguments.slice(0, captures)) ?? fn;
    const call: ItemCall = args.length === 0 ? own : (item, index) => own(item, index, ...args);
    list.call = mergeCode === undefined ? call : await merging(list, call, setup, this.services);
    return list.call;
  }

  /** Says whether the fiber should take another batch, or leave that to one that has waited in the queue. */
  private goesOn(): boolean {
    const { heap, address } = this.list;
    const { onError, timeout } = this.terms;
    // A later item's time-out would cancel whatever an earlier one has left running in the fiber's scope.
    if (this.scope.canceling || (onError === "settle" && Number.isFinite(timeout))) return false;
    // A closing pool takes no fiber in this one's place.
    if (poolStateOf(heap, ownPool(heap)) !== PoolState.OPEN) return true;
    if (!isActive(heap, heap.thread)) return false;
    // A part travels when its last fiber ends, so that fiber gives way only to those of other callers.
    return this.staysForPart() || queuedIn(heap, ownPool(heap)) <= (this.holdsPart() ? comingTo(heap, address) : 0);
  }

  private holdsPart(): boolean {
    return this.list.fibers === 1 && this.list.part.length > 0;
  }

  /** A fiber that holds its thread's part may even wait for further items, if it keeps no other fiber out by that. */
  private staysForPart(): boolean {
    const { heap } = this.list;
    return this.holdsPart() && fibersPerThreadOf(heap, ownPool(heap)) === Number.POSITIVE_INFINITY;
  }
}
