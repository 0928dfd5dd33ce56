// These are the module hooks of `millrace/register`. They serve both of Node's kinds: those that run on the loading
// thread, and those that run on a thread of their own and get promises from `next`.

import { readFileSync } from "node:fs";
import type { LoadFnOutput, LoadHookContext, ResolveFnOutput, ResolveHookContext } from "node:module";
import { fileURLToPath, pathToFileURL } from "node:url";
import { mayHandOver } from "../transform/handovers.js";
import { type Source, withInlineMap } from "../transform/source.js";
import { hasModuleSyntax } from "../transform/syntax.js";
import { type Transformed, transform } from "../transform/transform.js";
import { COMPILED, changedError, decode, entryMessage, isUsers, QUERY } from "./files.js";
import { linkerFor, sourceOf } from "./on-demand.js";

type Next<Context, Result> = (request: string, context: Context) => Result | Promise<Result>;

interface Analysis {
  text: string;
  source: Source;
  file: Transformed | undefined;
}

/**
 * Declares the names that a CommonJS file takes for granted. Its closures' modules need that, because they are ES
 * modules.
 */
function commonJsNames(path: string): string {
  const file = JSON.stringify(path);
  const builtin = (name: string): string => `globalThis.process.getBuiltinModule("node:${name}")`;
  return `const require = ${builtin("module")}.createRequire(${file}), __filename = ${file}, __dirname = ${builtin("path")}.dirname(${file});`;
}

/** This is the URL of the program's entry, if it has a file. */
let entry: string | undefined;
/** These are the modules that this thread has come to by way of a closure. */
const reachedByClosures = new Set<string>();

/** The analyses of files with closures are kept, since each closure's module is asked for by itself. */
const analyses = new Map<string, Analysis>();

/** Node calls this once, before any other hook. */
export function initialize(data: { entry: string | undefined }): void {
  entry = data.entry;
}

/** Does the same as `value.then(use, recover)`, for a value that may be no promise. */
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

/** Returns what else TypeScript and bundlers take a path to mean. */
function spellingsOf(specifier: string): string[] {
  if (!/^(\.\.?\/|\/|file:)/.test(specifier)) return [];
  const typed = specifier.replace(/(\.[cm]?)j(sx?)$/, "$1t$2");
  if (typed !== specifier) return typed.endsWith(".ts") ? [typed, `${typed}x`] : [typed];
  return [".ts", ".tsx", ".js", "/index.ts", "/index.js"].map((ending) => specifier + ending);
}

/** Finds `./jobs.ts` for `./jobs.js` or `./jobs`, and keeps closures away from the program's entry. */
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
  const tryOthers = (others: string[], error: unknown): ResolveFnOutput | Promise<ResolveFnOutput> => {
    const [other, ...rest] = others;
    if (other === undefined) throw error;
    return attempt(
      () => next(other, context),
      check,
      () => tryOthers(rest, error),
    );
  };
  return attempt(
    () => next(specifier, context),
    check,
    (error) => tryOthers(spellingsOf(specifier), error),
  );
}

function analyse(path: string, text: string): Analysis {
  const known = analyses.get(path);
  if (known?.text === text) return known;
  const source = sourceOf(path, text);
  const analysis = { text, source, file: mayHandOver(text) ? transform(source) : undefined };
  if (analysis.file !== undefined) analyses.set(path, analysis);
  return analysis;
}

/** Compiles TypeScript, marks closures, and makes their modules. */
export function load(
  url: string,
  context: LoadHookContext,
  next: Next<LoadHookContext, LoadFnOutput>,
): LoadFnOutput | Promise<LoadFnOutput> {
  const path = url.startsWith("file:") ? fileURLToPath(url) : "";
  if (!isUsers(path)) return next(url, context);
  // The text is read from the disk, whatever other hooks there are. Every thread must see the same code, and threads
  // differ in their hooks.
  const text = decode(readFileSync(path));
  const name = new URL(url).searchParams.get(QUERY);
  const onlyForClosures = !COMPILED.test(path) && name === null;
  if (onlyForClosures && !mayHandOver(text)) return next(url, context);
  const { source, file } = analyse(path, text);
  if (onlyForClosures && file === undefined) return next(url, context);
  const errors = file?.errors ?? [];
  if (errors.length > 0) throw errors[0];

  const linker = linkerFor(pathToFileURL(path).href);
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
