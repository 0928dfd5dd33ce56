// The report on a terminal.

import { absence, columnsOf, tally, targetRows } from "./format.js";
import type { Report, Result } from "./report.js";

/** Text from outside, with whatever could steer a terminal or break the line written as an escape. */
export function printable(text: string): string {
  return text.replace(/[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu, (character) => `\\u{${character.codePointAt(0)?.toString(16)}}`);
}

/** A row shorter than the first ends in a remark, which may run on. */
export function table(rows: string[][], isLeft: (column: number) => boolean): string {
  const full = rows.filter((row) => row.length === rows[0].length);
  const widths = rows[0].map((_, column) => Math.max(...(column === 0 ? rows : full).map((row) => row[column].length)));
  const pad = (cell: string, column: number): string =>
    isLeft(column) ? cell.padEnd(widths[column]) : cell.padStart(widths[column]);
  return rows.map((row) => `${`  ${row.map(pad).join("  ")}`.trimEnd()}\n`).join("");
}

export function resultText(result: Result): string {
  const columns = columnsOf(result);
  const rows = result.contenders.map((line) => {
    const { name, figures } = line;
    return [name, ...(figures ? columns.map(([, cell]) => cell(figures)) : [printable(absence(line))])];
  });
  return `\n${result.title}\n${table([["", ...columns.map(([heading]) => heading)], ...rows], (column) => column === 0)}`;
}

export function targetsText(report: Report): string {
  const rows = targetRows(report);
  if (rows.length === 0) return "";
  const heading = ["row", "work", "measured", "target", ""];
  return `\nTargets: ${tally(report)}\n${table([heading, ...rows], (column) => column !== 2)}`;
}
