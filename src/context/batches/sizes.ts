// These are the sizes of a list's window and its batches. They decide what a list costs, and never what it gives. A batch
// that turns out slow is shared by the threads, so none of this has to be guessed well.

import { BATCH_MS, WINDOW_BATCHES } from "../../shared/base/tuning.js";
import type { Plan } from "../lists/work.js";

/** A list is cut into this many batches for each fiber that can run at once, so that async items spread evenly. */
const BATCHES_PER_LANE = 16;
const LARGEST_BATCH = 4096;
/** A window of full batches has this many items for each thread. */
const LARGEST_WINDOW = 4096;
const WINDOW_BYTES = 16 * 2 ** 20;

export class Sizes {
  window = 1;
  batch = 1;
  /** A window always has room for this many items, however large. */
  least = 1;
  /** Beyond those, it has room for items of this many bytes, and for as many of results. */
  readonly aheadBytes: number;
  protected readonly plan: Plan;
  private readonly context: { capacity: number };
  protected readonly fibersPerThread: number;
  /** A stream's window has this many items for each thread. It must be short if they are slow, since it reads ahead. */
  private stride = WINDOW_BATCHES;

  constructor(plan: Plan, context: Sizes["context"], fibersPerThread: number) {
    this.plan = plan;
    this.context = context;
    this.fibersPerThread = fibersPerThread;
    this.aheadBytes = plan.call === "map" || plan.window !== undefined ? Number.POSITIVE_INFINITY : WINDOW_BYTES;
    this.update(0);
  }

  /** Returns how many bytes a batch may have beyond its first item, given the room in the heap. */
  batchBytes(room: number): number {
    return Math.min(this.aheadBytes, room) / (this.context.capacity * WINDOW_BATCHES);
  }

  /** Hears how long a batch has taken, and its size with its results. One quick batch may be luck, so it at most doubles. */
  ended(count: number, ms: number, bytes: number): void {
    const fitting = count * Math.min(BATCH_MS / Math.max(ms, Number.EPSILON), this.batchBytes(Infinity) / bytes);
    this.stride = Math.min(Math.max(Math.floor(fitting), 1) * WINDOW_BATCHES, 2 * this.stride, LARGEST_WINDOW);
  }

  /** Works the sizes out anew, now that `read` items have been read. */
  update(read: number): void {
    const { call, concurrency, timeout, window, total } = this.plan;
    const threads = this.context.capacity;
    const limit = Number.isFinite(concurrency) ? concurrency : 0;
    const lanes = limit || threads * (Number.isFinite(this.fibersPerThread) ? this.fibersPerThread : 1);
    // An item can be cancelled alone only if it has a fiber to itself.
    const timed = Number.isFinite(timeout);
    const usual = threads * (call === "mapStream" ? this.stride : LARGEST_WINDOW);
    this.window = window ?? (call === "map" && !timed ? Number.POSITIVE_INFINITY : Math.max(usual, 2 * limit));
    this.least = Math.max(threads + 1, limit);
    // Of a source without a length, what has been read so far stands for a window, and so the batches grow.
    const share = Math.ceil((total === undefined ? read / WINDOW_BATCHES : total / BATCHES_PER_LANE) / lanes);
    const most = timed
      ? 1
      : Math.min(call === "mapStream" ? LARGEST_BATCH : share, LARGEST_BATCH, this.window / (lanes * WINDOW_BATCHES));
    this.batch = Math.max(1, Math.floor(most));
  }
}
