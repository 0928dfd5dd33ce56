// An entry of the compile cache is one file of four lines: its name, its inputs, its output, and a checksum of the
// output. The file is named after a hash of the first line, so an edit replaces an entry and does not add one.
//
// An entry is written under another name and then renamed, so no reader sees half of it, and writers need no lock.

import { foldersAbove, statsOf, textOf } from "./files.js";

const { mkdirSync, readdirSync, renameSync, rmSync, writeFileSync } = process.getBuiltinModule("node:fs");
const { dirname, join } = process.getBuiltinModule("node:path");

/** Past this size, the entries that were written longest ago are removed. */
const MOST_BYTES = 64 * 2 ** 20;
/** A file takes at least this much of a disk, so it counts as no less. That also bounds the number of entries. */
const BLOCK_BYTES = 4096;
/** A thread measures the folder at its first write, and again whenever it has written this much more. */
const BYTES_BETWEEN_TRIMS = MOST_BYTES / 16;

/** This says where an entry belongs. */
export interface Place {
  folder: string;
  /** This is the file that was compiled. */
  path: string;
  /** This is one line that no other entry has. */
  name: string;
}

/** For each folder, this thread may write this many more bytes before it measures that again. */
const allowances = new Map<string, number>();

/** Returns the FNV-1a hash of a text. To load `node:crypto` would take longer than all the rest of a hit. */
function hashOf(text: string): string {
  let hash = 0x811c9dc5 | 0;
  for (let index = 0; index < text.length; index++) hash = Math.imul(hash ^ text.charCodeAt(index), 0x01000193);
  return (hash >>> 0).toString(16).padStart(8, "0");
}

/** An entry is code that will run, so it must belong to this user, or to one who could as well change the source. */
function isTrusted(file: string, source: string): boolean {
  const owner = statsOf(file)?.uid;
  return owner === process.geteuid?.() || owner === statsOf(source)?.uid;
}

/** Returns the output of the entry, if it is whole and was made from these inputs. */
export function readEntry({ folder, path, name }: Place, inputs: string): string | undefined {
  const file = join(folder, hashOf(name));
  const lines = textOf(file)?.split("\n") ?? [];
  const isCurrent = lines.length === 4 && lines[0] === name && lines[1] === inputs;
  return isCurrent && hashOf(lines[2]) === lines[3] && isTrusted(file, path) ? lines[2] : undefined;
}

/**
 * An entry holds its source's text. So others may read it only if anyone may read that, and pass through every folder
 * above it. The entry's group may not be the source's, and so counts among the others.
 */
function modeFor(source: string): number {
  const allows = (path: string, bits: number): boolean => ((statsOf(path)?.mode ?? 0) & bits) === bits;
  return allows(source, 0o044) && foldersAbove(dirname(source)).every((folder) => allows(folder, 0o011))
    ? 0o644
    : 0o600;
}

/** Stores an entry if it can. Neither `inputs` nor `output` may have a line break. */
export function writeEntry({ folder, path, name }: Place, inputs: string, output: string): void {
  const file = join(folder, hashOf(name));
  const { threadId } = process.getBuiltinModule("node:worker_threads");
  const draft = `${file}.${process.pid}.${threadId}.${Date.now()}`;
  const text = [name, inputs, output, hashOf(output)].join("\n");
  try {
    mkdirSync(folder, { recursive: true });
    const allowance = (allowances.get(folder) ?? 0) - Math.max(text.length, BLOCK_BYTES);
    allowances.set(folder, allowance < 0 ? BYTES_BETWEEN_TRIMS : allowance);
    if (allowance < 0) trim(folder);
    writeFileSync(draft, text, { flag: "wx", mode: modeFor(path) });
    renameSync(draft, file);
  } catch {
    // The folder may be read-only, or the disk full.
    remove(draft);
  }
}

function remove(file: string): void {
  try {
    rmSync(file, { force: true });
  } catch {
    // What cannot be removed only takes up room.
  }
}

/** Removes the oldest files until the rest fit. That includes the drafts of writers that were killed. */
function trim(folder: string): void {
  const files = readdirSync(folder).flatMap((name) => {
    const stats = statsOf(join(folder, name));
    return stats === undefined ? [] : { name, stats };
  });
  let bytes = 0;
  for (const { name, stats } of files.sort((a, b) => b.stats.mtimeMs - a.stats.mtimeMs)) {
    bytes += Math.max(stats.size, BLOCK_BYTES);
    if (bytes > MOST_BYTES) remove(join(folder, name));
  }
}
