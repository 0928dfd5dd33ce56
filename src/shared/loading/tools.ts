// These functions find the packages that loading needs. Each is loaded only when a file calls for it, and a bundled
// program may lack them all.

import { versionOf } from "../cache/compile-cache.js";
import { resolveFrom } from "./paths.js";

const { createRequire } = process.getBuiltinModule("node:module");

export interface Tool<Exports> {
  version: string | undefined;
  load(): Exports;
}

/** Returns the package that Node finds under `name` from the first of `places` that has one. */
export function findTool<Exports>(name: string, places: string[]): Tool<Exports> | undefined {
  const [path] = places.flatMap((place) => resolveFrom(place, name) ?? []);
  if (path === undefined) return undefined;
  return { version: versionOf(name, path), load: () => createRequire(path)(path) as Exports };
}

const dependencies = new Map<string, Tool<unknown> | undefined>();

/**
 * Returns one of this package's own dependencies. Where this code has no file, it looks for the package from the user's
 * file at `path`, and then from the working directory. In a bundled program it finds the user's own copy.
 */
export function findDependency<Exports>(name: string, path: string): Tool<Exports> | undefined {
  if (dependencies.get(name) === undefined) {
    const places = import.meta.url.startsWith("file:")
      ? [import.meta.url]
      : [path, `${process.cwd()}/`].map((place) => resolveFrom(place, "millrace/package.json") ?? place);
    dependencies.set(name, findTool(name, places));
  }
  return dependencies.get(name) as Tool<Exports> | undefined;
}
