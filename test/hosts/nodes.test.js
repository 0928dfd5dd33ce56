import { expect } from "chai";
import { itLoadsEveryForm } from "../context/task/module-forms.js";
import { EARLY_NODE_VERSIONS, NODE_VERSIONS, node, outputOf } from "./support/tools.js";

/**
 * These rest on Node 20's own handling of memory. Later versions may take more of it, and may abort the
 * process or collect for ever when a bare `Worker` reaches its `resourceLimits`.
 */
const NODE_20_ONLY = "by resourceLimits fails|before it has started fails|in under 512 MiB";

describe("the tests of contexts and shared state", () => {
  for (const version of NODE_VERSIONS.filter((version) => version > 20)) {
    it(`pass on Node ${version}`, async function () {
      this.timeout(600_000);
      const mocha = [
        node(version),
        "node_modules/mocha/bin/mocha.js",
        "--no-config",
        "--parallel",
        "--jobs",
        "2",
        "--timeout",
        "30000",
      ];
      const tests = ["--invert", "--grep", NODE_20_ONLY, "test/{context,shared}/**/*.test.js"];
      const report = await outputOf([...mocha, "--reporter", "dot", ...tests], { deadline: 590_000 });
      expect(Number(/(\d+) passing/.exec(report)[1])).to.be.above(100);
    });
  }
});

for (const version of EARLY_NODE_VERSIONS) {
  describe(`a task module, on Node ${version}`, () => itLoadsEveryForm(() => node(version)));
}

// From Node 24, `import()` reads the module before it returns.
describe("a thread that is slow to read a task module", () => {
  for (const version of NODE_VERSIONS.filter((version) => version >= 24)) {
    it(`has its share of the fibers kept for it, on Node ${version}`, async () => {
      expect(Number(await outputOf([node(version), "test/fixtures/slow-import.js"]))).to.be.at.least(4);
    });
  }
});
