// What esbuild makes of a file also depends on other files, and it does not say which it has read. These functions
// gather every file that it may have read. One too many only costs a needless compile when that file changes.

import { foldersAbove, textOf } from "./files.js";

const { realpathSync } = process.getBuiltinModule("node:fs");
const { dirname, isAbsolute, join, resolve } = process.getBuiltinModule("node:path");

/** This matches a string, which is its first group, or else a comment. */
const STRING_OR_COMMENT = /("(?:\\.|[^"\\])*")|\/\/.*|\/\*[\s\S]*?\*\//g;
const STRING_OR_LAST_COMMA = /("(?:\\.|[^"\\])*")|,(?=\s*[\]}])/g;
const SOURCE_MAP = /[#@] sourceMappingURL=(?!data:)([^\s*]+)/g;
const PACKAGE_NAME = /^(?:@[^/]+\/)?[^/]+/;

/** Parses JSON that may have comments and trailing commas, as a tsconfig.json may. */
function parseLoosely(text: string): Record<string, unknown> {
  return JSON.parse(text.replace(STRING_OR_COMMENT, "$1").replace(STRING_OR_LAST_COMMA, "$1"));
}

/** Returns every string in a package's `exports`, under whatever conditions. */
function targetsIn(exports: unknown): string[] {
  return typeof exports === "string" ? [exports] : Object.values(exports ?? {}).flatMap(targetsIn);
}

/** Returns the files to which a package's `exports` may lead from a subpath such as "./strict". */
function exportedAs(subpath: string, exports: unknown): string[] {
  const subpaths = Object.entries(exports ?? {}).filter(([key]) => key.startsWith("."));
  if (subpaths.length === 0) return targetsIn(exports);
  return subpaths.flatMap(([key, value]) => {
    const [before, after] = key.split("*");
    if (after === undefined) return key === subpath ? targetsIn(value) : [];
    if (!subpath.startsWith(before) || !subpath.endsWith(after)) return [];
    const middle = subpath.slice(before.length, subpath.length - after.length);
    return targetsIn(value).map((target) => target.replaceAll("*", middle));
  });
}

class Settings {
  /** This has the text of each file that has been found, by its path. */
  readonly texts = new Map<string, string>();

  /** Adds a file if there is one, and says whether there is. */
  add(path: string): boolean {
    const text = textOf(path);
    if (text !== undefined) this.texts.set(path, text);
    return text !== undefined;
  }

  /** Does the same for a tsconfig.json, and adds all that it extends. It throws if it cannot tell what that is. */
  addConfig(path: string): boolean {
    if (this.texts.has(path)) return true;
    if (!this.add(path)) return false;
    const bases = [parseLoosely(this.texts.get(path) as string).extends ?? []].flat() as string[];
    const folders = [...new Set([path, realpathSync.native(path)].map(dirname))];
    for (const base of bases) {
      const found = folders.flatMap((folder) => this.placesOf(base, folder)).filter((place) => this.addConfig(place));
      if (found.length === 0) throw new Error(`${path} extends ${base}, which was not found.`);
    }
    return true;
  }

  /** Returns the paths that `"extends": base` may mean in `folder`. */
  private placesOf(base: string, folder: string): string[] {
    const spellings = (path: string): string[] => [path, `${path}.json`, join(path, "tsconfig.json")];
    if (/^\.\.?([\\/]|$)/.test(base) || isAbsolute(base)) return spellings(resolve(folder, base));
    const name = PACKAGE_NAME.exec(base)?.[0] ?? base;
    return foldersAbove(folder).flatMap((above) => {
      const home = join(above, "node_modules", name);
      const manifest = join(home, "package.json");
      const { tsconfig, exports } = this.add(manifest)
        ? parseLoosely(this.texts.get(manifest) as string)
        : ({} as never);
      const subpath = `.${base.slice(name.length)}`;
      const own = [subpath, ...targetsIn(tsconfig)].flatMap((path) => spellings(join(home, path)));
      return [...own, ...exportedAs(subpath, exports).map((path) => join(home, path))];
    });
  }
}

/**
 * Returns a text that changes whenever another file that bears on this one does: its package.json, its tsconfig.json
 * with all that it extends, and its own source map. It returns `undefined` if it cannot be sure of them.
 */
export function settingsFor(path: string, text: string): string | undefined {
  const settings = new Settings();
  const folders = foldersAbove(dirname(path));
  try {
    folders.some((folder) => settings.add(join(folder, "package.json")));
    folders.some((folder) => ["tsconfig.json", "jsconfig.json"].some((name) => settings.addConfig(join(folder, name))));
    for (const [, url] of text.matchAll(SOURCE_MAP)) {
      const { fileURLToPath, pathToFileURL } = process.getBuiltinModule("node:url");
      settings.add(fileURLToPath(new URL(url, pathToFileURL(path))));
    }
  } catch {
    return undefined;
  }
  return JSON.stringify([...settings.texts]);
}
