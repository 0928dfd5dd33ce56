// Figures in words, the same in every kind of report.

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
export const memory = (bytes: number): string => scaled(bytes, 1024, [" B", " KiB", " MiB", " GiB"]);
export const ratio = (value: number): string => `${digits(value)}×`;
export const percent = (fraction: number): string => `${digits(fraction * 100)}%`;

/** Half the distance from the slowest run to the fastest, over the median. One run has no spread. */
export function spread({ perSecond: { median, min, max }, runs }: Figures): string {
  return runs.length < 2 ? "" : `±${(((max - min) / 2 / median) * 100).toFixed(0)}%`;
}

export function absence({ missing, error }: Line): string {
  return error === undefined ? `missing: ${missing}` : `FAILED: ${error}`;
}

export function setting({ millrace, machine, peers }: Report): string {
  const software = Object.entries({ millrace, Node: machine.node, ...peers }).map((entry) => entry.join(" "));
  return `${software.join(", ")}; ${machine.cpu}, ${machine.cores} ${machine.cores === 1 ? "core" : "cores"}, ${machine.system}`;
}

/** A heading and, for each entrant with figures, its cell. Columns that say nothing about this case are left out. */
export function columnsOf({ contenders, unit }: Result): [string, (figures: Figures) => string][] {
  const ours = contenders[0].figures;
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
  if (contenders[0].work.kind === "skynet") {
    columns.push(["peak memory", ({ peakBytes }) => (peakBytes ? memory(peakBytes) : "")]);
  }
  if (ours && contenders.length > 1) {
    columns.push(["millrace's speed", (figures) => (figures === ours ? "" : ratio(figures.wallNs / ours.wallNs))]);
  }
  return columns;
}

const ABSOLUTE = { memory, time, load: (load: number) => `${percent(load)} of a core` };

/** What was measured, what was aimed at, and how that went. */
export function verdictCells(verdict: Verdict): [string, string, string] {
  const show = "over" in verdict ? ratio : ABSOLUTE[verdict.measure];
  const target =
    "atLeast" in verdict
      ? `≥ ${verdict.atLeast}× ${verdict.over}`
      : "atMost" in verdict
        ? `≤ ${verdict.atMost}× the cost of a ${verdict.over}`
        : `< ${show(verdict.under).replace(/\.0+(?!\d)/, "")}`;
  if (verdict.value === undefined) return ["", target, "not run"];
  return [show(verdict.value).replace(" of a core", ""), target, verdict.met ? "met" : "MISSED"];
}

export function targetRows({ results }: Report): string[][] {
  return results.flatMap(({ name, title, targets }) =>
    targets.map((verdict) => [name, title, ...verdictCells(verdict)]),
  );
}

export function tally({ results }: Report): string {
  const verdicts = results.flatMap(({ targets }) => targets);
  const count = (met: boolean | undefined): number => verdicts.filter((verdict) => verdict.met === met).length;
  return `${count(true)} met, ${count(false)} missed${count(undefined) > 0 ? `, ${count(undefined)} not run` : ""}`;
}
