// A fiber of `map` calls the function for each item of its chunk. The calls may overlap, and the fiber stands for them
// all, so it ends only when every one has.

import { isCancellation } from "../../shared/base/failures.js";
import type { Canceler } from "../../shared/runtime/frame.js";
import type { Callable } from "../task/load.js";
import { isThenable } from "./results.js";

/**
 * Returns the results, or a promise of them. `report` hears of each error at once, and cancels the other items. The
 * chunk then ends as cancelled, since its errors have been told.
 */
export function callForEach(
  fn: Callable,
  [items, offset]: [unknown[], number],
  canceler: Canceler,
  report: (error: unknown, index: number) => void,
): unknown {
  const results: unknown[] = [];
  let failed = false;
  const fail = (error: unknown, index: number): void => {
    failed = true;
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
  const finish = (values: unknown[]): unknown[] => {
    if (failed) throw canceler.canceledError();
    return values;
  };
  if (!results.some(isThenable)) return finish(results);
  return Promise.all(results.map((result, index) => Promise.resolve(result).catch((error) => fail(error, index)))).then(
    finish,
  );
}
