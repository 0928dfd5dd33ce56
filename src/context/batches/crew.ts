// A crew is the fibers of one list, as its caller sees them. It keeps enough of them on their way that no item waits while
// a thread is free. When a fiber dies, or an item's time is over, it fails just the items that the fiber had begun.

import { DeadlockError } from "../../shared/base/errors.js";
import { isCancellation } from "../../shared/base/failures.js";
import type { Heap } from "../../shared/memory/heap.js";
import { release } from "../../shared/memory/objects.js";
import { sharedNow } from "../../shared/memory/shared-clock.js";
import { guardedAlarm } from "../../shared/runtime/guard.js";
import type { Handle } from "../../shared/runtime/handle.js";
import { withdrawFiber } from "../fiber/completion.js";
import type { SpawnedFiber } from "../fiber/fiber.js";
import { FiberFlag, fiberIdOf, fiberOfLink } from "../fiber/fiber-record.js";
import { launch } from "../fiber/launch.js";
import { waitForRoom } from "../fiber/ready.js";
import type { SpawnRequest } from "../fiber/spawn-request.js";
import type { Outcomes, Plan } from "../lists/work.js";
import type { Nursery } from "../nursery/nursery.js";
import { hasBoundedQueue } from "../pool/room.js";
import { expireNow } from "../scope/cancellation.js";
import { visitMembers } from "../scope/scope-record.js";
import { beganAtOf, ItemState, itemStateOf, slotAt } from "./batch-record.js";
import type { Collector, SentBatch } from "./collector.js";
import { itemTimeoutError, nameItems } from "./item-errors.js";
import type { ListHandle } from "./list-handle.js";
import { countComing, fibersMissing, forgetFiber, takeBatch } from "./list-record.js";
import type { Packer } from "./packer.js";

/** A crew is made of these. */
export interface CrewParts {
  context: Handle & { capacity: number };
  plan: Plan;
  list: ListHandle;
  nursery: Nursery;
  packer: Packer;
  collector: Collector;
  outcomes: Outcomes;
  /** Each fiber is launched with these, and with the flags and options that the crew needs. */
  request: Pick<SpawnRequest, "fn" | "args" | "adapter" | "stores">;
  /** This hears that a fiber has ended, or that an item's time may be over. */
  onNews(): void;
}

interface Member {
  fiber: SpawnedFiber<unknown>;
  /** This resolves once the fiber's end has been dealt with. */
  ended: Promise<void>;
}

const NEVER = Number.POSITIVE_INFINITY;

export class Crew {
  /** This is true once a fiber has been left behind, with an item whose time is over. */
  hasStragglers = false;
  private readonly parts: CrewParts;
  private readonly heap: Heap;
  private readonly request: SpawnRequest;
  /** These have not ended, by their ids. */
  private readonly fibers = new Map<number, Member>();
  /** This is set while the crew waits for room in a bounded queue, and ends that wait. */
  private admission: AbortController | undefined = undefined;
  private dismissed = false;
  private deadlocked = false;
  /** The first item in progress runs out of time then, on the shared clock. */
  private deadline = NEVER;
  private stopAlarm: (() => void) | undefined = undefined;

  constructor(parts: CrewParts) {
    this.parts = parts;
    this.heap = parts.list.heap;
    // A time-out of any length gives a fiber a scope of its own. Its nursery is not told how it ends, since the crew is.
    const options = parts.plan.timeout === NEVER ? {} : { timeout: NEVER };
    this.request = { ...parts.request, options, flags: FiberFlag.REPORTED };
  }

  /**
   * Launches a fiber for each batch that has none, and `helpers` more while any item has not begun. It waits for room in a
   * bounded queue, since shedding one would fail the list.
   */
  fillUp(helpers = this.parts.context.capacity - 1): void {
    const { context, plan, list, packer, outcomes } = this.parts;
    if (this.dismissed || outcomes.canceled || this.admission !== undefined) return;
    const missing = fibersMissing(this.heap, list.address, packer.batches, packer.sent, helpers);
    let count = Math.min(missing, plan.concurrency - this.fibers.size);
    if (count > 0 && hasBoundedQueue(this.heap, context.address)) this.launchWhenRoom();
    else while (count > 0 && this.launch()) count--;
  }

  private async launchWhenRoom(): Promise<void> {
    this.admission = new AbortController();
    try {
      await waitForRoom(this.parts.context, { signal: this.admission.signal });
    } catch (error) {
      this.admission = undefined;
      this.goWithout(error);
      return;
    }
    this.admission = undefined;
    if (!this.dismissed && this.launch()) this.fillUp();
  }

  private launch(): boolean {
    const { context, list, nursery, onNews } = this.parts;
    let fiber: SpawnedFiber<unknown>;
    countComing(this.heap, list.address, 1);
    try {
      fiber = launch(context.runtime, context.address, nursery.address, this.request);
    } catch (error) {
      countComing(this.heap, list.address, -1);
      this.goWithout(error);
      return false;
    }
    const ended = fiber.awaited(false).then(
      () => void this.fibers.delete(fiber.id),
      (error: unknown) => this.fibers.delete(fiber.id) && this.failed(fiber.id, error),
    );
    this.fibers.set(fiber.id, { fiber, ended: ended.then(onNews) });
    return true;
  }

