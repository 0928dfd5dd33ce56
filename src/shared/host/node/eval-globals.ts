// Node gives a worker that starts from text the names of CommonJS as globals, and ours start from text. An ES module
// that looked for those names would take itself for CommonJS, with "." as its folder. So a thread hides them.
//
// A module that cannot do without them gets them back. That is as a rule a bundle in the form of an ES module, which
// holds a CommonJS package. One that needs them as it loads shows that by its error. One that needs `require` only
// within a task must show that by its text, since a task cannot be run again.

const NAMES = ["require", "module", "exports", "__filename", "__dirname"];
const MISSING = new RegExp(`^(Dynamic require of|(${NAMES.join("|")}) is not defined)`);
/** This matches esbuild's stand-in for `require`, and an import of that from another chunk. */
const STAND_IN = /Dynamic require of|\b__require\b/;

const examined = new Set<string>();
let hidden: Record<string, unknown> | undefined;

export function hideEvalGlobals(): void {
  if (Reflect.get(globalThis, "__filename") !== "[worker eval]") return;
  hidden = Object.fromEntries(NAMES.map((name) => [name, Reflect.get(globalThis, name)]));
  for (const name of NAMES) Reflect.deleteProperty(globalThis, name);
}

function needsGlobalRequire(text: string): boolean {
  return STAND_IN.test(text) || (/^export\b/m.test(text) && /\brequire\(/.test(text) && !/createRequire/.test(text));
}

/** Restores the globals if the JavaScript file at `url` calls a `require` that it does not have. */
export function restoreGlobalsFor(url: string): void {
  if (hidden === undefined || examined.has(url) || !/\.m?js$/.test(url)) return;
  examined.add(url);
  const text = process.getBuiltinModule("node:fs").readFileSync(new URL(url), "utf8");
  if (needsGlobalRequire(text)) Object.assign(globalThis, hidden);
}

/** Restores the globals if a module has failed for want of one, and says whether it did. */
export function recoverFrom(error: unknown): boolean {
  if (hidden === undefined || !(error instanceof Error && MISSING.test(error.message))) return false;
  Object.assign(globalThis, hidden);
  return true;
}
