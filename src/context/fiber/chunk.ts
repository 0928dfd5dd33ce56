// A fiber of `map` or `mapStream` calls the function for each item of its chunk. The calls may overlap, and the fiber
// stands for them all, so it ends only when every one has.

import { isCancellation } from "../../shared/base/failures.js";
import { host } from "../../shared/host/index.js";
import type { Canceler } from "../../shared/runtime/frame.js";
import type { Callable } from "../task/load.js";
import { isThenable } from "./results.js";

/** A chunk gives the results of its items up to the first that failed or was cancelled, and how long it took. */
export type ChunkResult = [results: unknown[], ms: number];

/** Returns the chunk's result, or a promise of it. `report` hears of each error at once. */
export function callForEach(
  fn: Callable,
  [items, offset]: [unknown[], number],
  canceler: Canceler,
  report: (error: unknown, index: number) => void,
): ChunkResult | Promise<ChunkResult> {
  const startedAt = host.now();
  const results: unknown[] = [];
  let firstFailure = items.length;
  const fail = (error: unknown, index: number): void => {
    firstFailure = Math.min(firstFailure, index);
    if (!(canceler.canceling && isCancellation(error))) report(error, offset + index);
  };
  try {
    for (const item of items) {
      if (canceler.canceling) throw canceler.canceledError();
      results.push(fn(item, offset + results.length));
    }
  } catch (error) {
    fail(error, results.length);
  }
  const finish = (values: unknown[]): ChunkResult => {
    values.length = firstFailure;
    return [values, host.now() - startedAt];
  };
  if (!results.some(isThenable)) return finish(results);
  return Promise.all(results.map((result, index) => Promise.resolve(result).catch((error) => fail(error, index)))).then(
    finish,
  );
}
