// This is the code with which a module of one format passes for one of the other.

import type { BuildOptions } from "esbuild";
import type { Form } from "./formats.js";
import type { Survey } from "./survey.js";

const { dirname } = process.getBuiltinModule("node:path");

const MODULE = 'globalThis.process.getBuiltinModule("node:module")';

/** Returns an expression for the `require` of the file at `path`. */
function requireOf(path: string): string {
  return `${MODULE}.createRequire(${JSON.stringify(path)})`;
}

/** Declares the names that a CommonJS file takes for granted. Node is told that `parent` is what requires. */
export function commonJsNames(path: string, parent = path): string {
  const [file, folder] = [path, dirname(path)].map((text) => JSON.stringify(text));
  return `const require = ${requireOf(parent)}, __filename = ${file}, __dirname = ${folder};`;
}

/**
 * Returns the options with which esbuild gives a file its form. A file that is written as an ES module stays strict,
 * and a hybrid keeps those names that it declares itself.
 */
export function optionsFor(form: Form, path: string, isWrittenAsModule: boolean): BuildOptions {
  if (form === "module") return { format: "esm" };
  if (form === "commonjs") return { format: "cjs", banner: isWrittenAsModule ? { js: '"use strict";' } : undefined };
  const [__filename, __dirname] = [path, dirname(path)].map((text) => JSON.stringify(text));
  return {
    format: "esm",
    define: { require: "__millraceRequire", __filename, __dirname },
    banner: { js: `const __millraceRequire = ${requireOf(path)};` },
  };
}

/** Has a default import give the whole of a module that is marked `__esModule` and has no default, as Node's does. */
export function withWholeDefaults(code: string): string {
  return code.replace(
    "isNodeMode || !mod || !mod.__esModule ?",
    'isNodeMode || !mod?.__esModule || !("default" in mod) ?',
  );
}

/**
 * Returns the ES module that stands for a file which is written as one, and loaded as CommonJS. Node's own stand-in
 * would lack the names of an `export *`, and give the whole module as the default export.
 */
export function facadeOf(path: string, { exports, reexports, functions }: Survey): string {
  const load = `${requireOf(path)}(${JSON.stringify(path)})`;
  // In a circle of imports, a function may be called before its module has run, so its stand-in is hoisted too.
  const declare = (name: string, local: string): string =>
    functions.includes(name)
      ? `function ${local}(...args) { return ${load}[${name}].apply(this, args); }`
      : `let ${local};`;
  const lines = [
    `const loaded = ${load};`,
    ...exports.map((name, at) => `${declare(name, `_${at}`)} _${at} = loaded[${name}]; export { _${at} as ${name} };`),
    ...reexports.map((specifier) => `export * from ${specifier};`),
  ];
  return lines.join("\n");
}

const DETOUR = `return void ${MODULE}._load(__filename, null, require.main === module);`;

/**
 * Returns what a hook gives Node for a CommonJS module with this code. Node would run that code with a lesser
 * `require`, so this has the file loaded in the usual way. The code is there for Node to find the exported names in.
 */
export function detourFor(code: string): string {
  return `${DETOUR} function unused() {\n${code.replace(/^#!.*|\/\/# sourceMappingURL=\S*\s*$/g, "")}\n}`;
}

export function isDetour(code: string): boolean {
  return code.startsWith(DETOUR);
}

/** For CommonJS, tsc turns `import()` into this. The second group is the `require`, in a helper or not. */
const LOWERED_IMPORT =
  /(Promise\.resolve\((?:`\$\{.*?\}`)?\)\.then\((?:\(\)|s) => )([\w$.]+\(require\(.*?\)\)|require\(.*?\))/g;
const ONLY_IMPORTABLE = "/^ERR_(REQUIRE_(ESM|ASYNC_MODULE)|PACKAGE_PATH_NOT_EXPORTED)$/.test(error?.code)";

/** Has each such `require` fall back on the `import()` that was written, for a module that only that can load. */
export function withImportsRestored(code: string): string {
  return code.replace(LOWERED_IMPORT, (_all, start: string, call: string) => {
    const specifier = call.replace(/^.*?require\(|\)+$/g, "");
    return `${start}(async () => ${call})().catch((error) => ${ONLY_IMPORTABLE} ? import(${specifier}) : Promise.reject(error))`;
  });
}