  /** The pool may be closing, or the heap full. The fibers that there are go on, and the last one's end tries again. */
  private goWithout(error: unknown): void {
    if (this.fibers.size > 0 || this.dismissed) return;
    this.dismissed = true;
    this.parts.outcomes.fail(error, false);
  }

  private failed(id: number, error: unknown): void {
    const { plan, list, nursery, collector, outcomes } = this.parts;
    if (isCancellation(error) && nursery.canceled) return;
    if (error instanceof DeadlockError) {
      this.deadlock(error);
      return;
    }
    forgetFiber(this.heap, list.address);
    collector.collect(true);
    const seized = collector.begun().flatMap((batch) => this.seizeFrom(batch, id, batch.count));
    if (seized.length === 0 && !outcomes.canceled) seized.push(...this.seizeNext());
    const indexes = seized.map(([batch, at]) => batch.first + at);
    if (seized.length > 0) nameItems(error, indexes);
    for (const [batch, at] of seized) collector.reject(batch, at, error, outcomes.canceled);
    if (seized.length === 0 && !plan.settled) outcomes.fail(error, plan.ordered);
  }

  /** Fails the list. All of its waits hear of one deadlock, which is worth telling once. */
  deadlock(error: DeadlockError): void {
    if (!this.deadlocked) this.parts.outcomes.fail(error, false);
    this.deadlocked = true;
  }

  /** Seizes up to `most` of a batch's items from the fiber with an id. */
  private seizeFrom(batch: SentBatch, id: number, most: number): [SentBatch, number][] {
    const seized: [SentBatch, number][] = [];
    for (let at = batch.collected; at < batch.count && seized.length < most; at++) {
      if (this.parts.collector.seize(batch, at, id)) seized.push([batch, at]);
    }
    return seized;
  }

  /**
   * A fiber that fails with no item, as when its module does not load, fails the one that it would have begun. That is
   * what a spawn for the item would have done, and it keeps the list from launching such fibers for ever.
   */
  private seizeNext(): [SentBatch, number][] {
    const { list, collector } = this.parts;
    const address = takeBatch(this.heap, list.address, false);
    if (address === 0) return [];
    release(this.heap, address);
    const batch = collector.begun().find((batch) => batch.address === address) as SentBatch;
    return this.seizeFrom(batch, ItemState.FREE, 1);
  }

  /**
   * Fails the items whose time is over, each of which is a batch by itself, and sets the alarm for the next. Returns false
   * if none is in progress.
   */
  enforceTimeout(): boolean {
    const { heap } = this;
    const { plan, list, collector, onNews } = this.parts;
    const now = sharedNow(heap);
    let earliest = NEVER;
    for (const batch of collector.begun()) {
      const id = itemStateOf(heap.words, slotAt(batch.address, 0));
      const deadline = (beganAtOf(heap, batch.address) || NEVER) + plan.timeout;
      if (!this.fibers.has(id)) continue;
      if (deadline > now) earliest = Math.min(earliest, deadline);
      else if (collector.seize(batch, 0, id)) this.expire(id, batch);
    }
    if (earliest !== this.deadline) {
      this.stopAlarm?.();
      this.stopAlarm = earliest === NEVER ? undefined : guardedAlarm(list.runtime, earliest - heap.timeOrigin, onNews);
      this.deadline = earliest;
    }
    return earliest !== NEVER;
  }

  private expire(id: number, batch: SentBatch): void {
    const { plan, list, collector, outcomes } = this.parts;
    const error = itemTimeoutError(batch.first, plan.timeout);
    const { fiber } = this.fibers.get(id) as Member;
    this.fibers.delete(id);
    this.hasStragglers = true;
    if (fiber.ownScope?.ended === false) list.runtime.perform(expireNow, fiber.ownScope.address);
    fiber.rejectEarly(error);
    if (!outcomes.canceled) collector.reject(batch, 0, error);
  }

  /** Launches no more fibers, takes back those that are still queued, and resolves once the others have ended. */
  async dismiss(): Promise<void> {
    const { fibers } = this;
    const { list, nursery } = this.parts;
    this.dismissed = true;
    this.admission?.abort();
    const endings = [...fibers.values()].map(({ ended }) => ended);
    if (fibers.size > 0) list.runtime.perform(withdrawSpare, nursery.address, fibers);
    for (const ended of endings) await ended;
    this.stopAlarm?.();
  }
}

/** Ends those of `fibers` that are still queued, and takes them out of the map. */
function withdrawSpare(heap: Heap, nursery: number, fibers: Map<number, unknown>): void {
  const endings: (() => void)[] = [];
  const withdraw = (link: number): void => {
    const id = fiberIdOf(heap, fiberOfLink(link));
    const end = fibers.has(id) ? withdrawFiber(heap, link) : undefined;
    if (end !== undefined && fibers.delete(id)) endings.push(end);
  };
  for (const child of visitMembers(heap, nursery, withdraw)) release(heap, child);
  for (const end of endings) end();
}
