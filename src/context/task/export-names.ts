// An inline function may use this package's exports by their bare names. Those of the first release are variables around
// it, which hide any global of the same name. A later export must not do that, since a program that was written before
// it may have such a global. So each use of its name becomes a property, which looks for the global first.
//
// A `with` statement would do the same, but would make every other global in the function many times slower to read.

import { loader } from "../../shared/host/index.js";
import { replaceInCode } from "./rewrite.js";

export type PackageExports = Record<string, unknown>;

/** These exports hide globals. The list is closed: a new export needs no entry here, and must not get one. */
export const FIRST_EXPORTS: string[] = `Atomic CanceledError CaptureError Channel ClosedError Concurrent DataCloneError
  DeadlockError ExecutionContext Isolated LimitError Mutex Parallel Scheduler TimeoutError WaitGroup WorkerDiedError after
  attach collect configure dumpFibers nursery propagate registerClass registerWithComlink runtimeStats select selectSync
  share shield sleep spawn tasks ticker trySelect unshare`.split(/\s+/);

/** Rewritten text calls the object that `laterExports` gives by this name. */
export const LATER = "__millrace_names__";

function laterNames(packageExports: PackageExports): string[] {
  return Object.keys(packageExports).filter((name) => !FIRST_EXPORTS.includes(name));
}

/** Makes each use of a later export's name a property of `LATER`, unless the text declares that name for itself. */
export function redirectLaterExports(expression: string, packageExports: PackageExports): string {
  // The second form is for a shorthand property. Neither compiles where the name is being declared.
  return laterNames(packageExports).reduce(
    (text, name) => replaceInCode(text, RegExp(`\\b${name}\\b`, "g"), `${LATER}.${name}`, `${name}: ${LATER}.${name}`),
    expression,
  );
}

/** Returns an object whose properties stand for the globals of their names, or for our exports while there are none. */
export function laterExports(packageExports: PackageExports): unknown {
  // A global that a script has declared with `class` or `let` is no property of `globalThis`, so only code can see it.
  const accessors = laterNames(packageExports).map(
    (name) =>
      `get ${name}() { return "${name}" in globalThis || typeof ${name} !== "undefined" ? ${name} : $.${name}; },` +
      `set ${name}($) { ${name} = $; }`,
  );
  return loader.compile(["$"], `{${accessors}}`, "")(packageExports);
}
