import { expect } from "chai";
import { build } from "esbuild";
import { projectWith } from "../support/project.js";
import { buildOptions, withRegister } from "./support.js";

const HEAD = `import * as millrace from "millrace";
import { ExecutionContext, Isolated, Parallel, Scheduler, nursery, spawn, spawn as go } from "millrace";
interface Removed {
  byTheCompiler: true;
}
let n: number = 0;
`;
const ASSIGNS = /assigns to n, a captured variable.*Atomic.*channel/;

/** Each stands on line 7 of its file. */
const MISTAKES = {
  "an assignment to a captured variable": ["spawn(() => { n = 1; });", ASSIGNS],
  "one by destructuring": ["go({ name: 'a' }, () => { [{ n = 1 }] = [{}]; });", ASSIGNS],
  "one by a loop's head": ["millrace.spawn(() => { for (n of [1]); });", ASSIGNS],
  "one in a function that comes along": ["const bump = () => n++; spawn(() => bump());", ASSIGNS],
  "one to a variable of the closure around": ["spawn(() => { let n = 0; spawn(() => n++); });", ASSIGNS],
  "one in a context's spawn": ["const pool = new Parallel('p', 2); pool.spawn(() => n++);", ASSIGNS],
  "one in map": ["ExecutionContext.default.map([1], (item) => (n += item));", ASSIGNS],
  "one in a nursery's spawn": ["nursery(async (scope) => { scope.spawn(() => n++); });", ASSIGNS],
  "one in Isolated": ["new Isolated('i', () => n++);", ASSIGNS],
  "one in stream": ["ExecutionContext.default.stream({ capacity: 1 }, function* () { yield n++; });", ASSIGNS],
  "one in mapStream": ["const pool = new Parallel('p', 2); pool.mapStream([1], (item) => (n += item));", ASSIGNS],
  "one in forEach": ["const pool = new Parallel('p', 2); pool.forEach([1], (item) => (n += item));", ASSIGNS],
  "one in reduce": ["ExecutionContext.default.reduce([1], (item) => (n += item), Math.max);", ASSIGNS],
  "one in the merge of reduce": ["ExecutionContext.default.reduce([1], Number, (a, b) => (n = a + b));", ASSIGNS],
  "one in setup": ["new Parallel('p', { setup: () => n++ });", ASSIGNS],
  "one in a setup method": ["new millrace.Concurrent('c', { setup() { n++; } });", ASSIGNS],
  "one in the setup of options that two contexts share": [
    "const setup = () => n++, o = { setup }; new Parallel('a', o); new Parallel('b', { ...o });",
    ASSIGNS,
  ],
  "one in schedule": ["const s = new Scheduler(); s.schedule(() => n++);", ASSIGNS],
  "one in what a task schedules": [
    "new Scheduler().scheduleExclusive((task) => { let n = 0; task.scheduler.schedule(() => n++); });",
    ASSIGNS,
  ],
  "this from outside": [
    "class A { size = 1; run() { spawn(() => this.size); } }",
    /uses this from outside.*const \{ size \} = this/,
  ],
  "arguments from outside": ["function f() { spawn(() => arguments[0]); }", /uses arguments from outside.*\.\.\.args/],
  "super from outside": ["class A extends Array { run() { spawn(() => super.at(0)); } }", /uses super from outside/],
  "a private name from outside": ["class A { #a = 1; run(o: A) { spawn(() => o.#a); } }", /uses #a from outside/],
  "a task chosen at run time": [
    "const jobs = millrace.tasks('/a.js'); spawn(() => jobs[n]);",
    /only named tasks.*Pick the task outside/,
  ],
  "a property set on a function that comes along": [
    "function f() { return f.cache; } f.cache = 1; spawn(() => f());",
    /uses f, which comes along as code.*variable of its own/,
  ],
};

const SOUND = `${HEAD}
import { spawn as child } from "node:child_process";
spawn(function () { let own = 0; own++; return [this, arguments, () => this]; });
spawn(() => new (class { #a = this; static { this.b = 1; } m() { return [this.#a, super.toString]; } })());
spawn({ sameThread: true }, () => n++);
spawn({ sameThread: n > 0 }, () => n++);
child("ls", () => n++);
new Parallel("p", { setup: () => n++, ...JSON.parse("{}") });
const replaced = { setup: () => n++ }; replaced.setup = () => 0; new Parallel("p", replaced);
var circle: any = { ...circle }; new Parallel("p", circle);
export function foreign(other: any, Parallel: any) {
  other.stream(function* () { yield n++; }); other.stream({}, () => n++); other.mapStream([], () => this);
  new Parallel("p", { setup() { n++; } });
}
export function shadowed(spawn: Function, other: any) { spawn(() => n++); other.map([], () => n++); other.schedule(() => this); }
`;

/** The errors of building `files`, each of which is an entry. */
async function errorsIn(files) {
  const options = buildOptions(projectWith(files), "", { entryPoints: Object.keys(files), external: ["millrace"] });
  return (await build(options).catch((failure) => failure)).errors;
}

describe("a closure that cannot work", () => {
  const rows = Object.entries(MISTAKES);
  let errors;
  before(async () => {
    errors = await errorsIn(Object.fromEntries(rows.map(([, [code]], index) => [`${index}.ts`, HEAD + code])));
  });

  rows.forEach(([what, [code, message]], index) => {
    it(`fails the build with file, line and fix for ${what}`, () => {
      const own = errors.filter(({ location }) => location.file === `${index}.ts`);
      expect(own.map(({ location }) => [location.line, location.lineText])).to.deep.equal([[7, code]]);
      expect(own[0].text).to.match(message);
    });
  });

  it("stops the program before any of it runs, under millrace/register", async () => {
    const folder = projectWith({ "app.ts": `${HEAD}console.log("ran"); spawn(() => n++);` });
    const { code, stdout, stderr } = await withRegister(folder, "app.ts");
    expect([code, stdout]).to.deep.equal([1, ""]);
    expect(stderr).to.include("app.ts:7:33: ").and.match(ASSIGNS);
  });

  it("is never found in sound code, a sameThread spawn, or a call that may be another library's", async () => {
    expect(await errorsIn({ "sound.ts": SOUND })).to.deep.equal([]);
  });

  it("leaves a syntax error to the compiler, which reports it once", async () => {
    const found = await errorsIn({ "a.ts": "spawn(() => {", "b.js": "\nspawn(() => {" });
    expect(found.map(({ location }) => `${location.file}:${location.line}`)).to.have.members(["a.ts:1", "b.js:2"]);
  });
});
