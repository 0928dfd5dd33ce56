// This is the work of a list on a context's threads, as its caller sees it. The packer puts the items into batches, the
// crew sends fibers for them, and the collector takes the outcomes. This file joins the three, and decides when to look.
//
// The caller looks whenever a fiber ends, and whenever one has urgent news. It hears of single results only if somebody
// waits for one, and then no more often than every `BATCH_MS`, since a wake-up costs more than a quick item does.

import { DeadlockError } from "../../shared/base/errors.js";
import { BATCH_MS } from "../../shared/base/tuning.js";
import { decode } from "../../shared/codec/decode.js";
import { host } from "../../shared/host/index.js";
import { bytesFree } from "../../shared/memory/allocator.js";
import { ConditionCall } from "../../shared/runtime/condition.js";
import { guardedAlarm } from "../../shared/runtime/guard.js";
import { type Handle, newObject } from "../../shared/runtime/handle.js";
import { RESOLVED, type Runtime } from "../../shared/runtime/runtime.js";
import { gatherAttachments } from "../attachments/incoming.js";
import { ArgumentAttachments } from "../attachments/outgoing.js";
import type { Outcomes, Plan, Work, WorkMaker } from "../lists/work.js";
import { Opener } from "../nursery/opener.js";
import { fibersPerThreadOf } from "../pool/pool-record.js";
import { nameCaptured, withCaptured } from "../task/closure.js";
import { currentStores } from "../task/propagation.js";
import { Task, taskOf } from "../task/task.js";
import { Collector } from "./collector.js";
import { Crew } from "./crew.js";
import { ListHandle, type ListSetup, type Terms } from "./list-handle.js";
import {
  beginLook,
  createList,
  endList,
  endLook,
  LIST_HAS_NEWS,
  listSetupCellOf,
  News,
  partCellOf,
  setGate,
  wantItemNews,
} from "./list-record.js";
import { Packer } from "./packer.js";
import { Sizes } from "./sizes.js";
import { LIST } from "./worker.js";

type Pool = Handle & { capacity: number };

/** The work has these from its start to its end. */
interface Running {
  outcomes: Outcomes;
  list: ListHandle;
  opener: Opener;
  setup: ArgumentAttachments;
  packer: Packer;
  collector: Collector;
  crew: Crew;
  /** Ends the nursery's body, and resolves once the nursery has ended. */
  endNursery(): Promise<void>;
}

export function workOn(context: Pool): WorkMaker {
  return (plan) => new ThreadWork(context, plan);
}

class ThreadWork extends Sizes implements Work {
  readonly runtime: Runtime;
  full = false;
  private readonly pool: Pool;
  private readonly task: Task;
  private readonly mergeTask: Task | undefined;
  private readonly stores = currentStores();
  private running: Running | undefined = undefined;
  private lookIsDue = false;
  private lookedAt = Number.NEGATIVE_INFINITY;
  /** This is set while the caller puts off asking for the next result. */
  private stopPause: (() => void) | undefined = undefined;

  constructor(pool: Pool, plan: Plan) {
    super(plan, pool, fibersPerThreadOf(pool.heap, pool.address));
    this.runtime = pool.runtime;
    this.pool = pool;
    this.task = taskOf(plan.fn);
    this.mergeTask = plan.merge === undefined ? undefined : taskOf(plan.merge);
  }

  start(outcomes: Outcomes): void {
    const { runtime, pool: context, plan, stores } = this;
    const list = new ListHandle(newObject(runtime, createList));
    const setup = new ArgumentAttachments(runtime, "", false);
    let opener: Opener;
    list.enter();
    try {
      this.storeSetup(list, setup);
      const onError = plan.settled ? "ignore" : (error: unknown) => outcomes.fail(error, plan.ordered);
      // A stream may outlive the nursery that it is read in.
      opener = new Opener(context, { onError }, { detached: plan.call === "mapStream" });
    } catch (error) {
      setup.stopWatching();
      list.leave();
      throw error;
    }
    const { nursery } = opener;
    const collector = new Collector(list, this, opener, outcomes, this.lookSoon);
    const packer = new Packer(list, this, collector, outcomes);
    const request = { fn: new Task(this.task.code), args: [list, this.terms()], adapter: LIST, stores };
    const parts = { context, plan, list, nursery, packer, collector, outcomes, request, onNews: this.lookSoon };
    const crew = new Crew(parts);
    let endBody = (): void => {};
    const body = new Promise<void>((resolve) => {
      endBody = resolve;
    });
    const ended = opener
      .run(() => body)
      .catch((error: unknown) => (error instanceof DeadlockError ? crew.deadlock(error) : outcomes.fail(error, false)));
    const endNursery = (): Promise<void> => {
      endBody();
      return ended;
    };
    this.running = { outcomes, list, opener, setup, packer, collector, crew, endNursery };
    nursery.onOver(this.lookSoon);
    this.watch();
    if (Number.isFinite(plan.timeout)) runtime.perform(wantItemNews, list.address);
  }

