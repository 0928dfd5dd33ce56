import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "chai";
import { root, run } from "../support/child.js";
import { expectMiscalls, MISCALLS } from "../types/miscalls.js";
import { project } from "./support/project.js";
import { node, outputOf, tool } from "./support/tools.js";

const COMPILERS = {
  7: () => join(root, "node_modules/typescript/bin/tsc"),
  6: () => tool("typescript/bin/tsc"),
  5: () => tool("@arethetypeswrong/core/node_modules/typescript/bin/tsc"),
};

describe("a call with a missing or a wrong argument", () => {
  let cwd;
  before(async () => {
    const compilerOptions = { module: "nodenext", target: "es2022", strict: true, noEmit: true, skipLibCheck: true };
    cwd = await project({
      "miscalls.ts": MISCALLS,
      "overloads.ts": readFileSync(join(root, "test/types/overloads.ts"), "utf8"),
      "is.ts": readFileSync(join(root, "test/types/is.ts"), "utf8"),
      "tsconfig.json": JSON.stringify({ compilerOptions }),
    });
  });

  for (const [version, tsc] of Object.entries(COMPILERS)) {
    it(`is named by TypeScript ${version}, which accepts every call that is right`, async () => {
      expect(await outputOf([node(24), tsc(), "--version"])).to.include(`Version ${version}.`);
      const { stdout } = await run(node(24), [tsc()], { cwd, deadline: 60_000 });
      expect(stdout).not.to.include("overloads.ts");
      expectMiscalls(stdout);
    });
  }
});
