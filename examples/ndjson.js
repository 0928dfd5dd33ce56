// Turns one NDJSON file into another, in order and on every core, by adding a digest to each row. Reading waits for
// the threads, and they wait for the writing, so only a few thousand rows are in memory, even of a file of 200 MB.
//
//   node examples/ndjson.js input.ndjson output.ndjson
//
// After a failure the exit code is 1, and the output is incomplete.

import { createWriteStream } from "node:fs";
import { open } from "node:fs/promises";
import { pipeline } from "node:stream/promises";
import { Parallel, tasks } from "millrace";

const [from, to] = process.argv.slice(2);
const jobs = tasks(new URL("./ndjson-jobs.js", import.meta.url));
const pool = new Parallel("rows");

try {
  if (to === undefined) throw new Error("name an input file and an output file");
  // With the default buffers, which hold only a few rows, the threads would keep waiting for the disk.
  const lines = (await open(from)).readLines({ highWaterMark: 2 ** 18 });
  const output = createWriteStream(to, { highWaterMark: 2 ** 20 });
  await pipeline(pool.mapStream(lines, jobs.convert), output);
} catch (error) {
  console.error(`ndjson: ${error.message}`);
  process.exitCode = 1;
}
