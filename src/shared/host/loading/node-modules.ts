// These functions run users' code on Node, both function text and task modules.

import type { Hooks } from "../../loading/hooks.js";
import { isFile, isRelative, isTypeScript, locate } from "../../loading/paths.js";
import { addHooks, HOOKS, hasOwnCompiler } from "../../loading/registration.js";
import type { Importer } from "../loader.js";
import { takeOnCompilers } from "../node/compilers.js";
import { restoreGlobalsFor } from "../node/eval-globals.js";
import { isNodeItself } from "../node/imitators.js";
import { borrowedImport } from "../node/launch.js";
import { realUrlOf } from "../node/paths.js";
import { bunModuleCache } from "./bun-module-cache.js";
import { moduleUrlOf, NodeModuleCache } from "./node-module-cache.js";
import { outerObject } from "./outer-names.js";
import { type ModuleCache, Reloader, shallowCache, withoutAttempt } from "./reloading.js";

/** The build puts typescript-hooks.ts here, as the text of an ES module. */
declare const __TYPESCRIPT_HOOKS__: string;

/** The build defines this as `import()`, with the comments that keep bundlers away from it. */
declare const __importUrl__: Importer;

interface CommonJsModule {
  exports: unknown;
  filename: string;
  paths: string[];
  _compile(source: string, filename: string, format: string): void;
}

let compilersTaken: Promise<void> | undefined;
let typeScriptEnabled: Promise<Hooks> | undefined;
let reloader: Reloader | undefined;

export function followSourceMaps(): void {
  process.setSourceMapsEnabled?.(true);
}

async function registerTypeScript(): Promise<Hooks> {
  const url = moduleUrlOf(__TYPESCRIPT_HOOKS__);
  const hooks = (await importUrl(url)) as unknown as typeof import("./typescript-hooks.js");
  const hasCompiler = hasOwnCompiler();
  followSourceMaps();
  addHooks(url, hooks, hasCompiler);
  return hooks.hookRequire(hasCompiler);
}

/**
 * Readies this thread to load the file at `url`, and returns the hooks if it is TypeScript. Those wait until a thread
 * meets such a file, because hooks slow every later import, and on older Nodes they cost a thread.
 */
async function prepareFor(url: string): Promise<Hooks | undefined> {
  if (!isNodeItself()) return undefined;
  compilersTaken ??= takeOnCompilers(importAfresh);
  await compilersTaken;
  if (!isTypeScript(url)) return undefined;
  // The hooks of `millrace/register` do all that ours would.
  typeScriptEnabled ??= Reflect.get(globalThis, HOOKS) ?? registerTypeScript();
  return typeScriptEnabled;
}

/**
 * Returns a path beside `base` for an inline function. It needs a name of its own, or stack traces would give its line
 * numbers as those of `base`.
 */
function pathBeside(base: string): string {
  const path = process.getBuiltinModule("node:path");
  const home = base.startsWith("file:") ? process.getBuiltinModule("node:url").fileURLToPath(base) : base;
  return path.resolve(path.isAbsolute(home) ? path.dirname(home) : ".", "[inline fiber]");
}

/**
 * Compiles the text as a CommonJS module beside `base`. That is the only way to tell `import()` where to resolve from
 * without an experimental warning.
 */
export function compile(names: string[], expression: string, base: string): (...values: unknown[]) => unknown {
  const { Module } = process.getBuiltinModule("node:module");
  const path = process.getBuiltinModule("node:path");
  const filename = pathBeside(base);
  const module = new Module(filename) as unknown as CommonJsModule;
  module.filename = filename;
  module.paths = (Module as unknown as { _nodeModulePaths(from: string): string[] })._nodeModulePaths(
    path.dirname(filename),
  );
  const maker = `(${names.join()}) => (${expression}\n)`;
  const source = `"use strict"; module.exports = function (exports) { return ${maker}; };`;
  // It is compiled as a script first, to throw any SyntaxError. Given `import.meta`, Node would try an ES module, and
  // print a warning.
  new (process.getBuiltinModule("node:vm").Script)(source, { filename });
  module._compile(source, filename, "commonjs");
  const outer = outerObject(expression);
  return (module.exports as (exports: object) => (...values: unknown[]) => unknown).call(outer, outer);
}

function importUrl(url: string, options?: ImportCallOptions): Promise<Record<string, unknown>> {
  return borrowedImport?.(url, options) ?? __importUrl__(url, options);
}

function moduleCache(): ModuleCache {
  if ("bun" in process.versions) return bunModuleCache(importUrl);
  return "deno" in process.versions ? shallowCache(importUrl) : new NodeModuleCache(importUrl);
}

/** Imports a module, afresh if it has failed before. */
function importAfresh(url: string): Promise<Record<string, unknown>> {
  reloader ??= new Reloader(moduleCache(), () => process.uptime() * 1000);
  return reloader.import(realUrlOf(url));
}

export async function importModule(url: string, options?: ImportCallOptions): Promise<Record<string, unknown>> {
  // A module that was loaded afresh may have passed on its own `import.meta.url`.
  const found = locate(withoutAttempt(url));
  const hooks = await prepareFor(found);
  const isLocal = found.startsWith("file:");
  // With attributes, the fault may lie in those. A file that is missing is not remembered as a failure.
  if (options !== undefined || (isLocal && !isFile(new URL(found)))) return importUrl(found, options);
  if (!isLocal) return importAfresh(found);
  restoreGlobalsFor(found);
  return hooks?.requireWithOwnCompiler(found) ?? importAfresh(found);
}

/** Vite writes a file's path from the project's root, which is some folder above `home`, or else after /@fs. */
function servedFile(path: string, home: URL): URL {
  if (path.startsWith("/@fs/")) return new URL(path.slice("/@fs".length), home);
  for (let folder = new URL(".", home); ; folder = new URL("..", folder)) {
    const file = new URL(`.${path}`, folder);
    if (isFile(file) || folder.href === new URL("..", folder).href) return file;
  }
}

export function importerAt(base: string, served: boolean): Importer {
  const home = process.getBuiltinModule("node:url").pathToFileURL(pathBeside(base));
  const importName = compile([], "(name, options) => import(name, options)", base)() as Importer;
  // A name that is no package may be an alias, which only the hooks know.
  const importPackage: Importer = (name, options) =>
    importName(name, options).catch(async (error: NodeJS.ErrnoException) => {
      if (error?.code !== "ERR_MODULE_NOT_FOUND") throw error;
      await prepareFor(base);
      return importName(name, options);
    });
  return (specifier, options) => {
    if (!isRelative(specifier)) return importPackage(specifier, options);
    const url = served && specifier.startsWith("/") ? servedFile(specifier, home) : new URL(specifier, home);
    return importModule(url.href, options);
  };
}
