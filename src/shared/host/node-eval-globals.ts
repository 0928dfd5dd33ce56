// Node gives a worker that starts from text the names of CommonJS as globals, and ours start from text. An ES module
// that looked for those names would take itself for CommonJS, with "." as its folder. So a thread hides them.
//
// A module that cannot load without them gets them back. That is as a rule a bundle in the form of an ES module, which
// holds a CommonJS package.

const NAMES = ["require", "module", "exports", "__filename", "__dirname"];
const MISSING = new RegExp(`^(Dynamic require of|(${NAMES.join("|")}) is not defined)`);

let hidden: Record<string, unknown> | undefined;

export function hideEvalGlobals(): void {
  if (Reflect.get(globalThis, "__filename") !== "[worker eval]") return;
  hidden = Object.fromEntries(NAMES.map((name) => [name, Reflect.get(globalThis, name)]));
  for (const name of NAMES) Reflect.deleteProperty(globalThis, name);
}

/** Restores the globals if a module has failed for want of one, and says whether it did. */
export function recoverFrom(error: unknown): boolean {
  if (hidden === undefined || !(error instanceof Error && MISSING.test(error.message))) return false;
  Object.assign(globalThis, hidden);
  return true;
}
