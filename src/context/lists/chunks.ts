// `map` and `mapStream` send their items in chunks, and each chunk is a fiber of one nursery.

import { LimitError } from "../../shared/base/errors.js";
import type { Handle } from "../../shared/runtime/handle.js";
import type { SpawnedFiber } from "../fiber/fiber.js";
import { launch } from "../fiber/launch.js";
import { waitForRoom } from "../fiber/ready.js";
import type { Nursery } from "../nursery/nursery.js";
import { hasBoundedQueue } from "../pool/room.js";
import { currentStores } from "../task/propagation.js";
import { type Task, taskOf } from "../task/task.js";
import { CHUNK, type ChunkResult } from "./chunk.js";

export interface Chunk {
  fiber: SpawnedFiber<ChunkResult>;
  /** It has this many items. */
  count: number;
}

/** This is what one call does with its chunks. */
export interface ChunkListener {
  launched(chunk: Chunk): void;
  /** Returns a promise for the end of an earlier chunk, or `undefined` if none is left in the heap. */
  earlierChunk(): Promise<unknown> | undefined;
  /** Hears how many bytes an item, or its result, takes in the heap on average. */
  weigh?(bytes: number): void;
}

export class ChunkLauncher {
  private readonly context: Handle;
  private readonly task: Task;
  private readonly stores = currentStores();
  private readonly listener: ChunkListener;

  /** Make it within the user's own call, whose file and stores it takes. */
  constructor(context: Handle, fn: unknown, listener: ChunkListener) {
    this.context = context;
    this.task = taskOf(fn);
    this.listener = listener;
  }

  /**
   * Launches `items`, of which the first has the index `offset`, in chunks of up to `most`. It waits for room in a
   * bounded queue, since shedding a part would fail the whole.
   */
  async launch(nursery: Nursery, items: unknown[], offset: number, most: number): Promise<void> {
    const { context, task: fn, stores, listener } = this;
    const { runtime, heap, address } = context;
    for (let at = 0, size = most; at < items.length; ) {
      if (hasBoundedQueue(heap, address)) await waitForRoom(context, { signal: nursery.signal });
      const count = Math.min(size, items.length - at);
      const args = [count === items.length ? items : items.slice(at, at + count), offset + at];
      const weigh = listener.weigh && ((bytes: number): void => listener.weigh?.(bytes / count));
      try {
        const request = { options: {}, fn, args, flags: 0, adapter: CHUNK, stores, weigh };
        const fiber = launch(runtime, address, nursery.address, request) as SpawnedFiber<ChunkResult>;
        listener.launched({ fiber, count });
        at += count;
      } catch (error) {
        // The items are too large for the heap, so send fewer at once, or wait for earlier ones to leave it.
        if (!(error instanceof LimitError)) throw error;
        if (count > 1) size = count >> 1;
        else await (listener.earlierChunk() ?? Promise.reject(error));
      }
    }
  }
}
