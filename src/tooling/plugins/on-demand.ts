// This is the transform where nothing is bundled, and Node loads each file as it is imported. A closure's module is the
// file's own URL with a query, so any thread can make it again from the file alone.

import { build } from "../../shared/loading/compiler.js";
import type { Source } from "../transform/source.js";
import type { Linker } from "../transform/transform.js";
import { compiledSource, needsCompiling, QUERY } from "./files.js";

const REGISTER = new URL("./register.js", import.meta.url).href;

/** Returns the file as JavaScript for this Node. `text` is what it holds. */
export function sourceOf(path: string, text: string): Source {
  if (!needsCompiling(path, text)) return { path, code: text };
  return compiledSource(path, build(path, text, { sourcemap: "external" }));
}

/**
 * Returns the linker for the file at `url`. A thread does not always inherit the hooks, so it first loads what
 * registers them.
 */
export function linkerFor(url: string): Linker {
  return { whereIs: (name) => JSON.stringify({ url: `?${QUERY}=${name}`, base: url, prelude: REGISTER }) };
}
