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
  /** It exports a variable that may get another value. */
  exportsVariable: boolean;
  /** These are the specifiers of its static imports. */
  imports: string[];
  /** These are the names that it exports, and the specifiers of its `export *`, as code. */
  exports: string[];
  reexports: string[];
}

const NAME = "__millraceCommonJs";
const META = "__millraceMeta";
const define = { require: NAME, __dirname: NAME, __filename: NAME, "import.meta": META };

function trial(path: string, text: string, mayAwait: boolean): Built {
  // Given the file itself, esbuild would go by its package's type, and not by its syntax.
  const options = { format: "esm", sourcemap: false, define, supported: { "top-level-await": mayAwait } } as const;
  return run(path, compileOptions(path, options, withMetadata(path, text) ?? text));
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
  const variables = [...text.matchAll(/(\bexport\s+)?\b(?:let|var)\s+([\w$]*)/g)];
  return {
    syntax,
    needsModule: awaits || code.includes(META),
    usesCommonJs: code.includes(NAME),
    testsCommonJs: new RegExp(`typeof ${NAME}(?![.([])`).test(code),
    exportsVariable: variables.some(([, exported, name]) => exported !== undefined || exports.includes(name)),
    imports: imports.flatMap(({ kind, path }) => (kind === "import-statement" ? path : [])),
    exports: exports.map((name) => JSON.stringify(name)),
    reexports: [...code.matchAll(/^export \* from (".*");$/gm)].map(([, specifier]) => specifier),
  };
}

export function surveyOf(path: string): Survey {
  return recall(path, ["survey"], (text) => take(path, text));
}
