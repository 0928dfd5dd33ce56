// These tests show which functions of `stream`, `mapStream` and `setup` the transform marks. The programs have
// stand-ins of those names, which pass on to `spawn` the very function that they were given.

import { readdirSync } from "node:fs";
import { expect } from "chai";
import { build } from "esbuild";
import { buildOptions, printed, projectWith, WAYS } from "./support.js";

const LIBRARY = `import { spawn } from "millrace";
  const start = spawn;
  const offset = Number("100");
  export const run = (fn) => start(fn);
  export class Parallel { constructor(name, options) { this.options = options; this.result = run(options.setup); } }
  export const Concurrent = Parallel;
  export const context = { mapStream: (source, fn) => run(fn) };
  export function imported() { return offset; }
  export function* importedRows() {}`;

const IMPORTS = 'import { Concurrent, Parallel, context, imported } from "./library.js"; const n = Number("7");';

/** Each module exports a promise of 7. None has a word, other than the one under test, that draws the transform. */
const RUNS = {
  mapStream: "export default context.mapStream([], () => n, {});",
  "an arrow": 'export default new Parallel("p", { max: 1, setup: () => n }).result;',
  "a function": 'export default new Concurrent("p", { "setup": async function () { return n; } }).result;',
  "a name": 'function connect() { return n; } export default new Parallel("p", { setup: connect }).result;',
  "an import": 'export default new Parallel("p", { setup: imported }).result.then((got) => got - 93);',
  "a shorthand": 'const setup = () => n; export default new Parallel("p", { setup }).result;',
  "a shorthand that hides a name which it needs": `const setup = n; const read = () => setup;
    function make() { const setup = () => read(); return new Parallel("p", { setup }); } export default make().result;`,
  "a method": 'export default new Parallel("p", { async setup() { return n; }, max: 1 }).result;',
  "a method with a class in it": `export default new Parallel("p", {
    setup() { return new (class extends Number { get() { return super.valueOf(); } })(n).get(); } }).result;`,
  "a choice": 'export default new Parallel("p", n > 0 ? { setup: n > 1 ? () => n : undefined } : {}).result;',
  "a constant that is used twice": `const options = { setup() { return n; } }; const again = options;
    new Parallel("a", options); export default new Concurrent("b", again).result;`,
  "a spread": 'const base = { setup: () => n }; export default new Parallel("p", { ...base, max: 1 }).result;',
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
