// Draws the README's table of figures as one chart: each ratio is a dot on a logarithmic scale, with its range as a line.

import { element, escaped, text } from "../../dist/bench/report/markup.js";

const ROW = /^\| ([^|]+?) +\|[^|]+\| ([^|,]+),[^|]+\| ([\d.]+)× +\| ([\d.]+)–([\d.]+)× +\|$/gm;
const [WIDTH, LEFT, RIGHT, TOP, STEP] = [820, 340, 760, 64, 26];
const COLOURS = { ahead: "#0b6bcb", behind: "#b3541e", ink: "#1c2430", faint: "#5b6572", grid: "#dde1e6" };

export function chartOf(readme) {
  const rows = [...readme.matchAll(ROW)].map(([, work, rival, ...ratios]) => ({ work, rival, ratios }));
  if (rows.length === 0) throw new Error("The README has no table of ratios and ranges to draw");
  const powers = rows.flatMap(({ ratios }) => ratios.map(Math.log2));
  const [least, most] = [Math.floor(Math.min(0, ...powers)), Math.ceil(Math.max(0, ...powers))];
  const x = (ratio) => LEFT + ((Math.log2(ratio) - least) / (most - least)) * (RIGHT - LEFT);
  const bottom = TOP + rows.length * STEP;

  const grid = Array.from({ length: most - least + 1 }, (_, index) => 2 ** (least + index)).flatMap((ratio) => [
    element("line", { x1: x(ratio), x2: x(ratio), y1: TOP, y2: bottom, stroke: COLOURS[ratio === 1 ? "ink" : "grid"] }),
    text(x(ratio), bottom + 16, `${ratio < 1 ? `1/${1 / ratio}` : ratio}×`, { "text-anchor": "middle" }),
  ]);
  const marks = rows.flatMap(({ work, rival, ratios: [median, low, high] }, index) => {
    const [y, colour] = [TOP + (index + 0.5) * STEP, median < 1 ? COLOURS.behind : COLOURS.ahead];
    return [
      text(16, y + 4, work),
      text(LEFT - 12, y + 4, rival, { "text-anchor": "end", fill: COLOURS.faint }),
      element("line", { x1: x(low), x2: x(high), y1: y, y2: y, stroke: colour, "stroke-width": 2 }),
      element("circle", { cx: x(median), cy: y, r: 4, fill: colour }),
      text(WIDTH - 12, y + 4, `${median}×`, { "text-anchor": "end", fill: colour }),
    ];
  });
  const title = "The rival's cost over millrace's: the median, and the range of the rounds";
  const parts = [
    element("title", {}, escaped(title)),
    // The chart has a background of its own, so that it can be read on a dark page.
    element("rect", { width: "100%", height: "100%", fill: "#fff" }),
    text(16, 26, title, { "font-weight": 600, "font-size": 15 }),
    text(x(1) - 8, TOP - 8, "← millrace is behind", { "text-anchor": "end", fill: COLOURS.behind }),
    text(x(1) + 8, TOP - 8, "millrace is ahead →", { fill: COLOURS.ahead }),
    ...grid,
    ...marks,
  ];
  const size = { viewBox: `0 0 ${WIDTH} ${bottom + 30}`, width: WIDTH, height: bottom + 30 };
  const style = { "font-family": "system-ui, sans-serif", "font-size": 12, fill: COLOURS.ink };
  return `${element("svg", { xmlns: "http://www.w3.org/2000/svg", role: "img", ...size, ...style }, `\n${parts.join("\n")}\n`)}\n`;
}
