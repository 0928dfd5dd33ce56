// This file writes the report as Markdown tables, with one line for each rival of a case. The floors come last.

import { isFloor, isPaced } from "../plan/work.js";
import { amount, costText, ratio, setting, time, verdictCells } from "./format.js";
import { costOf, type Figures, type Line, type Report, type Result, type Verdict } from "./report.js";
import { printable } from "./text.js";

function table([heading, ...rows]: string[][]): string {
  const line = (cells: string[]): string =>
    `| ${cells.map((cell) => printable(cell).replace(/[\\|]/g, "\\$&")).join(" | ")} |\n`;
  return [heading, heading.map(() => "---"), ...rows].map(line).join("");
}

function figureOf({ figures, error, work }: Line): string {
  if (figures === undefined) return error === undefined ? "missing" : "failed";
  if (isPaced(work)) return `${amount("load", figures.load)} of a core`;
  if (figures.cost !== undefined) return costText(figures.cost.gauge, figures.cost.median);
  const { wallNs, latencyNs } = figures;
  return latencyNs === undefined ? time(wallNs) : `${time(wallNs)} (p99 ${time(latencyNs.p99)})`;
}

/** Gives one's cost over the other's, by the medians, and then the lowest and the highest within a round of turns. */
function ratioCells(one?: Figures, other?: Figures): [string, string] {
  if (one === undefined || other === undefined) return ["", ""];
  const [ones, others] = [one, other].map(({ runs }) => runs.map(({ cost, wallMs, count }) => cost ?? wallMs / count));
  const rounds = ones.map((cost, round) => cost / others[round]);
  const range = rounds.length > 1 ? `${ratio(Math.min(...rounds)).slice(0, -1)}–${ratio(Math.max(...rounds))}` : "";
  return [ratio(costOf(one) / costOf(other)), range];
}

function targetOf(verdict: Verdict | undefined): string {
  if (verdict === undefined) return "";
  const [, target, outcome] = verdictCells(verdict);
  const bound = "atLeast" in verdict ? `≥ ${verdict.atLeast}×` : "atMost" in verdict ? `≤ ${verdict.atMost}×` : target;
  return `${bound}: ${outcome.toLowerCase()}`;
}

/** A program's rivals are always piscina and tinypool, so it fits on one line. */
function programRow({ name, contenders: [ours, piscina, tinypool], targets }: Result): string[] {
  const figures = [ours, piscina, tinypool].map(figureOf);
  return [`\`${name}\``, ...figures, ...ratioCells(piscina.figures, ours.figures), targetOf(targets[0])];
}

function rivalRows({ name, contenders: [ours, ...others], targets }: Result): string[][] {
  const rivals = others.filter(({ contender }) => !isFloor(contender));
  const rows = rivals.map((rival) => {
    const verdict = targets.find((target) => "over" in target && target.over === rival.name);
    const isCost = verdict?.measure === "cost";
    const [median, range] = isCost ? ratioCells(ours.figures, rival.figures) : ratioCells(rival.figures, ours.figures);
    const shown = isCost && median ? `${median} the cost` : median;
    return [figureOf(ours), `${rival.name}, ${figureOf(rival)}`, shown, range, targetOf(verdict)];
  });
  for (const limit of targets) if ("under" in limit) rows.push([verdictCells(limit)[0], "", "", "", targetOf(limit)]);
  if (rows.length === 0) rows.push([figureOf(ours), "", "", "", ""]);
  return rows.map((cells) => [`\`${name}\``, ...cells]);
}

/** A floor is not there to be beaten, so its ratio is the other way up: millrace's cost over the floor's. */
function floorRows({ name, contenders: [ours, ...others] }: Result): string[][] {
  return others
    .filter(({ contender }) => isFloor(contender))
    .map((floor) => [
      `\`${name}\``,
      figureOf(ours),
      `${floor.name}, ${figureOf(floor)}`,
      ...ratioCells(ours.figures, floor.figures),
    ]);
}

export function markdownOf(report: Report): string {
  const isProgram = ({ contenders }: Result): boolean => contenders[0].work.kind === "program" && contenders.length > 2;
  const programs = report.results.filter(isProgram).map(programRow);
  const others = report.results.filter((result) => !isProgram(result)).flatMap(rivalRows);
  const tables = [
    [["Row", "millrace", "piscina", "tinypool", "Ratio", "Range", "Target"], ...programs],
    [["Row", "millrace", "Beside", "Ratio", "Range", "Target"], ...others],
    [["Row", "millrace", "Floor", "Cost over the floor", "Range"], ...report.results.flatMap(floorRows)],
  ];
  return [`${printable(setting(report))}\n`, ...tables.filter((rows) => rows.length > 1).map(table)].join("\n");
}
