// This is what the builds for Node and for browsers have in common.

import { createHash } from "node:crypto";
import { readdirSync, readFileSync } from "node:fs";
import { build } from "esbuild";
import { SYNTAX } from "./layout.js";

export const { version } = JSON.parse(readFileSync("package.json", "utf8"));
const runtimeKey = `millrace@${version}`;

/** The compile cache takes this for the version of the code that fills it. */
export const loadingHash = ["src/shared/cache", "src/shared/loading", "src/tooling", "node_modules/magic-string"]
  .flatMap((folder) => readdirSync(folder, { recursive: true }).map((name) => `${folder}/${name}`))
  .filter((path) => /^src.*\.ts$|package\.json$/.test(path))
  .sort()
  .reduce((hash, path) => hash.update(readFileSync(path)), createHash("sha256"))
  .digest("hex");

/** Minifying would drop the comments that keep users' bundlers away from an `import()`, so this is added afterwards. */
export const IMPORT_URL =
  "var __importUrl__=(url,options)=>import(/* @vite-ignore */ /* webpackIgnore: true */ url,options);";

/** V8 compiles a parenthesised function at once. An arrow function, or a string inside either, it would scan twice. */
export const OPENING = '(function () {\n"use strict";\n';
export const CLOSING = "})()";
export const WORKER_NAME = "//# sourceURL=millrace-worker.js\n";

const SHARED = `globalThis[Symbol.for(${JSON.stringify(runtimeKey)})]`;

/**
 * All copies of the package on a thread share the first one's runtime, and so each other's handles and classes. A copy
 * that a preload loads on a pool thread runs the worker's code, which then comes first, so it looks a second time.
 */
export const sharedRuntime = (body) =>
  `const runtime = ${SHARED} ?? ((own) => (${SHARED} ??= own))(${OPENING}${body}${CLOSING});\n`;

function wordsIn(files) {
  return new Set(Object.keys(files).flatMap((file) => readFileSync(file, "utf8").match(/\w+/g)));
}

/** Bundles a file. `constants` has the values that the source declares and the build provides. */
export async function bundle(entry, { constants = {}, layout, define, ...options } = {}) {
  const values = { __VERSION__: version, __RUNTIME_KEY__: runtimeKey, ...constants };
  const { outputFiles, metafile } = await build({
    entryPoints: [entry],
    bundle: true,
    write: false,
    metafile: true,
    format: "esm",
    platform: "neutral",
    mainFields: ["module", "main"],
    legalComments: "none",
    ...SYNTAX,
    define: {
      ...Object.fromEntries(Object.entries(values).map(([name, value]) => [name, JSON.stringify(value)])),
      ...define,
    },
    ...options,
  });
  const { text } = outputFiles[0];
  const code = layout === undefined ? text : await layout(text, wordsIn(metafile.inputs));
  return { code, exports: Object.values(metafile.outputs)[0].exports };
}

/** Returns the exports of a source file, for use outside the package. */
export async function importSource(file) {
  return import(`data:text/javascript,${encodeURIComponent((await bundle(file)).code)}`);
}
