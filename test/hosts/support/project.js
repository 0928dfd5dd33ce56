// Users' projects: folders outside the checkout, with the package installed from its tarball.

import { cpSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { root } from "../../support/child.js";
import { folderWith, writeFiles } from "../../support/project.js";
import { outputOf, tool } from "./tools.js";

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
