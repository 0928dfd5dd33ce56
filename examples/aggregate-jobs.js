// The jobs of aggregate.js. A summary is a Map from each name to the minimum, maximum, sum and count of its values.

import { eachLine } from "./file-parts.js";

/** `Number` alone would also take "0x10", and would read no text at all as 0. */
const DECIMAL = /^\s*[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?\s*$/i;
const SHOWN = 60;

function refuse(line, problem) {
  throw new Error(`${problem}, in "${line.length > SHOWN ? `${line.slice(0, SHOWN)}…` : line}"`);
}

function add(summary, name, min, max, sum, count) {
  const figures = summary.get(name);
  if (figures === undefined) summary.set(name, { min, max, sum, count });
  else {
    figures.min = Math.min(figures.min, min);
    figures.max = Math.max(figures.max, max);
    figures.sum += sum;
    figures.count += count;
  }
}

export function summarise(part) {
  const summary = new Map();
  eachLine(part, (line) => {
    const semicolon = line.indexOf(";");
    const name = line.slice(0, semicolon).trim();
    if (semicolon < 0 || name === "") refuse(line, "expected a name, a semicolon and a number");
    const text = line.slice(semicolon + 1);
    const value = DECIMAL.test(text) ? Number(text) : Number.NaN;
    if (!Number.isFinite(value)) refuse(line, "expected a number such as -12.3 after the semicolon");
    add(summary, name, value, value, value, 1);
  });
  // An accent may be part of its letter or follow it. To settle that for each name costs less than for each row.
  const normalised = new Map();
  for (const [name, { min, max, sum, count }] of summary) add(normalised, name.normalize(), min, max, sum, count);
  return normalised;
}

/** The order of the merges varies, and can change only the last bits of a sum. */
export function merge(into, from) {
  for (const [name, { min, max, sum, count }] of from) add(into, name, min, max, sum, count);
  return into;
}
