import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "chai";
import { APP_TESTS, SANDBOX_FILES, SOURCES, TASK_TEST, UNREACHED_LINE } from "../fixtures/jest-project.js";
import { run } from "../support/child.js";
import { manualFiles } from "../support/manual.js";
import { project } from "./support/project.js";
import { node, QUIET, tool } from "./support/tools.js";

const MANUAL = manualFiles("hosts");
const TARGET = '{ targets: { node: "current" } }';
const babelWith = (options) => ({ "babel.config.js": MANUAL["babel.config.js"].replace(TARGET, options) });
const tsJestWith = (options) => ({
  "jest.config.js": MANUAL["jest.config.js"],
  // The project has no types for Jest's globals, so each file is compiled by itself.
  "tsconfig.json": JSON.stringify({ compilerOptions: { isolatedModules: true, ...options } }),
});
const COMPILERS = {
  "babel-jest": babelWith(TARGET),
  "ts-jest": tsJestWith({}),
};

function jestProject(files) {
  const tools = ["@babel", "jest", "ts-jest", "typescript"];
  return project({ "package.json": "{}", ...SOURCES, ...files }, { tools });
}

/** Runs a command that must pass and end by itself. Gives all that it printed. */
async function passes(cwd, [command, ...args], env) {
  const options = { cwd, env: { ...QUIET, MILLRACE_WORKERS: "1", ...env }, deadline: 100_000 };
  const { code, stdout, stderr } = await run(command, args, options);
  expect(code, stdout + stderr).to.equal(0);
  expect(stdout + stderr).not.to.match(/open handle|did not exit|torn down|Warning/);
  return stdout + stderr;
}

const jest = (version, ...args) => [node(version), tool("jest/bin/jest.js"), "--cacheDirectory=.cache", ...args];
const vitest = (...args) => [node(24), tool("vitest/vitest.mjs"), "run", "--globals", ...args];

/** Returns how often the last statement that starts on each line of a file was run, by the report in coverage/. */
function countsOf(cwd, file) {
  const { statementMap, s } = JSON.parse(readFileSync(join(cwd, "coverage/coverage-final.json")))[join(cwd, file)];
  return new Map(Object.entries(statementMap).map(([id, { start }]) => [start.line, s[id]]));
}

const unreached = (counts) => [...counts].filter(([, count]) => count === 0).map(([line]) => line);

function expectInlineCoverage(cwd) {
  const counts = countsOf(cwd, "src/app.ts");
  expect(unreached(counts)).to.deep.equal([UNREACHED_LINE]);
  expect([counts.get(5), counts.get(6), counts.get(10)]).to.deep.equal([4, 3, 1]);
}

function expectTaskCoverage(cwd) {
  const counts = countsOf(cwd, "src/jobs.ts");
  expect([counts.get(5), counts.get(8)]).to.deep.equal([1, 0]);
}

for (const [compiler, config] of Object.entries(COMPILERS)) {
  describe(`Jest with ${compiler}`, () => {
    let cwd;
    before(async () => {
      cwd = await jestProject({ ...config, ...APP_TESTS, ...SANDBOX_FILES, "src/task.test.ts": TASK_TEST });
    });

    it("counts the lines that ran on threads, and finds no open handle, with all files in one process", async () => {
      await passes(cwd, jest(24, "--coverage", "--detectOpenHandles"));
      expectInlineCoverage(cwd);
    });

    it("does so with the files in workers, on Node 20", async () => {
      // Jest keeps quick tests in one process if its cache has their times.
      await passes(cwd, jest(20, "--coverage", "--maxWorkers=2", "--no-cache", "first", "second"));
      expectInlineCoverage(cwd);
    });

    it("has its task modules measured by c8", async () => {
      const c8 = [node(24), tool("c8/bin/c8.js"), "--include", "src/jobs.ts", "--reporter", "json"];
      await passes(cwd, [...c8, ...jest(24, "--runInBand", "task")]);
      expectTaskCoverage(cwd);
    });
  });
}

