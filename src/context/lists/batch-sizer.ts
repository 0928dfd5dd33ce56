// `mapStream` cannot know its items beforehand, so it starts with one in each batch, and learns from those that it has
// sent. A batch should be worth its spawn, and a window should keep the threads busy without holding much memory.

import { BATCH_MS, WINDOW_BATCHES } from "../../shared/base/tuning.js";

const LARGEST_BATCH = 512;
const BATCH_BYTES = 256 * 1024;
const WINDOW_BYTES = 16 * 1024 * 1024;
/** An estimate of size rises at once, and falls to this share at each smaller measurement. */
const DECAY = 0.75;

export class BatchSizer {
  /** A batch is sent once it has this many items. */
  batch = 1;
  /** At most this many items are read ahead of the consumer. */
  window = 1;
  private readonly context: { capacity: number };
  private readonly givenWindow: number | undefined;
  /** This many items take about the time that a batch should. */
  private byTime = 1;
  private itemBytes = 1;

  constructor(context: { capacity: number }, window: number | undefined) {
    this.context = context;
    this.givenWindow = window;
    this.update();
  }

  /** Looks at an item as it is read, so that large strings or buffers after small ones do not fill a whole window. */
  read(item: unknown): void {
    const isBinary = ArrayBuffer.isView(item) || item instanceof ArrayBuffer;
    const bytes = typeof item === "string" ? item.length : isBinary ? item.byteLength : 0;
    if (bytes > this.itemBytes) this.weighed(bytes);
  }

  /** Hears how many bytes an item or a result has taken. */
  weighed(bytes: number): void {
    this.itemBytes = Math.max(bytes, this.itemBytes * DECAY, 1);
    this.update();
  }

  /** Hears how long a batch of `count` items has taken. One quick batch may be luck, so the size at most doubles. */
  timed(count: number, ms: number): void {
    this.byTime = Math.min((count * BATCH_MS) / Math.max(ms, Number.EPSILON), 2 * this.byTime, LARGEST_BATCH);
    this.byTime = Math.max(this.byTime, 1);
    this.update();
  }

  private update(): void {
    const threads = this.context.capacity;
    const { givenWindow, itemBytes } = this;
    const byWindow = (givenWindow ?? Number.POSITIVE_INFINITY) / (threads * WINDOW_BATCHES);
    this.batch = Math.max(1, Math.floor(Math.min(this.byTime, BATCH_BYTES / itemBytes, byWindow)));
    const usual = Math.min(this.batch * threads * WINDOW_BATCHES, Math.floor(WINDOW_BYTES / itemBytes));
    this.window = givenWindow ?? Math.max(usual, threads + 1);
  }
}
