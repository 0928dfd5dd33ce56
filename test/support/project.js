// Users' projects in temporary folders, which are removed when the process exits.

import { mkdirSync, mkdtempSync, realpathSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { root } from "./child.js";

const scratch = realpathSync(mkdtempSync(join(tmpdir(), "millrace-projects-")));
process.once("exit", () => rmSync(scratch, { recursive: true, force: true }));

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

/** A new project that has `files`, and a link to this checkout as its copy of the package. */
export function projectWith(files) {
  const folder = folderWith({ "package.json": '{ "type": "module" }', ...files });
  mkdirSync(join(folder, "node_modules"), { recursive: true });
  symlinkSync(root, join(folder, "node_modules/millrace"), "junction");
  return folder;
}
