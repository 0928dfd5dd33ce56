// Builds the runtime, for Node as an ES and a CommonJS module, and for browsers. Each has its worker bundle inside, so
// that no bundler can lose it. The same bundle is also written as a file, for `workerUrl`.

import { copyFileSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { resolve } from "node:path";
import { build, transform } from "esbuild";

const { version } = JSON.parse(readFileSync("package.json", "utf8"));
const runtimeKey = `millrace@${version}`;
const NOTICE =
  `/*! millrace ${version}, MIT. Includes Comlink, Copyright 2019 Google LLC, ` +
  "Apache-2.0: see dist/comlink.LICENSE in the package. */\n";

const SYNTAX = {
  target: "es2022",
  supported: { "import-attributes": true },
  logOverride: { "unsupported-dynamic-import": "silent" },
};

const BROWSER = {
  minify: true,
  lineLimit: 1000,
  banner: {
    js: '"use strict";var __importUrl__=(url,options)=>import(/* @vite-ignore */ /* webpackIgnore: true */ url,options);',
  },
  plugins: [
    {
      name: "browser-host",
      setup: (plugin) =>
        plugin.onResolve({ filter: /host\/index\.js$/ }, () => ({ path: resolve("src/shared/host/browser.ts") })),
    },
  ],
};

async function bundle(entry, { hooks = "", ...options }) {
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
      __TYPESCRIPT_HOOKS__: JSON.stringify(hooks),
    },
    ...options,
  });
  const { text } = outputFiles[0];
  // Every import parses all of this. Minified as a plain script, it keeps its top-level names, which stack traces show.
  const { code } = options.minify ? { code: text } : await transform(text, { ...SYNTAX, minify: true, lineLimit: 200 });
  return { code, exports: Object.values(metafile.outputs)[0].exports };
}

/** V8 compiles a parenthesised function at once. An arrow function, or a string inside either, it would scan twice. */
const immediately = (code) => `(function () {\n"use strict";\n${code}})()`;

/** Returns the worker's code, and code that leaves the package's exports in a constant named `runtime`. */
async function buildFor(host, hooks) {
  const compact = { minifySyntax: true, ...host };
  const worker = `${immediately(`const workerSource = "";${(await bundle("src/worker.ts", { ...compact, hooks })).code}`)};\n`;
  const { code } = await bundle("src/index.ts", { ...compact, format: "cjs" });
  const api = immediately(`const module = {};\n${code}return module.exports;\n`);
  // All copies of the package on a thread share the first one's runtime, and so each other's handles and classes.
  const shared = `globalThis[Symbol.for(${JSON.stringify(runtimeKey)})]`;
  const source = JSON.stringify(`${worker}//# sourceURL=millrace-worker.js\n`);
  return { worker, runtime: `const workerSource = ${source};\nconst runtime = (${shared} ??= ${api});\n` };
}

const hooks = await bundle("src/shared/host/typescript-hooks.ts", {});
const [node, browser, { exports }] = await Promise.all([
  buildFor({}, `${hooks.code}//# sourceURL=millrace-hooks.js\n`),
  buildFor(BROWSER),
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
