// The ways to run a user's project with the closure transform.

import { dirname, join } from "node:path";
import { build } from "esbuild";
import millrace from "millrace/esbuild";
import { run } from "../support/child.js";
import { folderWith } from "../support/project.js";

/** Runs Node in `cwd`, with one thread in the default context, which is the quickest to start. */
export function node(cwd, ...args) {
  return run(process.execPath, args, { cwd, env: { MILLRACE_WORKERS: "1" } });
}

/** What a run printed, trimmed. It must have ended well, and in silence on standard error. */
export async function printed(running) {
  const { code, stdout, stderr } = await running;
  if (code !== 0 || stderr !== "") throw new Error(`exit code ${code}\n${stdout}${stderr}`);
  return stdout.trim();
}

export const withRegister = (folder, entry) => node(folder, "--import", "millrace/register", entry);

/** esbuild's options for a project. The output goes to a folder of its own, away from node_modules. */
export function buildOptions(folder, entry, options) {
  const common = { bundle: true, platform: "node", format: "esm", logLevel: "silent", plugins: [millrace()] };
  return { ...common, absWorkingDir: folder, entryPoints: [entry], outdir: folderWith(), ...options };
}

/** Bundles a project and runs the bundle where `eval` is forbidden. */
export async function withEsbuild(folder, entry, options = {}) {
  const outfile = join(folderWith(), options.format === "cjs" ? "app.cjs" : "app.mjs");
  await build(buildOptions(folder, entry, { outdir: undefined, outfile, ...options }));
  return node(dirname(outfile), "--disallow-code-generation-from-strings", outfile);
}

/** The two ways in that need nothing but Node. */
export const WAYS = { "millrace/register": withRegister, "millrace/esbuild": withEsbuild };
