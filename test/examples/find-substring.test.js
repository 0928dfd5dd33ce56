import { mkdirSync, mkdtempSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect } from "chai";
import { run } from "../support/child.js";

const CHUNK_BYTES = 256 * 1024;

const find = (...args) =>
  run(process.execPath, ["--import", "millrace/register", "examples/find-substring.ts", ...args]);
const linesOf = (text) => text.split("\n").filter(Boolean).sort();

describe("the find-substring example", () => {
  let folder;
  beforeEach(() => {
    folder = mkdtempSync(join(tmpdir(), "millrace-"));
  });
  // With rm, since one test makes a path that is too long for rmSync.
  afterEach(() => run("rm", ["-rf", folder]));

  it("finds the files and offsets that grep does in node_modules", async () => {
    const [ours, greps] = await Promise.all([
      find("Buffer", "node_modules"),
      run("grep", ["-rboaF", "Buffer", "node_modules"]),
    ]);
    // The compile cache changes while the two search.
    const steady = (text) => text.replace(/^.*node_modules\/\.cache\/.*\n/gm, "");
    const [found, expected] = [ours, greps].map(({ stdout }) => linesOf(steady(stdout)));
    expect(expected.length).to.be.above(1000);
    expect(found.join("\n") === expected.join("\n")).to.equal(true);
    expect(steady(ours.stderr)).to.match(/^( *\d+% {2}elapsed \d+:\d\d {2}remaining .*\n)*\d+ matches in/);
  });

  it("finds a non-ASCII needle at each way of straddling two chunks, and counts overlaps as grep does", async () => {
    const needle = "éaé";
    const expected = [];
    for (let before = 0; before <= 5; before++) {
      const start = CHUNK_BYTES - before;
      writeFileSync(join(folder, `${before}`), `${".".repeat(start)}éaéaéaé`);
      expected.push(...[start, start + 6].map((offset) => `${folder}/${before}:${offset}:${needle}`));
    }
    expect(linesOf((await find(needle, folder)).stdout)).to.deep.equal(expected.sort());
  });

  it("warns of loops and of what it cannot read, goes on, and prints control characters as text", async () => {
    mkdirSync(join(folder, "inner"));
    symlinkSync("..", join(folder, "inner/up"));
    symlinkSync("self", join(folder, "self"));
    writeFileSync(join(folder, "inner/a\n\u001b[2J"), "needle");
    // Even root cannot open a path that is too long.
    const long = "x".repeat(250);
    await run("sh", ["-c", `for i in $(seq 16); do mkdir ${long} && cd ${long}; done; echo needle > ${long}`], {
      cwd: folder,
    });
    const { code, stdout, stderr } = await find("needle", folder);
    expect([code, stdout]).to.deep.equal([0, `${folder}/inner/a\\x0a\\x1b[2J:0:needle\n`]);
    expect(stderr)
      .to.include("/inner/up: symlink loop")
      .and.include("/self: symlink loop")
      .and.include("cannot be read (ENAMETOOLONG)");
  });

  it("ends with 1 if it finds nothing, and with 2 and a reason for a bad command line", async () => {
    const results = await Promise.all([find("needle", folder), find(""), find("needle", join(folder, "missing"))]);
    expect(results.map(({ code }) => code)).to.deep.equal([1, 2, 2]);
    expect(results[2].stderr).to.include("missing cannot be read (ENOENT)");
  });
});
