// This file says what the rows of the NDJSON files hold, and has the job that every contender does on them.

import { join } from "node:path";
import type { FilePart } from "millrace";
import type { Work } from "../plan/work.js";
import { compute } from "../programs/jobs.js";
import { textOf } from "./file-part.js";
import { markOf } from "./payloads.js";

/** Each line of the input has this many bytes, with its end. */
export const ROW_BYTES = 500;

/** These nominal milliseconds, with the parsing and the serialising, make about 20 microseconds a row. */
const EFFORT = 0.018;

const TEXT = "the mill wheel turns ".repeat(ROW_BYTES / 20);

export function filesOf({ folder }: Pick<Work, "folder">): { input: string; output: string } {
  return { input: join(folder as string, "input.ndjson"), output: join(folder as string, "output.ndjson") };
}

/** Gives a line of the input without its closing brace. */
function opening(id: number): string {
  const head = `{"id":${id},"mark":${markOf(id)},"customer":"buyer${id % 977}","paid":${id % 3 > 0},"note":"`;
  return `${head}${TEXT.slice(0, ROW_BYTES - head.length - '"}\n'.length)}"`;
}

export function inputLine(id: number): string {
  return `${opening(id)}}\n`;
}

let effortResult: number | undefined;

/** Gives what `convert` must make of a line, without doing its work again. */
export function outputLine(id: number): string {
  effortResult ??= compute(EFFORT);
  return `${opening(id)},"score":${Math.imul(effortResult, markOf(id))}}\n`;
}

export function convert(line: string): string {
  const row = JSON.parse(line);
  row.score = Math.imul(compute(EFFORT), row.mark);
  return `${JSON.stringify(row)}\n`;
}

/** Converts a block of whole lines, the last of which has no end. */
export function convertBlock(block: string): string {
  return block.split("\n").map(convert).join("");
}

export function convertPart(part: FilePart): string {
  return convertBlock(textOf(part).trimEnd());
}
