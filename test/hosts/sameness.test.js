// A module means the same on every thread. next.test.js has the case of Next.js.

import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "chai";
import { build } from "esbuild";
import { run } from "../support/child.js";
import { buildOptions } from "../tooling/support.js";
import { project } from "./support/project.js";
import { node, outputOf, tool } from "./support/tools.js";
import { expectOneView, VIEW_ENV, viewFiles } from "./support/views.js";
import { viteBuild } from "./support/vite.js";
import { configWith, webpackBuild, webpackProject } from "./support/webpack.js";

const env = { ...VIEW_ENV, MILLRACE_WORKERS: "1" };
/** ts-node 10 and tsconfig-paths need these of TypeScript 6. */
const FOR_TS_NODE = { baseUrl: ".", rootDir: ".", ignoreDeprecations: "6.0" };
const TS_NODE = () => tool("ts-node/dist/bin.js");

const reportIn = async (cwd, ...command) => JSON.parse(await outputOf(command, { cwd, env }));

describe("a task module sees the same in a fiber as in a direct call", () => {
  it("under plain Node", async () => {
    const cwd = await project(viewFiles("module", { plain: true }));
    expectOneView(await reportIn(cwd, node(24), "src/main.ts"), { path: "view.ts", format: "module" });
  });

  const PATHS = ["-r", "tsconfig-paths/register"];
  /** Each has its project's type, whether its compiler writes metadata, and its arguments for Node. */
  const LOADERS = {
    "the ts-node command": ["commonjs", true, () => [TS_NODE(), "--transpile-only", ...PATHS]],
    "a preloaded ts-node": ["commonjs", true, () => ["-r", "ts-node/register/transpile-only", ...PATHS]],
    "@swc-node/register": ["commonjs", true, () => ["-r", tool("@swc-node/register/index.js")]],
    "the tsx command, as CommonJS": ["commonjs", false, () => [tool("tsx/dist/cli.mjs")]],
    "a preloaded tsx, as an ES module": ["module", false, () => ["--import", "tsx"]],
    "millrace/register, as CommonJS": ["commonjs", true, () => ["--import", "millrace/register"]],
    "millrace/register, as an ES module": ["module", true, () => ["--import", "millrace/register"]],
  };

  for (const [name, [format, metadata, args]] of Object.entries(LOADERS)) {
    it(`under ${name}`, async () => {
      const tools = ["typescript", "ts-node", "tsconfig-paths", "tsx"];
      const cwd = await project(viewFiles(format, FOR_TS_NODE), { tools });
      // Each has another kind of module hooks.
      for (const version of [20, "24.0", 26]) {
        const report = await reportIn(cwd, node(version), ...args(), "src/main.ts");
        expectOneView(report, { path: "view.ts", format, metadata });
      }
    });
  }

  const VITE = `import millrace from "millrace/vite";
    export default { plugins: [millrace()], resolve: { tsconfigPaths: true } };`;

  it("under Vitest", async () => {
    const test = `import { writeFileSync } from "node:fs";
      import { test } from "vitest";
      import { report } from "./report.ts";
      test("reports", async () => writeFileSync("report.json", JSON.stringify(await report())));`;
    const files = { ...viewFiles("module"), "vite.config.js": VITE, "src/report.test.ts": test };
    const cwd = await project(files, { tools: ["typescript", "vite", "vitest"] });
    await outputOf([node(24), tool("vitest/vitest.mjs"), "run"], { cwd, env, deadline: 60_000 });
    const report = JSON.parse(readFileSync(join(cwd, "report.json"), "utf8"));
    // Vitest lends `require` even to an ES module.
    expectOneView(report, { path: "view.ts", metadata: true }, { format: /^module$/ });
  });

  it("after esbuild", async () => {
    const cwd = await project(viewFiles("module"));
    await build(buildOptions(cwd, "src/main.ts", { minify: true, outdir: "dist" }));
    expectOneView(await reportIn(cwd, node(20), "dist/main.js"), { metadata: false }, { path: /^closures-/ });
  });

  it("after vite build", async () => {
    const cwd = await project({ ...viewFiles("module"), "vite.config.js": VITE }, { tools: ["vite"] });
    await viteBuild(cwd, "--ssr", "src/main.ts");
    expectOneView(await reportIn(cwd, node(20), "dist/main.js"), { metadata: true });
  });

  it("after webpack, whose chunks a function names", async () => {
    const config = configWith(`target: "node",
      resolve: { extensions: [".ts", "..."], alias: { "@": process.cwd() + "/src" } },
      output: { filename: "main.cjs", chunkFilename: ({ chunk }) => chunk.id + ".cjs" },
      optimization: { minimize: false }`);
    const cwd = await webpackProject({ ...viewFiles("module", { rootDir: "." }), "webpack.config.js": config });
    await webpackBuild(cwd);
    expectOneView(await reportIn(cwd, node(20), "dist/main.cjs"), { metadata: true });
  });
});

