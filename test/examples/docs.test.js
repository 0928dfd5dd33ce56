// Runs the `js` blocks of the manual. One that starts with `// name.js` is a file for the others; the rest are
// programs, which must print what the comments after their `console.log` calls say.

import {
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { expect } from "chai";
import * as millrace from "millrace";
import { root, run } from "../support/child.js";

const read = (page) => readFileSync(join(root, page), "utf8");
const blocksOf = (page) => [...read(page).matchAll(/^```js\n([\s\S]*?)^```/gm)].map(([, code]) => code);
const fileNameOf = (code) => /^\/\/ (\S+\.js)\n/.exec(code)?.[1];

describe("the manual", () => {
  const blocks = blocksOf("docs/guide.md");
  let folder;
  before(() => {
    folder = mkdtempSync(join(tmpdir(), "millrace-"));
    mkdirSync(join(folder, "node_modules"));
    symlinkSync(root, join(folder, "node_modules/millrace"), "junction");
    symlinkSync(join(root, "node_modules/@opentelemetry"), join(folder, "node_modules/@opentelemetry"), "junction");
    writeFileSync(join(folder, "package.json"), '{ "type": "module" }');
    for (const code of blocks.filter(fileNameOf)) writeFileSync(join(folder, fileNameOf(code)), code);
  });
  after(() => rmSync(folder, { recursive: true }));

  for (const code of blocks.filter((code) => !fileNameOf(code))) {
    const expected = [...code.matchAll(/console\.log\(.*; \/\/ (.*)/g)].map(([, line]) => line);
    it(`has an example that prints ${expected[0]}`, async () => {
      writeFileSync(join(folder, "main.js"), code);
      const result = await run(process.execPath, ["main.js"], { cwd: folder });
      expect(result).to.deep.equal({ code: 0, stdout: `${expected.join("\n")}\n`, stderr: "" });
    });
  }

  it("opens with examples/sum.js", () => {
    expect(blocksOf("README.md")).to.deep.equal([read("examples/sum.js")]);
  });

  it("has every export in its reference", () => {
    const reference = read("docs/api.md");
    expect(Object.keys(millrace).filter((name) => !new RegExp(`\`(new )?${name}\\b`).test(reference))).to.deep.equal(
      [],
    );
  });

  it("traces its operations through files and names that exist", () => {
    const text = read("docs/architecture.md").replace(/\s+/g, " ");
    const steps = [...text.matchAll(/`(\w+)` in `([\w/-]+\.ts)`/g)];
    expect(steps.length).to.be.above(15);
    const stale = steps.filter(([, name, file]) => !new RegExp(`\\b${name}\\b`).test(read(`src/${file}`)));
    expect(stale.map(([step]) => step)).to.deep.equal([]);
    const files = [...read("CONTRIBUTING.md").matchAll(/\b(?:src|test)\/[\w/.-]+\.[jt]s\b/g)].map(([file]) => file);
    expect(files).to.include("src/kinds.ts");
    expect(files.filter((file) => !existsSync(join(root, file)))).to.deep.equal([]);
  });

  it("links only to files that exist", () => {
    const pages = [
      "README.md",
      "CONTRIBUTING.md",
      ...readdirSync(join(root, "docs"))
        .filter((name) => name.endsWith(".md"))
        .map((name) => `docs/${name}`),
    ];
    const targets = pages.flatMap((page) =>
      [...read(page).matchAll(/\]\((?!http)([^)#]+)/g)].map(([, path]) => join(dirname(page), path)),
    );
    expect(targets.filter((target) => !existsSync(join(root, target)))).to.deep.equal([]);
  });
});
