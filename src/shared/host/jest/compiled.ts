// A test runner such as Jest compiles every file to CommonJS, and may add counters. This file makes the text of such a
// function fit to run on another thread.

import { namespaceOf } from "../../loading/namespace.js";
import type { Importer, Loader } from "../loader.js";
import { COUNT, count, withSharedCounters } from "./coverage.js";

type Exports = Record<string, unknown>;

/** Babel and tsc turn `import(name)` into a promise of one of these calls. */
const COMPILED_IMPORT = /(?:\b_interopRequireWildcard\d*|\b(?:tslib_\d+\.)?__importStar)\(require\(/g;
const IMPORT = "__compiled_import__";
/** A package that is only an ES module gives `require` one of these errors, and so does an alias. */
const ONLY_FOR_IMPORT = /^(ERR_(REQUIRE_ESM|REQUIRE_ASYNC_MODULE|PACKAGE_PATH_NOT_EXPORTED)|MODULE_NOT_FOUND)$/;

export function portableText(text: string): string {
  return withSharedCounters(text).replace(COMPILED_IMPORT, `(${IMPORT}(require, `);
}

/** The user's own files go to `importer`, since they may be TypeScript or ES modules that only the runner compiles. */
async function importCompiled(importer: Importer, load: (name: string) => Exports, name: string): Promise<Exports> {
  if (name === "millrace") return importer(name);
  if (/^(\.{0,2}\/|file:)/.test(name) && !name.endsWith(".json")) {
    const namespace = await importer(name);
    // Node finds only some of a CommonJS module's names.
    const exported = namespace.default as Exports | undefined;
    const isCommonJs = Object.values(Reflect.get(load, "cache") as Record<string, { exports: unknown }>).some(
      (module) => module.exports === exported,
    );
    return isCommonJs ? namespaceOf(exported) : namespace;
  }
  try {
    return namespaceOf(load(name));
  } catch (error) {
    if (!ONLY_FOR_IMPORT.test(`${(error as NodeJS.ErrnoException)?.code}`)) throw error;
    return importer(name);
  }
}

/** For a target before ES2017, tsc turns an async function into a generator that it passes to this. */
async function awaiter(
  self: unknown,
  args: unknown[] | undefined,
  _promiseClass: unknown,
  body: (...args: unknown[]) => Generator<unknown, unknown>,
): Promise<unknown> {
  const steps = body.apply(self, args ?? []);
  let step = steps.next();
  while (!step.done) {
    step = await Promise.resolve(step.value).then(
      (value) => steps.next(value),
      (error: unknown) => steps.throw(error),
    );
  }
  return step.value;
}

export const helpers: Loader["helpers"] = {
  [COUNT]: () => count,
  [IMPORT]: (importer) => importCompiled.bind(undefined, importer()),
  __awaiter: () => awaiter,
};
