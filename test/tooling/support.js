// Users' projects in temporary folders, and the ways to run them with the closure transform.

import { mkdirSync, mkdtempSync, readFileSync, realpathSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { build } from "esbuild";
import millrace from "millrace/esbuild";
import { root, run } from "../support/child.js";

const scratch = realpathSync(mkdtempSync(join(tmpdir(), "millrace-closures-")));
process.once("exit", () => rmSync(scratch, { recursive: true, force: true }));

/** A new folder with no node_modules in or above it. */
export const emptyFolder = () => mkdtempSync(join(scratch, "folder-"));

/** A folder that holds `files`, an object from paths to texts, and a link to this package. */
export function projectWith(files) {
  const folder = emptyFolder();
  mkdirSync(join(folder, "node_modules"));
  symlinkSync(root, join(folder, "node_modules/millrace"), "junction");
  for (const [name, text] of Object.entries({ "package.json": '{ "type": "module" }', ...files })) {
    const path = join(folder, name);
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, text);
  }
  return folder;
}

/** The examples of a page of the manual that start with a file's name in a comment, by that name. */
export function manualFiles(page = "closures") {
  const blocks = readFileSync(join(root, `docs/${page}.md`), "utf8").matchAll(/^```[jt]s\n\/\/ (\S+)\n(.*?)^```/gms);
  return Object.fromEntries([...blocks].map(([, name, text]) => [name, text]));
}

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
  return { ...common, absWorkingDir: folder, entryPoints: [entry], outdir: emptyFolder(), ...options };
}

/** Bundles a project and runs the bundle where `eval` is forbidden. */
export async function withEsbuild(folder, entry, options = {}) {
  const outfile = join(emptyFolder(), options.format === "cjs" ? "app.cjs" : "app.mjs");
  await build(buildOptions(folder, entry, { outdir: undefined, outfile, ...options }));
  return node(dirname(outfile), "--disallow-code-generation-from-strings", outfile);
}

/** The two ways in that need nothing but Node. */
export const WAYS = { "millrace/register": withRegister, "millrace/esbuild": withEsbuild };