describe("Jest", () => {
  it("runs inline functions under the v8 coverage provider", async () => {
    const cwd = await jestProject({ ...COMPILERS["babel-jest"], ...APP_TESTS });
    await passes(cwd, jest(22, "--runInBand", "--coverage", "--coverageProvider=v8"));
    expect(countsOf(cwd, "src/app.ts").get(3)).to.be.above(0);
  });

  it("runs ES modules, with coverage", async () => {
    const test = `import { Concurrent, tasks } from "millrace";
      import { twice } from "./twice.js";
      test("runs", async () => {
        const jobs = tasks(new URL("./jobs.js", import.meta.url));
        expect([await twice(1), await new Concurrent("jobs").spawn(jobs.double, 2)]).toStrictEqual([2, 4]);
      });`;
    const twice = `import { sleep, spawn } from "millrace";
      export const twice = (n) => spawn(async (n) => {
        await sleep(1);
        return (await import("./scale.js")).scale(n, 2);
      }, n);`;
    const files = { "package.json": '{ "type": "module" }', "src/twice.js": twice, "src/esm.test.js": test };
    const cwd = await jestProject(files);
    const env = { NODE_OPTIONS: "--experimental-vm-modules --no-warnings" };
    await passes(cwd, jest(26, "--coverage", "--detectOpenHandles"), env);
    expect(countsOf(cwd, "src/twice.js").get(4)).to.equal(1);
  });

  it("ends the threads that a test file has left running when the next one loads the package", async () => {
    // The file that runs first leaves a fiber that would keep Jest from ever ending.
    const test = `const { existsSync, writeFileSync } = require("node:fs");
      const { Channel, spawn } = require("millrace");
      test("runs", async () => {
        if (existsSync("left")) return expect(await spawn(() => 1)).toBe(1);
        writeFileSync("left", "");
        const started = new Channel();
        spawn(async (started) => { await started.send(true); for (;;); }, started);
        await started.receive();
      });`;
    const cwd = await jestProject({ "a.test.js": test, "b.test.js": test });
    await passes(cwd, jest(24, "--detectOpenHandles"));
  });

  it("runs async functions that ts-jest has compiled for ES2015", async () => {
    const test = `import { sleep, spawn } from "millrace";
      test("catches inside, and throws outside", async () => {
        const fiber = spawn(async (text: string) => {
          try { await Promise.reject(text); } catch (caught) { await sleep(1); throw new RangeError(String(caught)); }
        }, "thrown");
        await expect(fiber).rejects.toThrow(new RangeError("thrown"));
      });
      test("names any other helper", async () => {
        const fiber = spawn(({ a, ...rest }: { a: 1 }) => rest, { a: 1 });
        await expect(fiber).rejects.toThrow(/uses __rest, a helper.*ES2022/);
      });`;
    const cwd = await jestProject({ ...tsJestWith({ target: "es2015" }), ...APP_TESTS, "src/old.test.ts": test });
    await passes(cwd, jest(24, "--runInBand", "--coverage"));
    expectInlineCoverage(cwd);
  });

  it("names the cause and the fix where Babel compiles for ES5, as it does by default", async () => {
    const test = `import { spawn } from "millrace";
      export async function named(n) { return n; }
      const FUNCTIONS = [async () => 1, async (n) => n, named,
        ([a]) => a, (o) => ({ ...o }), (n) => typeof n, function* () {}];
      test.each(FUNCTIONS.map((fn) => [fn]))("%#", (fn) =>
        expect(spawn(fn, [1])).rejects.toThrow(/a helper that a compiler.*targets: { node: "current" }/));
      test("runs one that needs no helper", async () => expect(await spawn((n) => n + 1, 1)).toBe(2));`;
    await passes(await jestProject({ ...babelWith("{}"), "es5.test.js": test }), jest(24));
  });
});

describe("Vitest", () => {
  const files = {
    ...SOURCES,
    ...APP_TESTS,
    "src/task.test.ts": TASK_TEST.replace('require.resolve("./jobs")', 'new URL("./jobs.js", import.meta.url)'),
  };
  const tools = ["vitest", "@vitest"];

  it("counts the lines that ran on threads with istanbul", async () => {
    const cwd = await project(files, { tools });
    await passes(cwd, vitest("--coverage", "--coverage.provider=istanbul"));
    expectInlineCoverage(cwd);
  });

  it("counts them as often as the spawner's own lines where the files share one thread", async () => {
    const cwd = await project(files, { tools });
    const shared = ["--pool=threads", "--no-isolate", "--maxWorkers=1"];
    await passes(cwd, vitest("--coverage", "--coverage.provider=istanbul", ...shared));
    const counts = countsOf(cwd, "src/app.ts");
    expect([unreached(counts), counts.get(5)]).to.deep.equal([[UNREACHED_LINE], counts.get(4)]);
  });

  it("runs closures with istanbul", async () => {
    const config = 'import millrace from "millrace/vite"; export default { plugins: [millrace()] };';
    const cwd = await project({ ...files, "vite.config.js": config }, { tools });
    await passes(cwd, vitest("--coverage", "--coverage.provider=istanbul", "second"));
  });

  it("has its task modules measured by c8", async () => {
    const cwd = await project(files, { tools });
    const c8 = [node(24), tool("c8/bin/c8.js"), "--include", "src/jobs.ts", "--reporter", "json"];
    await passes(cwd, [...c8, ...vitest("--pool=threads", "task")]);
    expectTaskCoverage(cwd);
  });
});
