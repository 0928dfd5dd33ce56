// Figures in words, the same in every kind of report.

import type { Gauge } from "../plan/programs.js";
import { isFloor, isPaced } from "../plan/work.js";
import { costOf, type Figures, type Line, type Report, type Result, type Verdict } from "./report.js";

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
export const ratio = (value: number): string => `${digits(value)}×`;
const percent = (fraction: number): string => `${digits(fraction * 100)}%`;

export const GAUGE_NAMES: Record<Gauge, string> = {
  launch: "time since launch",
  p90: "p90 latency",
  slowest: "slowest list",
  resident: "resident size",
  peak: "peak memory",
  entry: "shared heap for each entry",
};

export function isSize(gauge: Gauge): boolean {
  return gauge === "resident" || gauge === "peak" || gauge === "entry";
}

export function costText(gauge: Gauge, value: number): string {
  return isSize(gauge) ? memory(value) : time(value);
}

/** Returns the gauge that judges this case, if one does and any entrant has figures. */
export function gaugeOf({ contenders }: Result): Gauge | undefined {
  return contenders.find(({ figures }) => figures?.cost)?.figures?.cost?.gauge;
}

/** Returns half the distance from the worst run to the best, over the median. One run has no spread. */
function spread({ perSecond, cost, runs }: Figures): string {
  const { median, min, max } = cost ?? perSecond;
  return runs.length < 2 ? "" : `±${(((max - min) / 2 / median) * 100).toFixed(0)}%`;
}

function absence({ missing, error }: Line): string {
  return error === undefined ? `missing: ${missing}` : `FAILED: ${error}`;
}

export function setting({ millrace, machine, peers, cold }: Report): string {
  const software = Object.entries({ millrace, Node: machine.node, ...peers }).map((entry) => entry.join(" "));
  const hardware = `${machine.cpu}, ${machine.cores} ${machine.cores === 1 ? "core" : "cores"}, ${machine.system}`;
  return `${software.join(", ")}; ${hardware}${cold ? "; cold, with no warm-up" : ""}`;
}

/** A column is a heading and, for each entrant with figures, its cell. */
type Column = [string, (figures: Figures) => string];

/** Leaves out the columns that say nothing about this case. */
function columnsOf(result: Result): Column[] {
  const { contenders, unit } = result;
  const [{ figures: ours, work }] = contenders;
  if (isPaced(work)) return [["share of a core", ({ load }) => percent(load)]];
  const against = (heading: string): Column[] =>
    ours && contenders.length > 1
      ? [[heading, (figures) => (figures === ours ? "" : ratio(costOf(figures) / costOf(ours)))]]
      : [];
  const gauge = gaugeOf(result);
  if (gauge !== undefined) {
    const cost: Column = [GAUGE_NAMES[gauge], (figures) => costText(gauge, costOf(figures))];
    return [cost, ["spread", spread], ...against("over millrace's")];
  }
  const columns: Column[] = [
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
  return [...columns, ...against("millrace's speed")];
}

/** Names an entrant, and marks a floor so that nobody takes it for a rival. */
export function labelOf({ name, contender }: Line): string {
  return isFloor(contender) ? `${name} (floor)` : name;
}

/** Returns a heading, then a row for each entrant. One without figures has a short row that says why. */
export function resultRows(result: Result): string[][] {
  const columns = columnsOf(result);
  const rows = result.contenders.map((line) => {
    const { figures } = line;
    return [labelOf(line), ...(figures ? columns.map(([, cell]) => cell(figures)) : [absence(line)])];
  });
  return [["", ...columns.map(([heading]) => heading)], ...rows];
}

export function amount(measure: Verdict["measure"], value: number): string {
  const limits: Partial<Record<Verdict["measure"], typeof ratio>> = { memory, time, load: percent };
  return (limits[measure] ?? ratio)(value).replace(/\.0+(?!\d)/, "");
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
