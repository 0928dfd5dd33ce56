// This is the one way in which a file becomes JavaScript, for threads, for `millrace/register` and for the plugins.

import type { BuildFailure, BuildOptions, BuildResult, Loader } from "esbuild";
import { cached } from "../cache/compile-cache.js";
import { textOf } from "../cache/files.js";
import { typeScriptFor, withMetadata } from "./metadata.js";
import { configOf } from "./project.js";
import { findDependency, type Tool } from "./tools.js";

const { dirname } = process.getBuiltinModule("node:path");

/** The build puts a hash of the source of this folder and of the tooling here. */
declare const __LOADING_HASH__: string;

type Esbuild = typeof import("esbuild");
export type Built = BuildResult<{ write: false; metafile: true }>;

/** A module is code for Node, with its source map in a last comment. */
export interface Module {
  format: "module" | "commonjs";
  source: string;
}

export function findEsbuild(path: string): Tool<Esbuild> | undefined {
  return findDependency("esbuild", path);
}

/**
 * Returns the options with which esbuild compiles this one file. Unlike its `transform`, a build heeds the file's
 * tsconfig.json. `contents` stands in for what the file holds.
 */
export function compileOptions(
  path: string,
  options: BuildOptions,
  contents?: string,
): BuildOptions & { write: false; metafile: true } {
  const loader = (/[jt]sx$/.exec(path)?.[0] ?? "ts") as Loader;
  const input: BuildOptions =
    contents === undefined
      ? { entryPoints: [path] }
      : { stdin: { contents, sourcefile: path, loader }, tsconfig: options.tsconfig ?? configOf(path)?.path };
  return {
    target: "esnext",
    // For a browser, esbuild would put a value of its own in place of `process.env.NODE_ENV`.
    platform: "node",
    sourcemap: "inline",
    ...options,
    ...input,
    outfile: `${path}.js`,
    // Whoever gave us the path has followed the links that are to be followed.
    preserveSymlinks: true,
    write: false,
    metafile: true,
    charset: "utf8",
    logLevel: "silent",
    supported: { decorators: false, ...options.supported },
  };
}

/** Has esbuild compile the file at `path` for this Node, and waits for it. */
export function run(path: string, options: BuildOptions): Built {
  const esbuild = findEsbuild(path);
  if (esbuild === undefined) {
    throw new Error(
      `${path} is TypeScript, and no esbuild was found to compile it. Install esbuild, or compile it first.`,
    );
  }
  // Left to itself esbuild serves such a call from a worker, which would pass for the user's, and rule out any verdict
  // of deadlock. It would also refuse to give more than 16 MiB.
  const { env } = process;
  process.env = { ...env, ESBUILD_WORKER_THREADS: "0", ESBUILD_MAX_BUFFER: "Infinity" };
  try {
    return esbuild.load().buildSync({ ...options, target: `node${process.versions.node}` }) as Built;
  } catch (error) {
    const [first] = (error as BuildFailure).errors ?? [];
    if (!first?.location) throw error;
    throw new SyntaxError(`${first.text} (${path}:${first.location.line}:${first.location.column + 1})`);
  } finally {
    process.env = env;
  }
}

/** Compiles the file at `path`, which holds `text`, for this Node. */
export function build(path: string, text: string, options: BuildOptions): Built {
  return run(path, compileOptions(path, options, withMetadata(path, text)));
}

/** Does the same for JavaScript that has been made of that file. The new source map continues the one in `code`. */
export function rebuild(path: string, code: string, options: BuildOptions): Built {
  const stdin = { contents: code, sourcefile: path, resolveDir: dirname(path) };
  return run(path, { ...compileOptions(path, options), entryPoints: undefined, stdin });
}

/**
 * Returns what `make` gives for the file's text, from the cache if that has it. `variant` tells this from all else that
 * is made of the file, and `versions` are those of any further code that `make` runs.
 */
export function recall<Output>(
  path: string,
  variant: string[],
  make: (text: string, inputs: string) => Output,
  versions: (string | undefined)[] = [],
): Output {
  // The second call throws the error that the first has swallowed.
  const text = textOf(path) ?? process.getBuiltinModule("node:fs").readFileSync(path, "utf8");
  const tools = [findEsbuild(path), typeScriptFor(path, text) ?? []].flat();
  const all = [__LOADING_HASH__, ...tools.map((tool) => tool?.version), ...versions];
  return cached({ path, text, variant, versions: all, compile: (inputs) => make(text, inputs) });
}
