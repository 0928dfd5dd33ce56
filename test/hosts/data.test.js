import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "chai";
import { TOURED } from "../fixtures/data-tour.js";
import { root } from "../support/child.js";
import { BROWSERS, resultAt } from "./support/browser.js";
import { project } from "./support/project.js";
import { serve } from "./support/server.js";
import { node, outputOf, runtimes, tool } from "./support/tools.js";

const TOUR = readFileSync(join(root, "test/fixtures/data-tour.js"), "utf8");

const mainFrom = (entry) => `import * as millrace from "${entry}";
  import { tour } from "./tour.js";
  console.log(JSON.stringify((globalThis.result = await tour(millrace))));`;

const FILES = {
  "tour.js": TOUR,
  "main.js": mainFrom("millrace"),
  "page.js": mainFrom("/node_modules/millrace/dist/browser.js"),
  "index.html": '<!doctype html><title>test</title><script type="module" src="/page.js"></script>',
  "jest.config.cjs": "module.exports = { transform: {}, testMatch: ['**/tour.test.cjs'] };",
  "tour.test.cjs": `${TOUR.replaceAll("export ", "")}
    test("the tour", async () => console.log(JSON.stringify(await tour(require("millrace")))), 30_000);`,
};

describe("shared values, shared maps and semaphores", () => {
  let cwd;
  before(async () => {
    cwd = await project(FILES, { tools: ["jest"] });
  });

  for (const [name, command] of Object.entries(runtimes)) {
    it(`work on ${name}`, async () => {
      expect(JSON.parse(await outputOf([...command(), "main.js"], { cwd }))).to.deep.equal(TOURED);
    });
  }

  for (const browser of BROWSERS) {
    it(`work in ${browser}`, async () => {
      const server = await serve(cwd);
      expect(await resultAt(server.url, browser).finally(server.close)).to.deep.equal(TOURED);
    });
  }

  it("work under Jest", async () => {
    const jest = [node(24), tool("jest/bin/jest.js"), "--cacheDirectory=.cache"];
    expect(await outputOf(jest, { cwd })).to.include(JSON.stringify(TOURED));
  });
});
