// Finds a string in a folder tree, with an exclusive task for each folder and a normal one for each file.
//
//   node --import millrace/register examples/find-substring.ts NEEDLE [FOLDER]
//
// It prints path:offset:needle for each match, as `grep -rboaF` does, and its progress on the standard error. The exit
// code is 0 if it found something, 1 if not, and 2 for a bad command line.

import { isUtf8 } from "node:buffer";
import { once } from "node:events";
import { statSync } from "node:fs";
import { Channel, type Progress, Scheduler, tasks } from "millrace";
import type { Finding } from "./find-substring-tasks.ts";

const jobs = tasks<typeof import("./find-substring-tasks.ts")>(new URL("./find-substring-tasks.ts", import.meta.url));
const terminal = process.stderr.isTTY;
const CLEAR_LINE = terminal ? "\r\u001b[K" : "";
const BAR_WIDTH = 24;

/** Control characters, and bytes that are not UTF-8, as escapes: a name must not be able to steer the terminal. */
function printable(bytes: Buffer): string {
  const hex = (char: string): string => `\\x${char.charCodeAt(0).toString(16).padStart(2, "0")}`;
  return isUtf8(bytes) ? bytes.toString().replace(/\p{Cc}/gu, hex) : bytes.toString("latin1").replace(/[^ -~]/g, hex);
}

function clock(ms: number): string {
  const seconds = Math.round(ms / 1000);
  return `${Math.floor(seconds / 60)}:${String(seconds % 60).padStart(2, "0")}`;
}

function showProgress({ total, fraction, elapsed, remaining }: Progress): void {
  const left = total === 0 || !Number.isFinite(remaining) ? "-:--" : clock(remaining);
  const text = `${String(Math.floor(fraction * 100)).padStart(3)}%  elapsed ${clock(elapsed)}  remaining ${left}`;
  const bar = "█".repeat(Math.round(fraction * BAR_WIDTH)).padEnd(BAR_WIDTH, "░");
  // A line that wraps could not be cleared again.
  process.stderr.write(
    terminal ? CLEAR_LINE + `${bar} ${text}`.slice(1 - (process.stderr.columns || 80)) : `${text}\n`,
  );
}

function refuse(reason: string): never {
  console.error(`${reason}\nUsage: find-substring NEEDLE [FOLDER]`);
  process.exit(2);
}

const [text, folder = ".", ...surplus] = process.argv.slice(2);
if (!text || surplus.length > 0)
  refuse(text ? "Too many arguments. Quote a needle with spaces." : "Give a string to find.");
const [needle, root] = [Buffer.from(text), Buffer.from(folder)];
let isFolder: boolean;
try {
  isFolder = statSync(root).isDirectory();
} catch (error) {
  refuse(`${printable(root)} cannot be read (${(error as NodeJS.ErrnoException).code}).`);
}

// The reader has gone, as with `| head`.
process.stdout.on("error", () => process.exit(0));

const scheduler = new Scheduler();
const search = { needle, findings: new Channel<Finding>(64) };
await scheduler.schedule(jobs.measure, root);
await (isFolder
  ? scheduler.scheduleExclusive(jobs.searchFolder, root, search)
  : scheduler.schedule(jobs.searchFile, root, search));
const finished = scheduler.join().finally(() => search.findings.close());
const redraw = setInterval(() => showProgress(scheduler.named("search")), terminal ? 100 : 1000);

let matches = 0;
for await (const finding of search.findings) {
  const path = printable(finding.path);
  process.stderr.write("warning" in finding ? `${CLEAR_LINE}warning: ${path}: ${finding.warning}\n` : CLEAR_LINE);
  if ("warning" in finding) continue;
  matches += finding.offsets.length;
  const suffix = `:${printable(needle)}\n`;
  const lines = finding.offsets.map((offset) => `${path}:${offset}${suffix}`).join("");
  if (!process.stdout.write(lines)) await once(process.stdout, "drain");
}
clearInterval(redraw);
await finished;
const { elapsed } = scheduler.named("search");
console.error(`${CLEAR_LINE}${matches} ${matches === 1 ? "match" : "matches"} in ${(elapsed / 1000).toFixed(1)} s`);
process.exitCode = matches > 0 ? 0 : 1;
