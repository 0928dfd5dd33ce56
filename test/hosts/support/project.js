// Users' projects: folders outside the checkout, with the package installed from its tarball.

import { cpSync, mkdirSync, mkdtempSync, realpathSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { root } from "../../support/child.js";
import { outputOf, tool } from "./tools.js";

const scratch = realpathSync(mkdtempSync(join(tmpdir(), "millrace-hosts-")));
process.on("exit", () => rmSync(scratch, { recursive: true, force: true }));

export function writeFiles(folder, files) {
  for (const [name, text] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), text);
  }
}

/** A new folder that holds `files`, an object from paths to texts, and has no node_modules above it. */
export function folderWith(files = {}) {
  const folder = mkdtempSync(join(scratch, "project-"));
  writeFiles(folder, files);
  return folder;
}

let packed;

/** The path of `npm pack`'s tarball of dist/ as it was last built. */
export function tarball() {
  packed ??= (async () => {
    // From a copy without scripts, since npm would build again, under any other test that is running.
    const copy = folderWith();
    const left = /[\\/](node_modules|\.git)$/;
    cpSync(root, copy, { recursive: true, filter: (path) => !left.test(path) });
    await outputOf(["npm", "pkg", "delete", "scripts.prepare"], { cwd: copy });
    const [{ filename }] = JSON.parse(await outputOf(["npm", "pack", "--json"], { cwd: copy }));
    return join(copy, filename);
  })();
  return packed;
}

/** A new project, after `npm install <source>`. */
export async function install(source) {
  const folder = folderWith({ "package.json": '{ "private": true, "type": "module" }' });
  await outputOf(["npm", "install", "--prefer-offline", "--no-audit", "--no-fund", source], {
    cwd: folder,
    deadline: 240_000,
  });
  return folder;
}

let installed;

/** A new project that has `files`, the package from its tarball, and links to `tools` such as "vite". */
export async function project(files = {}, { tools = [] } = {}) {
  installed ??= tarball().then(install);
  const folder = folderWith();
  cpSync(await installed, folder, { recursive: true, verbatimSymlinks: true });
  for (const name of tools) symlinkSync(tool(name), join(folder, "node_modules", name));
  writeFiles(folder, files);
  return folder;
}
