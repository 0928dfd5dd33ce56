// Builds the runtime for browsers, as one function that serves both a page and its workers.
// src/shared/host/browser/script.ts says how a worker gets it.

import { resolve } from "node:path";
import { minifySync } from "oxc-minify";
import { bundle, CLOSING, IMPORT_URL, importSource, OPENING, sharedRuntime, WORKER_NAME } from "./bundle.js";
import { SYNTAX } from "./layout.js";
import { scopesOf } from "./names.js";

/**
 * The bundle has all that a page runs, and then the rest of what a worker does. Between them a page returns its
 * exports. A module cannot `return`, so that is written as a `throw` until the code is put into its function.
 */
const ENTRIES = {
  "entry:both": 'import "entry:page"; import "./src/worker.ts";',
  "entry:page": 'import * as api from "./src/index.ts"; if (__workerText__) throw api;',
};

const BROWSER_HOST = {
  name: "browser-host",
  setup(plugin) {
    plugin.onResolve({ filter: /host\/index\.js$/ }, () => ({ path: resolve("src/shared/host/browser/browser.ts") }));
    plugin.onResolve({ filter: /^entry:/ }, ({ path }) => ({ path, namespace: "entry" }));
    plugin.onLoad({ filter: /^entry:/ }, ({ path }) => ({ contents: ENTRIES[path], resolveDir: "." }));
  },
};

/**
 * This names the spare copy in two ways, and a bundler sees only one. esbuild and webpack follow an `import()` of a
 * pattern. Vite and Rollup do not, which is as well, since a further chunk fails their builds that make a single file.
 * Vite copies the file that the URL names.
 */
const IMPORT_SPARE =
  'var __importSpare__=()=>(ending=>import(/* @vite-ignore */ "./browser-spare."+ending))("js").catch(()=>' +
  '__importUrl__(new URL(/* webpackIgnore: true */ "./browser-spare.js",import.meta.url).href));';

/** A worker's script is the function's text between these two. */
const SCRIPT_PARTS = [`${OPENING}${IMPORT_URL}(`, `)(__importUrl__)${CLOSING};\n`];

function withReturn(code) {
  const { body } = scopesOf(code).tree;
  const exits = body.filter(({ consequent }) => consequent?.type === "ThrowStatement");
  if (exits.length !== 1) throw new Error("The bundle must have exactly one `if` that throws at its top level.");
  const { start } = exits[0].consequent;
  return `${code.slice(0, start)}return${code.slice(start + "throw".length)}`;
}

/** Oxc's names compress a twentieth better than esbuild's, and it drops the code that a constant makes unused. */
function minified(source) {
  const options = { module: true, compress: { target: "es2022" }, codegen: { asciiOnly: true } };
  const { code, errors } = minifySync("browser.js", source, options);
  if (errors.length > 0) throw new Error(errors.map(({ message }) => message).join("\n"));
  return code;
}

/** Returns the text of the function that holds the runtime. */
async function buildFunction() {
  const { code } = await bundle("entry:both", {
    minify: true,
    // Vite 5 and 6 would rewrite a private field with their own helpers, and the page would need the spare copy.
    supported: { ...SYNTAX.supported, "class-private-field": false, "class-private-brand-check": false },
    constants: { __WORKER_SOURCE__: "" },
    plugins: [BROWSER_HOST],
  });
  return `function(__importUrl__,__workerText__){${withReturn(minified(code))}}`;
}

/** Returns the worker's script, its spare copy, and code that leaves the exports in a constant named `runtime`. */
export async function buildForBrowsers() {
  const text = await buildFunction();
  const used = scopesOf(`(${text})`).scopes[0].through.map(({ identifier }) => identifier.name);
  const { checksum } = await importSource("src/shared/host/browser/checksum.ts");
  const [before, after] = SCRIPT_PARTS;
  const { code: script } = await bundle("src/shared/host/browser/script.ts", {
    format: "iife",
    globalName: "script",
    minify: true,
    constants: {
      __CHECKSUM__: checksum(text),
      __GLOBALS__: [...new Set([...used, "undefined", "NaN", "Infinity"])].join(" "),
      __SCRIPT_PARTS__: [before, after + WORKER_NAME],
    },
  });
  // A minifier that could see the call might fit the function to its arguments, which are not those of a worker.
  const call = "return Reflect.apply(whole,void 0,[__importUrl__,()=>script.workerText(whole)]);\n";
  const worker = before + text + after;
  return {
    worker,
    spare: `export default ${JSON.stringify(worker + WORKER_NAME)};\n`,
    runtime: sharedRuntime(`${IMPORT_URL}\n${IMPORT_SPARE}\n${script}var whole=(${text});\n${call}`),
  };
}