describe("a Nest application", () => {
  const compilerOptions = {
    ...FOR_TS_NODE,
    module: "commonjs",
    target: "es2022",
    types: [],
    skipLibCheck: true,
    experimentalDecorators: true,
    emitDecoratorMetadata: true,
    paths: { "@app/*": ["src/*"] },
  };
  const FILES = {
    "package.json": "{}",
    "tsconfig.json": JSON.stringify({ compilerOptions }),
    "src/rates.service.ts": `import { Injectable } from "@nestjs/common";
      export interface Order { amount: number }
      @Injectable()
      export class RatesService { readonly rate = 3; }`,
    "src/prices.service.ts": `import { Injectable } from "@nestjs/common";
      import { Order, RatesService } from "@app/rates.service";
      const traced = (..._: unknown[]): void => {};
      @Injectable()
      export class PricesService {
        constructor(private readonly rates: RatesService) {}
        @traced
        of(order: Order): number { return order.amount * this.rates.rate; }
      }`,
    "src/jobs.ts": `import "reflect-metadata";
      import { Module } from "@nestjs/common";
      import { NestFactory } from "@nestjs/core";
      import { PricesService } from "./prices.service";
      import { RatesService } from "./rates.service";
      @Module({ providers: [PricesService, RatesService] })
      class AppModule {}
      export async function price(amount: number): Promise<number> {
        const app = await NestFactory.createApplicationContext(AppModule, { logger: false });
        return app.get(PricesService).of({ amount });
      }`,
    "src/main.ts": `import { spawn, tasks } from "millrace";
      declare const require: { resolve(name: string): string };
      spawn(tasks<typeof import("./jobs")>(require.resolve("./jobs.ts")).price, 14).then(console.log);`,
  };

  let cwd;
  before(async () => {
    cwd = await project(FILES, { tools: ["typescript", "tsconfig-paths", "reflect-metadata", "@nestjs"] });
  });

  it("runs an injected service in a fiber, under ts-node", async () => {
    const command = [node(20), TS_NODE(), "-r", "tsconfig-paths/register", "src/main.ts"];
    expect(await outputOf(command, { cwd, env, deadline: 90_000 })).to.equal("42");
  });

  it("does so under millrace/register", async () => {
    expect(await outputOf([node(24), "--import", "millrace/register", "src/main.ts"], { cwd, env })).to.equal("42");
  });
});

describe("in a CommonJS project with a compiler of its own", () => {
  const FILES = {
    "package.json": "{}",
    "tsconfig.json": JSON.stringify({ compilerOptions: { ...FOR_TS_NODE, module: "commonjs", target: "es2022" } }),
    "once.ts": 'console.log("once"); export const one = 1;',
    "late.ts": "export const two = await 2, url = typeof import.meta.url;",
    "jobs.ts":
      'import { one } from "./once"; import { two, url } from "./late"; export const run = () => [one, two, url];',
    "task.ts": `import { spawn, tasks } from "millrace";
      spawn(tasks(__dirname + "/jobs.ts").run).then((all) => console.log(all.join()));`,
    "closure.ts": 'import { spawn } from "millrace"; const n: number = Number("2"); spawn(() => n).then(console.log);',
  };

  for (const flags of [
    ["-r", "ts-node/register/transpile-only"],
    ["--import", "tsx"],
  ]) {
    it(`a task module with a top-level await runs, and so does a closure, under ${flags[1]}`, async () => {
      const options = { cwd: await project(FILES, { tools: ["typescript", "ts-node", "tsx"] }), env };
      for (const version of [20, 24]) {
        const command = [node(version), ...flags];
        expect(await outputOf([...command, "task.ts"], options)).to.equal("once\n1,2,string");
        expect(await outputOf([...command, "--import", "millrace/register", "closure.ts"], options)).to.equal("2");
      }
    });
  }
});

