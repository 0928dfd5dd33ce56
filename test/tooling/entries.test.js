// These tests show which functions of `stream`, `mapStream`, `forEach`, `reduce` and `setup` the transform marks, in each
// way that they can be written. cases.js has what those functions then guarantee.

import { readdirSync } from "node:fs";
import { basename } from "node:path";
import { expect } from "chai";
import { build } from "esbuild";
import { importSource } from "../../scripts/bundle.js";
import { projectWith } from "../support/project.js";
import { buildOptions, printed, WAYS } from "./support.js";

/** Each set-up notes a number on its thread, and `noted` reads that back. */
const LIBRARY = `export function note(value) { globalThis.noted = value; }
  export const noted = (context) => context.spawn(() => globalThis.noted).finally(() => context.close());
  export function* importedRows() {}`;

const IMPORTS = `import { Concurrent, Parallel } from "millrace";
  import { note, noted } from "./library.js";
  const n = Number("7");`;

/** Each module exports a promise of 7. None has a word, other than the one under test, that draws the transform. */
const RUNS = {
  mapStream: `const context = new Concurrent("p");
    export default context.mapStream([0], () => n, {}).next().then(({ value }) => value);`,
  forEach: `const context = new Concurrent("p");
    export default context.forEach([0], () => note(n)).then(() => noted(context));`,
  reduce: 'export default new Concurrent("p").reduce([0, 0], () => 0, () => n);',
  "an arrow": 'export default noted(new Parallel("p", { max: 1, setup: () => note(n) }));',
  "a function": 'export default noted(new Concurrent("p", { "setup": async function () { note(n); } }));',
  "a name": 'function connect() { note(n); } export default noted(new Parallel("p", { setup: connect }));',
  "a shorthand": 'const setup = () => note(n); export default noted(new Parallel("p", { setup }));',
  "a shorthand that hides a name which it needs": `const setup = n; const read = () => setup;
    function make() { const setup = () => note(read()); return new Parallel("p", { setup }); }
    export default noted(make());`,
  "a method with a class in it": `export default noted(new Parallel("p", {
    setup() { note(new (class extends Number { get() { return super.valueOf(); } })(n).get()); } }));`,
  "a choice": 'export default noted(new Parallel("p", n > 0 ? { setup: n > 1 ? () => note(n) : undefined } : {}));',
  "a constant that is used twice": `const options = { setup() { note(n); } }; const again = options;
    new Parallel("a", options); export default noted(new Concurrent("b", again));`,
  "a spread": 'const base = { setup: () => note(n) }; export default noted(new Parallel("p", { ...base, max: 1 }));',
};

const UNCHANGED = `import { importedRows } from "./library.js";
  class Parallel { constructor(name, options) { Object.assign(this, { options }); } }
  let count = 0;
  const other = { stream: (...args) => args.at(-1) };
  const base = { setup: () => "inherited" };
  const [arrow, method, withSuper, getter] = [
    new Parallel("p", { setup: () => count++ }),
    new Parallel("p", { size: 3, setup() { return this.size; } }),
    new Parallel("p", { __proto__: base, setup() { return super.setup(); } }),
    new Parallel("p", { get setup() { return count; } }),
  ].map(({ options }) => options);
  export default [
    [arrow.setup.name, method.setup.name, Object.keys(method).join()],
    [arrow.setup(), method.setup(), withSuper.setup(), getter.setup],
    [...other.stream(function* () { yield ++count; })(), other.stream(importedRows) === importedRows],
  ];`;

for (const [way, start] of Object.entries(WAYS)) {
  describe(`the functions of mapStream and setup under ${way}`, () => {
    const names = Object.keys(RUNS);
    let report;
    before(async () => {
      const folder = projectWith({
        ...Object.fromEntries(names.map((name, index) => [`run${index}.js`, `${IMPORTS}\n${RUNS[name]}`])),
        "library.js": LIBRARY,
        "unchanged.js": UNCHANGED,
        "app.js": `import unchanged from "./unchanged.js";
          ${names.map((_, index) => `import run${index} from "./run${index}.js";`).join("\n")}
          const runs = await Promise.all([${names.map((_, index) => `run${index}.catch(String)`)}]);
          console.log(JSON.stringify({ runs, unchanged }));`,
      });
      report = JSON.parse(await printed(start(folder, "app.js")));
    });

    names.forEach((name, index) => {
      it(`take their variables along: ${name}`, () => expect(report.runs[index]).to.equal(7));
    });

    it("behave as before where the call is another library's", () => {
      expect(report.unchanged).to.deep.equal([
        ["setup", "setup", "size,setup"],
        [0, 3, "inherited", 1],
        [2, true],
      ]);
    });
  });
}

