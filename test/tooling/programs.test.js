import { readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "chai";
import { build, context } from "esbuild";
import millrace from "millrace/esbuild";
import { read } from "../support/manual.js";
import { projectWith } from "../support/project.js";
import { buildOptions, node, printed, WAYS, withEsbuild, withRegister } from "./support.js";

/** A module whose fiber throws on line 5. It exports the first frame of that error's stack. */
const THROWER = (type) => `import { spawn } from "millrace";

const text${type} = String("thrown");
function fail() {
  throw new Error(text);
}
export default await spawn(() => fail()).catch((error) => error.stack.split("\\n")[1]);
`;
const FORMS = {
  "plain JavaScript": ["plain.js", THROWER("")],
  TypeScript: ["typed.ts", THROWER(": string").replace("\n\n", "\ninterface Gone { a: 1 }\n")],
  "a BOM": ["bom.js", `\ufeff${THROWER("")}`],
  "CRLF line ends": ["crlf.ts", THROWER(": string").replaceAll("\n", "\r\n")],
  "a shebang": ["shebang.mjs", `#!/usr/bin/env node\n${THROWER("").replace("\n\n", "\n")}`],
  "spaces and non-ASCII letters in its path": ["mein Ordner/größe 日本.ts", THROWER(": string")],
};

const ODDS_AND_ENDS = {
  ...Object.fromEntries(Object.values(FORMS)),
  "circle.ts": 'export { secret } from "./app.js";',
  "app.ts": `#!/usr/bin/env node
    import { Channel, spawn, tasks } from "millrace";
    import { secret as roundabout } from "./circle.js";
    ${Object.values(FORMS)
      .map(([path], index) => `import frame${index} from ${JSON.stringify(`./${path}`)};`)
      .join("\n")}
    export const secret = 1;
    console.log("top level");
    const attempt = async (body: () => unknown) => { try { return await body(); } catch (error) { return String(error); } };
    const early = await attempt(() => spawn(() => late));
    const late = Number("1");
    const jobs = tasks("data:text/javascript,export const double = (n) => n * 2");
    const tool = new (class { use() {} })();
    const silent = new Channel();
    spawn(() => silent.receive());
    console.log(JSON.stringify({
      frames: [${Object.keys(FORMS).map((_, index) => `frame${index}`)}],
      early,
      method: await attempt(() => spawn(() => tool.use())),
      doubled: await spawn(() => spawn(() => spawn(jobs.double, 2))),
      circle: await attempt(() => spawn(() => roundabout)),
      deadlock: await attempt(() => silent.receive()),
    }));`,
};

const COMMON_JS = `const { spawn } = require("millrace");
  const { basename } = require("node:path");
  const twice = require("./twice.cjs");
  const n = Number("4");
  spawn(() => [twice(n), basename("/a/b"), require("node:os").EOL.length > 0]).then((all) => console.log(String(all)));`;

for (const [way, start] of Object.entries(WAYS)) {
  describe(`a program under ${way}`, () => {
    let lines;
    let report;
    before(async () => {
      lines = (await printed(start(projectWith(ODDS_AND_ENDS), "app.ts"))).split("\n");
      report = JSON.parse(lines.at(-1));
    });

    Object.entries(FORMS).forEach(([form, [path]], index) => {
      it(`shows the user's own file and line in a fiber's stack, for a source with ${form}`, () => {
        expect(decodeURI(report.frames[index])).to.include(`/${path}:5:9`);
      });
    });

    it("runs its entry's top level once, and says what to do where a closure would need that again", () => {
      expect(lines.slice(0, -1)).to.deep.equal(["top level"]);
      expect(report.circle).to.match(/imports \S*app\.ts, the program's entry.*module of its own/);
    });

    it("lets a closure spawn a module task that it captured", () => {
      expect(report.doubled).to.equal(4);
    });

    it("says why a captured instance has no methods", () => {
      expect(report.method).to.match(/^TypeError: .*captured variable tool is a copy.*without its methods/);
    });

    it("still finds a deadlock", () => {
      expect(report.deadlock).to.match(/^DeadlockError/);
    });

    if (start === withRegister) {
      // A bundler turns top-level constants into variables, which are `undefined` until their line.
      it("names a captured variable that has no value yet", () => {
        expect(report.early).to.match(/^CaptureError.*'late'.*declare them before/);
      });
    }

    it("can be CommonJS", async () => {
      const folder = projectWith({ "app.cjs": COMMON_JS, "twice.cjs": "module.exports = (n) => n * 2;" });
      expect(await printed(start(folder, "app.cjs", { format: "cjs" }))).to.equal("8,b,true");
    });

    it("runs examples/closures.ts", async () => {
      const folder = projectWith({ "app.ts": read("examples/closures.ts") });
      expect(await printed(start(folder, "app.ts"))).to.equal("523776");
    });
  });
}

describe("millrace/register", () => {
  it("refuses a closure whose file has changed since it was loaded", async () => {
    const source = `import { appendFileSync } from "node:fs";
      import { spawn } from "millrace";
      appendFileSync("app.js", "\\n// edited");
      console.log(await spawn(() => 1).catch(String));`;
    expect(await printed(withRegister(projectWith({ "app.js": source }), "app.js"))).to.match(
      /app\.js has changed.*again/,
    );
  });
});

describe("millrace/esbuild", () => {
  const app = (word) => `import { spawn } from "millrace"; console.log(await spawn(() => "${word}"));`;

  it("says what it needs where nothing is bundled", async () => {
    const failure = await build({ stdin: { contents: "" }, logLevel: "silent", plugins: [millrace()] }).catch(String);
    expect(failure).to.include("Set bundle: true, and outdir or outfile");
  });

  it("gives the closures a new file name and new code on a rebuild, and ends other plugins once a build", async () => {
    const folder = projectWith({ "app.js": app("first") });
    let ends = 0;
    const other = { name: "other", setup: ({ onEnd }) => onEnd(() => void ends++) };
    const options = { write: false, external: ["millrace"], plugins: [other, { ...millrace() }] };
    const builder = await context(buildOptions(folder, "app.js", options));
    const closures = async () =>
      (await builder.rebuild()).outputFiles.find(({ path }) => /closures-\w+\.mjs$/.test(path));
    try {
      const first = await closures();
      writeFileSync(join(folder, "app.js"), app("second"));
      const second = await closures();
      expect(second.path).not.to.equal(first.path);
      expect([first.text.includes('"first"'), second.text.includes('"second"'), ends]).to.deep.equal([true, true, 2]);
    } finally {
      await builder.dispose();
    }
  });

  it("keeps apart files with the same text, in split entries of different folders", async () => {
    const same =
      'import { spawn } from "millrace"; import word from "./word.js"; export default await spawn(() => word);';
    const folder = projectWith({
      "a/same.js": same,
      "a/word.js": 'export default "a";',
      "b/same.js": same,
      "b/word.js": 'export default "b";',
      "b/app.js": 'import a from "../a/same.js"; import b from "./same.js"; console.log(a + b);',
      "other.js": 'import "./a/same.js";',
    });
    const options = { entryPoints: ["b/app.js", "other.js"], splitting: true, outdir: join(folder, "out") };
    await build(buildOptions(folder, "", { ...options, external: ["millrace"] }));
    expect(await printed(node(folder, "out/b/app.js"))).to.equal("ab");
  });

  it("follows the source map of a file that another compiler wrote", async () => {
    const folder = projectWith({
      "typed.ts": `${THROWER(": string")}`,
      "app.js": 'import f from "./built/typed.js"; console.log(f);',
    });
    await build({ absWorkingDir: folder, entryPoints: ["typed.ts"], outdir: "built", sourcemap: true });
    expect(await printed(withEsbuild(folder, "app.js"))).to.include(`${join(folder, "typed.ts")}:5:9`);
  });

  it("runs code that a coverage tool has put its counters into", async () => {
    const counted = `import { spawn } from "millrace";
      function cov_1() { const all = (globalThis.__coverage__ ??= { s: [0] }); cov_1 = function () { return all; }; return all; }
      cov_1();
      const n = (cov_1().s[0]++, Number("2"));
      const twice = (cov_1().s[0]++, () => n * 2);
      console.log(await spawn(() => { cov_1().s[0]++; return twice(); }));`;
    expect(await printed(withEsbuild(projectWith({ "app.js": counted }), "app.js"))).to.equal("4");
  });

  it("adds no file to a program without closures", async () => {
    const options = buildOptions(projectWith({ "app.js": "console.log([1].map((n) => n));" }), "app.js");
    await build(options);
    expect(readdirSync(options.outdir)).to.deep.equal(["app.js"]);
  });
});

describe("the runtime", () => {
  it("holds nothing of the transform", () => {
    expect(read("dist/index.js")).not.to.match(/acorn|eslint-scope|magic-string|src\/tooling/);
  });
});
