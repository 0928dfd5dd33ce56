import { cpSync, readdirSync, readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";
import { expect } from "chai";
import { root } from "../support/child.js";
import { examplesOf } from "../support/manual.js";
import { folderWith, writeFiles } from "../support/project.js";
import { install, project, tarball } from "./support/project.js";
import { node, outputOf, tool } from "./support/tools.js";

/** A repository of the files that the checkout has now, committed or not, and nothing built. */
async function gitUrl() {
  const cwd = folderWith();
  const listed = await outputOf(["git", "ls-files", "--cached", "--others", "--exclude-standard", "--deduplicate"]);
  for (const file of listed.split("\n")) cpSync(join(root, file), join(cwd, file));
  const git = ["git", "-c", "user.name=test", "-c", "user.email=test@example.invalid", "-c", "commit.gpgsign=false"];
  for (const step of [["init"], ["add", "."], ["commit", "-m", "test"]]) await outputOf([...git, ...step], { cwd });
  return `git+file://${cwd}`;
}

for (const [source, make] of Object.entries({ tarball: project, "git URL": async () => install(await gitUrl()) })) {
  describe(`installed from a ${source}`, () => {
    let cwd;
    before(async function () {
      this.timeout(300_000);
      cwd = await make();
    });

    it("brings no development dependency", () => {
      const { devDependencies } = JSON.parse(readFileSync(join(root, "package.json"), "utf8"));
      const installed = readdirSync(join(cwd, "node_modules"));
      expect(installed).to.include("millrace");
      expect(installed.filter((name) => name in devDependencies)).to.deep.equal([]);
    });

    it("runs the README's example", async () => {
      const { code } = examplesOf("README.md").find(({ code }) => code.includes("523776"));
      writeFiles(cwd, { "example.ts": code });
      expect(await outputOf([node(24), "example.ts"], { cwd })).to.equal("523776");
    });

    it("runs npx millrace bench", async () => {
      const report = await outputOf(["npx", "--no", "millrace", "bench", "--quick"], { cwd, deadline: 100_000 });
      expect(report).to.include("millrace").and.include("postMessage");
    });

    it("gives require each plugin, as the module and as its default", async () => {
      const same = `["esbuild", "vite", "webpack", "next"].map((name) => require("millrace/" + name))
        .map((plugin) => typeof plugin === "function" && plugin.default === plugin).join()`;
      const command = [node(20), "--input-type=commonjs", "--print", same];
      expect(await outputOf(command, { cwd })).to.equal("true,true,true,true");
    });

    it("gives import and require one runtime", async () => {
      writeFiles(cwd, {
        "required.cjs": 'module.exports = require("millrace");',
        "both.js": `import * as imported from "millrace";
          import required from "./required.cjs";
          const line = new required.Channel();
          imported.spawn((line) => line.send("shared"), line);
          const differing = Object.keys({ ...imported, ...required }).filter((name) => imported[name] !== required[name]);
          console.log(JSON.stringify([await line.receive(), differing]));`,
      });
      expect(JSON.parse(await outputOf([node(20), "both.js"], { cwd }))).to.deep.equal(["shared", []]);
    });
  });
}

describe("the package", () => {
  it("passes publint", async () => {
    expect(await outputOf([node(24), tool(".bin/publint"), "run", await tarball(), "--strict"])).to.match(
      /All good|Suggestions/,
    );
  });

  it("passes Are the Types Wrong", async () => {
    const attw = [node(24), tool(".bin/attw"), await tarball(), "--no-definitely-typed"];
    // That entry is a file for a thread to run, and nothing would require it.
    const report = await outputOf([...attw, "--exclude-entrypoints", "worker"], { deadline: 60_000 });
    expect(report).to.include("No problems found");
    await outputOf([...attw, "--profile", "esm-only"], { deadline: 60_000 });
  });

  it("admits only versions of Node that have process.getBuiltinModule, and that its dependencies admit", () => {
    const semver = createRequire(import.meta.url)(tool("semver"));
    const read = (file) => JSON.parse(readFileSync(join(root, file), "utf8"));
    const needed = Object.values(read("package-lock.json").packages).filter(
      ({ dev, engines }) => engines?.node && !dev,
    );
    for (const range of ["^20.16.0 || >=22.3.0", ...needed.map(({ engines }) => engines.node)]) {
      expect(semver.subset(read("package.json").engines.node, range), range).to.equal(true);
    }
  });
});

describe("the types", () => {
  const USE = `import { Channel, Parallel, select, tasks } from "millrace";
    export const numbers = new Channel<number>(1);
    export async function use(): Promise<number> {
      await using pool = new Parallel("pool", 2);
      const jobs = tasks<{ length(text: string): number }>("/jobs.js");
      // @ts-expect-error: the argument is not a string
      pool.spawn(jobs.length, 1);
      // @ts-expect-error: internals are left out
      numbers.heap;
      const got = await select({ numbers });
      return got.closed ? pool.spawn({ transfer: [new ArrayBuffer(1)] }, jobs.length, "") : got.value;
    }`;
  const MIX = `import type { Channel } from "millrace";
    import { numbers } from "./required.cjs";
    export const same: Channel<number> = numbers;`;
  const PLUGINS = `import withMillrace from "millrace/next";
    import vite, { type VitePlugin } from "millrace/vite";
    import webpack from "millrace/webpack";
    export const all: [{ output: string }, VitePlugin[], object] = [withMillrace({ output: "" }), vite(), webpack()];`;
  const compilers = {
    "the build's TypeScript": () => join(root, "node_modules/typescript/bin/tsc"),
    "TypeScript 6": () => tool("typescript/bin/tsc"),
    "TypeScript 5": () => tool("@arethetypeswrong/core/node_modules/typescript/bin/tsc"),
  };
  const resolutions = {
    nodenext: { module: "nodenext" },
    bundler: { module: "preserve", moduleResolution: "bundler" },
  };
  const libraries = {
    "the DOM's types alone": { lib: ["es2022", "dom"], types: [] },
    "Node's types alone": { lib: ["es2022"], types: ["node"], typeRoots: [join(root, "node_modules/@types")] },
  };

  for (const [resolution, module] of Object.entries(resolutions)) {
    for (const [library, types] of Object.entries(libraries)) {
      it(`compile without skipLibCheck under ${resolution}, with ${library}`, async () => {
        const compilerOptions = {
          ...module,
          ...types,
          target: "es2022",
          strict: true,
          declaration: true,
          noEmit: true,
        };
        const files = { "imported.ts": USE, "required.cts": USE, "mixed.ts": MIX, "a.ts": PLUGINS, "b.cts": PLUGINS };
        const cwd = await project({ ...files, "tsconfig.json": JSON.stringify({ compilerOptions }) });
        for (const tsc of Object.values(compilers)) expect(await outputOf([node(24), tsc()], { cwd })).to.equal("");
      });
    }
  }
});
