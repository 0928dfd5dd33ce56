import type { Channel } from "../../channel/channel.js";
import { checkSignal, duration } from "../../shared/base/checks.js";
import { show } from "../../shared/base/text.js";
import type { Stores } from "../task/propagation.js";
import { isSpawnable } from "../task/task.js";

/** What may come before the function in any `spawn`. */
export interface SpawnOptions {
  /** Shown in errors and deadlock reports. */
  name?: string;
  /** Cancels this one fiber: it does not start, or its waits reject with `CanceledError`. */
  signal?: AbortSignal;
  /**
   * Cancels the fiber this many milliseconds after the spawn, queueing included. Its awaiter gets `TimeoutError` at
   * that time, even if the fiber is computing.
   */
  timeout?: number;
  /** Buffers and ports among the arguments to move, and not copy. */
  transfer?: readonly object[];
  /** Runs any closure on the calling thread, and copies neither its arguments nor its result. */
  sameThread?: boolean;
}

/** @internal These are the arguments of a `spawn`, told apart. */
export interface SpawnRequest {
  options: SpawnOptions;
  fn: unknown;
  args: unknown[];
  /** The fiber starts with these bits of `FiberFlag`. */
  flags: number;
  /** A stream's fiber sends its values to this channel. */
  output?: Channel<unknown>;
  /** These go along in place of the caller's. */
  stores?: Stores;
  /** This hears how many bytes the arguments take in the heap, and later the result. */
  weigh?(bytes: number): void;
}

const NO_OPTIONS: SpawnOptions = {};

/** @internal Parses and checks the arguments of a call of the form `spawn(options?, fn, …args)`. */
export function requestOf(first: unknown, rest: unknown[]): SpawnRequest {
  if (isSpawnable(first) || typeof first !== "object" || first === null || first instanceof Promise) {
    return { options: NO_OPTIONS, fn: first, args: rest, flags: 0 };
  }
  const { name, signal, timeout, transfer } = first as SpawnOptions;
  if (name !== undefined && typeof name !== "string") {
    throw new TypeError(`name must be a string, but got ${show(name)}`);
  }
  if (transfer !== undefined && !Array.isArray(transfer)) {
    throw new TypeError(`transfer must be an array, but got ${show(transfer)}`);
  }
  checkSignal(signal);
  if (timeout !== undefined) duration("timeout", timeout);
  return { options: first, fn: rest[0], args: rest.slice(1), flags: 0 };
}
