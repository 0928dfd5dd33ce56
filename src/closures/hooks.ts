// Node's module hooks. They serve both of its kinds: those that run on the loading thread, and those that run on a
// thread of their own and get promises from `next`.

import { readFileSync } from "node:fs";
import type { LoadFnOutput, LoadHookContext, ResolveFnOutput, ResolveHookContext } from "node:module";
import { fileURLToPath, pathToFileURL } from "node:url";
import { changedError, decode, entryMessage, isUsers, QUERY } from "./files.js";
import { linkerFor, sourceOf, transformIfNeeded } from "./on-demand.js";
import { withInlineMap } from "./source.js";
import { hasModuleSyntax } from "./syntax.js";

type Next<Context, Result> = (request: string, context: Context) => Result | Promise<Result>;

/** What a CommonJS file takes for granted, for its closures' modules, which are ES modules. */
function commonJsNames(path: string): string {
  const file = JSON.stringify(path);
  const builtin = (name: string): string => `globalThis.process.getBuiltinModule("node:${name}")`;
  return `const require = ${builtin("module")}.createRequire(${file}), __filename = ${file}, __dirname = ${builtin("path")}.dirname(${file});`;
}

/** The URL of the program's entry, if it has a file. */
let entry: string | undefined;
/** The modules that this thread has come to by way of a closure. */
const reachedByClosures = new Set<string>();

/** Called once, before any other. */
export function initialize(data: { entry: string | undefined }): void {
  entry = data.entry;
}

/** `value.then(use, recover)`, for a value that may be no promise. */
function attempt<T, R>(
  get: () => T | Promise<T>,
  use: (value: T) => R,
  recover: (error: unknown) => R | Promise<R>,
): R | Promise<R> {
  let value: T | Promise<T>;
  try {
    value = get();
  } catch (error) {
    return recover(error);
  }
  return value instanceof Promise ? value.then(use, recover) : use(value);
}

function rethrow(error: unknown): never {
  throw error;
}

/** Finds `./jobs.ts` for `./jobs.js`, as TypeScript does, and keeps closures away from the program's entry. */
export function resolve(
  specifier: string,
  context: ResolveHookContext,
  next: Next<ResolveHookContext, ResolveFnOutput>,
): ResolveFnOutput | Promise<ResolveFnOutput> {
  const { parentURL = "" } = context;
  const check = (resolved: ResolveFnOutput): ResolveFnOutput => {
    if (!parentURL.includes(`?${QUERY}=`) && !reachedByClosures.has(parentURL)) return resolved;
    if (resolved.url === entry) throw new Error(entryMessage(fileURLToPath(entry)));
    reachedByClosures.add(resolved.url);
    return resolved;
  };
  const asTypeScript = (error: unknown): ResolveFnOutput | Promise<ResolveFnOutput> => {
    const typed = specifier.replace(/^((?:\.\.?\/|\/|file:).*\.[cm]?)j(sx?)$/, "$1t$2");
    if (typed === specifier) throw error;
    return attempt(
      () => next(typed, context),
      check,
      () => rethrow(error),
    );
  };
  return attempt(() => next(specifier, context), check, asTypeScript);
}

/** Compiles TypeScript, marks closures, and makes their modules. */
export function load(
  url: string,
  context: LoadHookContext,
  next: Next<LoadHookContext, LoadFnOutput>,
): LoadFnOutput | Promise<LoadFnOutput> {
  const path = url.startsWith("file:") ? fileURLToPath(url) : "";
  if (!isUsers(path)) return next(url, context);
  // From the disk, whatever other hooks there are: every thread must see the same code, and threads differ in hooks.
  const source = sourceOf(path, decode(readFileSync(path)));
  const file = transformIfNeeded(source);
  if (file === undefined && source.map === undefined && !url.includes(`?${QUERY}=`)) return next(url, context);
  const errors = file?.errors ?? [];
  if (errors.length > 0) throw errors[0];

  const linker = linkerFor(pathToFileURL(path).href);
  const name = new URL(url).searchParams.get(QUERY);
  const isModule =
    /^module/.test(context.format ?? "") || /\.m[jt]s$/.test(path) || (file?.isModule ?? hasModuleSyntax(source.code));
  if (name !== null) {
    const output = file?.module(name, linker, isModule ? "" : commonJsNames(path));
    if (output === undefined) throw changedError(path);
    return { format: "module", source: withInlineMap(output), shortCircuit: true };
  }
  const output = file?.main(linker) ?? { code: source.code, map: source.map as string };
  return { format: isModule ? "module" : "commonjs", source: withInlineMap(output), shortCircuit: true };
}
