import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";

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
