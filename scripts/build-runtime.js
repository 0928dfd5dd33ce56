// Builds the runtime, for Node as an ES and a CommonJS module, and for browsers. Each has its worker bundle inside, so
// that no bundler can lose it. The same bundle is also written as a file, for `workerUrl`.

import { copyFileSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { resolve } from "node:path";
import { build } from "esbuild";
import { cutAt, withOwnText } from "./interleave.js";
import { compact, readable, SYNTAX } from "./layout.js";

const { version } = JSON.parse(readFileSync("package.json", "utf8"));
const runtimeKey = `millrace@${version}`;
const NOTICE =
  `/*! millrace ${version}, MIT. Includes Comlink, Copyright 2019 Google LLC, ` +
  "Apache-2.0: see dist/comlink.LICENSE in the package. */\n";

/** The browser's one bundle has all that a page runs, then a call of this name with the exports, and then the rest. */
const END_OF_PAGE = "__endOfPage__";
const BROWSER_ENTRIES = {
  "entry:both": 'import "entry:page"; import "./src/worker.ts";',
  "entry:page": `import * as api from "./src/index.ts"; ${END_OF_PAGE}(api);`,
};

/** Minifying would drop the comments that keep users' bundlers away from an `import()`, so this is added afterwards. */
const IMPORT_URL = "var __importUrl__=(url,options)=>import(/* @vite-ignore */ /* webpackIgnore: true */ url,options);";

const BROWSER = {
  minify: true,
  lineLimit: 1000,
  banner: { js: `"use strict";${IMPORT_URL}` },
  plugins: [
    {
      name: "browser-host",
      setup(plugin) {
        plugin.onResolve({ filter: /host\/index\.js$/ }, () => ({ path: resolve("src/shared/host/browser.ts") }));
        plugin.onResolve({ filter: /^entry:/ }, ({ path }) => ({ path, namespace: "entry" }));
        plugin.onLoad({ filter: /^entry:/ }, ({ path }) => ({ contents: BROWSER_ENTRIES[path], resolveDir: "." }));
      },
    },
  ],
};

function wordsIn(files) {
  return new Set(Object.keys(files).flatMap((file) => readFileSync(file, "utf8").match(/\w+/g)));
}

async function bundle(entry, { hooks = {}, prologue = "", layout, ...options }) {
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
      __VERSION__: JSON.stringify(version),
      __RUNTIME_KEY__: JSON.stringify(runtimeKey),
      __WORKER_SOURCE__: "workerSource",
      __PROLOGUE__: JSON.stringify(prologue),
      __TYPESCRIPT_HOOKS__: JSON.stringify(hooks.typescript ?? ""),
      __RELOAD_HOOKS__: JSON.stringify(hooks.reload ?? ""),
    },
    ...options,
  });
  const { text } = outputFiles[0];
  const code = layout === undefined ? text : await layout(text, wordsIn(metafile.inputs));
  return { code, exports: Object.values(metafile.outputs)[0].exports };
}

/** V8 compiles a parenthesised function at once. An arrow function, or a string inside either, it would scan twice. */
const OPENING = '(function () {\n"use strict";\n';
const CLOSING = "})()";
const WORKER_OPENING = `${OPENING}const workerSource = "";`;
const WORKER_CLOSING = `${CLOSING};\n`;
const WORKER_NAME = "//# sourceURL=millrace-worker.js\n";

const SHARED = `globalThis[Symbol.for(${JSON.stringify(runtimeKey)})]`;

/**
 * All copies of the package on a thread share the first one's runtime, and so each other's handles and classes. A copy
 * that a preload loads on a pool thread runs the worker's code, which then comes first, so it looks a second time.
 */
const sharedRuntime = (body) =>
  `const runtime = ${SHARED} ?? ((own) => (${SHARED} ??= own))(${OPENING}${body}${CLOSING});\n`;

/**
 * Returns an expression for a long text. To scan it as one literal, V8 takes a MiB that the process keeps. Pieces that
 * are added are not copied together until the text is first read.
 */
const inPieces = (text) =>
  text
    .match(/.{1,16000}/gs)
    .map((piece) => JSON.stringify(piece))
    .join("+");

/** Returns the worker's code, and code that leaves the package's exports in a constant named `runtime`. */
async function buildForNode(hooks) {
  const { code: prologue } = await bundle("src/shared/host/node-prologue.ts", { format: "iife", minify: true });
  const options = { minifySyntax: true, prologue };
  const { code: workerCode } = await bundle("src/worker.ts", { ...options, hooks, layout: compact });
  const worker = WORKER_OPENING + IMPORT_URL + workerCode + WORKER_CLOSING;
  const { code } = await bundle("src/index.ts", { ...options, format: "cjs", layout: readable });
  const api = sharedRuntime(`const module = {};\n${IMPORT_URL}\n${code}return module.exports;\n`);
  return { worker, runtime: `const workerSource = ${inPieces(worker + WORKER_NAME)};\n${api}` };
}

/** Returns the same for browsers, where the page's code is the first part of the worker's, letter for letter. */
async function buildForBrowsers() {
  const { before, value, after } = cutAt((await bundle("entry:both", BROWSER)).code, END_OF_PAGE);
  const body = [
    `let workerSource = ${JSON.stringify(WORKER_OPENING)};\n`,
    withOwnText(before, "workerSource"),
    `workerSource += ${JSON.stringify(after + WORKER_CLOSING + WORKER_NAME)};\n`,
    `return ${value};\n`,
  ];
  return { worker: WORKER_OPENING + before.join("") + after + WORKER_CLOSING, runtime: sharedRuntime(body.join("")) };
}

/** Returns a set of module hooks as the text of an ES module, which a thread registers when it needs them. */
async function buildHooks(name) {
  const { code } = await bundle(`src/shared/host/${name}-hooks.ts`, { layout: compact });
  return `${code}//# sourceURL=millrace-${name}-hooks.js\n`;
}

const hooks = { typescript: await buildHooks("typescript"), reload: await buildHooks("reload") };
const [node, browser, { exports }] = await Promise.all([
  buildForNode(hooks),
  buildForBrowsers(),
  bundle("src/index.ts", {}),
]);
const esmExports = `export const { ${exports.join(", ")} } = runtime;\n`;
const cjsExports = exports.map((name) => `exports.${name} = runtime.${name};\n`).join("");

mkdirSync("dist", { recursive: true });
for (const [file, code] of Object.entries({
  "index.js": node.runtime + esmExports,
  "index.cjs": `"use strict";\n${node.runtime}${cjsExports}`,
  "worker.js": node.worker,
  "browser.js": browser.runtime + esmExports,
  "browser-worker.js": browser.worker,
})) {
  writeFileSync(`dist/${file}`, NOTICE + code);
}
copyFileSync("node_modules/comlink/LICENSE", "dist/comlink.LICENSE");
