// An inline function arrives as text. It sees its arguments, the globals and this package's exports. Since tools
// rewrite function text, it also sees stand-ins for the helpers that the common tools put there.

import { CaptureError } from "../../shared/base/errors.js";
import { loader } from "../../shared/host/index.js";
import type { Importer } from "../../shared/host/loader.js";
import { isTransformOn } from "./closure.js";
import { FIRST_EXPORTS, LATER, laterExports, type PackageExports, redirectLaterExports } from "./export-names.js";
import { lostThisError } from "./lost-this.js";
import { replaceInCode } from "./rewrite.js";

const TASK_MODULE = "move the function into a task module (see tasks())";

/** These are the names that tsx, esbuild, tsc, Vitest, Vite and Babel give an imported module. */
const MODULE_ALIAS = /\b(?:import_millrace\d*|millrace_\d+|_millrace\d*|__vi(?:te_ssr)?_import_\d+__)\b/g;
const TOOL_HELPER = /^(__|cov_|tslib)/;
const BABEL_HELPER = /^_([a-z]+[A-Z]|typeof|extends|regenerator)/;
/** This matches what belongs to a method's object or class, and the names that compilers put in its place. */
const OF_OBJECT = /^((_?this\d*|super)$|#|_+(classPrivate|assertClassBrand)|__private[A-Z])/;
/** Babel makes an async function into one that only passes its call on, to a function that stays behind. */
const BABEL_WRAPPER = /^function[^{]*\{[^{}]*\b_\w+\.apply\(this, arguments\);\s*\}$|\basyncGeneratorStep\(/;

/** Each `import()` goes through our importer, which knows the function's file and can load TypeScript. */
const IMPORT_CALL = /\bimport(?=\s*\()/g;
const IMPORTER = "__millrace_import__";

/** Each of these makes the stand-in for one helper. `importer` makes the function's `import()`. */
const HELPERS: Record<string, (importer: (served?: boolean) => Importer, ours: PackageExports) => unknown> = {
  ...loader.helpers,
  __name: () => (target: object, value: string) => Object.defineProperty(target, "name", { value, configurable: true }),
  __vite__injectQuery: () => (specifier: string) => specifier,
  __vite_ssr_dynamic_import__: (importer) => importer(true),
  [IMPORTER]: (importer) => importer(),
  [LATER]: (_importer, ours) => laterExports(ours),
};

/** Returns an `import()` that also finds this package where its files are missing, as they are in a bundled program. */
function importerAt(base: string, packageExports: PackageExports, served: boolean): Importer {
  const importer = loader.importerAt(base, served);
  return async (specifier, options) => (specifier === "millrace" ? packageExports : importer(`${specifier}`, options));
}

/** Says whether a missing name is a compiler's helper. Babel's names for imports look alike, but are never called. */
function isHelper(name: string, text: string): boolean {
  return TOOL_HELPER.test(name) || BABEL_WRAPPER.test(text) || (BABEL_HELPER.test(name) && text.includes(`${name}(`));
}

function captureError(name: string, text = "", cause?: unknown): CaptureError {
  if (OF_OBJECT.test(name)) return lostThisError(name, cause);
  let message = `The spawned function uses ${name}, `;
  if (isHelper(name, text)) {
    message +=
      "a helper that a compiler or a coverage tool put into its text. Compile for ES2022 or later (tsc's target, or " +
      `targets: { node: "current" } in Babel's preset-env), leave the file out of instrumentation, or ${TASK_MODULE}.`;
  } else {
    message +=
      "which does not exist on the thread that runs it: a function is sent as text, without the variables around " +
      `it. Pass it as an argument, load it with await import(…), ${TASK_MODULE}, or ` +
      (isTransformOn()
        ? "write the function in the call of spawn itself. The closure transform is on, but it goes by the name at " +
          "the call, and misses a method, or a function that comes through a wrapper of another name. Under " +
          "Next.js, the file must also import millrace."
        : "turn on the closure transform (millrace/register, millrace/esbuild, millrace/vite, millrace/webpack or " +
          "millrace/next).");
  }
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
  const names = [...FIRST_EXPORTS, ...aliases];
  const values = [
    ...FIRST_EXPORTS.map((name) => packageExports[name]),
    ...aliases.map(() => new Proxy(packageExports, MODULE_ALIAS_HANDLER)),
  ];
  const evaluate = (expression: string): unknown => {
    const redirected = redirectLaterExports(replaceInCode(expression, IMPORT_CALL, IMPORTER), packageExports);
    const helpers = Object.keys(HELPERS).filter((helper) => redirected.includes(helper));
    const standIns = helpers.map((helper) =>
      HELPERS[helper]((served = false) => importerAt(base, packageExports, served), packageExports),
    );
    return loader.compile([...names, ...helpers], redirected, base)(...values, ...standIns);
  };
  try {
    return evaluate(text) as () => unknown;
  } catch (error) {
    if ((error as Error).name !== "SyntaxError") throw error;
    try {
      // A method's text is not an expression by itself, and only a class can have a private one.
      return Object.values(evaluate(`{${text.replace(/^(async\s*)?(\*\s*)?#/, "$1$2 ")}}`) as object)[0];
    } catch (asMethod) {
      for (const cause of [asMethod, error]) {
        const found = /import\.meta|super\b|#[\w$]+/.exec((cause as Error).message)?.[0];
        if (found !== undefined) throw captureError(found, text, cause);
      }
      throw error;
    }
  }
}

/** Makes a `CaptureError` of a `ReferenceError` for a name in the function's own text. */
export function explainReference(error: unknown, text: string): unknown {
  if (!(error instanceof ReferenceError)) return error;
  const name = /^(\S+) is not defined|^Can't find variable: (\S+)/.exec(error.message)?.slice(1).find(Boolean);
  return name !== undefined && text.includes(name) ? captureError(name, text, error) : error;
}
