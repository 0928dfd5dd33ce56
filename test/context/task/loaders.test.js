import { mkdirSync, mkdtempSync, realpathSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect } from "chai";
import { transformSync } from "esbuild";
import { resultOf, root } from "../../support/child.js";

const TYPED = `interface Skipped {
  by: "the compiler";
}
export function fail(): never {
  throw new Error("on line 5");
}`;

const FILES = {
  "jobs.ts": `import { Channel } from "millrace";
    import { Step } from "./step";
    export const next = (n: number, line: unknown) => [n + Step.One, line instanceof Channel];
    export const wait = (line: Channel) => line.receive();`,
  "step.ts": "export enum Step { One = 1 }",
  "typed.ts": TYPED,
  "broken.ts": "\nexport const run = (: number) => 1;",
  "common.cts": "module.exports = { run: (): string => typeof require };",
  "compiled.mjs": transformSync(TYPED, { loader: "ts", sourcemap: "inline", sourcefile: "original.ts" }).code,
};

describe("loading code on a thread", () => {
  let cwd;
  before(() => {
    cwd = realpathSync(mkdtempSync(join(tmpdir(), "millrace-loaders-")));
    mkdirSync(join(cwd, "node_modules"));
    symlinkSync(root, join(cwd, "node_modules/millrace"), "junction");
    for (const [name, text] of Object.entries(FILES)) writeFileSync(join(cwd, name), text);
  });
  after(() => rmSync(cwd, { recursive: true }));

  /** Runs `main` in the folder, with a function from a file's name to its tasks. */
  const inFolder = (main, flags) =>
    resultOf(`() => (${main})((name) => tasks(new URL(name, import.meta.url)))`, { cwd, flags });

  it("finds jobs.ts for jobs.js, compiles it and its imports, and still reports a deadlock", async () => {
    const result = await inFolder(async (file) => {
      const [jobs, line] = [file("jobs.js"), new Channel()];
      const got = await spawn(jobs.next, 1, line);
      return [got, await spawn(jobs.wait, line).catch((error) => error.name), await spawn(file("common.cts").run)];
    });
    expect(result).to.deep.equal([[2, true], "DeadlockError", "function"]);
  });

  it("gives the TypeScript file's own line, for a thrown error and for a syntax error", async () => {
    const [stack, syntax] = await inFolder(async (file) => [
      await spawn(file("typed.ts").fail).catch((error) => error.stack),
      await spawn(file("broken.ts").run).catch(String),
    ]);
    expect(stack).to.include(`${join(cwd, "typed.ts")}:5:`);
    expect(syntax).to.match(/^SyntaxError: .*broken\.ts:2:21/);
  });

  it("follows a compiled module's source map under --enable-source-maps", async () => {
    const main = (file) => spawn(file("compiled.mjs").fail).catch((error) => error.stack);
    expect(await inFolder(main, ["--enable-source-maps"])).to.include("original.ts:5:");
  });

  it("lets an inline function import TypeScript, and leaves alone what only looks like import()", async () => {
    const result = await inFolder(() =>
      spawn(async () => {
        const lookalike = { import: (text) => text };
        return [(await import("./step.js")).Step.One, lookalike.import("import(1)"), /import(x)/.source];
      }),
    );
    expect(result).to.deep.equal([1, "import(1)", "import(x)"]);
  });

  it("starts threads under flags that a worker may not be given, from text and from workerUrl", async () => {
    const flags = ["--max-old-space-size=256", "--stack-trace-limit=20"];
    expect(await inFolder(() => spawn(() => "from text"), flags)).to.equal("from text");
    const fromFile = () => {
      configure({ workerUrl: import.meta.resolve("millrace/worker") });
      return spawn(() => new Error().stack);
    };
    expect(await inFolder(fromFile, flags)).to.include("dist/worker.js");
  });

  it("starts no thread, and makes no heap, on import", async () => {
    const result = await inFolder(() => [process.report.getReport().workers.length, runtimeStats().heapBytesUsed]);
    expect(result).to.deep.equal([0, 0]);
  });
});
