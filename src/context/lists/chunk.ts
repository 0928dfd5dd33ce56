// A fiber of `map` or `mapStream` calls the function for each item of its chunk. The calls may overlap, and the fiber
// stands for them all, so it ends only when every one has.

import { isThenable } from "../../shared/base/checks.js";
import { isCancellation } from "../../shared/base/failures.js";
import { host } from "../../shared/host/index.js";
import type { Canceler } from "../../shared/runtime/frame.js";
import { markResult, marksMade } from "../attachments/marks.js";
import { type Runner, startingFiber } from "../fiber/runner.js";
import { ownPool } from "../pool/membership.js";
import { fibersPerThreadOf } from "../pool/pool-record.js";
import { AdapterKind } from "../task/adapter.js";
import type { Adapter, Callable } from "../task/load.js";

/** A chunk gives the results of its items up to the first that failed or was cancelled, and how long it took. */
export type ChunkResult = [results: unknown[], ms: number];

/** The fiber's arguments are the items and the index of the first, and then a closure's captured values. */
export const CHUNK: Adapter = {
  kind: AdapterKind.CHUNK,
  wrap:
    ({ fn, over }) =>
    (...args) => {
      const fiber = startingFiber() as Runner;
      const scope = fiber.scope as Canceler;
      const overlap = fibersPerThreadOf(scope.heap, ownPool(scope.heap)) === Number.POSITIVE_INFINITY;
      const report = (error: unknown, index: number): void => fiber.reportPart(error, `item ${index}`);
      const chunk = callForEach(over?.(args) ?? fn, args as [unknown[], number], overlap, scope, report);
      return chunk instanceof Promise ? chunk.then((done) => withTransfers(done, fiber)) : withTransfers(chunk, fiber);
    },
};

/** Has a chunk move all that its items have given to `withTransfer`. Several of them may have listed the same buffer. */
function withTransfers(chunk: ChunkResult, fiber: Runner): ChunkResult {
  const transfer = marksMade > 0 ? chunk[0].flatMap((result) => fiber.takeTransfer(result) ?? []) : [];
  if (transfer.length > 0) markResult(chunk, [...new Set(transfer)], fiber);
  return chunk;
}

/**
 * Returns the chunk's result, or a promise of it. Unless the calls may `overlap`, each waits for the one before it.
 * `report` hears of each error at once.
 */
function callForEach(
  fn: Callable,
  [items, offset]: [unknown[], number],
  overlap: boolean,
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
  const callNext = (): unknown => {
    if (canceler.canceling) throw canceler.canceledError();
    return fn(items[results.length], offset + results.length);
  };
  const finish = (values: unknown[]): ChunkResult => {
    values.length = firstFailure;
    return [values, host.now() - startedAt];
  };
  const goOnInTurn = async (pending: unknown): Promise<ChunkResult> => {
    try {
      results.push(await pending);
      while (results.length < items.length) results.push(await callNext());
    } catch (error) {
      fail(error, results.length);
    }
    return finish(results);
  };
  try {
    while (results.length < items.length) {
      const result = callNext();
      if (!overlap && isThenable(result)) return goOnInTurn(result);
      results.push(result);
    }
  } catch (error) {
    fail(error, results.length);
  }
  if (!results.some(isThenable)) return finish(results);
  return Promise.all(results.map((result, index) => Promise.resolve(result).catch((error) => fail(error, index)))).then(
    finish,
  );
}
