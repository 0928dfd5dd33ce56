import { createHash } from "node:crypto";
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect } from "chai";
import { run } from "../support/child.js";

/** These fill several parts of the file, and have characters of several bytes for a part's size to end within. */
const ROWS = Array.from({ length: 5000 }, (_, id) => ({ id, text: "水車 ".repeat(id % 40) }));
const LINES = ROWS.map((row) => JSON.stringify(row));

function converted(line) {
  return `${JSON.stringify({ ...JSON.parse(line), sha256: createHash("sha256").update(line).digest("hex") })}\n`;
}

describe("the example ndjson", () => {
  let folder;
  let input;
  let output;
  beforeEach(() => {
    folder = mkdtempSync(join(tmpdir(), "millrace-ndjson-"));
    [input, output] = [join(folder, "in.ndjson"), join(folder, "out.ndjson")];
  });
  afterEach(() => rmSync(folder, { recursive: true }));

  const ndjson = (...args) => run(process.execPath, ["examples/ndjson.js", ...args]);

  async function failureOf(...args) {
    const { code, stderr } = await ndjson(...args);
    expect(code).to.equal(1);
    expect(stderr).to.match(/^ndjson: [^\n]+\n$/);
    return stderr;
  }

  for (const [what, text, lines] of [
    ["every row, in order", `${LINES.join("\n")}\n`, LINES],
    ["CRLF, a blank line and a last line with no end", `${LINES[0]}\r\n\r\n${LINES[1]}`, LINES.slice(0, 2)],
    ["a file with a byte order mark", `\ufeff${LINES[0]}\n`, LINES.slice(0, 1)],
    ["an empty file", "", []],
  ]) {
    it(`converts ${what}`, async () => {
      writeFileSync(input, text);
      expect(await ndjson(input, output)).to.eql({ code: 0, stdout: "", stderr: "" });
      expect(readFileSync(output, "utf8")).to.equal(lines.map(converted).join(""));
    });
  }

  it("names a bad line by its number", async () => {
    writeFileSync(input, LINES.with(3210, "{ oops").join("\n"));
    expect(await failureOf(input, output)).to.match(/^ndjson: line 3211: .*JSON/);
  });

  it("refuses a row that is not an object, and keeps a bad one from steering the terminal", async () => {
    for (const line of ["[1]", "null", "7"]) {
      writeFileSync(input, `{}\n${line}\n`);
      expect(await failureOf(input, output)).to.equal("ndjson: line 2: a row must be a JSON object\n");
    }
    writeFileSync(input, "\u001b[2J\n");
    expect(await failureOf(input, output)).to.not.contain("\u001b");
  });

  it("does not write over its input", async () => {
    writeFileSync(input, LINES[0]);
    expect(await failureOf(input, `${folder}/./in.ndjson`)).to.contain("must not be the input");
    expect(readFileSync(input, "utf8")).to.equal(LINES[0]);
  });

  it("names a missing input, and leaves the output as it was", async () => {
    writeFileSync(output, "earlier");
    expect(await failureOf(input, output))
      .to.contain("no such file")
      .and.contain(input);
    expect(readFileSync(output, "utf8")).to.equal("earlier");
  });

  it("says that it cannot read a folder, or write into one that is missing", async () => {
    expect(await failureOf(folder, output)).to.contain("folder");
    writeFileSync(input, LINES.join("\n"));
    expect(await failureOf(input, join(folder, "absent/out.ndjson"))).to.contain("no such file");
  });

  it("asks for two files", async () => {
    expect(await failureOf(input)).to.contain("an input file and an output file");
  });
});
