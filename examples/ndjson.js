// Turns one NDJSON file into another, in order and on every core, by adding a digest to each row. Each thread reads
// its own ranges of the file. The threads wait for the writing, so only a few ranges are in memory, however long it is.
//
//   node examples/ndjson.js input.ndjson output.ndjson
//
// After a failure the exit code is 1, and the output is incomplete.

import { createWriteStream, existsSync, realpathSync } from "node:fs";
import { pipeline } from "node:stream/promises";
import { Parallel, tasks } from "millrace";
import { explain, partsOf } from "./file-parts.js";

const [from, to] = process.argv.slice(2);
const jobs = tasks(new URL("./ndjson-jobs.js", import.meta.url));
const pool = new Parallel("rows");

try {
  if (to === undefined) throw new Error("name an input file and an output file");
  // These two come first, since createWriteStream empties the output at once.
  const parts = await partsOf(from);
  if (existsSync(to) && realpathSync(to) === realpathSync(from)) throw new Error("the output must not be the input");
  await pipeline(pool.mapStream(parts, jobs.convert), createWriteStream(to));
} catch (error) {
  console.error(`ndjson: ${await explain(error)}`);
  process.exitCode = 1;
}
