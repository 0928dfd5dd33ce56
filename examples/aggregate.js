// Prints the minimum, mean and maximum for each name in a file of rows such as `Hamburg;12.3`, with no header. Each
// thread reads its own ranges of the file and merges what it finds, so memory grows only with the number of names.
//
//   node examples/aggregate.js readings.txt
//
// It prints name;minimum;mean;maximum in the order of the names, and on a terminal its progress on the standard error.
// After a failure the exit code is 1, and after Ctrl-C it is 130. Either way it prints no figures.

import { Parallel, tasks } from "millrace";
import { explain, partsOf, printable } from "./file-parts.js";

const BAR_WIDTH = 24;
const terminal = process.stderr.isTTY;

function showStatus(text) {
  // A line that wraps could not be cleared again.
  if (terminal) process.stderr.write(`\r\u001b[K${text.slice(1 - (process.stderr.columns || 80))}`);
}

function onProgress({ done, total }) {
  const fraction = total === 0 ? 1 : done / total;
  showStatus(`${"█".repeat(Math.round(fraction * BAR_WIDTH)).padEnd(BAR_WIDTH, "░")} ${Math.floor(100 * fraction)}%`);
}

function lineOf(name, { min, max, sum, count }) {
  // The last digits of a sum depend on the order of its additions, so they are left out.
  return `${printable(name)};${min};${Number((sum / count).toPrecision(12))};${max}\n`;
}

const [path, ...surplus] = process.argv.slice(2);
const jobs = tasks(new URL("./aggregate-jobs.js", import.meta.url));
const pool = new Parallel("aggregate");

// A second Ctrl-C finds no listener, and ends the process at once.
const interrupt = new AbortController();
process.once("SIGINT", () => interrupt.abort(new Error("interrupted")));

process.stdout.on("error", (error) => {
  // With EPIPE the reader has gone, as with `| head`.
  if (error.code === "EPIPE") return;
  console.error(`aggregate: ${error.message}`);
  process.exitCode = 1;
});

try {
  if (path === undefined || surplus.length > 0) throw new Error("name one file, of rows such as Hamburg;12.3");
  // The progress has a total only if the source has a length, so the parts are gathered first.
  const parts = await partsOf(path);
  const options = { empty: new Map(), signal: interrupt.signal, onProgress };
  const summary = await pool.reduce(parts, jobs.summarise, jobs.merge, options).finally(() => showStatus(""));
  const names = [...summary.keys()].sort(new Intl.Collator("en").compare);
  process.stdout.write(names.map((name) => lineOf(name, summary.get(name))).join(""));
} catch (error) {
  console.error(`aggregate: ${await explain(error)}`);
  process.exitCode = interrupt.signal.aborted ? 130 : 1;
}
