import { expect } from "chai";
import { run } from "../support/child.js";
import { examplesOf, expectToCompile, projectOf, read, testPrograms } from "../support/manual.js";

describe("the examples of README.md", () => {
  testPrograms("README.md", projectOf("README.md"));

  it("have examples/sum.js as the second", () => {
    expect(examplesOf("README.md")[1].code).to.equal(read("examples/sum.js"));
  });
});

describe("the examples of docs/guide.md", () => {
  const folder = projectOf("docs/guide.md");
  testPrograms("docs/guide.md", folder);

  it("compile as strict TypeScript", () => expectToCompile("docs/guide.md", folder));

  it("have tests that pass", async () => {
    const { code, stdout } = await run(process.execPath, ["--test", "match.test.js"], { cwd: folder });
    expect(code, stdout).to.equal(0);
    expect(stdout).to.match(/ pass 2$/m);
  });
});

for (const page of ["docs/values.md", "docs/opentelemetry.md"]) {
  describe(`the examples of ${page}`, () => testPrograms(page, projectOf(page)));
}
