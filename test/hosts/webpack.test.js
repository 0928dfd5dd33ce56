import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "chai";
import { TRAP_LINES, TRAPS } from "../fixtures/traps.js";
import { manualFiles } from "../support/manual.js";
import { itKeepsEveryGuarantee, programOfCases } from "../tooling/cases.js";
import { BUNDLED, BUNDLED_REPORT } from "../tooling/task-modules.js";
import { BROWSERS, resultAt } from "./support/browser.js";
import { ISOLATION, serve } from "./support/server.js";
import { node, outputOf } from "./support/tools.js";
import { configWith, webpackBuild, webpackProject } from "./support/webpack.js";

const PAGE = "plugins: [millrace(), new HtmlPlugin()],";
/** Minifying the package takes longer than all else. */
const QUICK = "optimization: { minimize: false },";
const PRINT = "console.log(JSON.stringify(results));";
const SHOW = "(globalThis as any).result = results;";

const main = (report) => `import { report } from "./app.js"; report().then((results) => { ${report} });`;

async function built(files, config) {
  return webpackBuild(await webpackProject({ ...files, "webpack.config.js": configWith(config) }));
}

async function printedBy(cwd, file = "main.js") {
  return JSON.parse(await outputOf([node(20), file], { cwd }));
}

async function shownBy(folder, path = "", { headers = ISOLATION, browser } = {}) {
  const server = await serve(folder, headers);
  try {
    return await resultAt(server.url + path, browser);
  } finally {
    await server.close();
  }
}

describe("webpack, for Node", () => {
  const files = { ...BUNDLED, "src/main.ts": main(PRINT) };
  const CONFIGS = {
    "minified, as CommonJS": ["main.js", ""],
    "as ES modules": ["main.mjs", `${QUICK} output: { module: true }, experiments: { outputModule: true }`],
    "in development, with a public path, folders, and chunks for vendors": [
      "bin/main.cjs",
      `mode: "development",
      output: { publicPath: "/assets/", filename: "bin/[name].cjs", chunkFilename: "deep/er/[id].cjs" },
      optimization: { splitChunks: { cacheGroups: { all: { test: /node_modules/, name: "vendor", chunks: "all", enforce: true } } } }`,
    ],
  };

  for (const [how, [file, config]] of Object.entries(CONFIGS)) {
    it(`runs task modules and closures without node_modules, ${how}`, async () => {
      expect(await printedBy(await built(files, `target: "node", ${config}`), file)).to.deep.equal(BUNDLED_REPORT);
    });
  }

  describe("a closure", () => {
    itKeepsEveryGuarantee(async () =>
      printedBy(await built(programOfCases(PRINT), 'target: "node", entry: "./main.ts"')),
    );
  });
});

describe("webpack, for the web", () => {
  const files = { ...BUNDLED, "src/main.ts": main(SHOW) };

  it("runs task modules and closures, minified, from a folder of the site", async () => {
    const output = 'output: { path: process.cwd() + "/dist/deep/app", chunkFilename: "js/[contenthash].js" }';
    const site = await built(files, PAGE + output);
    for (const browser of BROWSERS) {
      expect(await shownBy(site, "deep/app/", { browser }), browser).to.deep.equal(BUNDLED_REPORT);
    }
    const scripts = readdirSync(site, { recursive: true }).filter((name) => name.endsWith(".js"));
    // The spare copy of the workers' script has a chunk too, but only the package itself has these words.
    const withRuntime = scripts.filter((name) => readFileSync(join(site, name), "utf8").includes("the spare copy"));
    expect(withRuntime).to.deep.equal(["deep/app/main.js"]);
  });

  it("runs them in development, with a public path", async () => {
    const site = await built(files, `${PAGE} mode: "development", output: { publicPath: "/" }`);
    expect(await shownBy(site)).to.deep.equal(BUNDLED_REPORT);
  });

  describe("a closure, under a strict CSP", () => {
    itKeepsEveryGuarantee(async () => {
      const first = { "first.js": manualFiles("hosts")["first-webpack.js"] };
      const site = await built(
        { ...programOfCases(SHOW), ...first },
        `${PAGE} ${QUICK} entry: ["./first.js", "./main.ts"]`,
      );
      return shownBy(site, "", { headers: { ...ISOLATION, "Content-Security-Policy": "default-src 'self'" } });
    });
  });
});

