import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "chai";
import { root } from "../support/child.js";
import { BROWSERS, resultAt } from "./support/browser.js";
import { project } from "./support/project.js";
import { serve } from "./support/server.js";
import { node, outputOf, runtimes } from "./support/tools.js";

const mainFrom = (entry) => `import * as millrace from "${entry}";
  import { checkDisguises, checkHostObjects } from "./checks.js";
  const failed = [...checkDisguises(millrace), ...(await checkHostObjects(millrace, new millrace.Concurrent("own")))];
  console.log(JSON.stringify((globalThis.result = failed)));`;

const FILES = {
  "checks.js": readFileSync(join(root, "test/fixtures/value-checks.js"), "utf8"),
  "main.js": mainFrom("millrace"),
  "page.js": mainFrom("/node_modules/millrace/dist/browser.js"),
  "index.html": '<!doctype html><title>test</title><script type="module" src="/page.js"></script>',
  "using.js": `import { spawn } from "millrace";
    const error = await spawn(() => {
      using _ = { [Symbol.dispose]() { throw new TypeError("disposer"); } };
      throw new RangeError("body");
    }).catch((error) => error);
    console.log(error instanceof SuppressedError, String(error.error), String(error.suppressed));`,
};

describe("the host's own objects, and objects in disguise", () => {
  let cwd;
  before(async () => {
    cwd = await project(FILES);
  });

  for (const [name, command] of Object.entries(runtimes)) {
    it(`travel as by postMessage on ${name}`, async () => {
      expect(JSON.parse(await outputOf([...command(), "main.js"], { cwd }))).to.deep.equal([]);
    });
  }

  for (const browser of BROWSERS) {
    it(`travel as by postMessage in ${browser}`, async () => {
      const server = await serve(cwd);
      expect(await resultAt(server.url, browser).finally(server.close)).to.deep.equal([]);
    });
  }

  for (const version of [24, 26]) {
    it(`include a SuppressedError, with its class and both its errors, on Node ${version}`, async () => {
      expect(await outputOf([node(version), "using.js"], { cwd })).to.equal(
        "true TypeError: disposer RangeError: body",
      );
    });
  }
});
