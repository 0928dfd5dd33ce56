// The command line: dist/cli.js, and bench/ file by file, since its threads and processes load them by URL.

import { cpSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { build } from "esbuild";

const sources = readdirSync("bench", { recursive: true }).filter((file) => file.endsWith(".ts"));

rmSync("dist/bench", { recursive: true, force: true });
await build({
  entryPoints: sources.map((file) => `bench/${file}`),
  outbase: "bench",
  outdir: "dist/bench",
  format: "esm",
  platform: "node",
  target: "node20",
});
cpSync("bench/go", "dist/bench/go", { recursive: true });
writeFileSync("dist/cli.js", '#!/usr/bin/env node\nimport "./bench/main.js";\n', { mode: 0o755 });
