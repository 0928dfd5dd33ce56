import { existsSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect } from "chai";
import Slugger from "github-slugger";
import * as millrace from "millrace";
import { root } from "../support/child.js";
import { pagesIn, read } from "../support/manual.js";

const PAGES = ["README.md", "CONTRIBUTING.md", ...pagesIn("docs"), ...pagesIn("docs/api")];

const proseOf = (page) => read(page).replace(/^```[\s\S]*?^```/gm, "");
const rowsOf = (page) =>
  [...proseOf(page).matchAll(/^\| (.*) \|$/gm)].map(([, row]) => row.split(" | ").map((cell) => cell.trim()));

function anchorsOf(page) {
  const slugger = new Slugger();
  return [...proseOf(page).matchAll(/^#+ (.*)/gm)].map(([, heading]) => slugger.slug(heading));
}

describe("the manual", () => {
  it("has every export in its reference", () => {
    const reference = read("docs/api.md");
    expect(Object.keys(millrace).filter((name) => !reference.includes(`[\`${name}\`]`))).to.deep.equal([]);
  });

  it("has the code of every error in its table", () => {
    const classes = Object.values(millrace).filter((value) => value.prototype instanceof Error);
    const codes = [...classes.map((Class) => new Class().code), "ERR_MILLRACE_BROKER"];
    const listed = rowsOf("docs/api/errors.md").map(([code]) => code.replaceAll("`", ""));
    expect(listed.slice(2)).to.have.members(codes);
  });

  it("repeats in the README only figures that the benchmarks' page has", () => {
    const published = rowsOf("docs/benchmarks.md").map((row) => `${row.join(" | ")} |`);
    const headline = rowsOf("README.md").filter((row) => row.at(-1).endsWith("×"));
    expect(headline.length).to.be.above(5);
    for (const [work, ours, beside, ratio, range] of headline) {
      const figures = [`| ${ours}`, beside.replace(/^.*, /, ""), `| ${ratio} | ${range} |`];
      const isSame = (row) => figures.every((figure) => row.includes(figure));
      expect(published.some(isSame), work).to.equal(true);
    }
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

  it("links only to files and headings that exist", () => {
    const anchors = new Map(PAGES.map((page) => [join(page), anchorsOf(page)]));
    const broken = PAGES.flatMap((page) =>
      [...proseOf(page).matchAll(/\]\((?!http)([^)#]*)(?:#([^)]+))?\)/g)]
        .filter(([, path, anchor]) => {
          const target = path === "" ? join(page) : join(dirname(page), path);
          return !existsSync(join(root, target)) || (anchor !== undefined && !anchors.get(target)?.includes(anchor));
        })
        .map(([link]) => `${page}: ${link}`),
    );
    expect(broken).to.deep.equal([]);
  });
});
