import { join } from "node:path";
import { expect } from "chai";
import { build } from "esbuild";
import { TRAP_LINES, TRAPS } from "../fixtures/traps.js";
import { projectWith } from "../support/project.js";
import { buildOptions, node, printed, WAYS } from "./support.js";

describe("a function that the transform misses", () => {
  for (const [way, start] of Object.entries(WAYS)) {
    it(`is told its own cause and fix under ${way}`, async () => {
      const lines = (await printed(start(projectWith(TRAPS), "app.js"))).split("\n");
      for (const [index, pattern] of TRAP_LINES.entries()) expect(lines[index]).to.match(pattern);
    });
  }

  it("is told of every plugin where the transform is off", async () => {
    const [first] = (await printed(node(projectWith(TRAPS), "app.js"))).split("\n");
    expect(first).to.match(/turn on the closure transform.*register.*esbuild.*vite.*webpack.*next/);
  });

  it("makes a file announce the transform if it may spawn one, and only then", async () => {
    const wrappers = [
      "export const run = (...all) => spawn(...all);",
      "export const run = (fn) => spawn({ name: 'a' }, fn);",
      "export const run = (fn) => spawn.call(undefined, fn);",
      "export const run = spawn;",
      "export const run = (pool, fn) => pool.map([1], fn);",
      "export const run = (pool, fn) => pool.forEach([1], fn);",
      "export const run = (pool, merge) => pool.reduce([1], Number, merge);",
      "export const run = (pool, all) => pool.reduce(...all);",
      "export const run = (pool) => pool.spawn.bind(pool);",
      "export class A { run() { return this.pool.stream(this.rows); } }",
      "export const run = (setup) => new Parallel('p', { setup });",
    ];
    const others = [
      "export const run = (list, fn) => list.map(fn);",
      "export function run(list, fn) { list.forEach(fn, this); }",
      "export const run = (list, fn, initial) => list.reduce(fn, initial);",
      "export const run = (list, fn) => _.reduce(list, fn, {});",
      "export const run = (child) => child.spawn('ls');",
      "const jobs = tasks('/jobs.js'); spawn(jobs.work, 1);",
      "import * as child from 'node:child_process'; export const run = (command) => child.spawn(command);",
    ];
    const texts = [...wrappers, ...others];
    const head = 'import { Parallel, spawn, tasks } from "millrace";';
    const files = Object.fromEntries(texts.map((text, index) => [`${index}.js`, head + text]));
    const options = { entryPoints: Object.keys(files), external: ["millrace"], write: false };
    const { outputFiles } = await build(buildOptions(projectWith(files), "", options));
    expect(outputFiles).to.have.length(texts.length);
    expect(texts.filter((_, at) => outputFiles[at].text.includes("millrace.transformed"))).to.deep.equal(wrappers);
  });

  it("leaves a wrapper that is also an entry free to be imported by a closure", async () => {
    const folder = projectWith({
      "library.js": 'import { spawn } from "millrace"; export const run = (fn) => spawn(fn), word = () => "loaded";',
      "app.js": `import { spawn } from "millrace"; import { word } from "./library.js";
        console.log(await spawn(() => word()));`,
    });
    const options = { entryPoints: ["app.js", "library.js"], outdir: join(folder, "out"), external: ["millrace"] };
    await build(buildOptions(folder, "", options));
    expect(await printed(node(folder, "out/app.js"))).to.equal("loaded");
  });
});
