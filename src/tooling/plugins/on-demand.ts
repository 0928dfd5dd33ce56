// This is the transform where nothing is bundled, and Node loads each file as it is imported. A closure's module is the
// file's own URL with a query, so any thread can make it again from the file alone.

import { createRequire } from "node:module";
import type { Source } from "../transform/source.js";
import type { Linker } from "../transform/transform.js";
import { compiledSource, compileOptions, needsCompiling, QUERY } from "./files.js";

const REGISTER = new URL("./register.js", import.meta.url).href;

let esbuild: typeof import("esbuild") | undefined;

function loadEsbuild(): typeof import("esbuild") {
  // Left to itself it serves synchronous calls from a worker. The runtime would take that for one of the user's, and
  // never again report a deadlock. The setting is read once, on loading.
  const setting = process.env.ESBUILD_WORKER_THREADS;
  process.env.ESBUILD_WORKER_THREADS = "0";
  try {
    return createRequire(import.meta.url)("esbuild") as typeof import("esbuild");
  } finally {
    if (setting === undefined) delete process.env.ESBUILD_WORKER_THREADS;
    else process.env.ESBUILD_WORKER_THREADS = setting;
  }
}

/** Returns the file as JavaScript for this Node. `text` is what it holds. */
export function sourceOf(path: string, text: string): Source {
  if (!needsCompiling(path, text)) return { path, code: text };
  esbuild ??= loadEsbuild();
  return compiledSource(path, esbuild.buildSync(compileOptions(path, { target: `node${process.versions.node}` })));
}

/**
 * Returns the linker for the file at `url`. A thread does not always inherit the hooks, so it first loads what
 * registers them.
 */
export function linkerFor(url: string): Linker {
  return { whereIs: (name) => JSON.stringify({ url: `?${QUERY}=${name}`, base: url, prelude: REGISTER }) };
}
