// These functions check a call's options against its table, and warn of those that the call will ignore.

import type { Check } from "../base/checks.js";
import { type OptionTable, unknownOptionMessage } from "../base/option-table.js";
import { show } from "../base/text.js";
import { host } from "../host/index.js";
import { Role } from "../memory/threads.js";
import { existingRuntime } from "./current.js";
import { warnOnRoot } from "./notice.js";
import { isNews, type Warning } from "./warning.js";

/** Past this many, what a call has been given is data and not options, and further warnings would only flood the log. */
const MOST_UNKNOWN_NAMES = 20;

/** Gives a warning about an option, once for the whole program, however many calls and threads repeat the mistake. */
export function warnOfOption(message: string): void {
  const warning: Warning = { code: "MILLRACE_OPTION", message, once: true };
  const runtime = existingRuntime();
  if (!isNews(warning)) return;
  if (runtime?.role === Role.POOL) warnOnRoot(runtime, warning);
  else host.warn(message, warning.code);
}

/** Makes a check that only warns, for an option whose bad values released programs may pass. */
export function orIgnored(check: Check): Check {
  return (what, value) => {
    try {
      check(what, value);
    } catch (error) {
      warnOfOption(`${(error as Error).message}. It is ignored.`);
    }
  };
}

export function checkOptions(table: OptionTable, options: unknown): void {
  if (typeof options !== "object" || options === null) throw new TypeError(`${table.usage}, but got ${show(options)}`);
  // A signal is an easy thing to pass in place of the options, and has no property of its own to give that away.
  if ("aborted" in options) {
    if (table.usage !== undefined && "signal" in table.checks) throw new TypeError(`${table.usage}, but got a signal`);
    warnOfOption(`${table.call} takes an object of options, but got a signal. It is ignored.`);
  }
  const checks: Record<string, Check> = table.checks;
  const values = options as Record<string, unknown>;
  for (const name in values) {
    const value = values[name];
    if (value === undefined) continue;
    if (Object.hasOwn(checks, name)) checks[name](name, value);
    else if (Object.hasOwn(values, name)) rejectUnknown(table, name);
  }
  if (values.constructor === Object) return;
  // An instance of a class may have its options as getters, which no loop finds.
  for (const name in checks) if (values[name] !== undefined) checks[name](name, values[name]);
}

/** A hot loop may repeat its mistake, and should not pay for the wording each time. */
const worded = new WeakMap<OptionTable, Set<string>>();

function rejectUnknown(table: OptionTable, name: string): void {
  if (table.strict) throw new TypeError(unknownOptionMessage(table, name));
  const names = worded.get(table) ?? new Set();
  if (names.has(name) || names.size === MOST_UNKNOWN_NAMES) return;
  worded.set(table, names.add(name));
  warnOfOption(`${unknownOptionMessage(table, name)} The unknown option is ignored.`);
}
