// A survey has the facts about a TypeScript file on which its module format depends. They come from a trial compile,
// so imports of types do not count, and nor does a name in a comment or one that the file declares itself.

import { type Built, compileOptions, recall, run } from "./compiler.js";
import { withMetadata } from "./metadata.js";

export interface Survey {
  /** This is "esm" for a file with exports, or with imports and no `module.exports`, and "cjs" for one with that. */
  syntax: "esm" | "cjs" | undefined;
  /** It uses `import.meta`, or `await` at its top level. */
  needsModule: boolean;
  /** It mentions `require`, `__dirname` or `__filename`. */
  usesCommonJs: boolean;
  /** It asks with `typeof` whether there is one of those, and so can do without. */
  testsCommonJs: boolean;
  /**
   * It exports a variable, which an importer of CommonJS would see only with its first value. Or it reads the `default`
   * of a default import, as one must under Node's rules for an ES module.
   */
  reliesOnModule: boolean;
  /** These are the specifiers of its static imports. */
  imports: string[];
  /** These are the names that it exports, and the specifiers of its `export *`, as code. */
  exports: string[];
  reexports: string[];
  /** These are the functions that it declares at its top level, in the same form. */
  functions: string[];
}

const NAME = "__millraceCommonJs";
const META = "__millraceMeta";
const define = { require: NAME, __dirname: NAME, __filename: NAME, "import.meta": META };

function trial(path: string, text: string, mayAwait: boolean): Built {
  // Given the file itself, esbuild would go by its package's type, and not by its syntax.
  const options = { format: "esm", sourcemap: false, define, supported: { "top-level-await": mayAwait } } as const;
  return run(path, compileOptions(path, options, withMetadata(path, text) ?? text));
}

/** It goes by the file's own `text`, since the compiler makes variables of enums and classes too. */
function exportsVariable(text: string, code: string): boolean {
  const namesIn = (part: string): string[] => part.match(/[\w$]+/g) ?? [];
  const exported = namesIn(/^export \{[^}]*\}/m.exec(code)?.[0] ?? "");
  // Initial values are left out, since they may call an exported function.
  const declared = Array.from(text.matchAll(/\b(?:let|var)\s([^;\n]*)/g), ([, list]) => list.replace(/=[^,]*/g, ""));
  return /\bexport\s+(let|var)\s/.test(text) || declared.flatMap(namesIn).some((name) => exported.includes(name));
}

function take(path: string, text: string): Survey {
  let awaits = false;
  let built: Built;
  try {
    built = trial(path, text, false);
  } catch {
    // Any other mistake fails this too.
    built = trial(path, text, true);
    awaits = true;
  }
  const code = built.outputFiles[0].text;
  const [{ format: syntax }] = Object.values(built.metafile.inputs);
  const [{ imports, exports }] = Object.values(built.metafile.outputs);
  const defaults = Array.from(code.matchAll(/^import ([\w$]+)/gm), ([, name]) => name);
  return {
    syntax,
    needsModule: awaits || code.includes(META),
    usesCommonJs: code.includes(NAME),
    testsCommonJs: new RegExp(`typeof ${NAME}(?![.([])`).test(code),
    reliesOnModule: exportsVariable(text, code) || defaults.some((name) => code.includes(`${name}.default`)),
    imports: imports.flatMap(({ kind, path }) => (kind === "import-statement" ? path : [])),
    exports: exports.map((name) => JSON.stringify(name)),
    functions: Array.from(code.matchAll(/^(?:async )?function\*? ([\w$]+)/gm), ([, name]) => JSON.stringify(name)),
    reexports: [...code.matchAll(/^export \* from (".*");$/gm)].map(([, specifier]) => specifier),
  };
}

export function surveyOf(path: string): Survey {
  return recall(path, ["survey"], (text) => take(path, text));
}
