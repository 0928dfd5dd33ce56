import { createHash } from "node:crypto";
import { readFileSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { expect } from "chai";
import { root } from "../support/child.js";
import { manualFiles } from "../support/manual.js";
import { projectWith } from "../support/project.js";
import { node, printed, withRegister } from "./support.js";

describe("the examples in docs/closures.md", () => {
  const digests = ["mill", "race"].map((text) => createHash("sha256").update(text).digest("hex").slice(0, 8));
  let folder;
  before(() => {
    folder = projectWith({ ...manualFiles("hosts"), ...manualFiles() });
    symlinkSync(join(root, "node_modules/esbuild"), join(folder, "node_modules/esbuild"), "junction");
  });

  it("hash on other threads, once built as shown", async () => {
    const { code, stderr } = await node(folder, "build.js");
    expect(code, stderr).to.equal(0);
    expect(await printed(node(folder, "out/app.js"))).to.equal(digests.join("\n"));
  });

  it("print what their comment says", async () => {
    const [, promised] = /; \/\/ (.*)\n$/.exec(readFileSync(join(folder, "totals.ts"), "utf8"));
    expect(await printed(withRegister(folder, "totals.ts"))).to.equal(promised);
  });
});
