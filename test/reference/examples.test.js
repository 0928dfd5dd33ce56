import { expect } from "chai";
import { examplesOf, expectToCompile, pagesIn, projectOf, read, testPrograms } from "../support/manual.js";

for (const page of pagesIn("docs/api")) {
  describe(`the examples of ${page}`, () => {
    const folder = projectOf(page);
    // These programs need a broker, so test/cluster/manual.test.js runs them.
    if (page !== "docs/api/nats.md") testPrograms(page, folder);

    it("compile as strict TypeScript", () => expectToCompile(page, folder));
  });
}

describe("the reference's configurations for bundlers", () => {
  it("are those of docs/hosts.md, which the tests of the hosts build with", () => {
    const configurations = examplesOf("docs/api/plugins.md").filter(({ prints }) => !prints);
    expect(configurations).to.have.length(4);
    for (const { code } of configurations) expect(read("docs/hosts.md")).to.include(code);
  });
});
