import { checkSignal } from "../../shared/base/checks.js";
import { show } from "../../shared/base/text.js";
import { isSpawnable } from "../task/task.js";

/** What may come before the function in any `spawn`. */
export interface SpawnOptions {
  /** Shown in errors and deadlock reports. */
  name?: string;
  /** Cancels this one fiber: it does not start, or its waits reject with `CanceledError`. */
  signal?: AbortSignal;
  /** Buffers and ports among the arguments to move, and not copy. */
  transfer?: readonly object[];
  /** Runs any closure on the calling thread, and copies neither its arguments nor its result. */
  sameThread?: boolean;
}

/** These are the arguments of a `spawn`, told apart. */
export interface SpawnRequest {
  options: SpawnOptions;
  fn: unknown;
  args: unknown[];
  /** The fiber starts with these bits of `FiberFlag`. */
  flags: number;
}

const NO_OPTIONS: SpawnOptions = {};

/** Parses and checks the arguments of a call of the form `spawn(options?, fn, …args)`. */
export function requestOf(first: unknown, rest: unknown[]): SpawnRequest {
  if (isSpawnable(first) || typeof first !== "object" || first === null || first instanceof Promise) {
    return { options: NO_OPTIONS, fn: first, args: rest, flags: 0 };
  }
  const { name, signal, transfer } = first as SpawnOptions;
  if (name !== undefined && typeof name !== "string") {
    throw new TypeError(`name must be a string, but got ${show(name)}`);
  }
  if (transfer !== undefined && !Array.isArray(transfer)) {
    throw new TypeError(`transfer must be an array, but got ${show(transfer)}`);
  }
  checkSignal(signal);
  return { options: first, fn: rest[0], args: rest.slice(1), flags: 0 };
}