describe("millrace/webpack", () => {
  const NAMING = 'import { spawn, tasks } from "millrace";\nconst jobs = tasks(new URL("./jobs.js", import.meta.url));';
  const files = {
    "webpack.config.js": manualFiles("hosts")["webpack.config.js"],
    "app.js": `${NAMING} spawn(jobs.word).catch(String).then((word) => console.log(JSON.stringify(word)));`,
    "jobs.js": 'export { word } from "./word.js";',
    "word.js": 'export const word = () => "first";',
  };
  const printedAfter = async (cwd) => {
    await webpackBuild(cwd, "--mode=none");
    return printedBy(cwd, "dist/app.cjs");
  };
  const failureOf = (files) => built(files, `${QUICK} target: "node"`).catch((error) => error.message);

  it("works as the manual sets it up", async () => {
    expect(await printedAfter(await webpackProject(files))).to.equal("first");
  });

  it("works from a CommonJS configuration that leaves every package external", async () => {
    const config = `const millrace = require("millrace/webpack");
      module.exports = { mode: "none", target: "node", entry: "./app.js", plugins: [millrace()],
        externals: [/^[^./]/], externalsType: "commonjs" };`;
    const cwd = await webpackProject({ ...files, "package.json": "{}", "webpack.config.js": config });
    await webpackBuild(cwd);
    expect(await printedBy(cwd, "dist/main.js")).to.equal("first");
  });

  it("is named when a task module was built without it, which gives no warning", async () => {
    const cwd = await webpackProject({
      ...files,
      "webpack.config.js": files["webpack.config.js"].replace("[millrace()]", "[]"),
    });
    expect(await printedAfter(cwd)).to.include("Add millrace/webpack");
  });

  it("takes up new and changed members, from its cache on the disk and while watching", async () => {
    const watch = `import { execFileSync } from "node:child_process";
      import { writeFileSync } from "node:fs";
      import webpack from "webpack";
      import config from "./webpack.config.js";
      const edits = {
        first: () => writeFileSync("word.js", 'export const word = () => "second";'),
        second: () => writeFileSync("word.js", 'import { spawn } from "millrace"; const n = Number("3"); export const word = () => spawn(() => n);'),
      };
      const seen = new Set();
      const compiler = webpack({ ...config, mode: "development", cache: { type: "filesystem" } });
      const watching = compiler.watch({}, (error, stats) => {
        if (error || stats.hasErrors()) throw error ?? new Error(stats.toString("errors-only"));
        const word = JSON.parse(execFileSync(process.execPath, ["dist/app.cjs"]));
        if (seen.has(word)) return;
        seen.add(word);
        if (word in edits) edits[word]();
        else watching.close(() => compiler.close(() => console.log(JSON.stringify([...seen]))));
      });`;
    const cwd = await webpackProject({ ...files, "watch.mjs": watch });
    const watched = async () => JSON.parse(await outputOf([node(24), "watch.mjs"], { cwd, deadline: 100_000 }));
    expect(await watched()).to.deep.equal(["first", "second", 3]);
    expect(await watched()).to.deep.equal([3]);
  });

  it("fails a build at the line of a missing task module, and of a closure that cannot work", async () => {
    const failure = await failureOf({
      "src/main.ts": `import "./count.js";\n${NAMING}`,
      "src/count.ts": 'import { spawn } from "millrace";\ninterface A {\n  a: 1;\n}\n\nlet n = 0;\nspawn(() => n++);',
    });
    expect(failure).to.match(/main\.ts:3:\d+: There is no task module \.\/jobs\.js/);
    expect(failure).to.match(/count\.ts:7:13: A spawned function assigns to n/);
  });

  it("explains a method and a wrapped closure", async () => {
    const site = await webpackBuild(await webpackProject({ ...files, ...TRAPS }), "--mode=none");
    const lines = (await outputOf([node(20), "app.cjs"], { cwd: site })).split("\n");
    for (const [index, pattern] of TRAP_LINES.entries()) expect(lines[index]).to.match(pattern);
  });

  it("does not run the program's entry again on a thread", async () => {
    const cwd = await webpackProject({
      ...files,
      "app.js": `${files["app.js"]} export const word = () => "entry";`,
      "word.js": 'export { word } from "./app.js";',
    });
    expect(await printedAfter(cwd)).to.include("imports app.js, the program's entry");
  });

  it("has a fiber's stack follow the build's source maps", async () => {
    const source = `${NAMING} spawn(jobs.fail).catch((error) => console.log(JSON.stringify(error.stack)));`;
    const site = await built({ ...BUNDLED, "src/main.ts": source }, `${QUICK} target: "node", devtool: "source-map"`);
    expect(await printedBy(site)).to.match(/^RangeError: on line 17\n.*src\/jobs\.ts:17:/);
  });
});