  private terms(): Terms {
    const { call, settled, ordered, concurrency, timeout } = this.plan;
    return {
      onError: settled ? "settle" : ordered ? "stop" : "cancel",
      keepsResults: call === "map" || call === "mapStream",
      overlap: Math.min(concurrency, this.fibersPerThread) === Number.POSITIVE_INFINITY,
      timeout,
      aheadBytes: this.aheadBytes,
    };
  }

  private storeSetup(list: ListHandle, attachments: ArgumentAttachments): void {
    const { args } = this.plan;
    const [own = {}, merges = {}] = [this.task.captured, this.mergeTask?.captured];
    const captured = withCaptured([], own);
    const mergeCode = this.mergeTask?.code;
    if (args.length === 0 && captured.length === 0 && mergeCode === undefined) return;
    const setup: ListSetup = { args, arguments: withCaptured(captured, merges), captures: captured.length, mergeCode };
    attachments.lendsAll = true;
    try {
      attachments.encode(listSetupCellOf(list.address), setup);
      attachments.send();
    } catch (error) {
      throw nameCaptured(nameCaptured(error, own, 0), merges, captured.length);
    }
  }

  add(item: unknown): boolean {
    const running = this.running as Running;
    if (!running.packer.add(item)) return false;
    this.send(running);
    // Further batches are about to come, and a thread does better to wait for one of its own than to share this one.
    running.crew.fillUp(0);
    return true;
  }

  flush(): void {
    const { running } = this;
    if (running === undefined) return;
    running.packer.close();
    if (running.packer.waitsForRoom) this.send(running);
    running.crew.fillUp();
  }

  private send(running: Running): void {
    // A reader without a window never waits, so it frees the batches that have ended as it goes.
    if (this.window === Number.POSITIVE_INFINITY) running.collector.collect(false);
    this.store(running);
    // An item that cannot be sent has ended by now.
    running.outcomes.changed();
  }

  /** Stores the batches that wait, and works out whether there is room for more. */
  private store({ packer, collector, list, outcomes }: Running): void {
    packer.store();
    this.update(packer.sent);
    const { bytes, outsideBytes } = collector;
    const farAhead = bytes + outsideBytes > this.aheadBytes && packer.sent - outcomes.done >= this.least;
    // The items leave two thirds of the free heap to their results, and to the rest of the program.
    this.full = packer.waitsForRoom || farAhead || bytes > bytesFree(list.heap) / 2;
  }

  holdFrom(index: number): void {
    if (this.running === undefined) return;
    const { list, crew } = this.running;
    setGate(list.heap, list.address, index);
    crew.fillUp();
  }

  listen(): void {
    const { running } = this;
    if (running === undefined || this.stopPause !== undefined) return;
    const due = this.lookedAt + BATCH_MS;
    if (host.now() >= due) this.runtime.perform(wantItemNews, running.list.address);
    else {
      this.stopPause = guardedAlarm(this.runtime, due, () => {
        this.stopPause = undefined;
        this.listen();
      });
    }
  }

  private watch(): void {
    if (this.running === undefined) return;
    const { list, outcomes } = this.running;
    try {
      new ConditionCall(list, LIST_HAS_NEWS, true).watch(() => {
        this.look();
        this.watch();
      });
    } catch (error) {
      outcomes.fail(error, false);
    }
  }

  /** Many fibers may end at once, and one look does for them all. */
  private readonly lookSoon = (): void => {
    if (this.lookIsDue) return;
    this.lookIsDue = true;
    RESOLVED.then(() => {
      this.lookIsDue = false;
      this.look();
    });
  };

  private look(): void {
    const { running, runtime } = this;
    if (running === undefined) return;
    const { outcomes, list, opener, collector, crew } = running;
    const held = beginLook(list.heap, list.address);
    this.lookedAt = host.now();
    collector.collect(false);
    if (Number.isFinite(this.plan.timeout) && !crew.enforceTimeout()) runtime.perform(wantItemNews, list.address);
    // The item that has cancelled the nursery may have failed just now, and its error then outranks this one.
    if (opener.nursery.canceling && !outcomes.canceled) outcomes.fail(opener.nursery.canceledError(), false);
    this.store(running);
    // The consumer may hold the work back, which the fibers must know before they go on.
    outcomes.changed();
    crew.fillUp();
    runtime.perform(endLook, list.address, held);
  }

  cancel(): void {
    this.running?.opener.nursery.cancel();
  }

  async end(): Promise<[] | [unknown]> {
    const { running, runtime } = this;
    if (running === undefined) return [];
    const { outcomes, list, setup, packer, collector, crew } = running;
    try {
      runtime.perform(endList, list.address);
      await crew.dismiss();
      const ended = running.endNursery();
      if (!crew.hasStragglers) await ended;
      collector.collect(true);
      while (collector.fetches.size > 0) await Promise.all(collector.fetches);
      const cell = outcomes.canceled ? 0 : partCellOf(list.heap, list.address);
      return cell === 0 ? [] : [decode(runtime, cell, await gatherAttachments(runtime, cell))];
    } finally {
      this.running = undefined;
      this.stopPause?.();
      setup.stopWatching();
      packer.drop();
      collector.drop();
      // This ends the caller's own wait for news.
      list.raise(News.URGENT);
      list.leave();
    }
  }
}
