// The reader takes the items of a `mapStream` from their source, while the window has room, and gathers them into
// batches.

import { isThenable } from "../../shared/base/checks.js";
import { BATCH_FILL_MS, SOURCE_RETURN_MS } from "../../shared/base/tuning.js";
import { host } from "../../shared/host/index.js";
import { guardedGrace } from "../../shared/runtime/guard.js";
import type { Runtime } from "../../shared/runtime/runtime.js";
import type { AnyIterator } from "../stream/generator.js";
import type { BatchSizer } from "./batch-sizer.js";

export class SourceReader {
  private readonly runtime: Runtime;
  private readonly source: AnyIterator;
  private readonly sizer: BatchSizer;
  private readonly send: (items: unknown[], offset: number) => void;
  private items: unknown[] = [];
  private read = 0;
  private consumed = 0;
  private stopped = false;
  /** The source has ended or thrown, and so needs no `return`. */
  private exhausted = false;
  /** The source has been asked for an item, and has not answered. */
  private asking = false;
  /** This is set while the reader waits for room in the window. */
  private resume: (() => void) | undefined = undefined;
  private flushIsDue = false;

  constructor(runtime: Runtime, source: AnyIterator, sizer: BatchSizer, send: SourceReader["send"]) {
    this.runtime = runtime;
    this.source = source;
    this.sizer = sizer;
    this.send = send;
  }

  /** Reads until the source ends or the reader is stopped. It rejects with the source's error. */
  async run(): Promise<void> {
    const { sizer, source } = this;
    try {
      for (let batchStart = host.now(); !this.stopped; ) {
        if (this.read - this.consumed >= sizer.window) {
          this.flush();
          await new Promise<void>((resolve) => {
            this.resume = resolve;
          });
          batchStart = host.now();
          continue;
        }
        this.asking = this.exhausted = true;
        const next = source.next();
        const step = isThenable(next) ? await next : next;
        if (step.done) return;
        this.asking = this.exhausted = false;
        const item = isThenable(step.value) ? await step.value : step.value;
        if (this.stopped) return;
        this.add(item);
        // A source that computes never lets the microtask queue drain, so the clock must tell that it is slow.
        if (this.items.length < sizer.batch && host.now() - batchStart < BATCH_FILL_MS) continue;
        this.flush();
        await this.runtime.loop.pace();
        batchStart = host.now();
      }
    } catch (error) {
      // A source may fail its last read because it has been returned.
      if (!this.stopped) throw error;
    } finally {
      this.asking = false;
      this.flush();
    }
  }

  /** Hears that the consumer has taken one result. The reader goes on only once a whole batch fits. */
  noteConsumed(): void {
    this.consumed++;
    if (this.resume === undefined) return;
    const ahead = this.read - this.consumed;
    if (ahead === 0 || ahead + this.sizer.batch <= this.sizer.window) this.wake();
  }

  /** Reads no more, and drops the items that have not been sent. */
  stop(): void {
    this.stopped = true;
    this.items = [];
    this.wake();
  }

  /** Returns the source, unless it has ended. A source that is in the middle of a read is not waited for long. */
  async returnSource(): Promise<void> {
    if (this.exhausted && !this.asking) return;
    const returned = Promise.resolve(this.source.return?.());
    if (!this.asking) return void (await returned);
    await new Promise((resolve, reject) => {
      const stopAlarm = guardedGrace(this.runtime, SOURCE_RETURN_MS, () => resolve(undefined));
      returned.finally(stopAlarm).then(resolve, reject);
    });
  }

  private add(item: unknown): void {
    this.read++;
    this.items.push(item);
    this.sizer.read(item);
    if (this.flushIsDue) return;
    // Once the microtask queue has drained, the source has nothing ready, and no item waits for it any longer.
    this.flushIsDue = true;
    host.afterMicrotasks(() => {
      this.flushIsDue = false;
      this.flush();
    });
  }

  private flush(): void {
    const { items } = this;
    if (items.length === 0) return;
    this.items = [];
    this.send(items, this.read - items.length);
  }

  private wake(): void {
    this.resume?.();
    this.resume = undefined;
  }
}
