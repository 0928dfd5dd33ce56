// This is the part of `millrace/register` that needs the parser and the compiler. It is a bundle of its own, which
// hooks.ts loads only for a file that the cache lacks.

import { pathToFileURL } from "node:url";
import type { BuildOptions } from "esbuild";
import { type Module, rebuild } from "../../shared/loading/compiler.js";
import type { Form } from "../../shared/loading/formats.js";
import { commonJsNames, optionsFor, withWholeDefaults } from "../../shared/loading/wrappers.js";
import { withInlineMap } from "../transform/source.js";
import { type Transformed, transform } from "../transform/transform.js";
import { changedError, QUERY } from "./files.js";
import { linkerFor, sourceOf } from "./on-demand.js";

/** This asks for one module. */
export interface Request {
  path: string;
  text: string;
  /** This names the closure whose module is wanted. It is `null` for the file itself. */
  closure: string | null;
  /** JavaScript that Node does not take for an ES module by its name or its package has the format of its syntax. */
  form: Form | "as written";
}

interface Analysis {
  inputs: string;
  file: Transformed | undefined;
}

/** The analyses of files with closures are kept, since each closure's module is asked for by itself. */
const analyses = new Map<string, Analysis>();

function analyse({ path, text }: Request, inputs: string): Analysis {
  const known = analyses.get(path);
  if (known?.inputs === inputs) return known;
  const analysis = { inputs, file: transform(sourceOf(path, text)) };
  if (analysis.file !== undefined) analyses.set(path, analysis);
  return analysis;
}

/**
 * Returns the module, or `null` for a file in which the transform changes nothing. An earlier analysis of the file
 * serves for as long as `inputs` stays the same.
 */
export function compile(request: Request, inputs: string): Module | null {
  const { path, closure } = request;
  const { file } = analyse(request, inputs);
  if (file === undefined && closure === null) return null;
  if (file === undefined) throw changedError(path);
  if (file.errors.length > 0) throw file.errors[0];

  const linker = linkerFor(pathToFileURL(path).href);
  const written = file.isModule ? "module" : "commonjs";
  const form = request.form === "as written" ? written : request.form;
  const converted = (code: string, options?: BuildOptions): string =>
    form === "module" || form === written
      ? code
      : withWholeDefaults(
          rebuild(path, code, { ...optionsFor(form, path, file.isModule), ...options }).outputFiles[0].text,
        );
  if (closure === null) {
    return { format: form === "commonjs" ? form : "module", source: converted(withInlineMap(file.main(linker))) };
  }

  // A closure's module is always an ES module, since `require` takes no query. If its file is CommonJS, it has the same
  // names, and requires its imports as that does.
  const names = form === "commonjs" ? commonJsNames(path, `${path}?${QUERY}=${closure}`) : "";
  const output = file.module(closure, linker, file.isModule ? "" : names);
  if (output === undefined) throw changedError(path);
  const wrapping = { banner: { js: `${names} const module = {};` }, footer: { js: "export default module.exports;" } };
  return { format: "module", source: converted(withInlineMap(output), form === "commonjs" ? wrapping : undefined) };
}
