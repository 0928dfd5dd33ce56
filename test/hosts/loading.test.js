import { expect } from "chai";
import {
  AFTER_NODE_20,
  expectedOf,
  FAILED_IMPORTS,
  FLAKY_FILES,
  mainFor,
  NODE_ONLY,
  OWN_FAILURES,
} from "../fixtures/flaky-project.js";
import { ALL_FOUND, ODD_FILES, ODD_FOLDER } from "../fixtures/odd-folders.js";
import { projectWith } from "../support/project.js";
import { printed, withEsbuild } from "../tooling/support.js";
import { BROWSERS, resultAt } from "./support/browser.js";
import { project } from "./support/project.js";
import { serve } from "./support/server.js";
import { NODE_VERSIONS, node, outputOf, runtimes } from "./support/tools.js";

const PAGE = '<!doctype html><title>test</title><script type="module" src="/main.js"></script>';
const BROWSER_BUILD = '"/node_modules/millrace/dist/browser.js"';

async function resultOfPage(browser, files) {
  const server = await serve(await project({ "index.html": PAGE, ...files }));
  return resultAt(server.url, browser).finally(server.close);
}

describe("a task module that fails to load", () => {
  const RELOADED = {
    Deno: OWN_FAILURES,
    Bun: { ...OWN_FAILURES, ...FAILED_IMPORTS, ...AFTER_NODE_20 },
    "Node 20": { ...OWN_FAILURES, ...FAILED_IMPORTS, ...NODE_ONLY },
  };

  for (const [name, command] of Object.entries(runtimes)) {
    it(`is loaded afresh on ${name}`, async () => {
      const cases = RELOADED[name] ?? { ...RELOADED["Node 20"], ...AFTER_NODE_20 };
      const cwd = await project({ ...FLAKY_FILES, "main.js": mainFor(cases) });
      expect(JSON.parse(await outputOf([...command(), "main.js"], { cwd }))).to.deep.equal(expectedOf(cases));
    });
  }

  for (const browser of BROWSERS) {
    it(`is loaded afresh in ${browser}`, async () => {
      const cases = { "an ES module": OWN_FAILURES["an ES module"] };
      const run = FLAKY_FILES["run.js"].replace('"millrace"', BROWSER_BUILD);
      const result = await resultOfPage(browser, { ...FLAKY_FILES, "run.js": run, "main.js": mainFor(cases) });
      expect(result).to.deep.equal(expectedOf(cases));
    });
  }

  const CLOSURES = {
    "down.js": `import { isMainThread } from "node:worker_threads";
      if (!isMainThread && !globalThis.up) throw new Error("down");
      export const value = "up";`,
    "helper.js": 'import { word } from "./main.js"; export const help = () => word;',
    "main.js": `import { Concurrent } from "millrace";
      import { value } from "./down.js";
      import { help } from "./helper.js";
      export const word = "the entry ran again";
      const thread = new Concurrent("own");
      const attempt = () => thread.spawn(() => value).catch((error) => error.message.slice(0, 4));
      const reachEntry = () => thread.spawn(() => help()).catch((error) => /program's entry/.test(error.message));
      const results = [await attempt(), await attempt(), await reachEntry(), await reachEntry(), await reachEntry()];
      await thread.spawn(() => { globalThis.up = true; });
      console.log(...results, await attempt());`,
  };

  for (const version of NODE_VERSIONS) {
    it(`is loaded afresh for a closure, which still cannot reach the entry, on Node ${version}`, async () => {
      const command = [node(version), "--import", "millrace/register", "main.js"];
      expect(await outputOf(command, { cwd: await project(CLOSURES) })).to.equal("down down true true true up");
    });
  }

  it("is run again in esbuild's bundle of closures, where what has loaded is not", async () => {
    const folder = projectWith({
      "config.js": "globalThis.configs = (globalThis.configs ?? 0) + 1;",
      "db.js": `import { isMainThread } from "node:worker_threads";
        import "./config.js";
        if (!isMainThread && !globalThis.up) throw new Error("down");
        export const read = () => globalThis.configs;`,
      "app.js": `import { spawn } from "millrace";
        import { read } from "./db.js";
        const attempt = () => spawn(() => read()).catch(({ message }) => message);
        const before = await attempt();
        await spawn(() => { globalThis.up = true; });
        console.log(before, await attempt());`,
    });
    const output = await printed(withEsbuild(folder, "app.js", { minify: true }));
    expect(output).to.match(/^down \(while loading the task module \S+\) 1$/);
  });

  it("is loaded ever less often, however many spawns ask for it", async () => {
    const main = `import { call, setDown, takeLoads } from "./run.js";
      await setDown(true);
      for (let spawns = 0; spawns < 3000; spawns++) await call("own.js");
      console.log((await takeLoads()).split(" ").length);`;
    const cwd = await project({ ...FLAKY_FILES, "main.js": main });
    expect(Number(await outputOf([node(24), "main.js"], { cwd }))).to.be.within(257, 300);
  });
});

describe("an inline function's import(), in a folder with an awkward name", () => {
  for (const [name, command] of Object.entries(runtimes)) {
    it(`resolves from its file on ${name}`, async () => {
      const env = { NODE_OPTIONS: "--enable-source-maps" };
      const cwd = await project(ODD_FILES);
      expect(await outputOf([...command(), `./${ODD_FOLDER}/main.mjs`], { cwd, env })).to.equal(ALL_FOUND);
    });
  }

  for (const browser of BROWSERS) {
    it(`resolves from its file in ${browser}`, async () => {
      const result = await resultOfPage(browser, {
        "main.js": 'import "./app(copy)@2/main.js";',
        "app(copy)@2/dep.js": 'export const word = "found";',
        "app(copy)@2/main.js": `import { spawn } from ${BROWSER_BUILD};
        globalThis.result = await spawn(async () => (await import("./dep.js")).word);`,
      });
      expect(result).to.equal("found");
    });
  }
});
