// These functions decide which files the transform looks at, and how they become plain JavaScript.

import { isAbsolute, normalize, relative, sep } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import type { BuildResult } from "esbuild";
import { COMPILED } from "../../shared/loading/paths.js";
import type { Source } from "../transform/source.js";

/** This matches JavaScript and TypeScript, with or without JSX. */
export const SCRIPT = /\.([cm]?[jt]s|[jt]sx)$/;

/** This query turns the address of a file into that of one of its closures. */
export const QUERY = "millrace-closure";

/** Where the package is linked and not installed, its files lie outside any node_modules. */
const OWN_FOLDER = fileURLToPath(new URL("..", import.meta.url));

/** Says whether the file is the user's own, and neither a dependency's nor a module that a plugin has made up. */
export function isUsers(path: string): boolean {
  // On Windows, Vite writes paths with forward slashes.
  const own = normalize(path).startsWith(OWN_FOLDER);
  return SCRIPT.test(path) && isAbsolute(path) && !path.split(/[\\/]/).includes("node_modules") && !own;
}

/** Returns the way from a folder to a file, as a relative URL. */
export function relativeUrl(folder: string, path: string): string {
  return relative(folder, path).split(sep).map(encodeURIComponent).join("/");
}

/** JavaScript too goes through esbuild if it has decorators, or a source map that stacks should follow. */
export function needsCompiling(path: string, text: string): boolean {
  return COMPILED.test(path) || /^\s*(@[\w$]|\/\/# sourceMappingURL=)/m.test(text);
}

/** Returns a file's text as editors show it, without a byte-order mark. */
export function decode(bytes: ArrayBuffer | NodeJS.ArrayBufferView): string {
  return new TextDecoder().decode(bytes);
}

/** Returns what a build with `compileOptions` gave, whose source map is external. */
export function compiledSource(path: string, { outputFiles }: BuildResult<{ write: false }>): Source {
  const textOf = (ending: string): string => outputFiles.find((file) => file.path.endsWith(ending))?.text ?? "";
  const map = JSON.parse(textOf(".map")) as { sources: string[] };
  map.sources = map.sources.map((source) => new URL(source, pathToFileURL(path)).href);
  return { path, code: textOf(".js"), map: JSON.stringify(map) };
}

/** Returns what a thread is told when it asks for a closure that the file no longer has. */
export function changedError(path: string): Error {
  return new Error(`${path} has changed since the program loaded it, so its closures cannot be run. Start it again.`);
}

/** Says that a file names a task module that does not exist. */
export function missingMessage(specifier: string, path: string): string {
  return `There is no task module ${specifier} beside ${path}. Check the path.`;
}

/** Says why a worker refuses to load the program's entry. */
export function entryMessage(path: string): string {
  return (
    `A spawned function needs a module that imports ${path}, the program's entry, whose top-level code must not run ` +
    "again on another thread. Move what is imported from it into a module of its own."
  );
}
