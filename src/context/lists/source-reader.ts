// The reader takes a list's items from their source while there is room, and gives them to the work. No item waits for a
// later one that is slow to come.

import { isThenable } from "../../shared/base/checks.js";
import { BATCH_FILL_MS, SOURCE_RETURN_MS } from "../../shared/base/tuning.js";
import { host } from "../../shared/host/index.js";
import { guardedGrace } from "../../shared/runtime/guard.js";
import type { AnyIterator } from "../stream/generator.js";
import { openSource } from "./source.js";
import type { Work } from "./work.js";

export interface Window {
  /** Says whether the reader may take `count` more items. */
  hasRoomFor(count: number): boolean;
  /** Hears that the reader has begun to wait for room. */
  changed(): void;
}

export class SourceReader {
  /** This many items have been given to the work. */
  read = 0;
  /** This is true once no further item will be. */
  stopped = false;
  private readonly source: AnyIterator;
  private readonly work: Work;
  private readonly window: Window;
  private readonly eager: boolean;
  /** The source may compute for long before it gives an item. */
  private readonly mayBeSlow: boolean;
  /** The source has ended or thrown, and so needs no `return`. */
  private exhausted = false;
  /** The source has been asked for an item, and has not answered. */
  private asking = false;
  /** This is set while the reader waits for room in the window. */
  private resume: (() => void) | undefined = undefined;
  private batchStart = 0;
  private flushIsDue = false;

  /** An `eager` reader awaits nothing but room: neither an item that is a promise, nor a turn of the event loop. */
  constructor(source: unknown, work: Work, window: Window, eager: boolean) {
    // The iterator is made now, since a source such as a readline interface drops what comes before that.
    this.source = openSource(source);
    this.work = work;
    this.window = window;
    this.eager = eager;
    this.mayBeSlow = !Array.isArray(source);
  }

  /** Reads until the source ends or the reader is stopped. It rejects with the source's error. */
  async run(): Promise<void> {
    const { work } = this;
    try {
      for (this.batchStart = host.now(); !this.stopped; this.batchStart = host.now()) {
        // An async source's items are taken here, and any other's by `readReady`.
        for (let next = this.readReady(); next !== undefined; next = this.readReady()) {
          const step = isThenable(next) ? await next : next;
          if (step.done) return;
          this.asking = this.exhausted = false;
          if (!this.give(isThenable(step.value) ? await step.value : step.value)) break;
        }
        if (!this.stopped && !this.window.hasRoomFor(1)) {
          await new Promise<void>((resolve) => {
            this.resume = resolve;
            work.flush();
            this.window.changed();
          });
        } else if (!this.eager) await work.runtime?.loop.pace();
      }
    } catch (error) {
      // A source may fail its last read because it has been returned.
      if (!this.stopped) throw error;
    } finally {
      this.asking = false;
      work.flush();
    }
  }

  /** Reads until a batch has left, or there is no room. If it meets the end, or something to await, it returns that. */
  private readReady(): ReturnType<AnyIterator["next"]> | undefined {
    const { source, window, eager } = this;
    while (!this.stopped && window.hasRoomFor(1)) {
      this.asking = this.exhausted = true;
      const next = source.next();
      if (isThenable(next) || next.done || (!eager && isThenable(next.value))) return next;
      this.asking = this.exhausted = false;
      if (!this.give(next.value)) break;
    }
    return undefined;
  }

  /** Gives an item to the work, and says whether its batch is still open. */
  private give(item: unknown): boolean {
    if (this.stopped) return false;
    this.read++;
    if (this.work.add(item)) return false;
    if (!this.flushIsDue) this.flushSoon();
    // A source that computes never lets the microtask queue drain, so the clock must tell that it is slow.
    if (!this.mayBeSlow || host.now() - this.batchStart < BATCH_FILL_MS) return true;
    this.work.flush();
    return false;
  }

  get waitsForRoom(): boolean {
    return this.resume !== undefined;
  }

  /** Goes on reading if it waits for room, but only once a whole batch fits. */
  wakeIfRoom(): void {
    if (this.resume === undefined || !(this.stopped || this.window.hasRoomFor(this.work.batch))) return;
    this.resume();
    this.resume = undefined;
  }

  stop(): void {
    this.stopped = true;
    this.wakeIfRoom();
  }

  /** Returns the source, unless it has ended. A source that is in the middle of a read is not waited for long. */
  async returnSource(): Promise<void> {
    if (this.exhausted && !this.asking) return;
    const returned = Promise.resolve(this.source.return?.());
    if (!this.asking) return void (await returned);
    await new Promise((resolve, reject) => {
      const stopAlarm = guardedGrace(this.work.runtime, SOURCE_RETURN_MS, () => resolve(undefined));
      returned.finally(stopAlarm).then(resolve, reject);
    });
  }

  /** Once the microtask queue has drained, the source has nothing ready, and no item waits for it any longer. */
  private flushSoon(): void {
    this.flushIsDue = true;
    host.afterMicrotasks(() => {
      this.flushIsDue = false;
      this.work.flush();
    });
  }
}
