import { writeFileSync } from "node:fs";
import { expect } from "chai";
import { readBaseline } from "../../dist/bench/cli/baseline.js";
import { progressOn } from "../../dist/bench/cli/progress.js";
import { UsageError } from "../../dist/bench/cli/usage-error.js";
import { judge, summarise } from "../../dist/bench/measure/summary.js";
import { workOf } from "../../dist/bench/plan/scenarios.js";
import { chartOf } from "../../dist/bench/report/chart.js";
import { compare } from "../../dist/bench/report/compare.js";
import { pageOf } from "../../dist/bench/report/html.js";
import { markdownOf } from "../../dist/bench/report/markdown.js";
import { newReport } from "../../dist/bench/report/report.js";
import { comparisonText, resultText } from "../../dist/bench/report/text.js";
import { scratchFolder } from "./support.js";

/** A report in which each contender's runs of 1,000 messages took the given milliseconds. */
function reportWith(times, threads = 2) {
  const work = workOf({ kind: "spawn" }, threads);
  const contenders = Object.entries(times).map(([name, runs]) => {
    const line = { name, contender: name, work };
    if (typeof runs === "string") return { ...line, missing: runs };
    return { ...line, figures: summarise(runs.map((wallMs) => ({ count: 1000, wallMs, cpuMs: 2 * wallMs }))) };
  });
  return {
    ...newReport({}, {}),
    results: [{ name: "spawn/1", title: "spawn", unit: "task", contenders, targets: [] }],
  };
}

/** A report in which each pool's runs were equally fast, and left the given resident sizes in MiB. */
function memoryReportWith(sizes) {
  const work = workOf({ kind: "program", program: "memory" }, 2);
  const contenders = Object.entries(sizes).map(([name, runs]) => {
    const samples = runs.map((size) => ({ count: 2, wallMs: 50, cpuMs: 100, cost: size * 2 ** 20 }));
    return { name, contender: name, work, figures: summarise(samples, "resident") };
  });
  const targets = [judge({ measure: "resident", over: "piscina", atLeast: 0.9 }, contenders)];
  return { ...newReport({}, {}), results: [{ name: "memory", title: "memory", unit: "job", contenders, targets }] };
}

