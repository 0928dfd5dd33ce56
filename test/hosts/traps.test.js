import { expect } from "chai";
import { TRAP_LINES, TRAPS } from "../fixtures/traps.js";
import { resultAt } from "./support/browser.js";
import { project } from "./support/project.js";
import { node, outputOf, runtimes, tool } from "./support/tools.js";
import { viteBuild, withVite } from "./support/vite.js";

function expectLines(lines) {
  for (const [index, pattern] of TRAP_LINES.entries()) expect(lines[index]).to.match(pattern);
}

describe("a method or a wrapped closure", () => {
  const METHODS = `import { spawn } from "millrace";
    const worker = new (class {
      #secret = 1;
      reads() { return this.size; }
      writes() { this.size = 1; }
      calls() { return this.reads(1); }
      picks() { return this[String("size")]; }
      destructures() { const { size } = this; return size; }
      readsPrivate() { return this.#secret; }
      arrow = () => this.size * 2;
      unrelated(missing) { return missing.length + this.size; }
    })();
    const names = ["reads", "writes", "calls", "picks", "destructures", "readsPrivate", "arrow", "unrelated"];
    export const errors = [];
    for (const name of names) errors.push(await spawn(worker[name]).then(String, String));`;

  function expectErrors(errors) {
    expect(errors.pop()).to.match(/^TypeError/);
    for (const error of errors) expect(error).to.match(/^CaptureError: .*but a method goes .* without its object/);
  }

  let cwd;
  before(async () => {
    const files = {
      ...TRAPS,
      "plain.js": METHODS,
      "print.js": 'import { errors } from "./plain.js"; console.log(JSON.stringify(errors));',
      "vite.config.js": 'import millrace from "millrace/vite"; export default { plugins: [millrace()] };',
      "index.html": '<script type="module" src="./page.js"></script>',
      "page.js": `const lines = [];
        console.log = (line) => lines.push(line);
        await (await import("./app.js")).done;
        globalThis.result = [lines, (await import("./plain.js")).errors];`,
      "traps.test.js": `import { writeFileSync } from "node:fs";
        import { test } from "vitest";
        test("runs", async () => {
          const lines = [];
          console.log = (line) => lines.push(line);
          await (await import("./app.js")).done;
          writeFileSync("lines.txt", lines.join("\\n"));
        });`,
    };
    cwd = await project(files, { tools: ["vite", "vitest"] });
  });

  for (const runtime of ["Node 26", "Bun", "Deno"]) {
    it(`is explained without the transform, on ${runtime}`, async () => {
      expectErrors(JSON.parse(await outputOf([...runtimes[runtime](), "print.js"], { cwd })));
    });
  }

  it("is explained under millrace/register", async () => {
    expectLines((await outputOf([node(24), "--import", "millrace/register", "app.js"], { cwd })).split("\n"));
  });

  it("is explained under Vitest", async () => {
    await outputOf([node(24), tool("vitest/vitest.mjs"), "run"], { cwd, deadline: 60_000 });
    expectLines((await outputOf(["cat", "lines.txt"], { cwd })).split("\n"));
  });

  it("is explained on a page that Vite has built", async () => {
    await viteBuild(cwd);
    const [lines, errors] = await withVite("preview", cwd, resultAt);
    // The minifier has renamed the variable.
    expectLines(lines.map((line, index) => (index === 0 ? line.replace(/uses \w+/, "uses outer") : line)));
    expectErrors(errors);
  });
});
