// Builds the runtime, for Node as an ES and a CommonJS module, and for browsers. Each can start its workers by itself,
// so that no bundler can lose their script. The same script is also written as a file, for `workerUrl`.

import { mkdirSync, writeFileSync } from "node:fs";
import { buildForBrowsers } from "./build-browser.js";
import { bundle, CLOSING, IMPORT_URL, loadingHash, OPENING, sharedRuntime, version, WORKER_NAME } from "./bundle.js";
import { compact, readable } from "./layout.js";

const NOTICE = `/*! millrace ${version}, MIT */\n`;

/**
 * Returns an expression for a long text. To scan it as one literal, V8 takes a MiB that the process keeps. Pieces that
 * are added are not copied together until the text is first read.
 */
const inPieces = (text) =>
  text
    .match(/.{1,16000}/gs)
    .map((piece) => JSON.stringify(piece))
    .join("+");

/** Returns a set of module hooks as the text of an ES module, which a thread registers when it needs them. */
async function buildHooks(name) {
  const { code } = await bundle(`src/shared/host/loading/${name}-hooks.ts`, {
    layout: compact,
    constants: { __LOADING_HASH__: loadingHash },
  });
  return `${code}//# sourceURL=millrace-${name}-hooks.js\n`;
}

/** Returns the worker's code, and code that leaves the package's exports in a constant named `runtime`. */
async function buildForNode() {
  const { code: prologue } = await bundle("src/shared/host/node/prologue.ts", { format: "iife", minify: true });
  const optionsWith = (typescript, reload) => ({
    minifySyntax: true,
    constants: { __PROLOGUE__: prologue, __TYPESCRIPT_HOOKS__: typescript, __RELOAD_HOOKS__: reload },
    define: { __WORKER_SOURCE__: "workerSource" },
  });
  const withHooks = optionsWith(await buildHooks("typescript"), await buildHooks("reload"));
  const { code: workerCode } = await bundle("src/worker.ts", { ...withHooks, layout: compact });
  const worker = `${OPENING}const workerSource = "";${IMPORT_URL}${workerCode}${CLOSING};\n`;
  const { code } = await bundle("src/index.ts", { ...optionsWith("", ""), format: "cjs", layout: readable });
  const api = sharedRuntime(`const module = {};\n${IMPORT_URL}\n${code}return module.exports;\n`);
  return { worker, runtime: `const workerSource = ${inPieces(worker + WORKER_NAME)};\n${api}` };
}

const [node, browser, { exports }] = await Promise.all([buildForNode(), buildForBrowsers(), bundle("src/index.ts")]);
const esmExports = `export const { ${exports.join(", ")} } = runtime;\n`;
const cjsExports = exports.map((name) => `exports.${name} = runtime.${name};\n`).join("");

mkdirSync("dist", { recursive: true });
for (const [file, code] of Object.entries({
  "index.js": node.runtime + esmExports,
  "index.cjs": `"use strict";\n${node.runtime}${cjsExports}`,
  "worker.js": node.worker,
  "browser.js": browser.runtime + esmExports,
  "browser-worker.js": browser.worker,
  "browser-spare.js": browser.spare,
})) {
  writeFileSync(`dist/${file}`, NOTICE + code);
}
// The scripts export nothing. Without these files, a checker of packages reports their types as missing.
for (const name of ["worker", "browser-worker"]) writeFileSync(`dist/${name}.d.ts`, "export {};\n");