describe("bench: reports", () => {
  const path = scratchFolder();
  const report = reportWith({ millrace: [1, 2, 4], postMessage: [7, 8, 9], Go: "not installed" });
  const json = JSON.stringify({ ...report, date: "20 décembre" }, null, 2);

  function baselineFrom(content) {
    writeFileSync(path("old.json"), content);
    return readBaseline(path("old.json"));
  }

  it("shows median, spread, wall and CPU time, and names what is missing", () => {
    const lines = resultText(report.results[0]).trim().split("\n");
    expect(lines.slice(2).map((line) => line.trim().split(/ {2,}/))).to.eql([
      ["millrace", "500k/s", "±75%", "2.00 µs", "4.00 µs"],
      ["postMessage", "125k/s", "±13%", "8.00 µs", "16.0 µs", "4.00×"],
      ["Go", "missing: not installed"],
    ]);
  });

  it("draws bars in proportion to the medians", () => {
    const [ours, theirs] = [...chartOf(report).matchAll(/<rect x=[^>]* width="([\d.]+)"/g)].map(([, width]) => +width);
    expect(ours / theirs).to.be.closeTo(4, 0.02);
  });

  it("calls a change faster or slower only beyond the spread, and only on as many threads", () => {
    const baseline = baselineFrom(JSON.stringify(reportWith({ a: [4, 5], b: [4, 5], c: [4, 5], d: [4, 5] })));
    const now = { a: [2, 3], b: [6, 7], c: [3, 4.5], d: [1], e: [1] };
    const remarks = ({ results }) => compare(results, baseline).changes.map(({ remark }) => remark);
    expect(remarks(reportWith(now))).to.eql(["faster", "slower", "within the spread", "spread unknown"]);
    expect(remarks(reportWith({ a: [2, 3] }, 4))).to.eql(["threads were 2"]);
  });

  it("does not judge cold runs against those of another count, as it does warm ones", () => {
    const earlier = reportWith({ a: [4, 5] });
    earlier.results[0].contenders[0].figures.runs[0].count = 500;
    const remarks = [false, true].map((cold) => {
      writeFileSync(path("old.json"), JSON.stringify({ ...earlier, cold }));
      return compare(reportWith({ a: [2, 3] }).results, readBaseline(path("old.json"), cold)).changes[0].remark;
    });
    expect(remarks).to.eql(["faster", "count was 500"]);
  });

  it("writes a line of Markdown for each rival, with the range of the ratio over the rounds", () => {
    expect(markdownOf(report).split("\n").slice(4, 6)).to.eql([
      "| `spawn/1` | 2.00 µs | postMessage, 8.00 µs | 4.00× | 2.25–7.00× |  |",
      "| `spawn/1` | 2.00 µs | Go, missing |  |  |  |",
    ]);
  });

  it("marks a floor as one, and keeps it out of the table of rivals", () => {
    const floored = reportWith({ millrace: [4, 4], postMessage: [8, 8], "bare call": [1, 2] });
    expect(resultText(floored.results[0])).to.match(/^ +bare call \(floor\) /m);
    expect(chartOf(floored)).to.contain(">bare call (floor)<");
    const [, rivals, floors] = markdownOf(floored).trim().split("\n\n");
    expect(rivals).to.contain("postMessage").and.not.contain("bare call");
    expect(floors.split("\n").slice(2)).to.eql(["| `spawn/1` | 4.00 µs | bare call, 1.33 µs | 3.00× | 2.00–4.00× |"]);
  });

  describe("of a case that a gauge judges", () => {
    const gauged = memoryReportWith({ millrace: [72, 80, 88], piscina: [60, 60, 66], tinypool: [40, 40, 40] });

    it("shows, draws and judges the gauge, and not the throughput", () => {
      const lines = resultText(gauged.results[0]).trim().split("\n");
      expect(lines.slice(2, 4).map((line) => line.trim().split(/ {2,}/))).to.eql([
        ["millrace", "80.0 MiB", "±10%"],
        ["piscina", "60.0 MiB", "±5%", "0.750×"],
      ]);
      const widths = [...chartOf(gauged).matchAll(/<rect x=[^>]* width="([\d.]+)"/g)].map(([, width]) => +width);
      expect(widths).to.eql([200, 150, 100]);
      expect(markdownOf(gauged)).to.contain(
        "| `memory` | 80.0 MiB | 60.0 MiB | 40.0 MiB | 0.750× | 0.750–0.833× | ≥ 0.9×: missed |",
      );
    });

    it("compares the gauge with the earlier one", () => {
      const { results } = memoryReportWith({ millrace: [59, 61], piscina: [70, 71], tinypool: [39, 41] });
      const comparison = compare(results, baselineFrom(JSON.stringify(gauged)));
      expect(comparison.changes.map(({ remark }) => remark)).to.eql(["smaller", "larger", "spread unknown"]);
      expect(comparisonText(comparison)).to.match(/millrace +80.0 MiB +60.0 MiB +-25.0%/);
    });
  });

  it("says so when the earlier run has nothing in common", () => {
    const text = comparisonText(compare(report.results, baselineFrom('{ "version": 1, "results": [] }')));
    expect(text).to.contain("no figures in common").and.contain("Not in the earlier run: spawn/1");
  });

  for (const [form, content] of Object.entries({
    "a BOM": `\ufeff${json}`,
    CRLF: json.replaceAll("\n", "\r\n"),
    "UTF-16": Buffer.from(`\ufeff${json}`, "utf16le"),
    "big-endian UTF-16": Buffer.from(`\ufeff${json}`, "utf16le").swap16(),
    "UTF-16 and no BOM": Buffer.from(json, "utf16le"),
    "the banner of npm run": `\r\n> millrace@0.1.0 bench\r\n> node dist/cli.js bench --json\r\n\r\n${json}`,
  })) {
    it(`reads an earlier report with ${form}`, () => {
      const baseline = baselineFrom(content);
      expect(baseline.since).to.contain("20 décembre");
      expect(baseline.results.get("spawn/1").get("millrace").perSecond.median).to.equal(500_000);
    });
  }

  for (const [content, message] of [
    ["", "is empty"],
    [json.slice(0, 200), "is not JSON"],
    ["null", "is not a report of millrace bench"],
    ['{ "version": "1.2.3" }', "is not a report"],
    ['{ "version": 2 }', "has format version 2, and this millrace reads version 1; update millrace"],
    ['{ "version": 0, "results": [] }', "has format version 0"],
    ['{ "version": 1, "cold": "no", "results": [] }', "cold is not true or false"],
    ['{ "version": 1, "results": [null] }', "results[0].name is not a string"],
    [json.replace('"median": 500000', '"median": 0'), "contenders[0].figures.perSecond.median is not a positive"],
  ]) {
    it(`refuses a file: ${message}`, () => {
      expect(() => baselineFrom(content)).to.throw(UsageError, message);
    });
  }

  it("keeps text from the earlier report as text", () => {
    const date = '<img src=x>"\x1b[2J\x9b\u202e\nforged';
    const comparison = compare(report.results, baselineFrom(JSON.stringify({ ...report, date })));
    const escapes = String.raw`\u{1b}[2J\u{9b}\u{202e}\u{a}forged`;
    expect(comparisonText(comparison)).to.contain(`<img src=x>"${escapes}`);
    expect(pageOf({ ...report, comparison })).to.contain(`&#60;img src=x&#62;&#34;${escapes}`);
  });

  it("shows progress on a terminal, within one line, and nowhere else", () => {
    const written = (isTTY) => {
      const writes = [];
      const progress = progressOn({ isTTY, columns: 6, write: (text) => writes.push(text) });
      progress.show("run 1 of 5");
      progress.clear();
      return writes;
    };
    expect(written(true)).to.eql(["\r\x1b[Krun 1", "\r\x1b[K"]);
    expect(written(false)).to.eql([]);
  });
});
