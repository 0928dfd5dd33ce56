import { projectWith } from "../support/project.js";
import { itKeepsEveryGuarantee, programOfCases } from "./cases.js";
import { printed, withEsbuild, withRegister } from "./support.js";

const RUNS = {
  "under millrace/register": withRegister,
  "bundled by esbuild as an ES module": withEsbuild,
  "bundled by esbuild as minified CommonJS for ES2019": (folder, entry) =>
    withEsbuild(folder, entry, { format: "cjs", minify: true, keepNames: true, target: "es2019" }),
};

for (const [how, start] of Object.entries(RUNS)) {
  describe(`a closure ${how}`, () => {
    const files = programOfCases("console.log(JSON.stringify(results));");
    itKeepsEveryGuarantee(async () => JSON.parse(await printed(start(projectWith(files), "main.ts"))));
  });
}
