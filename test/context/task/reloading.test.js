import { expect } from "chai";
import {
  expectedOf,
  FAILED_IMPORTS,
  FLAKY_FILES,
  mainFor,
  NODE_ONLY,
  OWN_FAILURES,
} from "../../fixtures/flaky-project.js";
import { projectWith } from "../../support/project.js";
import { node, printed } from "../../tooling/support.js";

describe("a task module that fails to load", () => {
  it("is loaded afresh by a later spawn, with its failed imports, and what has loaded is not", async () => {
    const cases = { ...OWN_FAILURES, ...FAILED_IMPORTS, ...NODE_ONLY };
    const folder = projectWith({ ...FLAKY_FILES, "main.js": mainFor(cases) });
    expect(JSON.parse(await printed(node(folder, "main.js")))).to.deep.equal(expectedOf(cases));
  });
});
