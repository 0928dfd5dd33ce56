// Each call that takes options has one table of them. It serves both to check their values, and to notice an option
// that the call does not have. runtime/options.ts does the checking.

import type { Check } from "./checks.js";
import { quote } from "./text.js";

/** This has a check for each option of `O`, so the compiler notices an option that a table lacks. */
export type Checks<O> = { readonly [Name in keyof O]-?: Check };

export interface OptionTable<O = unknown> {
  /** Messages call the call by this name. */
  readonly call: string;
  /** This begins the error for options that are no object. A call without it has told them apart already. */
  readonly usage?: string;
  /** Messages call an option this, if the call has a word of its own. */
  readonly noun?: string;
  /** The check of an option is called unless its value is `undefined`. */
  readonly checks: Checks<O>;
  /** With this, an unknown option is an error. A call that was released without it must go on with a warning. */
  readonly strict?: boolean;
}

/** Other libraries have these names for our options, and no likeness would lead from the one to the other. */
const SYNONYMS = new Map([
  ["maxThreads", ["max", "threads", "workers"]],
  ["maxWorkers", ["max", "threads", "workers"]],
  ["numWorkers", ["max", "threads", "workers"]],
  ["threads", ["max", "workers"]],
  ["minThreads", ["min"]],
  ["minWorkers", ["min"]],
  ["concurrentTasksPerWorker", ["fibersPerThread"]],
  ["concurrency", ["max", "threads", "workers"]],
  ["workerData", ["setupArgs"]],
]);

function pairsOf(name: string): string[] {
  const padded = ` ${name.toLowerCase()} `;
  return Array.from(padded.slice(1), (_, at) => padded.slice(at, at + 2));
}

/** Returns the name that shares the largest part of its pairs of letters with `unknown`, unless that has a synonym. */
function nearestOf(unknown: string, names: string[]): string {
  const pairs = new Set(pairsOf(unknown));
  const likeness = (name: string): number =>
    pairsOf(name).filter((pair) => pairs.has(pair)).length / (name.length + pairs.size);
  const synonym = SYNONYMS.get(unknown)?.find((name) => names.includes(name));
  return synonym ?? names.reduce((best, name) => (likeness(name) > likeness(best) ? name : best));
}

export function unknownOptionMessage({ call, noun = "option", checks }: OptionTable, unknown: string): string {
  const names = Object.keys(checks);
  const advice = names.length > 1 ? `The nearest is ${nearestOf(unknown, names)}, and it has` : "It has only";
  return `${call} has no ${noun} ${quote(unknown)}. ${names.length > 0 ? `${advice} ${names.join(", ")}` : "It has none"}.`;
}
