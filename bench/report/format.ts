// Figures in words, the same in every kind of report.

import { isPaced } from "../plan/work.js";
import type { Figures, Line, Report, Result, Verdict } from "./report.js";

function digits(value: number): string {
  return value >= 99.95 ? value.toFixed(0) : value.toPrecision(value < 0.1 ? 2 : 3);
}

function scaled(value: number, step: number, units: string[]): string {
  let index = 0;
  for (; value >= step - 0.5 && index < units.length - 1; index++) value /= step;
  return `${digits(value)}${units[index]}`;
}

export const rate = (perSecond: number): string => scaled(perSecond, 1000, ["/s", "k/s", "M/s", "G/s"]);
export const time = (nanoseconds: number): string => scaled(nanoseconds, 1000, [" ns", " µs", " ms", " s"]);
const memory = (bytes: number): string => scaled(bytes, 1024, [" B", " KiB", " MiB", " GiB"]);
const ratio = (value: number): string => `${digits(value)}×`;
const percent = (fraction: number): string => `${digits(fraction * 100)}%`;

/** Returns half the distance from the slowest run to the fastest, over the median. One run has no spread. */
function spread({ perSecond: { median, min, max }, runs }: Figures): string {
  return runs.length < 2 ? "" : `±${(((max - min) / 2 / median) * 100).toFixed(0)}%`;
}

function absence({ missing, error }: Line): string {
  return error === undefined ? `missing: ${missing}` : `FAILED: ${error}`;
}

export function setting({ millrace, machine, peers }: Report): string {
  const software = Object.entries({ millrace, Node: machine.node, ...peers }).map((entry) => entry.join(" "));
  return `${software.join(", ")}; ${machine.cpu}, ${machine.cores} ${machine.cores === 1 ? "core" : "cores"}, ${machine.system}`;
}

/**
 * A column is a heading and, for each entrant with figures, its cell. Columns that say nothing about this case are left
 * out.
 */
function columnsOf({ contenders, unit }: Result): [string, (figures: Figures) => string][] {
  const [{ figures: ours, work }] = contenders;
  if (isPaced(work)) return [["share of a core", ({ load }) => percent(load)]];
  const columns: ReturnType<typeof columnsOf> = [
    ["median", ({ perSecond }) => rate(perSecond.median)],
    ["spread", spread],
    [`wall/${unit}`, ({ wallNs }) => time(wallNs)],
    [`CPU/${unit}`, ({ cpuNs }) => time(cpuNs)],
  ];
  if (contenders.some(({ figures }) => figures?.latencyNs)) {
    for (const name of ["p50", "p99"] as const) {
      columns.push([name, ({ latencyNs }) => (latencyNs ? time(latencyNs[name]) : "")]);
    }
  }
  if (work.kind === "skynet") {
    columns.push(["peak memory", ({ peakBytes }) => (peakBytes ? memory(peakBytes) : "")]);
  }
  if (ours && contenders.length > 1) {
    columns.push(["millrace's speed", (figures) => (figures === ours ? "" : ratio(figures.wallNs / ours.wallNs))]);
  }
  return columns;
}

/** Returns a heading, then a row for each entrant. One without figures has a short row that says why. */
export function resultRows(result: Result): string[][] {
  const columns = columnsOf(result);
  const rows = result.contenders.map((line) => {
    const { name, figures } = line;
    return [name, ...(figures ? columns.map(([, cell]) => cell(figures)) : [absence(line)])];
  });
  return [["", ...columns.map(([heading]) => heading)], ...rows];
}

export function amount(measure: Verdict["measure"], value: number): string {
  return { throughput: ratio, cost: ratio, memory, time, load: percent }[measure](value).replace(/\.0+(?!\d)/, "");
}

/** Says what was measured, what was aimed at, and how that went. */
export function verdictCells(verdict: Verdict): [string, string, string] {
  const { measure, value, met } = verdict;
  const target =
    "atLeast" in verdict
      ? `≥ ${verdict.atLeast}× ${verdict.over}`
      : "atMost" in verdict
        ? `≤ ${verdict.atMost}× the cost of a ${verdict.over}`
        : `< ${amount(measure, verdict.under)}${measure === "load" ? " of a core" : ""}`;
  return value === undefined ? ["", target, "not run"] : [amount(measure, value), target, met ? "met" : "MISSED"];
}

export function targetRows({ results }: Report): string[][] {
  const rows = results.flatMap(({ name, title, targets }) =>
    targets.map((goal) => [name, title, ...verdictCells(goal)]),
  );
  return [["row", "work", "measured", "target", ""], ...rows];
}

export function tally({ results }: Report): string {
  const verdicts = results.flatMap(({ targets }) => targets);
  const count = (met: boolean | undefined): number => verdicts.filter((verdict) => verdict.met === met).length;
  return `${count(true)} met, ${count(false)} missed${count(undefined) > 0 ? `, ${count(undefined)} not run` : ""}`;
}
