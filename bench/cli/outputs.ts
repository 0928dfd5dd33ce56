// This file writes the reports to where the options say.

import { accessSync, constants, statSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";
import { chartOf } from "../report/chart.js";
import { pageOf } from "../report/html.js";
import { markdownOf } from "../report/markdown.js";
import type { Report } from "../report/report.js";
import { printable } from "../report/text.js";
import type { Options } from "./options.js";
import { fileProblem, quoted, UsageError } from "./usage-error.js";

const STANDARD_OUTPUT = "-";

const RENDER = {
  json: (report: Report) => `${JSON.stringify(report, null, 2).replace(/[^ -~\n]/g, unicodeEscape)}\n`,
  html: pageOf,
  svg: chartOf,
  markdown: markdownOf,
};

/** Pure ASCII survives any shell's code page, and cannot steer a terminal. */
function unicodeEscape(character: string): string {
  return `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`;
}

function writing(file: string, action: () => void): void {
  try {
    action();
  } catch (error) {
    throw new UsageError(`${quoted(file)} cannot be written: ${fileProblem(error)}`);
  }
}

function checkWritable(file: string): void {
  const existing = statSync(file, { throwIfNoEntry: false });
  if (existing?.isDirectory() || /[\\/]$/.test(file)) throw new Error("it is a folder");
  accessSync(existing ? file : dirname(file), constants.W_OK);
}

export interface Outputs {
  /** Shows the tables, unless another report has the standard output. */
  print(text: string): void;
  write(report: Report): void;
}

/** Finds out before the run, which takes minutes, whether its results can be kept. */
export function outputsOf(options: Options): Outputs {
  const wanted = (["json", "html", "svg", "markdown"] as const).flatMap((kind) => {
    const file = options[kind];
    return file === undefined ? [] : [{ file, render: RENDER[kind] }];
  });
  const files = wanted.map(({ file }) => file);
  if (new Set(files).size < files.length)
    throw new UsageError("--json, --html, --svg and --markdown each need a file of their own");
  for (const file of files) if (file !== STANDARD_OUTPUT) writing(file, () => checkWritable(file));

  function print(text: string): void {
    if (!files.includes(STANDARD_OUTPUT)) process.stdout.write(text);
  }
  function write(report: Report): void {
    for (const { file, render } of wanted) {
      const text = render(report);
      if (file === STANDARD_OUTPUT) process.stdout.write(text);
      else {
        writing(file, () => writeFileSync(file, text));
        print(`\nWrote ${printable(file)}\n`);
      }
    }
  }
  return { print, write };
}
