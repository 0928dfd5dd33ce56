// A list is the engine under `map`, `mapStream`, `forEach` and `reduce`. It reads the source, keeps the window, and
// decides how the whole ends. Its work runs the items, on a context's threads or on a cluster's servers. This file has
// what the two know of each other.

import type { OptionTable } from "../../shared/base/option-table.js";
import { show } from "../../shared/base/text.js";
import { checkOptions } from "../../shared/runtime/options.js";
import type { Runtime } from "../../shared/runtime/runtime.js";
import type { ListProgress, MapStreamOptions } from "./options.js";
import { lengthOfSource } from "./source.js";

/** A plan is one call, with its options checked and filled in. */
export interface Plan {
  call: "map" | "mapStream" | "forEach" | "reduce";
  fn: unknown;
  /** Only `reduce` has this. */
  merge?: unknown;
  args: unknown[];
  signal: AbortSignal | undefined;
  timeout: number;
  concurrency: number;
  onProgress: ((progress: ListProgress) => void) | undefined;
  settled: boolean;
  /** The items before an error are still wanted. */
  ordered: boolean;
  window: number | undefined;
  total: number | undefined;
}

/** A list hears from its work in these ways. */
export interface Outcomes {
  /** This is true once the work has been cancelled. */
  readonly canceled: boolean;
  /** This many items have ended. */
  readonly done: number;
  /** An item has given a result of this many bytes. `drop` lets go of that, should nobody ever get it. */
  fulfil(index: number, value: unknown, bytes: number, drop?: () => void): void;
  /** An item has failed. It is `late` if it had been cancelled by then. */
  reject(index: number, error: unknown, late: boolean): void;
  /** An item could not be sent. */
  refuse(index: number, error: unknown): void;
  /** Something has failed that is no one item. If the failure is `gentle`, a stream still gives the items so far. */
  fail(error: unknown, gentle: boolean): void;
  /** This follows any number of the calls above, and any change of the work's room. */
  changed(): void;
}

export interface Work {
  /** This is the runtime whose waits the work depends on, if there is one. */
  readonly runtime: Runtime | undefined;
  /** At most this many items may be read ahead of the consumer. */
  readonly window: number;
  /** The work would like this many at a time. */
  readonly batch: number;
  /** No item may be added while this is true. */
  readonly full: boolean;
  /** Results of this many bytes may wait for the consumer. Beyond that, only the `least` next items go on. */
  readonly aheadBytes: number;
  readonly least: number;
  start(outcomes: Outcomes): void;
  /** Takes the next item, and returns true if a batch has left. */
  add(item: unknown): boolean;
  /** Sends the items that it has gathered. */
  flush(): void;
  /** Begins no item from this index on, until it is called again. */
  holdFrom?(index: number): void;
  /** Asks to hear soon of the next outcome, which might otherwise wait for the end of its batch. */
  listen?(): void;
  cancel(): void;
  /** Resolves once all that was started has ended. For a `reduce` that had items, it gives their merged result. */
  end(): Promise<[] | [merged: unknown]>;
}

/** It is called within the user's own call, whose file and stores it may take. It throws for a bad function. */
export type WorkMaker = (plan: Plan) => Work;

export function planFor(call: Plan["call"], table: OptionTable, source: unknown, fn: unknown, options: unknown): Plan {
  checkOptions(table, options);
  const iterable = Symbol.iterator in Object(source) || (call !== "map" && Symbol.asyncIterator in Object(source));
  if (!iterable || typeof source === "function") {
    const what = call === "map" ? "the items" : "an iterable";
    throw new TypeError(`${call}() takes ${what} first and then the function, but got ${show(source)} first`);
  }
  const given = options as MapStreamOptions<unknown[], boolean>;
  const { args = [], signal, timeout = Infinity, concurrency = Infinity, onProgress } = given;
  // An option that this call does not have has been warned of, and is ignored.
  const streams = call === "mapStream";
  return {
    call,
    fn,
    args: [...args],
    signal,
    timeout,
    concurrency,
    onProgress,
    settled: "settled" in table.checks && given.settled === true,
    ordered: streams && given.ordered !== false,
    window: streams ? given.window : undefined,
    total: lengthOfSource(source),
  };
}
