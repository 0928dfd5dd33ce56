// This file writes the report on a terminal.

import { changeNotes, changeRows } from "./compare.js";
import { resultRows, tally, targetRows } from "./format.js";
import type { Comparison, Report, Result } from "./report.js";

/** Returns text from outside, with whatever could steer a terminal or break the line written as an escape. */
export function printable(text: string): string {
  return text.replace(/[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu, (character) => `\\u{${character.codePointAt(0)?.toString(16)}}`);
}

/** A row shorter than the first ends in a remark, which may run on. */
function table(rows: string[][], isLeft: (column: number) => boolean): string {
  const full = rows.filter((row) => row.length === rows[0].length);
  const widths = rows[0].map((_, column) => Math.max(...(column === 0 ? rows : full).map((row) => row[column].length)));
  const pad = (cell: string, column: number): string =>
    isLeft(column) ? cell.padEnd(widths[column]) : cell.padStart(widths[column]);
  return rows.map((row) => `  ${printable(row.map(pad).join("  ").trimEnd())}\n`).join("");
}

export function resultText(result: Result): string {
  return `\n${result.title}\n${table(resultRows(result), (column) => column === 0)}`;
}

export function targetsText(report: Report): string {
  const rows = targetRows(report);
  return rows.length > 1 ? `\nTargets: ${tally(report)}\n${table(rows, (column) => column !== 2)}` : "";
}

export function comparisonText(comparison: Comparison): string {
  const isLeft = (column: number): boolean => column < 2 || column === 7;
  const figures = comparison.changes.length > 0 ? table(changeRows(comparison), isLeft) : "";
  const notes = changeNotes(comparison).map((note) => `  ${note}\n`);
  return `\nChanges since ${printable(comparison.since)}\n${figures}${notes.join("")}`;
}
