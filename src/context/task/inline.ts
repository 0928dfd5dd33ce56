// An inline function arrives as text. It sees its arguments, the globals and this package's exports. Since tools
// rewrite function text, it also sees stand-ins for the helpers that the common tools put there.

import { CaptureError } from "../../shared/base/errors.js";
import type { Importer } from "../../shared/host/host.js";
import { loader } from "../../shared/host/index.js";

export type PackageExports = Record<string, unknown>;

const FIXES =
  "Pass it as an argument, load it with await import(…), move the function into a task module (see tasks()), or " +
  "turn on the closure transform (millrace/register, millrace/esbuild or millrace/vite).";

/** These are the names that tsx, esbuild, tsc, Vitest, Vite and Babel give an imported module. */
const MODULE_ALIAS = /\b(?:import_millrace\d*|millrace_\d+|_millrace\d*|__vi(?:te_ssr)?_import_\d+__)\b/g;
const TOOL_HELPER = /^(__|cov_|_[a-z]+[A-Z]|tslib)/;

const IMPORT_CALL = /\bimport(?=\s*\()/g;
const IMPORTER = "__millrace_import__";

/** Each of these makes the stand-in for one helper, in a function from the file `base`. */
const HELPERS: Record<string, (base: string, packageExports: PackageExports) => unknown> = {
  __name: () => (target: object, value: string) => Object.defineProperty(target, "name", { value, configurable: true }),
  __vite__injectQuery: () => (specifier: string) => specifier,
  __vite_ssr_dynamic_import__: (base, packageExports) => importerAt(base, packageExports, true),
  [IMPORTER]: (base, packageExports) => importerAt(base, packageExports, false),
};

/** Returns an `import()` that also finds this package where its files are missing, as they are in a bundled program. */
function importerAt(base: string, packageExports: PackageExports, served: boolean): Importer {
  const importer = loader.importerAt(base, served);
  return async (specifier, options) => (specifier === "millrace" ? packageExports : importer(`${specifier}`, options));
}

/** Sends each `import()` through our importer, which knows the function's file and can load TypeScript. */
function redirectImports(expression: string): string {
  return expression.replace(IMPORT_CALL, (word, at: number) => {
    // The engine does the parsing for us. If a reserved word compiles in this place, the place is in a string, a
    // comment or a property's name.
    try {
      loader.compile([], `${expression.slice(0, at)}enum${expression.slice(at + word.length)}`, "");
      return word;
    } catch {
      return IMPORTER;
    }
  });
}

function captureError(name: string, cause?: unknown): CaptureError {
  const message = TOOL_HELPER.test(name)
    ? `The spawned function uses ${name}, a helper that a compiler or a coverage tool put into its text. Compile for ` +
      "ES2022 or later, leave the file out of instrumentation, move the function into a task module (see tasks()), " +
      "or turn on the closure transform."
    : `The spawned function uses ${name}, which does not exist on the thread that runs it: a function is sent as ` +
      `text, without the variables around it. ${FIXES}`;
  return new CaptureError(message, cause === undefined ? undefined : { cause });
}

/** We cannot tell which module an alias stands for, so it has our exports, and anything else is a captured import. */
const MODULE_ALIAS_HANDLER: ProxyHandler<PackageExports> = {
  get(target, name): unknown {
    if (typeof name === "symbol" || name in target) return Reflect.get(target, name);
    throw captureError(name);
  },
};

export function compileInline(
  text: string,
  base: string,
  packageExports: PackageExports,
): (...args: unknown[]) => unknown {
  const aliases = [...new Set(text.match(MODULE_ALIAS))];
  const names = [...Object.keys(packageExports), ...aliases];
  const values = [
    ...Object.values(packageExports),
    ...aliases.map(() => new Proxy(packageExports, MODULE_ALIAS_HANDLER)),
  ];
  const evaluate = (expression: string): unknown => {
    const redirected = redirectImports(expression);
    const helpers = Object.keys(HELPERS).filter((helper) => redirected.includes(helper));
    const standIns = helpers.map((helper) => HELPERS[helper](base, packageExports));
    return loader.compile([...names, ...helpers], redirected, base)(...values, ...standIns);
  };
  try {
    return evaluate(text) as () => unknown;
  } catch (error) {
    if ((error as Error).name !== "SyntaxError") throw error;
    try {
      // A method's text is not an expression by itself.
      return Object.values(evaluate(`{${text}}`) as object)[0];
    } catch {
      const found = /import\.meta|super\b|#\w+/.exec((error as Error).message)?.[0];
      throw found === undefined ? error : captureError(found, error);
    }
  }
}

/** Makes a `CaptureError` of a `ReferenceError` for a name in the function's own text. */
export function explainReference(error: unknown, text: string): unknown {
  if (!(error instanceof ReferenceError)) return error;
  const name = /^(\S+) is not defined|^Can't find variable: (\S+)/.exec(error.message)?.slice(1).find(Boolean);
  return name !== undefined && text.includes(name) ? captureError(name, error) : error;
}
