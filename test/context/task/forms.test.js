import { symlinkSync } from "node:fs";
import { join } from "node:path";
import { expect } from "chai";
import { buildSync } from "esbuild";
import { Concurrent, tasks } from "millrace";
import { resultOf } from "../../support/child.js";
import { projectWith } from "../../support/project.js";
import { itLoadsEveryForm } from "./module-forms.js";

describe("a task module", () => {
  itLoadsEveryForm(() => process.execPath);

  it("loads from 7.5 MB of TypeScript", async () => {
    const cwd = projectWith({ "jobs.ts": `export const run = (): number => "${"word ".repeat(1_500_000)}".length;` });
    const main = () => spawn(tasks(new URL("jobs.ts", import.meta.url)).run);
    expect(await resultOf(main, { cwd })).to.equal(7_500_000);
  });

  it("keeps the place of its link under NODE_PRESERVE_SYMLINKS", async () => {
    const text = 'export { run } from "./beside.js";';
    const cwd = projectWith({ "far/a.js": text, "far/b.ts": text, "beside.js": 'export const run = () => "beside";' });
    for (const name of ["a.js", "b.ts"]) symlinkSync(join(cwd, "far", name), join(cwd, name));
    const main = () => Promise.all(["a.js", "b.ts"].map((name) => spawn(tasks(new URL(name, import.meta.url)).run)));
    expect(await resultOf(main, { cwd, env: { NODE_PRESERVE_SYMLINKS: "1" } })).to.deep.equal(["beside", "beside"]);
  });
});

describe("a task module's export", () => {
  const folder = projectWith({
    "compiled.cjs": 'exports.__esModule = true; exports.default = () => "compiled";',
    "whole.cjs": 'module.exports = () => "whole";',
    "counter.cjs": `module.exports = { count: 0, add() { return this.plus(); }, plus() { return ++this.count; } };
      module.exports.Box = class { open() { return "open"; } };`,
    "module.js": 'export const name = "module"; export function ask() { return this.name; }',
  });
  const file = (name) => tasks(join(folder, name));
  let thread;
  before(() => {
    thread = new Concurrent("exports");
  });
  after(() => thread.close());

  it("may be the default one of CommonJS, with or without a compiler's mark", async () => {
    expect(await thread.spawn(file("compiled.cjs").default)).to.equal("compiled");
    expect(await thread.spawn(file("whole.cjs").default)).to.equal("whole");
  });

  it("has its module as this, when it is spawned and when it is mapped", async () => {
    expect(await thread.spawn(file("counter.cjs").add)).to.equal(1);
    expect(await thread.map([0, 0], file("counter.cjs").add)).to.deep.equal([2, 3]);
    expect(await thread.spawn(file("module.js").ask)).to.equal("module");
  });

  it("is listed in the error for a missing one, although Node cannot guess its name", async () => {
    expect(await thread.spawn(file("counter.cjs").missing).catch(String)).to.include("It exports: Box, add, plus.");
  });
});

describe("an ES module on a thread", () => {
  const MODULES = {
    "finds no names of CommonJS if it asks for them": [
      "undefined,undefined",
      "export const run = () => [typeof require, typeof __dirname].join();",
    ],
    "still loads if an import of it needs require": ["/", 'export { run } from "./eager.js";'],
    "still runs if its task needs require": ["/", 'export const run = () => require("node:path").sep;'],
    "still runs as a bundle whose task needs require": [
      "/",
      buildSync({
        stdin: { contents: 'export const run = () => require("node:path").sep;' },
        bundle: true,
        minify: true,
        platform: "node",
        format: "esm",
        write: false,
      }).outputFiles[0].text,
    ],
  };

  for (const [title, [expected, text]] of Object.entries(MODULES)) {
    it(title, async () => {
      const eager = 'const { sep } = require("node:path"); export const run = () => sep;';
      const jobs = tasks(join(projectWith({ "jobs.js": text, "eager.js": eager }), "jobs.js"));
      const thread = new Concurrent("fresh");
      expect(await thread.spawn(jobs.run).finally(() => thread.close())).to.equal(expected);
    });
  }
});

describe("a new thread's environment data", () => {
  it("is what the main thread has when it asks for that thread", async () => {
    const result = await resultOf(async () => {
      const { setEnvironmentData } = await import("node:worker_threads");
      const read = () => process.getBuiltinModule("node:worker_threads").getEnvironmentData("key") ?? "none";
      const first = new Parallel("first", { min: 0, max: 1 });
      setEnvironmentData("key", "early");
      const seen = [await first.spawn(read)];
      for (const value of ["late", { later: 1 }, undefined]) {
        setEnvironmentData("key", value);
        seen.push(await new Concurrent("next").spawn(read));
      }
      return [...seen, await first.spawn(read)];
    });
    expect(result).to.deep.equal(["early", "late", { later: 1 }, "none", "early"]);
  });
});
