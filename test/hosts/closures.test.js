import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "chai";
import { root } from "../support/child.js";
import { manualFiles } from "../support/manual.js";
import { itKeepsEveryGuarantee, programOfCases } from "../tooling/cases.js";
import { resultAt } from "./support/browser.js";
import { project } from "./support/project.js";
import { ISOLATION, serve } from "./support/server.js";
import { NODE_VERSIONS, node, outputOf, tool } from "./support/tools.js";
import { viteBuild, withVite } from "./support/vite.js";

const STRICT = { ...ISOLATION, "Content-Security-Policy": "default-src 'self'" };
const EXAMPLE = readFileSync(join(root, "examples/closures.ts"), "utf8");
const ON_A_PAGE = programOfCases("(globalThis as any).result = results;");
const ON_NODE = programOfCases("console.log(JSON.stringify(results));");

/** Under a strict policy threads cannot start from a blob. */
const WORKER_URL = manualFiles("hosts")["first.js"];
const LOG_TO_RESULT = "console.log = (value) => { (globalThis as any).result = value; }; export {};";

/** A Vite project whose page runs `first`, and then main.ts. */
function viteProject(files, { first = "export {};", headers = ISOLATION, base = "/" } = {}) {
  const config = `import millrace from "millrace/vite";
    export default { plugins: [millrace()], base: "${base}", server: { headers: ${JSON.stringify(headers)} } };`;
  const page = {
    "index.html": '<!doctype html><title>test</title><script type="module" src="/page.ts"></script>',
    "page.ts": 'import "./first.js"; import "./main.js";',
    "first.ts": first,
  };
  return project({ ...page, "vite.config.js": config, ...files }, { tools: ["vite"] });
}

async function resultOfPage(folder, headers) {
  const server = await serve(folder, headers);
  try {
    return await resultAt(server.url);
  } finally {
    await server.close();
  }
}

async function inDevelopment(files, options) {
  return withVite("dev", await viteProject(files, options), resultAt);
}

async function built(files, options = {}) {
  const folder = await viteProject(files, options);
  await viteBuild(folder);
  return resultOfPage(join(folder, "dist"), options.headers);
}

describe("a closure in Chromium, under vite dev", () => {
  itKeepsEveryGuarantee(() => inDevelopment(ON_A_PAGE));

  it("runs examples/closures.ts under a strict CSP", async () => {
    const options = { first: WORKER_URL + LOG_TO_RESULT, headers: STRICT };
    expect(await inDevelopment({ "main.ts": EXAMPLE }, options)).to.equal(523776);
  });

  it("runs from a path with spaces and non-ASCII letters, set up as the manual shows", async () => {
    const files = {
      "vite.config.js": manualFiles("hosts")["vite.config.js"],
      "main.ts": 'import "./mein Ordner/größe.js";',
      "mein Ordner/größe.ts":
        'import { spawn } from "millrace"; const n = Number("2"); console.log(await spawn(() => n));',
    };
    expect(await inDevelopment(files, { first: LOG_TO_RESULT })).to.equal(2);
  });
});

describe("a closure in Chromium, after vite build, under a strict CSP", () => {
  itKeepsEveryGuarantee(() => built(ON_A_PAGE, { first: WORKER_URL, headers: STRICT }));

  it("runs examples/closures.ts, with a relative base", async () => {
    const options = { first: WORKER_URL + LOG_TO_RESULT, headers: STRICT, base: "./" };
    expect(await built({ "main.ts": EXAMPLE }, options)).to.equal(523776);
  });

  it("fails the build with the file and line of a mistake", async () => {
    const source = 'import { spawn } from "millrace";\ninterface A {\n  a: 1;\n}\n\nlet n = 0;\nspawn(() => n++);';
    const failure = await viteBuild(await viteProject({ "main.ts": source })).catch(String);
    expect(failure).to.match(/main\.ts:7:13: A spawned function assigns to n/);
  });
});

describe("a closure in Chromium, bundled by esbuild as a classic script", () => {
  itKeepsEveryGuarantee(async () => {
    const folder = await project({
      ...ON_A_PAGE,
      "index.html": '<!doctype html><title>test</title><script src="/out/main.js"></script>',
      "build.js": `import { build } from "esbuild";
        import millrace from "millrace/esbuild";
        await build({ entryPoints: ["main.ts"], bundle: true, minify: true, outdir: "out", plugins: [millrace()] });`,
    });
    await outputOf([node(24), "build.js"], { cwd: folder });
    return resultOfPage(folder);
  });
});

for (const version of NODE_VERSIONS) {
  describe(`a closure under the installed millrace/register, on Node ${version}`, () => {
    const command = (entry) => [node(version), "--import", "millrace/register", entry];

    itKeepsEveryGuarantee(async () => JSON.parse(await outputOf(command("main.ts"), { cwd: await project(ON_NODE) })));

    it("shows the user's own file and line in a fiber's stack, in a CommonJS package", async () => {
      const source = `const { spawn } = require("millrace");
        const text: string = require("node:path").basename(__filename);
        spawn(() => { throw new Error(text); }).catch((error) => console.log(error.stack));`;
      const cwd = await project({ "package.json": '{ "type": "commonjs" }', "app.ts": source });
      expect(await outputOf(command("app.ts"), { cwd })).to.match(/^Error: app\.ts\n.*app\.ts:3:29/);
    });
  });
}

describe("a closure under Vitest, with millrace/vite", () => {
  it("captures variables and imports", async () => {
    const files = {
      "vite.config.js": 'import millrace from "millrace/vite"; export default { plugins: [millrace()] };',
      "double.ts": "export const double = (n: number) => n * 2;",
      "a.test.ts": `import { spawn } from "millrace";
        import { expect, it } from "vitest";
        import { double } from "./double";
        it("captures", async () => {
          const n: number = Number("21");
          expect(await spawn(() => double(n))).toBe(42);
        });`,
    };
    const cwd = await project(files, { tools: ["vite", "vitest"] });
    expect(await outputOf([node(24), tool("vitest/vitest.mjs"), "run"], { cwd })).to.match(/Tests\s+1 passed/);
  });
});