describe("ts-node on a thread", () => {
  for (const esModuleInterop of [true, false]) {
    it(`leaves a task its import() of what require cannot load, with esModuleInterop ${esModuleInterop}`, async () => {
      const compilerOptions = { ...FOR_TS_NODE, module: "commonjs", target: "es2022", esModuleInterop };
      const files = {
        "package.json": "{}",
        "tsconfig.json": JSON.stringify({ compilerOptions }),
        "node_modules/only/package.json": '{ "type": "module", "exports": { "import": "./index.js" } }',
        "node_modules/only/index.js": "export const one = 1;",
        "late.mjs": "export const two = await 2;",
        "plain.ts": "export const three = 3;",
        "jobs.ts": `import { spawn } from "millrace";
          export const run = async (name: string) => [
            (await import("only")).one,
            (await import(name)).two,
            (await import('./plain')).three,
            await spawn(async () => (await import("node:path")).sep),
            await import("missing").catch((error) => error.code),
          ];`,
        "main.ts": `import { spawn, tasks } from "millrace";
          spawn(tasks(__dirname + "/jobs.ts").run, "./late.mjs").then((all) => console.log(all.join()));`,
      };
      const cwd = await project(files, { tools: ["typescript"] });
      for (const version of [20, 26]) {
        const command = [node(version), TS_NODE(), "--transpile-only", "main.ts"];
        expect(await outputOf(command, { cwd, env })).to.equal("1,2,3,/,MODULE_NOT_FOUND");
      }
    });
  }

  it("loads a task module that needs a global type which only the program's entry declares", async () => {
    const files = {
      "package.json": "{}",
      "tsconfig.json": JSON.stringify({ compilerOptions: { ...FOR_TS_NODE, module: "commonjs", skipLibCheck: true } }),
      "jobs.ts": "export const next = (n: Count): Count => n + 1;",
      "main.ts": `import { spawn, tasks } from "millrace";
        declare global { type Count = number; const __dirname: string; }
        spawn(tasks<typeof import("./jobs")>(__dirname + "/jobs.ts").next, 1).then(console.log);`,
    };
    const cwd = await project(files, { tools: ["typescript"] });
    const { code, stdout, stderr } = await run(node(24), [TS_NODE(), "main.ts"], { cwd, deadline: 90_000 });
    expect([code, stdout], stderr).to.deep.equal([0, "2\n"]);
    expect(stderr).to.equal("");
  });

  it("says nothing of a task's import.meta, and loads JavaScript with a top-level await for one", async () => {
    const files = {
      "package.json": "{}",
      "tsconfig.json": JSON.stringify({ compilerOptions: { ...FOR_TS_NODE, module: "commonjs" } }),
      "late.mjs": "export const two = await 2;",
      "meta.ts": "export const run = () => typeof import.meta.url;",
      "jobs.ts": 'import { two } from "./late.mjs"; export const run = () => two;',
      "main.ts": `import { spawn, tasks } from "millrace";
        Promise.all(["meta", "jobs"].map((name) => spawn(tasks(__dirname + "/" + name).run))).then(String).then(console.log);`,
    };
    const cwd = await project(files, { tools: ["typescript"] });
    for (const version of [20, 26]) {
      const ended = await run(node(version), [TS_NODE(), "--transpile-only", "main.ts"], { cwd, env });
      expect(ended).to.deep.equal({ code: 0, stdout: "string,2\n", stderr: "" });
    }
  });
});
