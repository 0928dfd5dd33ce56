import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect } from "chai";
import { run } from "../support/child.js";

/** These fill several parts of the file. Each name has the values from -500 to 499, twenty times over. */
const NAMES = ["Zürich", "水車", "aachen"];
const LINES = Array.from({ length: 60_000 }, (_, row) => `${NAMES[row % 3]};${(Math.floor(row / 3) % 1000) - 500}`);
const FIGURES = "aachen;-500;-0.5;499\nZürich;-500;-0.5;499\n水車;-500;-0.5;499\n";

const CLEAR_LINE = "\r\u001b[K";

describe("the example aggregate", () => {
  let folder;
  let input;
  beforeEach(() => {
    folder = mkdtempSync(join(tmpdir(), "millrace-aggregate-"));
    input = join(folder, "readings.txt");
  });
  afterEach(() => rmSync(folder, { recursive: true }));

  const aggregate = (...args) => run(process.execPath, ["examples/aggregate.js", ...args]);

  /** Runs the example on the input, after some code that stands in for its surroundings. */
  function aggregateAfter(code) {
    const source = `${code}; await import("./examples/aggregate.js");`;
    return run(process.execPath, ["--input-type=module", "-e", source, "aggregate.js", input]);
  }

  async function failureOf(...args) {
    const { code, stdout, stderr } = await aggregate(...args);
    expect([code, stdout]).to.eql([1, ""]);
    expect(stderr).to.match(/^aggregate: [^\n]+\n$/);
    return stderr;
  }

  for (const [what, text, stdout] of [
    ["every row, in the order of the names", `${LINES.join("\n")}\n`, FIGURES],
    ["a mark, CRLF, blank lines and a last line with no end", "\ufeffa;0.1\r\n\r\n \r\na;0.2", "a;0.1;0.15;0.2\n"],
    ["spaces, signs and exponents", " a b ; +1e1 \na b;-.5\n", "a b;-0.5;4.75;10\n"],
    ["names that would steer a terminal", "\u001b[2J\u202ex;1\n", "\\u{1b}[2J\\u{202e}x;1;1;1\n"],
    ["a name whose accent is written in two ways", "\u00e9;1\ne\u0301;3\n", "\u00e9;1;2;3\n"],
    ["an empty file", "", ""],
  ]) {
    it(`sums up ${what}`, async () => {
      writeFileSync(input, text);
      expect(await aggregate(input)).to.eql({ code: 0, stdout, stderr: "" });
    });
  }

  it("names a bad line by its number, in whichever part it is", async () => {
    writeFileSync(input, LINES.with(54_320, "Zürich;12,3").with(7, "").join("\r\n"));
    expect(await failureOf(input)).to.match(/^aggregate: line 54321: expected a number .* in "Zürich;12,3"/);
  });

  for (const [what, line, message] of [
    ["no semicolon", "a,1", "expected a name, a semicolon"],
    ["no name", ";1", "expected a name, a semicolon"],
    ["no value", "a;", "expected a number"],
    ["a third field", "a;1;2", "expected a number"],
    ["an escape, which it does not pass on", `\u001b[2J${"x".repeat(999)}`, `"\\u{1b}[2J${"x".repeat(56)}…"`],
    ["another encoding", Buffer.from("Zürich;1", "latin1"), "not UTF-8"],
  ]) {
    it(`refuses a row with ${what}`, async () => {
      writeFileSync(input, Buffer.concat([Buffer.from("a;1\n"), Buffer.from(line)]));
      expect(await failureOf(input))
        .to.contain("line 2: ")
        .and.contain(message);
    });
  }

  it("says what is wrong with its argument", async () => {
    expect(await failureOf()).to.contain("name one file");
    expect(await failureOf(input))
      .to.contain("no such file")
      .and.contain(input);
    expect(await failureOf(folder)).to.contain("folder");
  });

  it("draws a bar on a terminal, and clears it", async () => {
    writeFileSync(input, LINES.join("\n"));
    const { code, stdout, stderr } = await aggregateAfter("process.stderr.isTTY = true");
    expect([code, stdout]).to.eql([0, FIGURES]);
    expect(stderr.split(CLEAR_LINE).slice(-2)).to.eql([`${"█".repeat(24)} 100%`, ""]);
  });

  it("prints no figures after Ctrl-C", async () => {
    writeFileSync(input, LINES.join("\n"));
    const interrupt = `process.on("newListener", (name) => name === "SIGINT" && setImmediate(() => process.emit(name)))`;
    expect(await aggregateAfter(interrupt)).to.eql({ code: 130, stdout: "", stderr: "aggregate: interrupted\n" });
  });
});
