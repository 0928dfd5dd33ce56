// Users' projects in temporary folders, with a link to this checkout as their copy of the package.

import { mkdirSync, mkdtempSync, realpathSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { root } from "./child.js";

const scratch = realpathSync(mkdtempSync(join(tmpdir(), "millrace-projects-")));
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
