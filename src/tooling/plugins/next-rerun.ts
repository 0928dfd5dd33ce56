// Turbopack starts to watch a loader's dependencies only when the loader has ended, and takes them as they are then. An
// edit that is saved while ours runs would never be taken up. So ours runs again if something has changed meanwhile.

import { existsSync, readdirSync, statSync } from "node:fs";
import { dirname, join } from "node:path";
import type { LoaderContext } from "./loader-context.js";

/** A file's times come from a clock that may be this far behind `Date.now`. */
const FILE_CLOCK_LAG_MS = 20;
/** Something that writes without pause must not hold up the build for ever. */
const MOST_RUNS = 5;

/** Returns the paths whose times show a change to these files and folders. A folder's shows what comes and goes. */
function witnessesOf(files: string[], folders: string[]): Set<string> {
  const within = folders
    .filter(existsSync)
    .flatMap((folder) => (readdirSync(folder, { recursive: true }) as string[]).map((name) => join(folder, name)));
  return new Set([...files, ...files.map((path) => dirname(path)), ...folders, ...within]);
}

function changedSince(start: number, path: string): boolean {
  try {
    const { ctimeMs } = statSync(path);
    // A time in the future comes from another machine's clock, and says nothing.
    return ctimeMs >= start - FILE_CLOCK_LAG_MS && ctimeMs <= Date.now() + FILE_CLOCK_LAG_MS;
  } catch {
    return false;
  }
}

/** Runs `load` until none of its dependencies has changed under it. Only the errors of the last run are reported. */
export async function rerunOnEdits<Options, Result>(
  context: LoaderContext<Options>,
  load: (context: LoaderContext<Options>) => Promise<Result>,
): Promise<Result> {
  for (let run = 1; ; run++) {
    const files: string[] = [];
    const folders: string[] = [];
    const errors: Error[] = [];
    const start = Date.now();
    const recording: Partial<LoaderContext<Options>> = {
      addDependency: (path) => void files.push(path),
      addContextDependency: (path) => void folders.push(path),
      emitError: (error) => void errors.push(error),
    };
    const result = await load(Object.assign(Object.create(context), recording));
    if (run < MOST_RUNS && [...witnessesOf(files, folders)].some((path) => changedSince(start, path))) continue;
    for (const path of files) context.addDependency(path);
    for (const path of folders) context.addContextDependency(path);
    for (const error of errors) context.emitError(error);
    return result;
  }
}
