// These tests are about the task modules that millrace/esbuild finds, and about the plugins beside it.

import { EventEmitter, once } from "node:events";
import { readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "chai";
import { build, context } from "esbuild";
import millrace from "millrace/esbuild";
import { projectWith } from "../support/project.js";
import { buildOptions, node, printed, withEsbuild } from "./support.js";
import { BUNDLED, BUNDLED_REPORT } from "./task-modules.js";

const APP = `import { spawn, tasks } from "millrace";
const jobs = tasks(new URL("./jobs.js", import.meta.url));
spawn(jobs.word).catch(String).then(console.log);`;
const FILES = { "app.js": APP, "jobs.js": 'export const word = () => "first";' };
const AS_MODULES = { outExtension: { ".js": ".mjs" } };

describe("a task module under millrace/esbuild", () => {
  for (const format of ["esm", "cjs"]) {
    it(`is found, and runs minified as ${format} without node_modules`, async () => {
      const main = 'import { report } from "./src/app.js"; report().then((all) => console.log(JSON.stringify(all)));';
      const running = withEsbuild(projectWith({ ...BUNDLED, "main.js": main }), "main.js", { format, minify: true });
      expect(JSON.parse(await printed(running))).to.deep.equal(BUNDLED_REPORT);
    });
  }

  it("shows its own file and line in a stack", async () => {
    const folder = projectWith({
      ...BUNDLED,
      "src/main.js": APP.replace("word", "fail").replace("String", "(e) => e.stack"),
    });
    expect(await printed(withEsbuild(folder, "src/main.js"))).to.match(/^RangeError: on line 17\n.*src.jobs\.ts:17:/);
  });

  it("is compiled by its tsconfig.json, and imports as its package's type says, as does a closure", async () => {
    const folder = projectWith({
      "tsconfig.json": '{ "compilerOptions": { "useDefineForClassFields": false } }',
      "marked.cjs": 'exports.__esModule = true; exports.default = "inner";',
      "jobs.ts": `import marked from "./marked.cjs"; class Box { field?: number }
        export const look = () => [Object.keys(new Box()).length, typeof marked].join();`,
      "app.ts": `import { spawn, tasks } from "millrace"; import marked from "./marked.cjs";
        const jobs = tasks(new URL("./jobs.ts", import.meta.url));
        console.log(await spawn(jobs.look), typeof marked, await spawn(() => typeof marked));`,
    });
    expect(await printed(withEsbuild(folder, "app.ts"))).to.equal("0,object object object");
  });

  it("brings the assets that only it imports", async () => {
    const jobs = `import { readFileSync } from "node:fs"; import path from "./word.dat";
      export const word = () => readFileSync(new URL(path, import.meta.url), "utf8");`;
    const folder = projectWith({ "app.js": APP, "jobs.js": jobs, "word.dat": "copied" });
    const options = { loader: { ".dat": "file" }, assetNames: "assets/[name]-[hash]" };
    expect(await printed(withEsbuild(folder, "app.js", options))).to.equal("copied");
  });

  it("keeps its own file if it is an entry point", async () => {
    const options = buildOptions(projectWith(FILES), "", { entryPoints: ["app.js", "./jobs"] });
    await build(options);
    expect(readdirSync(options.outdir)).to.deep.equal(["app.js", "jobs.js"]);
  });

  it("is left to the user, with a warning, if it does not exist", async () => {
    const options = buildOptions(projectWith({ "app.js": APP }), "app.js", AS_MODULES);
    // The package is linked here, so esbuild also warns about its files, as it does about none under node_modules.
    const [{ text, location }] = (await build(options)).warnings.filter((each) => each.location.file === "app.js");
    expect([text, location.line]).to.deep.equal([
      "There is no task module ./jobs.js beside app.js. Check the path.",
      2,
    ]);
    writeFileSync(join(options.outdir, "jobs.js"), 'exports.word = () => "put there";');
    expect(await printed(node(options.outdir, "app.mjs"))).to.equal("put there");
  });

  it("fails the build at its own mistake", async () => {
    const folder = projectWith({ "app.js": APP, "jobs.js": '\nimport "./lost.js";' });
    const { errors } = await build(buildOptions(folder, "app.js")).catch((error) => error);
    expect(errors.map(({ location }) => [location.file, location.line])).to.deep.equal([["jobs.js", 2]]);
  });

  it("is built again when it changes under watch", async () => {
    const folder = projectWith(FILES);
    const builds = new EventEmitter();
    const second = once(builds, "second");
    const onEnd = ({ outputFiles }) => {
      if (outputFiles.some(({ text }) => text.includes('"second"'))) builds.emit("second", outputFiles.length);
      else writeFileSync(join(folder, "jobs.js"), 'export const word = () => "second";');
    };
    const plugins = [millrace(), { name: "editor", setup: (build) => build.onEnd(onEnd) }];
    const builder = await context(buildOptions(folder, "app.js", { write: false, external: ["millrace"], plugins }));
    await builder.watch();
    expect(await second.finally(builder.dispose)).to.deep.equal([2]);
  });
});

describe("another plugin beside millrace/esbuild", () => {
  const folder = () => projectWith({ "app.js": APP, "jobs.js": 'export { word } from "virtual";' });
  const serve = (build, word) => {
    build.onResolve({ filter: /^virtual$/ }, () => ({ path: "virtual", namespace: "other" }));
    build.onLoad({ filter: /./, namespace: "other" }, () => ({ contents: `export const word = () => "${word()}";` }));
  };

  it("is started once, before or after ours, and serves task modules too", async () => {
    const starts = [];
    const plugin = (name) => ({
      name,
      setup(build) {
        build.onStart(() => void starts.push(name));
        serve(build, () => starts.toSorted().join());
      },
    });
    const plugins = [plugin("a"), millrace(), plugin("b")];
    expect(await printed(withEsbuild(folder(), "app.js", { plugins }))).to.equal("a,b");
    expect(starts).to.have.length(2);
  });

  it("is started again if it cannot work otherwise", async () => {
    const setup = (build) => {
      let state;
      build.onStart(() => {
        state = { word: "prepared" };
      });
      serve(build, () => state.word);
    };
    const plugins = [{ name: "stateful", setup }, millrace()];
    expect(await printed(withEsbuild(folder(), "app.js", { plugins }))).to.equal("prepared");
  });
});
