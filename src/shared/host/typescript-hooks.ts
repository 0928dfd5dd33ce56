// These module hooks load TypeScript through esbuild, where no other loader has compiled it. They are a bundle of their
// own, since Node 20 runs hooks on a separate thread. There `next` gives a promise, and elsewhere it gives its result.

import type { LoadFnOutput, LoadHookContext, ResolveHookContext } from "node:module";
import { cached, versionOf } from "../cache/compile-cache.js";
import { textOf } from "../cache/files.js";
import { isTypeScript, locate } from "./typescript-paths.js";

type Esbuild = typeof import("esbuild");
type Loading = LoadFnOutput | Promise<LoadFnOutput>;

/** Node refuses to load TypeScript with one of these codes. */
const REFUSALS = /^ERR_(UNKNOWN_FILE_EXTENSION|UNSUPPORTED_NODE_MODULES_TYPE_STRIPPING)$/;

/** This is an esbuild that has been found. It is loaded only for a file that the cache lacks. */
interface Compiler {
  path: string;
  /** These are the versions of esbuild and of these hooks. */
  versions: (string | undefined)[];
  loaded?: Esbuild;
}

let compiler: Compiler | undefined;

/**
 * Finds our esbuild, as seen from the module or from the working directory. In a bundled program it finds the user's
 * own.
 */
function findEsbuild(url: string): Compiler | undefined {
  const { createRequire } = process.getBuiltinModule("node:module");
  const from = (place: string, request: string): string | undefined => {
    try {
      return createRequire(place).resolve(request);
    } catch {
      return undefined;
    }
  };
  const [path] = [url, `${process.cwd()}/`].flatMap(
    (place) => from(from(place, "millrace/package.json") ?? place, "esbuild") ?? [],
  );
  // These hooks are loaded from a data: URL, which is the whole of their text.
  return path === undefined ? undefined : { path, versions: [versionOf("esbuild", path), import.meta.url] };
}

function loadEsbuild(path: string): Esbuild {
  // As it loads, esbuild decides whether to start a worker. One would pass for the user's, and rule out any verdict.
  const { env } = process;
  process.env = { ...env, ESBUILD_WORKER_THREADS: "0" };
  try {
    return process.getBuiltinModule("node:module").createRequire(path)(path) as Esbuild;
  } finally {
    process.env = env;
  }
}

/** Compiles a file. If there is no esbuild it returns `stripped`, which is what Node would make of the file. */
function compile(url: string, stripped?: LoadFnOutput): LoadFnOutput {
  const path = process.getBuiltinModule("node:url").fileURLToPath(url);
  compiler ??= findEsbuild(url);
  if (compiler === undefined) {
    if (stripped !== undefined) return stripped;
    throw new Error(
      `${path} is TypeScript, and no esbuild was found to compile it. Install esbuild, or compile it first.`,
    );
  }
  const found = compiler;
  const commonJs = path.endsWith(".cts");
  const source = cached({
    path,
    text: textOf(path),
    variant: ["task module"],
    versions: found.versions,
    compile(): string {
      found.loaded ??= loadEsbuild(found.path);
      return build(found.loaded, path, commonJs);
    },
  });
  return { format: commonJs ? "commonjs" : "module", source, shortCircuit: true };
}

function build(esbuild: Esbuild, path: string, commonJs: boolean): string {
  try {
    // This is a build and not a transform, although it has one file, so that the file's tsconfig.json counts.
    const { outputFiles } = esbuild.buildSync({
      entryPoints: [path],
      outfile: `${path}.js`,
      write: false,
      platform: "node",
      format: commonJs ? "cjs" : "esm",
      target: `node${process.versions.node}`,
      sourcemap: "inline",
      logLevel: "silent",
    });
    return outputFiles[0].text;
  } catch (error) {
    const [first] = (error as import("esbuild").BuildFailure).errors ?? [];
    if (!first?.location) throw error;
    throw new SyntaxError(`${first.text} (${path}:${first.location.line}:${first.location.column + 1})`);
  }
}

export function resolve<R>(
  specifier: string,
  context: ResolveHookContext,
  next: (specifier: string, context: ResolveHookContext) => R,
): R {
  const { parentURL } = context;
  if (!parentURL?.startsWith("file:") || !/^(\.\.?(\/|$)|file:)/.test(specifier)) return next(specifier, context);
  // A dependency's own files mean what Node takes them to mean.
  if (parentURL.includes("/node_modules/") && !isTypeScript(parentURL)) return next(specifier, context);
  const { href } = new URL(specifier, parentURL);
  const found = locate(href);
  if (found === href) return next(specifier, context);
  // `require` takes no URL.
  const required = [...context.conditions].includes("require");
  return next(required ? process.getBuiltinModule("node:url").fileURLToPath(found) : found, context);
}

export function load(
  url: string,
  context: LoadHookContext,
  next: (url: string, context: LoadHookContext) => Loading,
): Loading {
  if (!url.startsWith("file:") || !isTypeScript(url)) return next(url, context);
  // Node's own stripping refuses enums and keeps imports of types, which a module written for tsx or Vitest may have.
  const loaded = (output: LoadFnOutput): LoadFnOutput =>
    /typescript$/.test(output.format ?? "typescript") ? compile(url, output) : output;
  const refused = (error: NodeJS.ErrnoException): LoadFnOutput => {
    if (!REFUSALS.test(error?.code ?? "")) throw error;
    return compile(url);
  };
  // If it were told no format, Node would strip the file to find one.
  const strips = (process.features as { typescript?: unknown }).typescript;
  const format = context.format ?? (strips ? ("module-typescript" as LoadHookContext["format"]) : undefined);
  let output: Loading;
  try {
    output = next(url, { ...context, format });
  } catch (error) {
    return refused(error as Error);
  }
  return output instanceof Promise ? output.then(loaded, refused) : loaded(output);
}
