// This file writes the report as one page that loads nothing and runs no script.

import { LEGEND, panelOf } from "./chart.js";
import { changeNotes, changeRows } from "./compare.js";
import { resultRows, setting, tally, targetRows } from "./format.js";
import { element, escaped } from "./markup.js";
import type { Report, Result } from "./report.js";

const STYLE = `
body { max-width: 1120px; margin: 0 auto; padding: 24px 16px; font: 15px/1.5 system-ui, sans-serif; color: #1c2430; background: #f5f6f8; }
h1 { margin: 0; }
h2 { margin: 28px 0 4px; }
p { margin: 4px 0 10px; color: #5b6572; overflow-wrap: anywhere; }
section { padding: 16px; border: 1px solid #dde1e6; border-radius: 8px; background: #fff; overflow-x: auto; }
.cases { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(100%, 520px), 1fr)); gap: 16px; }
.cases table { margin-top: 8px; font-size: 11px; }
svg { max-width: 100%; height: auto; }
table { width: 100%; border-collapse: collapse; font-size: 14px; font-variant-numeric: tabular-nums; }
th, td { padding: 3px 4px; text-align: right; }
th { color: #5b6572; font-weight: 500; vertical-align: bottom; }
td { border-top: 1px solid #e8ebef; white-space: nowrap; }
.left { text-align: left; padding-right: 12px; }
td[colspan] { text-align: left; white-space: normal; color: #5b6572; }
.good { color: #19733a; }
.bad { color: #b3261e; font-weight: 600; }
`;

const MOODS: Record<string, string> = {
  met: "good",
  faster: "good",
  smaller: "good",
  MISSED: "bad",
  slower: "bad",
  larger: "bad",
};

/** A row shorter than the heading ends in a remark, which takes the rest of the width. */
function table([heading, ...rows]: string[][], leftColumns: number): string {
  const row = (tag: string, cells: string[]): string => {
    const markup = cells.map((cell, column) => {
      const isRemark = cells.length < heading.length && column === cells.length - 1;
      const look = column < leftColumns ? "left" : MOODS[cell];
      return element(tag, isRemark ? { colspan: heading.length - column } : look ? { class: look } : {}, escaped(cell));
    });
    return `<tr>${markup.join("")}</tr>\n`;
  };
  return `<table>\n${row("th", heading)}${rows.map((cells) => row("td", cells)).join("")}</table>`;
}

function paragraph(text: string): string {
  return `<p>${escaped(text)}</p>\n`;
}

function targets(report: Report): string {
  const rows = targetRows(report);
  return rows.length > 1 ? `<h2>Targets</h2>${paragraph(tally(report))}<section>${table(rows, 2)}</section>\n` : "";
}

function changes({ comparison }: Report): string {
  if (comparison === undefined) return "";
  const notes = [`Since ${comparison.since}`, ...changeNotes(comparison)].map(paragraph).join("");
  const figures = comparison.changes.length > 0 ? `<section>${table(changeRows(comparison), 2)}</section>\n` : "";
  return `<h2>Changes</h2>${notes}${figures}`;
}

function card(result: Result): string {
  return `<section>${panelOf(result)}\n${table(resultRows(result), 1)}</section>\n`;
}

export function pageOf(report: Report): string {
  return `<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>millrace bench</title>
<link rel="icon" href="data:,">
<style>${STYLE}</style>
</head>
<body>
<h1>millrace bench</h1>
${paragraph(`${report.date.slice(0, 10)}: ${setting(report)}`)}${targets(report)}${changes(report)}<h2>Results</h2>
${paragraph(LEGEND)}<div class="cases">
${report.results.map(card).join("")}</div>
</body>
</html>
`;
}
