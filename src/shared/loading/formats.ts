// This file decides whether a TypeScript file is an ES module or CommonJS. The answer depends only on the files, so it
// is the same on every thread, whichever file is loaded first.
//
// A file has its project's format, unless it cannot work as CommonJS. Then it is an ES module, and so is every file
// that imports it, since `require` cannot wait for a module.

import { textOf } from "../cache/files.js";
import { COMPILED, isFile, isRelative, locate } from "./paths.js";
import { aliasedFile, configOf, packageTypeOf } from "./project.js";
import { type Survey, surveyOf } from "./survey.js";

const { createRequire, isBuiltin } = process.getBuiltinModule("node:module");
const { fileURLToPath, pathToFileURL } = process.getBuiltinModule("node:url");

/** A hybrid is an ES module that is given `require`, `__dirname` and `__filename`, as under Vitest or a bundler. */
export type Form = "module" | "commonjs" | "hybrid";

/** A file that does not match this has no need of a survey to show that it uses nothing of CommonJS. */
const MAY_USE_COMMON_JS = /\b(require|exports|__dirname|__filename)\b|\bexport\s*=/;

/** Returns the file that `require` would load for an import, `null` if only `import` can load that, or else nothing. */
function requiredFile(specifier: string, path: string): string | null | undefined {
  if (isBuiltin(specifier)) return undefined;
  if (/^[a-z]{2,}:|.[?#]/.test(specifier)) return null;
  const beside = isRelative(specifier) && new URL(locate(new URL(specifier, pathToFileURL(path)).href));
  if (beside && isFile(beside)) return fileURLToPath(beside);
  try {
    return createRequire(path).resolve(specifier);
  } catch (error) {
    if (/NOT_EXPORTED|NOT_DEFINED/.test(`${(error as NodeJS.ErrnoException).code}`)) return null;
    const aliased = aliasedFile(specifier, path);
    return aliased && fileURLToPath(aliased);
  }
}

function isJavaScriptModule(path: string): boolean {
  if (!path.endsWith(".js")) return path.endsWith(".mjs");
  const type = packageTypeOf(path);
  return type === undefined ? /^\s*(import|export)[\s{*]/m.test(textOf(path) ?? "") : type === "module";
}

export class Formats {
  private readonly hasCompiler: boolean;
  private readonly known = new Map<string, boolean>();

  /** `hasCompiler` says that the program's own compiler serves `require`, and is to get every file that it can load. */
  constructor(hasCompiler: boolean) {
    this.hasCompiler = hasCompiler;
  }

  isModule(path: string): boolean {
    const seen = new Set<string>();
    const leadsToModule = (file: string): boolean => {
      const known = this.known.get(file);
      if (known !== undefined || seen.has(file)) return known ?? false;
      seen.add(file);
      const found = this.byItself(file) ?? this.importsOf(file).some((next) => next === null || leadsToModule(next));
      if (found) this.known.set(file, true);
      return found;
    };
    if (leadsToModule(path)) return true;
    // Within a circle of imports, "no" is certain only once the whole search has found nothing.
    for (const file of seen) this.known.set(file, false);
    return false;
  }

  formOf(path: string): Form {
    if (!this.isModule(path)) return "commonjs";
    if (!MAY_USE_COMMON_JS.test(textOf(path) ?? "")) return "module";
    const { usesCommonJs, testsCommonJs } = surveyOf(path);
    const isDeclaredModule = path.endsWith(".mts") || packageTypeOf(path) === "module";
    return usesCommonJs && !(isDeclaredModule && testsCommonJs) ? "hybrid" : "module";
  }

  /** Says whether a file is an ES module, or gives `undefined` if that depends on its imports. */
  private byItself(path: string): boolean | undefined {
    if (!COMPILED.test(path)) return isJavaScriptModule(path);
    if (/\.[cm]ts$/.test(path)) return path.endsWith(".mts");
    const inModulePackage = packageTypeOf(path) === "module";
    if (inModulePackage && !MAY_USE_COMMON_JS.test(textOf(path) ?? "")) return true;
    const survey = surveyOf(path);
    if (survey.needsModule) return true;
    if (inModulePackage) return this.hasCompiler || !isWrittenAsCommonJs(survey);
    if (this.hasCompiler) return undefined;
    // In CommonJS, `export *` copies only the names that exist at that moment, and in a circle some do not yet.
    return isMeantAsCommonJs(path, survey) && !(survey.reexports.length > 0 && this.isInCircle(path))
      ? undefined
      : true;
  }

  private isInCircle(path: string): boolean {
    // The set grows while it is walked.
    const reached = new Set(this.importsOf(path));
    for (const file of reached) {
      if (file !== null && COMPILED.test(file)) for (const next of this.importsOf(file)) reached.add(next);
    }
    return reached.has(path);
  }

  private importsOf(path: string): (string | null)[] {
    return surveyOf(path)
      .imports.map((specifier) => requiredFile(specifier, path))
      .filter((file) => file !== undefined);
  }
}

function isWrittenAsCommonJs({ syntax, usesCommonJs, testsCommonJs, imports }: Survey): boolean {
  return syntax === undefined ? usesCommonJs && !testsCommonJs : syntax === "cjs" && imports.length === 0;
}

function isMeantAsCommonJs(path: string, { syntax, usesCommonJs, reliesOnModule }: Survey): boolean {
  if (syntax !== "esm") return true;
  if (reliesOnModule) return false;
  if (usesCommonJs) return true;
  // Where the project says nothing, Node too takes a file with imports or exports for an ES module.
  const module = configOf(path)?.options.module;
  return module === undefined ? packageTypeOf(path) === "commonjs" : /^(commonjs|node)/i.test(module);
}
