// This file writes the input and checks the output of a contender that works on files. The command does both, so
// they add nothing to the contender's time or memory, and the files are removed even if the contender is killed.

import { createReadStream, mkdtempSync, rmSync } from "node:fs";
import { rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { filesOf, inputLine, outputLine } from "../contenders/ndjson-rows.js";
import { markOf } from "../contenders/payloads.js";
import { readingsFileOf, readingsOf } from "../lists/inputs.js";
import type { Entrant, Kind } from "../plan/work.js";
import type { Reading, Runner } from "./runner.js";

const ROWS_PER_WRITE = 128;

function* inputOf(rows: number): Generator<string> {
  for (let first = 0; first < rows; first += ROWS_PER_WRITE) {
    const length = Math.min(ROWS_PER_WRITE, rows - first);
    yield Array.from({ length }, (_, offset) => inputLine(first + offset)).join("");
  }
}

/** Adds up the marks of the rows. Throws unless each is in its place and right to the byte. */
async function checksumOf(output: string): Promise<number> {
  let checksum = 0;
  let id = 0;
  let rest = "";
  for await (const chunk of createReadStream(output, "utf8")) {
    const lines = (rest + chunk).split("\n");
    rest = lines.pop() as string;
    for (const line of lines) {
      if (`${line}\n` !== outputLine(id)) throw new Error(`line ${id + 1} of the output is wrong`);
      checksum = (checksum + markOf(id++)) >>> 0;
    }
  }
  if (rest !== "") throw new Error("the output ends within a line");
  return checksum;
}

type RunOnFiles = (runner: Runner, folder: string, rows: number) => Promise<Reading>;

const RUNS: Partial<Record<Kind, RunOnFiles>> = {
  async ndjson(runner, folder, rows) {
    const { input, output } = filesOf({ folder });
    await rm(output, { force: true });
    await writeFile(input, inputOf(rows));
    return { ...(await runner.run(rows)), checksum: await checksumOf(output) };
  },
  async aggregate(runner, folder, rows) {
    const input = readingsFileOf({ folder });
    // ext4 starts to write a file to the disk as soon as it is closed, if it has replaced another's contents.
    await rm(input, { force: true });
    await writeFile(input, readingsOf(rows));
    return runner.run(rows);
  },
};

/** Starts an entrant. If its work needs files, it gets a temporary folder that lasts until its runner is closed. */
export async function withFiles(
  entrant: Entrant,
  start: (entrant: Entrant) => Runner | Promise<Runner>,
): Promise<Runner> {
  const run = RUNS[entrant.work.kind];
  if (run === undefined) return start(entrant);
  const folder = mkdtempSync(join(tmpdir(), "millrace-bench-"));
  const remove = (): void => rmSync(folder, { recursive: true, force: true });
  process.on("exit", remove);
  const runner = await start({ ...entrant, work: { ...entrant.work, folder } });
  return {
    run: (rows) => run(runner, folder, rows),
    async close() {
      await runner.close();
      remove();
      process.off("exit", remove);
    },
  };
}
