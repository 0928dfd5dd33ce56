import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { chosenCases } from "../../dist/bench/cli/cases.js";
import { parseOptions } from "../../dist/bench/cli/options.js";

/** Gives the cases that the words after `millrace bench` ask for. */
export function casesFor(line) {
  return chosenCases(parseOptions(line.split(" ")));
}

/** Gives a function from a name to a path, in a folder that lasts as long as the calling suite. */
export function scratchFolder() {
  let folder;
  before(() => {
    folder = mkdtempSync(join(tmpdir(), "millrace-bench-test-"));
  });
  after(() => rmSync(folder, { recursive: true }));
  return (name = "") => join(folder, name);
}

/** The sum of the marks of `count` messages, the long way round. */
export function sumOfMarks(count) {
  let sum = 0;
  for (let i = 0; i < count; i++) sum = (sum + (i % 1024) + 1) >>> 0;
  return sum;
}

/** Gives the path of a report that the first release wrote, of "scenarios" or of "targets". Never write these again. */
export function savedReport(kind) {
  return fileURLToPath(new URL(`fixtures/version-1-${kind}.json`, import.meta.url));
}
