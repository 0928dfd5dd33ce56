import { join } from "node:path";
import { expect } from "chai";
import { build } from "esbuild";
import { folderWith } from "../support/project.js";
import { APP, ATTEMPTED } from "./support/programs.js";
import { project } from "./support/project.js";
import { NODE_VERSIONS, node, outputOf, runtimes, tool } from "./support/tools.js";

const REPORT = "Promise.all([attempt(), stackOfFailure()]).then((all) => console.log(JSON.stringify(all)));";

function expectReport(output) {
  const [attempted, stack] = JSON.parse(output);
  expect(attempted).to.deep.equal(ATTEMPTED);
  expect(stack).to.match(/^RangeError: on line 15\n.*src\/jobs\.ts:15:/);
}

describe("inline fibers and TypeScript task modules", () => {
  let cwd;
  before(async () => {
    const files = {
      ...APP,
      "src/main.ts": `import { attempt, stackOfFailure } from "./app.ts";\n${REPORT}`,
      "src/app.test.ts": `import { writeFileSync } from "node:fs";
        import { test } from "vitest";
        import { attempt, stackOfFailure } from "./app.js";
        test("runs", async () => writeFileSync(process.env.REPORT, JSON.stringify([await attempt(), await stackOfFailure()])));`,
    };
    cwd = await project(files, { tools: ["tsx", "vitest"] });
  });

  for (const version of NODE_VERSIONS) {
    it(`run under node --import tsx, on Node ${version}`, async () => {
      expectReport(await outputOf([node(version), "--import", "tsx", "src/main.ts"], { cwd }));
    });
  }

  it("run under the tsx command", async () => {
    expectReport(await outputOf([node(20), tool("tsx/dist/cli.mjs"), "src/main.ts"], { cwd }));
  });

  for (const version of [20, 24]) {
    it(`run under tsx in a CommonJS project, on Node ${version}`, async () => {
      const files = {
        ...APP,
        "package.json": "{}",
        "src/main.ts": `import { attempt, stackOfFailure } from "./app";\n${REPORT}`,
      };
      const cwd = await project(files, { tools: ["tsx"] });
      expectReport(await outputOf([node(version), "--import", "tsx", "src/main.ts"], { cwd }));
    });
  }

  for (const [version, ...flags] of [[22, "--experimental-strip-types"], [24], [26]]) {
    it(`run under Node ${version}'s type stripping`, async () => {
      expectReport(await outputOf([node(version), ...flags, "src/main.ts"], { cwd }));
    });
  }

  for (const pool of ["forks", "threads"]) {
    it(`run under Vitest, in its pool of ${pool}`, async () => {
      const env = { REPORT: join(cwd, `${pool}.json`) };
      await outputOf([node(24), tool("vitest/vitest.mjs"), "run", "--pool", pool], { cwd, env, deadline: 60_000 });
      expectReport(await outputOf(["cat", env.REPORT]));
    });
  }

  it("run on Bun", async () => {
    expectReport(await outputOf([...runtimes.Bun(), "src/main.ts"], { cwd }));
  });

  it("run on Deno", async () => {
    const files = Object.entries(APP).map(([name, text]) => [
      name,
      text.replace(/(from "\.\/\w+|import\("\.\/lazy)\.js/g, "$1.ts"),
    ]);
    const cwd = await project({
      ...Object.fromEntries(files),
      "src/main.ts": `import { attempt, stackOfFailure } from "./app.ts";\n${REPORT}`,
    });
    await outputOf(["npm", "pkg", "set", "dependencies.dependency=1.0.0"], { cwd });
    expectReport(await outputOf([...runtimes.Deno(), "src/main.ts"], { cwd }));
  });

  it("need --allow-child-process under --permission", async () => {
    const command = [node(24), "--no-warnings", "--permission", "--allow-fs-read=*", "--allow-worker"];
    const options = { cwd, env: { MILLRACE_CACHE: "0" } };
    expectReport(await outputOf([...command, "--allow-child-process", "src/main.ts"], options));
    expect(await outputOf([...command, "src/main.ts"], options).catch(String)).to.include("Use --allow-child-process");
  });

  it("leave a module to Node's own type stripping where there is no esbuild", async () => {
    const cwd = await project({
      "jobs.ts": "export const next = (n: number): number => n + 1;",
      "main.js": `import { spawn, tasks } from "millrace";
        console.log(await spawn(tasks(new URL("./jobs.ts", import.meta.url)).next, 1).catch((error) => error.message));`,
    });
    await outputOf(["rm", "-r", "node_modules/esbuild"], { cwd });
    expect(await outputOf([node(24), "main.js"], { cwd })).to.equal("2");
    expect(await outputOf([node(20), "main.js"], { cwd })).to.include("Install esbuild");
  });
});

describe("an app bundled by esbuild, away from node_modules", () => {
  const files = {
    "jobs.js": 'import { Channel } from "millrace"; export const isChannel = (value) => value instanceof Channel;',
    "one-file.js": `import { Channel, sleep, spawn } from "millrace";
      const words = new Channel();
      spawn(async (words) => {
        function inner() { return "bundled"; }
        await sleep(1);
        await words.send([inner(), words instanceof Channel]);
      }, words);
      words.receive().then((got) => console.log(got.join()));`,
    "with-tasks.js": `import { Channel, spawn, tasks } from "millrace";
      console.log(await spawn(tasks(new URL("./jobs.js", import.meta.url)).isChannel, new Channel()));`,
  };

  async function bundled(entryPoints, options) {
    const outdir = folderWith({
      "package.json": JSON.stringify({ type: options.format === "esm" ? "module" : "commonjs" }),
    });
    const absWorkingDir = await project(files);
    const { warnings } = await build({
      absWorkingDir,
      entryPoints,
      outdir,
      bundle: true,
      platform: "node",
      ...options,
    });
    expect(warnings).to.deep.equal([]);
    return outputOf([node(20), entryPoints[0]], { cwd: outdir });
  }

  for (const format of ["esm", "cjs"]) {
    it(`runs as one ${format} file, also with --keep-names`, async () => {
      expect(await bundled(["one-file.js"], { format })).to.equal("bundled,true");
      expect(await bundled(["one-file.js"], { format, keepNames: true })).to.equal("bundled,true");
    });
  }

  it("shares one runtime with a minified task module that has a copy of its own", async () => {
    expect(await bundled(["with-tasks.js", "jobs.js"], { format: "esm", minify: true })).to.equal("true");
  });
});
