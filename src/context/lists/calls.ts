// `map`, `forEach` and `reduce` each run a list to its end, and differ in what they keep of it.

import { show } from "../../shared/base/text.js";
import { currentFrame } from "../../shared/runtime/frame.js";
import { onCancel } from "../../shared/runtime/signals.js";
import { isSpawnable } from "../task/task.js";
import { List } from "./list.js";
import { FOR_EACH_OPTIONS, MAP_OPTIONS, REDUCE_OPTIONS, type ReduceOptions } from "./options.js";
import { planFor, type WorkMaker } from "./work.js";

class WholeList extends List {
  /** Only `map` has these. */
  results: unknown[] | undefined = undefined;

  protected put(index: number, value: unknown): void {
    if (this.results !== undefined) this.results[index] = value;
  }

  hasRoomFor(count: number): boolean {
    return !this.work.full && this.reader.read - this.done + count <= this.work.window;
  }

  override changed(): void {
    super.changed();
    // Items that have ended make room, even in a batch that a slow one keeps from ending.
    if (this.reader.waitsForRoom) this.work.listen?.();
  }

  async runToEnd(): Promise<unknown[]> {
    const canceler = currentFrame()?.canceler;
    const stop = canceler && onCancel(canceler, () => this.abort(canceler.canceledError()));
    await this.run();
    stop?.();
    await this.conclude();
    return this.results ?? this.merged;
  }
}

export async function mapOver(work: WorkMaker, source: unknown, fn: unknown, options: unknown): Promise<unknown[]> {
  const plan = planFor("map", MAP_OPTIONS, source, fn, Object(options));
  const items = [...(source as Iterable<unknown>)];
  const list = new WholeList(work, { ...plan, total: items.length }, items);
  // An item has been sent before its result comes, so that can take its place.
  list.results = items;
  return await list.runToEnd();
}

export async function forEachOf(work: WorkMaker, source: unknown, fn: unknown, options: unknown = {}): Promise<void> {
  await new WholeList(work, planFor("forEach", FOR_EACH_OPTIONS, source, fn, options), source).runToEnd();
}

export async function reduceOver(
  work: WorkMaker,
  source: unknown,
  fn: unknown,
  merge: unknown,
  options: ReduceOptions<unknown[], unknown> = {},
): Promise<unknown> {
  const plan = { ...planFor("reduce", REDUCE_OPTIONS, source, fn, options), merge };
  if (!isSpawnable(merge)) {
    throw new TypeError(
      `reduce() takes a function for each item, and then one that merges two of its results, but got ${show(merge)} for ` +
        "the second. Write reduce(items, fn, (a, b) => a + b), and give a result for no items as the option empty.",
    );
  }
  const merged = await new WholeList(work, plan, source).runToEnd();
  if (merged.length > 0) return merged[0];
  if ("empty" in options) return options.empty;
  throw new TypeError("reduce() got no items, so it has no result. Give one for that case as the option empty.");
}