describe("a call of stream on an unknown receiver", () => {
  async function hasClosures(call) {
    const folder = projectWith({
      "rows.js": "export function* imported() {}",
      "app.js": `import { imported } from "./rows.js";
        function* named() {} function plain() {} const alias = named, table = { named };
        export default (other, options, stream) => ${call};`,
    });
    const options = buildOptions(folder, "app.js", { external: ["millrace"] });
    await build(options);
    return readdirSync(options.outdir).some((file) => file.startsWith("closures-"));
  }

  for (const call of [
    "other.stream(function* () {}, 1)",
    "other.stream({ capacity: 1 }, async function* () {})",
    "other?.stream(options, named)",
    "other.stream(alias)",
    "other.stream(table.named)",
    "other.stream(imported)",
  ]) {
    it(`makes a closure for ${call}`, async () => expect(await hasClosures(call)).to.equal(true));
  }

  for (const call of [
    "other.stream()",
    "other.stream(async (chunk) => chunk)",
    "other.stream(options, plain)",
    'other.stream("text", named)',
    "other.stream(...options)",
    "stream(named)",
  ]) {
    it(`makes none for ${call}`, async () => expect(await hasClosures(call)).to.equal(false));
  }
});

describe("a call of forEach or reduce on an unknown receiver", () => {
  const HEAD = `import _ from "lodash"; import { imported } from "./jobs.js";
    function named() {} const arrow = () => {};`;
  /** Each call has this many functions marked. */
  const MARKED = {
    "other.forEach(list, (item) => item)": 1,
    "other?.forEach([1], named, { timeout: 1 })": 1,
    "other.forEach(imported, imported, options)": 1,
    "other.forEach(function* () {}(), arrow)": 1,
    'other.forEach((") =>"), named)': 1,
    "other.forEach(/* (a) => */ list, named)": 1,
    "other.forEach(async(list), named)": 1,
    "other.reduce(list, (item) => item, (a, b) => a + b)": 2,
    "other.reduce<number, number>(list, named, imported, { empty: 0 })": 2,
    "other.reduce(list.map((item) => item), options.fn, arrow)": 1,
    "other.reduce(list, named, ...options)": 1,
    "list.forEach(named)": 0,
    "list.forEach(function () {}, imported)": 0,
    "list.forEach(named, imported)": 0,
    "list.forEach(arrow, imported)": 0,
    "list.reduce(imported, imported)": 0,
    "list.reduce(function () {}, named)": 0,
    "list.reduce(options.fn, (item) => item)": 0,
    "_.forEach(list, (item) => item)": 0,
    "_.reduce(list, named, options)": 0,
    "other.forEach(list, named, () => {})": 0,
    "other.reduce(list, named, {})": 0,
    "other.reduce(list, 0, named, options)": 0,
    "other.reduce(list, options, named, arrow)": 0,
    "other.reduce(list, named, named, options, 1)": 0,
    "reduce(list, named, named)": 0,
  };
  let outputs;
  before(async () => {
    const files = Object.keys(MARKED).map((call, index) => [
      `${index}.ts`,
      `${HEAD} export default (other, list, options, reduce, async) => ${call};`,
    ]);
    const folder = projectWith({ ...Object.fromEntries(files), "jobs.js": "export function imported() {}" });
    const options = { entryPoints: files.map(([name]) => name), external: ["millrace", "lodash"], write: false };
    outputs = (await build(buildOptions(folder, "", options))).outputFiles;
  });

  Object.entries(MARKED).forEach(([call, count], index) => {
    it(`has ${count} marked in ${call}`, () => {
      const { text } = outputs.find(({ path }) => basename(path) === `${index}.js`);
      expect(new Set(text.match(/closure_[0-9a-f]{12}_\d+/g)).size).to.equal(count);
    });
  });

  it("is not even parsed where its text shows that it is an array's", async () => {
    const { mayHandOver } = await importSource("src/tooling/transform/quick-look.ts");
    const calls = [
      "list.forEach(item => item)",
      "list.forEach(\n  async ({ id }, index) => id)",
      "list.forEach(console.log)",
      "list.reduce((sum: number, item): number => sum + item, 0)",
      "Array.prototype.forEach.call(list, named)",
      "list.reduceRight(named, 0)",
    ];
    expect(calls.filter(mayHandOver)).to.deep.equal([]);
  });
});
