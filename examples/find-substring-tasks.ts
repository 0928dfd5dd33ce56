// The tasks of find-substring.ts. Paths are Buffers, since a file's name need not be UTF-8.

import { closeSync, type Dirent, openSync, readdirSync, readSync, realpathSync, statSync } from "node:fs";
import { sep } from "node:path";
import { type Channel, type TaskContext, tasks } from "millrace";

export interface Search {
  needle: Buffer;
  findings: Channel<Finding>;
}

export type Finding = { path: Buffer; offsets: number[] } | { path: Buffer; warning: string };

export const CHUNK_BYTES = 256 * 1024;
/** Opening a file takes about as long as searching this many bytes, and the progress counts it so. */
const FILE_WEIGHT = 64 * 1024;

const jobs = tasks<typeof import("./find-substring-tasks.ts")>(import.meta.url);
const SEPARATOR = Buffer.from(sep);

function pathOf(folder: Buffer, entry: Dirent<Buffer>): Buffer {
  return Buffer.concat(folder.at(-1) === SEPARATOR[0] ? [folder, entry.name] : [folder, SEPARATOR, entry.name]);
}

function entriesOf(folder: Buffer): Dirent<Buffer>[] {
  return readdirSync(folder, { withFileTypes: true, encoding: "buffer" }).sort((a, b) => a.name.compare(b.name));
}

/** Passes on what the file system refuses as a warning. Any other error is a real one. */
async function warnAbout(path: Buffer, { findings }: Search, error: unknown): Promise<void> {
  const { syscall, code } = error as NodeJS.ErrnoException;
  if (syscall === undefined) throw error;
  await findings.send({ path, warning: code === "ELOOP" ? "symlink loop" : `cannot be read (${code})` });
}

/** Gives the progress its total, while the search is already under way. */
export function measure(context: TaskContext, root: Buffer): void {
  const weigh = (path: Buffer, folder: boolean): number => {
    try {
      if (!folder) return FILE_WEIGHT + statSync(path).size;
      const entries = entriesOf(path).filter((entry) => entry.isFile() || entry.isDirectory());
      return entries.reduce((sum, entry) => sum + weigh(pathOf(path, entry), entry.isDirectory()), 0);
    } catch {
      return 0; // The search itself will warn.
    }
  };
  context.scope("search", (scope) => scope.progress(0, weigh(root, statSync(root).isDirectory())));
}

/** Exclusive, so that all the workers finish one folder before they start on the next. */
export async function searchFolder(context: TaskContext, folder: Buffer, search: Search): Promise<void> {
  try {
    const entries = entriesOf(folder);
    for (const entry of entries) {
      if (entry.isFile()) await context.schedule(jobs.searchFile, pathOf(folder, entry), search);
      else if (entry.isSymbolicLink()) await checkLink(folder, pathOf(folder, entry), search);
    }
    for (const entry of entries) {
      if (entry.isDirectory()) await context.scheduleExclusive(jobs.searchFolder, pathOf(folder, entry), search);
    }
  } catch (error) {
    await warnAbout(folder, search, error);
  }
}

/** Like `grep -r`, the search follows no link. But one that leads round in a circle is worth a word. */
async function checkLink(folder: Buffer, path: Buffer, search: Search): Promise<void> {
  const real = (of: Buffer): string => `${realpathSync.native(of, "latin1")}${sep}`.replace(/^\/\/$/, "/");
  try {
    if (real(folder).startsWith(real(path))) await search.findings.send({ path, warning: "symlink loop" });
  } catch (error) {
    await warnAbout(path, search, error);
  }
}

let buffer = Buffer.alloc(0);

export async function searchFile(context: TaskContext, path: Buffer, search: Search): Promise<void> {
  const { needle, findings } = search;
  try {
    // Blocking calls throughout, so no other task can get at this thread's buffer meanwhile.
    context.scope("search", (scope) => {
      if (buffer.length < CHUNK_BYTES + needle.length) buffer = Buffer.allocUnsafe(CHUNK_BYTES + needle.length);
      const file = openSync(path, "r");
      try {
        // `kept` bytes from the end of one chunk go before the next, for the matches that straddle the two.
        for (let start = 0, kept = 0, read = 1; read > 0; ) {
          read = readSync(file, buffer, kept, CHUNK_BYTES, null);
          const chunk = buffer.subarray(0, kept + read);
          const offsets: number[] = [];
          let from = 0;
          for (let at = chunk.indexOf(needle); at >= 0; at = chunk.indexOf(needle, from)) {
            offsets.push(start + at);
            from = at + needle.length;
          }
          if (offsets.length > 0) findings.sendSync({ path, offsets });
          scope.progress(FILE_WEIGHT + start + chunk.length, 0);
          const done = Math.max(from, chunk.length - needle.length + 1);
          kept = chunk.copy(buffer, 0, done);
          start += done;
        }
      } finally {
        closeSync(file);
      }
    });
  } catch (error) {
    await warnAbout(path, search, error);
  }
}
