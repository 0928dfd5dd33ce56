import { rejects } from "node:assert";
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { expect } from "chai";
import { convert, filesOf, inputLine, ROW_BYTES } from "../../dist/bench/contenders/ndjson-rows.js";
import { withFiles } from "../../dist/bench/measure/files.js";
import { sumOfMarks } from "./support.js";

const ROWS = 300;

/** Gives the checksum of a contender that converts every row, and passes the results through `change`. */
async function checksumAfter(change) {
  let folder;
  const runner = await withFiles({ work: { kind: "ndjson" } }, ({ work }) => ({
    async run() {
      folder = work.folder;
      const { input, output } = filesOf(work);
      writeFileSync(output, change(readFileSync(input, "utf8").trimEnd().split("\n").map(convert)).join(""));
      return { checksum: sumOfMarks(ROWS) };
    },
    close: async () => {},
  }));
  try {
    return (await runner.run(ROWS)).checksum;
  } finally {
    await runner.close();
    expect(existsSync(folder)).to.equal(false);
  }
}

describe("bench: from file to file", () => {
  it("has rows of one size", () => {
    for (const id of [0, 7, 399_999]) expect(Buffer.byteLength(inputLine(id))).to.equal(ROW_BYTES);
  });

  it("takes the checksum from the output, so it notices a row that is missing at the end", async () => {
    expect(await checksumAfter((lines) => lines)).to.equal(sumOfMarks(ROWS));
    expect(await checksumAfter((lines) => lines.slice(0, -1))).to.equal(sumOfMarks(ROWS - 1));
  });

  for (const [fault, change, message] of [
    ["rows out of order", (lines) => lines.with(4, lines[5]).with(5, lines[4]), /line 5 of the output is wrong/],
    ["a row that was not converted", (lines) => lines.with(200, inputLine(200)), /line 201 /],
    ["a row that is repeated", (lines) => [...lines, lines.at(-1)], /line 301 /],
    ["a row that is cut off", (lines) => [...lines, "{"], /ends within a line/],
  ]) {
    it(`notices ${fault}`, () => rejects(checksumAfter(change), message));
  }
});
