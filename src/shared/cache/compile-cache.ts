// This cache keeps compiled files on the disk, so that a thread or a later run need not even load the compiler. It
// serves `millrace/register` and the hooks that load TypeScript task modules.
//
// An entry holds all that its output was made from, in full, and is used only if all of that is still the same. So no
// clock and no hash is trusted. Whatever goes wrong with the cache, the file is simply compiled.

import { readEntry, writeEntry } from "./entries.js";
import { foldersAbove, isFolder, textOf } from "./files.js";
import { settingsFor } from "./settings.js";

const { basename, dirname, join } = process.getBuiltinModule("node:path");

/** A job is one way to compile one file. */
export interface Job<Output> {
  path: string;
  /** This is what the file held when the caller read it. */
  text: string | undefined;
  /** This tells the job from the file's other jobs. Each has an entry of its own. */
  variant: string[];
  /** These are the versions of all the code that compiles. If one is unknown, nothing is cached. */
  versions: (string | undefined)[];
  /** Returns the output, which must survive JSON. `inputs` changes whenever the output of any variant might. */
  compile(inputs: string): Output;
}

/** Returns the cache's folder, in the nearest node_modules that is not a dependency's own. */
function folderFor(path: string): string | undefined {
  const above = foldersAbove(dirname(path));
  const outermost = above.findLastIndex((folder) => basename(folder) === "node_modules");
  const project = above.slice(outermost + 1).find((folder) => isFolder(join(folder, "node_modules")));
  return project && join(project, "node_modules", ".cache", "millrace");
}

/** Returns the job's output, from the cache if that has it. Errors are not cached. */
export function cached<Output>({ path, text, variant, versions, compile }: Job<Output>): Output {
  const isOn = process.env.MILLRACE_CACHE !== "0" && text !== undefined && !versions.includes(undefined);
  const folder = isOn ? folderFor(path) : undefined;
  const settings = folder && settingsFor(path, text as string);
  if (folder === undefined || settings === undefined) return compile(JSON.stringify([text]));
  const inputs = JSON.stringify([text, settings, versions]);
  // The compiler's target is this version of Node.
  const place = { folder, path, name: JSON.stringify([path, process.versions.node, variant]) };
  const found = readEntry(place, inputs);
  if (found !== undefined) return JSON.parse(found);
  const output = compile(inputs);
  // esbuild reads the files for itself. If one was saved meanwhile, the output may be of either version.
  if (textOf(path) === text && settingsFor(path, text as string) === settings) {
    writeEntry(place, inputs, JSON.stringify(output));
  }
  return output;
}

/** Returns the version of the package that Node would find under `name`, as seen from the folder `from`. */
export function versionOf(name: string, from: string): string | undefined {
  for (const folder of foldersAbove(from)) {
    const manifest = textOf(join(folder, "node_modules", name, "package.json"));
    if (manifest !== undefined) return /"version"\s*:\s*"(.*?)"/.exec(manifest)?.[1];
  }
  return undefined;
}
