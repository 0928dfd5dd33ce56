// This is the part of `millrace/register` that needs the parser and the compiler. It is a bundle of its own, which
// hooks.ts loads only for a file that the cache lacks.

import { pathToFileURL } from "node:url";
import { mayHandOver } from "../transform/quick-look.js";
import { type Source, withInlineMap } from "../transform/source.js";
import { hasModuleSyntax } from "../transform/syntax.js";
import { type Transformed, transform } from "../transform/transform.js";
import { COMPILED, changedError } from "./files.js";
import { linkerFor, sourceOf } from "./on-demand.js";

/** This asks for one module. */
export interface Request {
  path: string;
  text: string;
  /** This names the closure whose module is wanted. It is `null` for the file itself. */
  closure: string | null;
  /** This is true if the file is an ES module, whatever its syntax. */
  mustBeModule: boolean;
}

export interface Compiled {
  format: "module" | "commonjs";
  source: string;
}

interface Analysis {
  inputs: string;
  source: Source;
  file: Transformed | undefined;
}

/** The analyses of files with closures are kept, since each closure's module is asked for by itself. */
const analyses = new Map<string, Analysis>();

/**
 * Declares the names that a CommonJS file takes for granted. Its closures' modules need that, because they are ES
 * modules.
 */
function commonJsNames(path: string): string {
  const file = JSON.stringify(path);
  const builtin = (name: string): string => `globalThis.process.getBuiltinModule("node:${name}")`;
  return `const require = ${builtin("module")}.createRequire(${file}), __filename = ${file}, __dirname = ${builtin("path")}.dirname(${file});`;
}

function analyse({ path, text }: Request, inputs: string): Analysis {
  const known = analyses.get(path);
  if (known?.inputs === inputs) return known;
  const source = sourceOf(path, text);
  const analysis = { inputs, source, file: mayHandOver(text) ? transform(source) : undefined };
  if (analysis.file !== undefined) analyses.set(path, analysis);
  return analysis;
}

/**
 * Returns the module, or `null` for JavaScript that can be loaded as it is. An earlier analysis of the file serves for
 * as long as `inputs` stays the same.
 */
export function compile(request: Request, inputs: string): Compiled | null {
  const { path, closure, mustBeModule } = request;
  const { source, file } = analyse(request, inputs);
  if (!COMPILED.test(path) && closure === null && file === undefined) return null;
  const errors = file?.errors ?? [];
  if (errors.length > 0) throw errors[0];

  const linker = linkerFor(pathToFileURL(path).href);
  const isModule = mustBeModule || (file?.isModule ?? hasModuleSyntax(source.code));
  if (closure !== null) {
    const output = file?.module(closure, linker, isModule ? "" : commonJsNames(path));
    if (output === undefined) throw changedError(path);
    return { format: "module", source: withInlineMap(output) };
  }
  const output = file?.main(linker) ?? { code: source.code, map: source.map as string };
  return { format: isModule ? "module" : "commonjs", source: withInlineMap(output) };
}
