// This file draws bar charts in SVG: a panel for each case, each on a linear scale of its own that starts at zero.

import { amount, costText, GAUGE_NAMES, gaugeOf, labelOf, rate, setting, time, verdictCells } from "./format.js";
import { element, escaped, text } from "./markup.js";
import type { Line, Report, Result } from "./report.js";

const WIDTH = 470;
const BAR_START = 104;
const LONGEST_BAR = 220;
const ROW = 22;
const MARGIN = 20;
const COLOURS = { ours: "#0b6bcb", control: "#8fbbe8", peer: "#a3abb5", ink: "#1c2430", faint: "#5b6572" };
const VERDICT_COLOURS: Record<string, string> = { met: "#19733a", MISSED: "#b3261e" };

interface Bar {
  name: string;
  colour: string;
  label: string;
  value?: number;
  range?: { min: number; max: number };
  aside?: string;
}

interface Drawing {
  height: number;
  markup: string;
}

function barOf(line: Line): Bar {
  const { contender, figures, error } = line;
  const name = labelOf(line);
  const colour = name === "millrace" ? COLOURS.ours : contender === "millrace" ? COLOURS.control : COLOURS.peer;
  if (figures === undefined) return { name, colour, label: error === undefined ? "missing" : "failed" };
  const { perSecond, cpuNs, cost } = figures;
  if (cost) return { name, colour, label: costText(cost.gauge, cost.median), value: cost.median, range: cost };
  return { name, colour, label: rate(perSecond.median), value: perSecond.median, range: perSecond, aside: time(cpuNs) };
}

/** A case that has a limit and no rival is drawn beside that limit. */
function barsOf({ contenders, targets: [target] }: Result): Bar[] {
  if (target?.value === undefined || "over" in target) return contenders.map(barOf);
  const { measure, value, under } = target;
  return [
    { name: "millrace", colour: COLOURS.ours, label: amount(measure, value), value },
    { name: "limit", colour: COLOURS.peer, label: amount(measure, under), value: under },
  ];
}

function drawBar({ name, colour, label, value, range, aside }: Bar, top: number, scale: number): string {
  const x = (at: number): number => BAR_START + at * scale;
  const baseline = top + 12;
  const parts = [text(BAR_START - 8, baseline, name, { "text-anchor": "end" })];
  if (value === undefined) return parts[0] + text(BAR_START, baseline, label, { fill: COLOURS.faint });
  parts.push(element("rect", { x: BAR_START, y: top, width: Math.max(1, value * scale), height: 15, fill: colour }));
  if (range !== undefined && range.max > range.min) {
    parts.push(
      element("line", { x1: x(range.min), x2: x(range.max), y1: top + 7.5, y2: top + 7.5, stroke: COLOURS.ink }),
    );
  }
  parts.push(text(x(range?.max ?? value) + 6, baseline, label));
  if (aside)
    parts.push(text(WIDTH, baseline, `CPU ${aside}`, { "text-anchor": "end", fill: COLOURS.faint, "font-size": 11 }));
  return parts.join("");
}

function drawPanel(result: Result): Drawing {
  const bars = barsOf(result);
  const scale = LONGEST_BAR / Math.max(...bars.map(({ value, range }) => range?.max ?? value ?? 0));
  const parts = [
    text(0, 14, result.title, { "font-weight": 600, "font-size": 13 }),
    ...bars.map((bar, index) => drawBar(bar, 26 + index * ROW, scale)),
  ];
  let height = 26 + bars.length * ROW;
  const gauge = gaugeOf(result);
  if (gauge !== undefined) {
    const note = `Bars: ${GAUGE_NAMES[gauge]}, so shorter is better.`;
    parts.push(text(BAR_START, height + 10, note, { fill: COLOURS.faint, "font-size": 11 }));
    height += 16;
  }
  for (const [measured, target, outcome] of result.targets.map(verdictCells)) {
    const line = `${outcome}: ${measured && `${measured}, `}target ${target}`;
    parts.push(
      text(BAR_START, height + 10, line, { fill: VERDICT_COLOURS[outcome] ?? COLOURS.faint, "font-size": 11 }),
    );
    height += 16;
  }
  return { height, markup: parts.join("\n") };
}

function svg(width: number, { height, markup }: Drawing, title: string): string {
  const frame = { xmlns: "http://www.w3.org/2000/svg", viewBox: `0 0 ${width} ${height}`, width, height, role: "img" };
  const font = { "font-family": "system-ui, sans-serif", "font-size": 12, fill: COLOURS.ink };
  return element("svg", { ...frame, ...font }, `\n${element("title", {}, escaped(title))}\n${markup}\n`);
}

export const LEGEND =
  "Bars: median throughput, with a line from the slowest run to the fastest. CPU: time of all threads, for each one counted.";

export function panelOf(result: Result): string {
  return svg(WIDTH, drawPanel(result), result.title);
}

/** Draws all the panels in two columns, on a background of their own so that they can be read on a dark page. */
export function chartOf(report: Report): string {
  const column = WIDTH + 2 * MARGIN;
  const parts = [
    element("rect", { width: "100%", height: "100%", fill: "#fff" }),
    text(MARGIN, 32, "millrace bench", { "font-weight": 600, "font-size": 18 }),
    text(MARGIN, 52, setting(report), { fill: COLOURS.faint, "font-size": 11 }),
    text(MARGIN, 68, LEGEND, { fill: COLOURS.faint, "font-size": 11 }),
  ];
  const panels = report.results.map(drawPanel);
  let top = 88;
  for (let first = 0; first < panels.length; first += 2) {
    const pair = panels.slice(first, first + 2);
    for (const [side, { markup }] of pair.entries()) {
      parts.push(element("g", { transform: `translate(${MARGIN + side * column} ${top})` }, markup));
    }
    top += Math.max(...pair.map(({ height }) => height)) + 14;
  }
  return `${svg(2 * column, { height: top, markup: parts.join("\n") }, "millrace bench")}\n`;
}
