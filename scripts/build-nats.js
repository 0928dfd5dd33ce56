// Builds `millrace/nats` and the command `millrace serve`. The runtime and the NATS clients stay outside.

import { readFileSync, rmSync, writeFileSync } from "node:fs";
import { build } from "esbuild";
import { version } from "./bundle.js";

const define = { __VERSION__: JSON.stringify(version) };
const options = {
  bundle: true,
  platform: "node",
  target: "node20.19",
  external: ["millrace", "@nats-io/*"],
  outdir: "dist/nats",
};

rmSync("dist/nats", { recursive: true, force: true });
await build({
  ...options,
  entryPoints: { index: "src/nats/index.ts", command: "src/nats/cli/command.ts", runner: "src/nats/tasks/runner.ts" },
  format: "esm",
  splitting: true,
  define,
});
// Jest can neither `require` an ES module nor run an `import()`, so this is a whole copy that does neither.
await build({
  ...options,
  entryPoints: ["src/nats/index.ts"],
  format: "cjs",
  outExtension: { ".js": ".cjs" },
  supported: { "dynamic-import": false },
  define: { ...define, "import.meta.url": "ownUrl" },
  banner: { js: '"use strict";\nconst ownUrl = require("node:url").pathToFileURL(__filename).href;' },
});

// These three files have all the public types, so the links between them can go.
const LINK = /^(import|export) .* from "\.\/.*\n/gm;
const types = ["base/api", "base/errors", "index"].map((name) => readFileSync(`dist/types/nats/${name}.d.ts`, "utf8"));
writeFileSync("dist/nats/index.d.cts", types.join("").replace(LINK, ""));
writeFileSync("dist/nats/index.d.ts", 'export * from "./index.cjs";\n');
