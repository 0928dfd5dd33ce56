import { readFileSync } from "node:fs";
import { expect } from "chai";
import { root, run } from "../support/child.js";
import { expectMiscalls } from "./miscalls.js";

describe("the types", () => {
  it("narrow a select, infer a spawn, refuse what api.ts says they must, and fit the examples", async () => {
    const { code, stdout } = await run(process.execPath, ["node_modules/typescript/bin/tsc", "-p", "test/types"]);
    expect([stdout, code]).to.deep.equal(["", 0]);
  });

  it("name a missing argument, and a wrong one", async () => {
    const tsc = ["node_modules/typescript/bin/tsc", "-p", "test/types/tsconfig.miscalls.json"];
    expectMiscalls((await run(process.execPath, tsc)).stdout);
  });

  it("have no any", () => {
    const code = readFileSync(`${root}dist/index.d.cts`, "utf8").replace(/\/\*[\s\S]*?\*\//g, "");
    expect(code)
      .to.include("class Channel")
      .and.not.match(/\bany\b/);
  });
});
