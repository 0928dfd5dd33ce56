import {
  chmodSync,
  chownSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  truncateSync,
  utimesSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { expect } from "chai";
import { build, buildSync } from "esbuild";
import { root, run } from "../support/child.js";
import { folderWith, projectWith } from "../support/project.js";
import { printed } from "./support.js";

const cacheOf = (folder) => join(folder, "node_modules/.cache/millrace");
const entriesOf = (folder) => readdirSync(cacheOf(folder)).map((name) => join(cacheOf(folder), name));
const config = (defines) => JSON.stringify({ compilerOptions: { useDefineForClassFields: defines } });

/** Its function gives the word, and then 1 or 0 for whether tsconfig.json has class fields defined. */
const jobs = (word) => `class Box { field?: number }
  export const look = (): string => "${word} " + Object.keys(new Box()).length;`;

const PROGRAMS = {
  "millrace/register": {
    args: ["--import", "millrace/register", "app.ts"],
    "app.ts": `import { spawn } from "millrace";
      import { look } from "./jobs.ts";
      console.log(await spawn((): string => look()));`,
  },
  "TypeScript task modules": {
    args: ["app.js"],
    "app.js": `import { spawn, tasks } from "millrace";
      console.log(await spawn(tasks(new URL("./jobs.ts", import.meta.url)).look));`,
  },
};

for (const [title, { args, ...files }] of Object.entries(PROGRAMS)) {
  describe(`the compile cache, for ${title}`, () => {
    let folder;
    const start = (env) =>
      run(process.execPath, args, { cwd: folder, env: { MILLRACE_WORKERS: "1", MILLRACE_CACHE: "", ...env } });
    /** In this environment esbuild starts Node in place of its own program, and so can compile nothing. */
    const NO_COMPILER = { ESBUILD_BINARY_PATH: process.execPath };
    beforeEach(() => {
      folder = projectWith({ ...files, "jobs.ts": jobs("one"), "tsconfig.json": config(true) });
    });

    it("spares a second run the compiler, unless MILLRACE_CACHE is 0", async () => {
      expect(await printed(start({ MILLRACE_CACHE: "0" }))).to.equal("one 1");
      expect(existsSync(cacheOf(folder))).to.equal(false);
      expect(await printed(start())).to.equal("one 1");
      expect(await printed(start(NO_COMPILER))).to.equal("one 1");
      expect((await start({ ...NO_COMPILER, MILLRACE_CACHE: "0" })).code).to.equal(1);
    });

    it("notices an edit that keeps the file's size and time, and a change of tsconfig.json", async () => {
      const file = join(folder, "jobs.ts");
      utimesSync(file, 1000, 1000);
      await printed(start());
      const entries = entriesOf(folder);
      writeFileSync(file, jobs("two"));
      utimesSync(file, 1000, 1000);
      expect(await printed(start())).to.equal("two 1");
      writeFileSync(join(folder, "tsconfig.json"), config(false));
      expect(await printed(start())).to.equal("two 0");
      expect(entriesOf(folder)).to.deep.equal(entries);
    });
  });
}

describe("the compile cache", () => {
  let cached;
  let versionOf;
  before(async () => {
    const outfile = join(folderWith(), "cache.mjs");
    await build({
      entryPoints: [join(root, "src/shared/cache/compile-cache.ts")],
      bundle: true,
      format: "esm",
      outfile,
    });
    ({ cached, versionOf } = await import(pathToFileURL(outfile).href));
  });

  let compiles;
  /** Returns what the cache gives for a file of the project, and counts the compiles. */
  function through(folder, { name = "src/jobs.ts", ...job } = {}) {
    const path = join(folder, name);
    const compile = () => {
      compiles++;
      return direct(path);
    };
    compiles = 0;
    return cached({ path, text: readFileSync(path, "utf8"), variant: [], versions: ["1"], compile, ...job });
  }

  function direct(path) {
    const options = { entryPoints: [path], outfile: `${path}.js`, write: false, sourcemap: "inline", platform: "node" };
    return buildSync({ ...options, logLevel: "silent" }).outputFiles[0].text;
  }

  const extending = (base) => JSON.stringify({ extends: base });
  const exporting = (exports) => JSON.stringify({ exports });
  /** Each case has the file that is changed or made, and the project's other files. */
  const SETTINGS = {
    "a new tsconfig.json": ["tsconfig.json", {}],
    "a nearer tsconfig.json": ["src/tsconfig.json", { "tsconfig.json": config(true) }],
    "a jsconfig.json": ["jsconfig.json", { "jsconfig.json": config(true) }],
    "a base two steps away, among comments and without an ending": [
      "configs/b.json",
      {
        "tsconfig.json": '// "extends": "./no",\n{ /* a */ "extends": ["./empty.json", "./configs/a",], }',
        "empty.json": "{}",
        "configs/a.json": extending("./b.json"),
        "configs/b.json": config(true),
      },
    ],
    "a package's tsconfig.json": [
      "node_modules/@our/base/tsconfig.json",
      { "tsconfig.json": extending("@our/base"), "node_modules/@our/base/tsconfig.json": config(true) },
    ],
    "the file in a package's field tsconfig": [
      "node_modules/base/own.json",
      {
        "tsconfig.json": extending("base"),
        "node_modules/base/package.json": '{ "tsconfig": "own.json" }',
        "node_modules/base/own.json": config(true),
      },
    ],
    "a file that a package exports by a pattern": [
      "node_modules/base/all/strict.json",
      {
        "tsconfig.json": extending("base/strict"),
        "node_modules/base/package.json": exporting({ "./*": { require: "./all/*.json" } }),
        "node_modules/base/all/strict.json": config(true),
      },
    ],
  };

  for (const [title, [changed, files]] of Object.entries(SETTINGS)) {
    it(`follows esbuild to ${title}`, () => {
      const folder = projectWith({ "src/jobs.ts": jobs("one"), ...files });
      const before = through(folder);
      expect([through(folder), compiles]).to.deep.equal([before, 0]);
      writeFileSync(join(folder, changed), config(false));
      expect(through(folder))
        .to.equal(direct(join(folder, "src/jobs.ts")))
        .and.not.equal(before);
    });
  }

  it("follows esbuild to a file's own source map", () => {
    const map = (source) => JSON.stringify({ version: 3, sources: [source], names: [], mappings: "AAAA" });
    const folder = projectWith({ "a.js": "f();\n//# sourceMappingURL=a.js.map", "a.js.map": map("first.ts") });
    const before = through(folder, { name: "a.js" });
    writeFileSync(join(folder, "a.js.map"), map("second.ts"));
    expect(through(folder, { name: "a.js" }))
      .to.equal(direct(join(folder, "a.js")))
      .and.not.equal(before);
  });

  it("keeps nothing if it cannot tell what a tsconfig.json extends, or which compiler it has", () => {
    const lost = projectWith({ "src/jobs.ts": jobs("one"), "tsconfig.json": extending("not-installed") });
    const plain = projectWith({ "src/jobs.ts": jobs("one") });
    through(lost);
    through(plain, { versions: [versionOf("not-installed", plain)] });
    expect([lost, plain].map((folder) => existsSync(cacheOf(folder)))).to.deep.equal([false, false]);
  });

  it("compiles again after an upgrade of the compiler", () => {
    const folder = projectWith({ "src/jobs.ts": jobs("one"), "node_modules/tool/package.json": '{"version":"1.0.0"}' });
    through(folder, { versions: [versionOf("tool", folder)] });
    writeFileSync(join(folder, "node_modules/tool/package.json"), '{"version":"1.0.1"}');
    through(folder, { versions: [versionOf("tool", folder)] });
    expect(compiles).to.equal(1);
  });

  it("keeps nothing of a file that was saved while it was being compiled", () => {
    const folder = projectWith({ "src/jobs.ts": jobs("one") });
    const path = join(folder, "src/jobs.ts");
    const compile = () => {
      writeFileSync(path, jobs("two"));
      return direct(path);
    };
    through(folder, { compile });
    writeFileSync(path, jobs("one"));
    expect(through(folder)).to.include('"one "');
  });

  it("replaces an entry that has been damaged", () => {
    const folder = projectWith({ "src/jobs.ts": jobs("one") });
    const expected = through(folder);
    const [entry] = entriesOf(folder);
    const whole = readFileSync(entry, "utf8");
    for (const damaged of ["", whole.slice(0, -20), whole.replace("const look = () =>", "const book = () =>")]) {
      writeFileSync(entry, damaged);
      expect([through(folder), compiles, readFileSync(entry, "utf8")]).to.deep.equal([expected, 1, whole]);
    }
  });

  it("does not run what a third user has left there", () => {
    // Only root can give a file away.
    if (process.geteuid?.() !== 0) return;
    const folder = projectWith({ "src/jobs.ts": jobs("one") });
    through(folder);
    chownSync(entriesOf(folder)[0], 54321, 54321);
    through(folder);
    expect(compiles).to.equal(1);
  });

  it("keeps a file's text no more readable than the file or its folder is", () => {
    for (const [closed, mode] of [
      ["src/jobs.ts", 0o600],
      ["src", 0o700],
    ]) {
      const folder = projectWith({ "src/jobs.ts": jobs("one") });
      chmodSync(join(folder, closed), mode);
      through(folder);
      expect(statSync(entriesOf(folder)[0]).mode & 0o777, closed).to.equal(0o600);
    }
  });

  it("does without a folder that cannot be written, and makes no node_modules", () => {
    const blocked = projectWith({ "src/jobs.ts": jobs("one"), "node_modules/.cache": "This is a file." });
    const bare = projectWith({ "src/jobs.ts": jobs("one") });
    rmSync(join(bare, "node_modules"), { recursive: true });
    for (const folder of [blocked, bare]) expect(through(folder)).to.include('"one "');
    expect(existsSync(join(bare, "node_modules"))).to.equal(false);
  });

  it("removes its oldest files once they take more than 64 MiB", () => {
    const folder = projectWith({ "src/jobs.ts": jobs("one") });
    mkdirSync(cacheOf(folder), { recursive: true });
    const files = [1, 2, 3].map((age) => join(cacheOf(folder), `age-${age}`));
    for (const [index, file] of files.entries()) {
      writeFileSync(file, "");
      truncateSync(file, 30 * 2 ** 20);
      utimesSync(file, 1000 - index, 1000 - index);
    }
    through(folder);
    expect(files.map((file) => existsSync(file))).to.deep.equal([true, true, false]);
  });
});
