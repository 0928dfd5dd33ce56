// These functions say what a file's package.json and tsconfig.json make of it.

import type { PathsMatcher, TsConfigJson } from "get-tsconfig";
import { foldersAbove, textOf } from "../cache/files.js";
import { isFile, locate } from "./paths.js";
import { findDependency } from "./tools.js";

const { dirname, join } = process.getBuiltinModule("node:path");
const { pathToFileURL } = process.getBuiltinModule("node:url");

interface Config {
  path: string;
  options: TsConfigJson.CompilerOptions;
  aliases: PathsMatcher | null;
}

/** Returns a function that gives what `read` makes of the nearest file of this name above a path. */
function nearest<Contents>(name: string, read: (file: string) => Contents): (path: string) => Contents | undefined {
  const byFolder = new Map<string, Contents | undefined>();
  const inFolder = (folder: string): Contents | undefined => {
    if (!byFolder.has(folder)) {
      const [, above] = foldersAbove(folder);
      const file = join(folder, name);
      // Neither Node nor TypeScript applies a project's settings to its dependencies.
      const isLast = above === undefined || /[\\/]node_modules$/.test(folder);
      byFolder.set(folder, isFile(file) ? read(file) : isLast ? undefined : inFolder(above));
    }
    return byFolder.get(folder);
  };
  return (path) => inFolder(dirname(path));
}

/** Returns the `type` in the file's package.json. */
export const packageTypeOf: (path: string) => string | undefined = nearest("package.json", (file) => {
  try {
    return JSON.parse(textOf(file) as string).type;
  } catch {
    // Node reports a broken package.json when it comes to it.
    return undefined;
  }
});

/** Returns the file's tsconfig.json, with all that it extends. */
export const configOf: (path: string) => Config | undefined = nearest("tsconfig.json", (path) => {
  const reader = findDependency<typeof import("get-tsconfig")>("get-tsconfig", path)?.load();
  if (reader === undefined) return undefined;
  try {
    const config = reader.parseTsconfig(path);
    return { path, options: config.compilerOptions ?? {}, aliases: reader.createPathsMatcher({ path, config }) };
  } catch {
    // A deployed program may lack the package that this extends. esbuild does without that too.
    return undefined;
  }
});

/** Returns the URL of the file that `paths` or `baseUrl` make of a name which the file at `path` imports. */
export function aliasedFile(name: string, path: string): string | undefined {
  const places = configOf(path)?.aliases?.(name) ?? [];
  return places.map((place) => locate(pathToFileURL(place).href)).find((url) => isFile(new URL(url)));
}
