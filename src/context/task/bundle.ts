// The plugins for esbuild, webpack and Next.js put all of a program's task modules and closures into one bundle, so
// that they share their imports on a thread. Each is a member of it: its URL is the bundle's, with a key as fragment.
//
// A bundle may be a classic script, which has no exports. So when it has loaded, it has left a function in a global.

import { extendStack } from "../../shared/base/stacks.js";
import { loader } from "../../shared/host/index.js";
import type { PackageExports } from "./export-names.js";

type Exports = Record<string, unknown>;

/** This has a function for each key, which runs that member if it has not yet run. */
type Members = Map<string, () => Promise<Exports>>;

/** A bundle holds no copy of this package, and may not know its own URL, so it is given both. */
type Opener = (url: string, packageExports: PackageExports) => Members;

const OPENER = Symbol.for("millrace.bundle");
const FRAGMENT = "#millrace=";

const opened = new Map<string, Members>();
/** Bundles are loaded one at a time, since they all use the same global. */
let lastOpening: Promise<unknown> = Promise.resolve();

async function open(url: string, packageExports: PackageExports): Promise<Members | undefined> {
  if (opened.has(url)) return opened.get(url);
  loader.followSourceMaps?.();
  await loader.importModule(url);
  const opener: Opener | undefined = Reflect.get(globalThis, OPENER);
  Reflect.deleteProperty(globalThis, OPENER);
  if (opener !== undefined) opened.set(url, opener(url, packageExports));
  return opened.get(url);
}

async function importOnce(url: string, packageExports: PackageExports): Promise<Exports> {
  const [bundle, key] = url.split(FRAGMENT);
  if (key === undefined) return loader.importModule(url);
  const opening = lastOpening.then(() => open(bundle, packageExports));
  lastOpening = opening.catch(() => {});
  const run = (opened.get(bundle) ?? (await opening))?.get(key);
  if (run === undefined) throw new Error(`There is no ${url}. Build the program again, and deploy all of its files.`);
  return run();
}

/** Imports a task module or a closure's module, which is either a file of its own or a member of a bundle. */
export function importCode(url: string, packageExports: PackageExports): Promise<Exports> {
  return importOnce(url, packageExports).catch((error: unknown) => {
    if (!loader.recoverFrom?.(error)) throw error;
    return importOnce(url, packageExports);
  });
}

/** These are the names under which webpack and Next.js copy a file that they take for an asset. */
const COPIED = /^file:.*\/([\da-f]{20}\.\w+$|_next\/static\/|\.next\/.*\/assets\/)/;

/** Adds the likely cause to the error of a task module that a bundler has copied, but not built. */
export function addPluginAdvice(error: unknown, url: string): void {
  const advice = "A bundler has copied this task module without its imports. Add millrace/webpack or millrace/next.";
  if (!(error instanceof Error && "code" in error && COPIED.test(url)) || error.message.endsWith(advice)) return;
  Reflect.set(error, "message", `${error.message}. ${advice}`);
  extendStack(error, `    ${advice}`);
}
