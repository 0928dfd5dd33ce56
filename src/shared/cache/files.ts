// These functions look at files that may well not exist, and never throw.

import type { Stats } from "node:fs";

const { readFileSync, statSync } = process.getBuiltinModule("node:fs");
const { dirname } = process.getBuiltinModule("node:path");

export function statsOf(path: string): Stats | undefined {
  try {
    return statSync(path, { throwIfNoEntry: false });
  } catch {
    return undefined;
  }
}

export function isFolder(path: string): boolean {
  return statsOf(path)?.isDirectory() ?? false;
}

/** Returns a file's text as editors show it, without a byte-order mark. */
export function textOf(path: string): string | undefined {
  try {
    // Asking first is much quicker than catching the error for a missing file.
    return statsOf(path)?.isFile() ? readFileSync(path, "utf8").replace(/^\uFEFF/, "") : undefined;
  } catch {
    return undefined;
  }
}

/** Returns a folder and all those above it, nearest first. */
export function foldersAbove(folder: string): string[] {
  const parent = dirname(folder);
  return parent === folder ? [folder] : [folder, ...foldersAbove(parent)];
}
