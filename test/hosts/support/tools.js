// Where the runtimes and tools of test/hosts/package.json are. One that is missing fails the test that asks for it.

import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import { root, run } from "../../support/child.js";

export const modules = join(root, "test/hosts/node_modules");

/** A file in one of those packages. */
export function tool(path) {
  const file = join(modules, path);
  if (!existsSync(file)) throw new Error(`${file} is missing. Run "npm ci --prefix test/hosts".`);
  return file;
}

export const NODE_VERSIONS = [20, 22, 24, 26];
/** These are the lowest that `engines` allows, and the first with `registerHooks`, which was then unsound. */
export const EARLY_NODE_VERSIONS = ["20.19", "22.13", "22.15", "24.0"];

export const node = (version) => tool(`node-${version}/bin/node`);

/** For each runtime, the command that runs a file. */
export const runtimes = {
  ...Object.fromEntries(NODE_VERSIONS.map((version) => [`Node ${version}`, () => [node(version)]])),
  Bun: () => [tool(".bin/bun")],
  Deno: () => [tool(".bin/deno"), "run", "--allow-all", "--no-lock"],
};

/** Keeps the tools from calling home, and their output plain. */
export const QUIET = { DENO_NO_UPDATE_CHECK: "1", DO_NOT_TRACK: "1", NO_COLOR: "1" };

/** The program that the environment names in `variable`, or else the first on PATH that has one of `names`. */
export function installed(variable, names) {
  const candidates = process.env.PATH.split(delimiter).flatMap((folder) => names.map((name) => join(folder, name)));
  const found = process.env[variable] ?? candidates.find(existsSync);
  if (found === undefined) throw new Error(`No ${names[0]} is on PATH. Install it, or name it in ${variable}.`);
  return found;
}

/** Runs a command that must end with code 0. Gives its standard output, trimmed. */
export async function outputOf([command, ...args], options = {}) {
  const { code, stdout, stderr } = await run(command, args, { ...options, env: { ...QUIET, ...options.env } });
  if (code !== 0) throw new Error(`${command} ${args.join(" ")}: exit code ${code}\n${stdout}${stderr}`);
  return stdout.trim();
}
