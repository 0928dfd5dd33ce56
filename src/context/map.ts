// `context.map` sends its items in chunks, and each chunk is a fiber of one nursery.

import { LimitError } from "../shared/base/errors.js";
import { show } from "../shared/base/text.js";
import type { Handle } from "../shared/runtime/handle.js";
import type { Fiber } from "./fiber/fiber.js";
import { FiberFlag } from "./fiber/fiber-record.js";
import { launch } from "./fiber/launch.js";
import { runNursery } from "./nursery/opener.js";
import { type Task, taskOf } from "./task/task.js";

/** This is enough chunks for uneven items to even out, and few enough that the cost of a spawn is spread thin. */
const CHUNKS_PER_THREAD = 16;
const LARGEST_CHUNK = 4096;

export async function mapOver(
  context: Handle & { capacity: number },
  iterable: Iterable<unknown>,
  fn: unknown,
): Promise<unknown[]> {
  if (typeof iterable?.[Symbol.iterator] !== "function") {
    throw new TypeError(`map() takes the items first and then the function, but got ${show(iterable)} first`);
  }
  const task: Task = taskOf(fn);
  const items = [...iterable];
  const chunks: Fiber<unknown>[] = [];
  let size = Math.min(Math.ceil(items.length / (context.capacity * CHUNKS_PER_THREAD)), LARGEST_CHUNK);

  await runNursery(context, {}, async ({ runtime, address }) => {
    for (let offset = 0, awaited = 0; offset < items.length; ) {
      try {
        const args = [items.slice(offset, offset + size), offset];
        chunks.push(launch(runtime, context.address, address, { options: {}, fn: task, args, flags: FiberFlag.EACH }));
        offset += size;
      } catch (error) {
        // The items are too large for the heap, so send fewer at once, or wait for earlier ones to leave it.
        if (!(error instanceof LimitError) || (size === 1 && awaited === chunks.length)) throw error;
        if (size > 1) size >>= 1;
        else await chunks[awaited++].catch(() => {});
      }
    }
  });
  const results: unknown[] = [];
  for (const chunk of chunks) for (const result of (await chunk) as unknown[]) results.push(result);
  return results;
}
