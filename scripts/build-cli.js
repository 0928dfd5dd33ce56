// Builds the command: dist/cli.js, and bench/ file by file, since its threads and processes load those by URL.

import { cpSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { basename } from "node:path";
import { build } from "esbuild";
import millrace from "millrace/esbuild";

const CLOSURE = "millrace-closure.ts";
const options = { format: "esm", platform: "node", target: "node20" };
const sources = readdirSync("bench", { recursive: true }).filter((file) => file.endsWith(".ts"));

rmSync("dist/bench", { recursive: true, force: true });
await build({
  ...options,
  entryPoints: sources.filter((file) => basename(file) !== CLOSURE).map((file) => `bench/${file}`),
  outbase: "bench",
  outdir: "dist/bench",
});
await build({
  ...options,
  entryPoints: [`bench/contenders/${CLOSURE}`],
  outdir: "dist/bench/contenders",
  bundle: true,
  external: ["millrace"],
  plugins: [millrace()],
});
cpSync("bench/go", "dist/bench/go", { recursive: true });
const command = 'await import(process.argv[2] === "serve" ? "./nats/command.js" : "./bench/main.js");';
writeFileSync("dist/cli.js", `#!/usr/bin/env node\n${command}\n`, { mode: 0o755 });
