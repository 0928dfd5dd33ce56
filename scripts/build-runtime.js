// The runtime, as an ES and a CommonJS module, each with the worker bundle inside.

import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { build } from "esbuild";

const { version } = JSON.parse(readFileSync("package.json", "utf8"));
const runtimeKey = `millrace@${version}`;

async function bundle(entry, workerSource, options) {
  const { outputFiles, metafile } = await build({
    entryPoints: [entry],
    bundle: true,
    write: false,
    metafile: true,
    format: "iife",
    target: "es2022",
    platform: "neutral",
    mainFields: ["module", "main"],
    define: {
      __VERSION__: JSON.stringify(version),
      __RUNTIME_KEY__: JSON.stringify(runtimeKey),
      __WORKER_SOURCE__: JSON.stringify(workerSource),
    },
    ...options,
  });
  return { code: outputFiles[0].text, exports: Object.values(metafile.outputs)[0].exports };
}

const worker = await bundle("src/context/worker.ts", "", { footer: { js: "//# sourceURL=millrace-worker.js" } });
const { exports } = await bundle("src/index.ts", "", { format: "esm" });
const { code } = await bundle("src/index.ts", worker.code, { globalName: "api" });

// All copies of the package on a thread share the first one's runtime, and so each other's handles and classes.
const runtime = `const runtime = (globalThis[Symbol.for(${JSON.stringify(runtimeKey)})] ??= (() => {\n${code}return api;\n})());\n`;

mkdirSync("dist", { recursive: true });
writeFileSync("dist/index.js", `${runtime}export const { ${exports.join(", ")} } = runtime;\n`);
writeFileSync(
  "dist/index.cjs",
  `"use strict";\n${runtime}${exports.map((name) => `exports.${name} = runtime.${name};\n`).join("")}`,
);
