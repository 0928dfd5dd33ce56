// `context.map` has all its items from the start, so it sizes its chunks by their number.

import type { OptionTable } from "../../shared/base/option-table.js";
import { throwToAwaiters } from "../../shared/base/stacks.js";
import { show } from "../../shared/base/text.js";
import type { Handle } from "../../shared/runtime/handle.js";
import { checkOptions } from "../../shared/runtime/options.js";
import { runNursery } from "../nursery/opener.js";
import { type Chunk, ChunkLauncher } from "./chunks.js";

/** This is enough chunks for uneven items to even out, and few enough that the cost of a spawn is spread thin. */
const CHUNKS_PER_THREAD = 16;
const LARGEST_CHUNK = 4096;

/** @internal `map` has no options, but its neighbour `mapStream` has, and so they get passed to it. */
export const MAP_OPTIONS: OptionTable = { call: "map()", checks: {} };

export async function mapOver(
  context: Handle & { capacity: number },
  iterable: Iterable<unknown>,
  fn: unknown,
  options: unknown,
): Promise<unknown[]> {
  checkOptions(MAP_OPTIONS, Object(options));
  if (typeof iterable?.[Symbol.iterator] !== "function") {
    throw new TypeError(`map() takes the items first and then the function, but got ${show(iterable)} first`);
  }
  const chunks: Chunk[] = [];
  let awaited = 0;
  const launcher = new ChunkLauncher(context, fn, {
    launched: (chunk) => void chunks.push(chunk),
    earlierChunk: () => (awaited < chunks.length ? chunks[awaited++].fiber.catch(() => {}) : undefined),
  });
  const items = [...iterable];
  const size = Math.min(Math.ceil(items.length / (context.capacity * CHUNKS_PER_THREAD)), LARGEST_CHUNK);
  await runNursery(context, {}, (nursery) => launcher.launch(nursery, items, 0, size)).catch(throwToAwaiters);
  const results: unknown[] = [];
  for (const { fiber } of chunks) for (const result of (await fiber)[0]) results.push(result);
  return results;
}
