// These are the module hooks of `millrace/register`. They serve both of Node's kinds: those that run on the loading
// thread, and those that run on a thread of their own and get promises from `next`.

import {
  createRequire,
  type LoadFnOutput,
  type LoadHookContext,
  type ResolveFnOutput,
  type ResolveHookContext,
} from "node:module";
import { fileURLToPath } from "node:url";
import { cached, versionOf } from "../../shared/cache/compile-cache.js";
import { mayHandOver } from "../transform/quick-look.js";
import type { Compiled, Request } from "./compile.js";
import { COMPILED, decode, entryMessage, isUsers, QUERY } from "./files.js";

/** The build puts a hash of the bundle of compile.ts here, and the names of the packages that it loads. */
declare const __COMPILER_HASH__: string;
declare const __COMPILER_DEPENDENCIES__: string[];

type Next<Context, Result> = (request: string, context: Context) => Result | Promise<Result>;

// An `import` of this module would read all of its exports, and so load the streams and more.
const { readFileSync } = process.getBuiltinModule("node:fs");

/** This is the URL of the program's entry, if it has a file. */
let entry: string | undefined;
/** These are the modules that this thread has come to by way of a closure. */
const reachedByClosures = new Set<string>();

let versions: (string | undefined)[] | undefined;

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

/** This folder counts as a version, since the output has its address in it. */
function compilerVersions(): (string | undefined)[] {
  const folder = fileURLToPath(new URL(".", import.meta.url));
  return [__COMPILER_HASH__, folder, ...__COMPILER_DEPENDENCIES__.map((name) => versionOf(name, folder))];
}

function compileOrRecall(request: Request): Compiled | null {
  const { path, text, closure, mustBeModule } = request;
  versions ??= compilerVersions();
  // The output's messages have paths from the working directory.
  const variant = ["register", process.cwd(), closure ?? "", `${mustBeModule}`];
  const compiler = (): typeof import("./compile.js") => createRequire(import.meta.url)("./compile.cjs");
  return cached({ path, text, variant, versions, compile: (inputs) => compiler().compile(request, inputs) });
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
  const closure = new URL(url).searchParams.get(QUERY);
  if (!COMPILED.test(path) && closure === null && !mayHandOver(text)) return next(url, context);
  const mustBeModule = /^module/.test(context.format ?? "") || /\.m[jt]s$/.test(path);
  const compiled = compileOrRecall({ path, text, closure, mustBeModule });
  return compiled === null ? next(url, context) : { ...compiled, shortCircuit: true };
}
