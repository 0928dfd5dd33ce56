import { cpSync, readdirSync, readFileSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { expect } from "chai";
import { transformSync } from "esbuild";
import { ALL_FOUND, ODD_FILES, ODD_FOLDER } from "../fixtures/odd-folders.js";
import { root } from "../support/child.js";
import { writeFiles } from "../support/project.js";
import { project } from "./support/project.js";
import { outputOf } from "./support/tools.js";
import { Wine } from "./support/wine.js";

const REGISTER = ["--import", "millrace/register"];

/** Each of these names the root of a project. Programs run in the first, and E: and the share are projects apart. */
const ROOTS = {
  "a drive": "D:\\",
  "a drive in lower case": "d:\\",
  "a drive and forward slashes": "D:/",
  "another drive": "E:\\",
  "a share": "\\\\server\\share\\",
};
/** Node cannot start a program from these, but a program may come by such a path. */
const PREFIXED_ROOTS = {
  "a drive after \\\\?\\": "\\\\?\\D:\\",
  "a share after \\\\?\\": "\\\\?\\UNC\\server\\share\\",
};

const pathFrom = (start, ...names) => start + names.join(start.at(-1));

const FILES = {
  ...ODD_FILES,
  [`${ODD_FOLDER}/jobs.mjs`]: `import { Channel } from "millrace";
    import { word } from "./dep.mjs";
    export const run = (line) => line instanceof Channel && word;`,
  [`${ODD_FOLDER}/jobs.cjs`]: `const { Channel } = require("millrace");
    exports.run = (line) => line instanceof Channel && "found";`,
  [`${ODD_FOLDER}/closures.cjs`]: `const { spawn } = require("millrace");
    const { run } = require("./jobs.cjs");
    const n = Number("21");
    spawn(() => run(n) + " " + n).then(console.log);`,
  [`${ODD_FOLDER}/back.mjs`]: 'import { own } from "./closures.mjs"; export const back = () => own;',
  [`${ODD_FOLDER}/closures.mjs`]: `import { spawn } from "millrace";
    import { back } from "./back.mjs";
    import { word } from "./dep.mjs";
    export const own = "the entry ran again";
    const n = Number("21");
    console.log(await spawn(() => word + 2 * n), await spawn(async () => (await import("./dep.mjs")).word + n));
    console.log(await spawn(() => back()).catch((error) => /program's entry/.test(error.message)));
    console.log(await spawn(() => { throw new Error(word); }).catch((error) => /closures\\.mjs:8:/.test(error.stack)));`,
};

/** esbuild's Windows binary does not run under Wine, so the TypeScript examples are compiled here. */
function compiledExamples() {
  const names = readdirSync(join(root, "examples")).filter((name) => name.endsWith(".ts"));
  const compile = (name) => transformSync(readFileSync(join(root, "examples", name), "utf8"), { loader: "ts" }).code;
  return Object.fromEntries(
    names.map((name) => [`examples/${name.replace(/ts$/, "js")}`, compile(name).replaceAll('.ts"', '.js"')]),
  );
}

describe("Windows' Node, under Wine", () => {
  const wine = new Wine();
  let cwd;
  before(async () => {
    const files = { ...FILES, [`${ODD_FOLDER}/worker.js`]: readFileSync(join(root, "dist/worker.js")) };
    cwd = await project({ ...files, ...compiledExamples() });
    for (const path of ["examples", "LICENSE"]) cpSync(join(root, path), join(cwd, path), { recursive: true });
    await wine.start({ "d:": cwd, "e:": await project(files), "unc/server/share": await project(files) });
  });
  after(() => wine.stop());

  const node = (...args) => wine.node(args, { cwd });

  /** Runs `main` as a whole program, with the package's exports as globals. Gives what it prints. */
  function printedBy(main, ...args) {
    const start = `await (${main})(...${JSON.stringify(args)});`;
    writeFiles(cwd, { "main.js": `import * as all from "millrace"; Object.assign(globalThis, all); ${start}` });
    return node("main.js");
  }

  it("is Windows to the program and its threads", async () => {
    const main = async () => console.log(process.cwd(), await spawn(() => process.platform));
    expect(await printedBy(main)).to.equal("D:\\ win32");
  });

  it("passes the conformance suite", async () => {
    symlinkSync(join(root, "node_modules/chai"), join(cwd, "node_modules/chai"));
    for (const path of ["test/support", "test/channel"]) cpSync(join(root, path), join(cwd, path), { recursive: true });
    // Wine shows all of Linux's files as the drive Z.
    const mocha = [`Z:${root}node_modules/mocha/bin/mocha.js`, "--reporter", "json", "--timeout", "30000"];
    const report = await wine.node([...mocha, "test/channel/conformance.test.js"], { cwd, deadline: 100_000 });
    const { stats } = JSON.parse(report);
    expect(stats.passes).to.equal(stats.tests).and.be.above(200);
  });

  describe("the examples", () => {
    for (const name of ["sum", "pipeline", "request-reply", "sieve", "collect"]) {
      it(`${name} prints what it does on Linux`, async () => {
        const onLinux = await outputOf([process.execPath, `examples/${name}.js`], { cwd });
        expect(await node(`examples\\${name}.js`)).to.equal(onLinux);
      });
    }

    it("closures prints 523776", async () => {
      expect(await node(...REGISTER, "examples\\closures.js")).to.equal("523776");
    });

    it("ndjson writes what it does on Linux", async () => {
      const rows = Array.from({ length: 5000 }, (_, id) => JSON.stringify({ id, text: "水車" }));
      writeFiles(cwd, { "in.ndjson": rows.join("\r\n") });
      await outputOf([process.execPath, "examples/ndjson.js", "in.ndjson", "linux.ndjson"], { cwd });
      await node("examples\\ndjson.js", "D:\\in.ndjson", "D:\\windows.ndjson");
      const [linux, windows] = ["linux", "windows"].map((name) => readFileSync(join(cwd, `${name}.ndjson`), "utf8"));
      expect(windows.split("\n")).to.have.length(5001).and.deep.equal(linux.split("\n"));
    });

    it("find-substring searches a tree", async () => {
      writeFiles(cwd, { "tree/a.txt": "a needle", [`tree/${ODD_FOLDER}/b.txt`]: "needle", "tree/c.txt": "hay" });
      const found = await node(...REGISTER, "examples\\find-substring.js", "needle", "D:\\tree");
      expect(found.split("\n")).to.have.members([
        "D:\\tree\\a.txt:2:needle",
        `D:\\tree\\${ODD_FOLDER}\\b.txt:0:needle`,
      ]);
    });

    it("server answers, replaces a thread that never ends, and drains", async () => {
      const main = async () => {
        process.env.TIMEOUT_MS = "600000";
        // Node's `fetch` cannot connect under Wine 8, with or without this package.
        const { get } = await import("node:http");
        const url = await new Promise((resolve) => {
          console.log = (line) => line.includes("listening") && resolve(/http:\S+/.exec(line)[0]);
          import("./examples/server.js");
        });
        for (const query of ["^MIT", "(", "(.*)*~~&timeout=300", "^MIT"]) {
          const response = await new Promise((resolve) => get(`${url}?pattern=${query}`, { agent: false }, resolve));
          console.info(`answer ${response.resume().statusCode}`);
        }
        // On Windows no process can send this signal.
        process.emit("SIGTERM");
      };
      expect((await printedBy(main)).match(/(?<=^answer )\d+/gm)).to.deep.equal(["200", "422", "504", "200"]);
    });
  });

  describe(`in a folder called "${ODD_FOLDER}"`, () => {
    for (const [how, start] of Object.entries(ROOTS)) {
      it(`resolves an inline function's import(), under import and require, in a program named by ${how}`, async () => {
        expect(await node(pathFrom(start, ODD_FOLDER, "main.mjs"))).to.equal(ALL_FOUND);
      });

      it(`runs closures, keeps them from the entry and maps their stacks, in a program named by ${how}`, async () => {
        const printed = await node(...REGISTER, pathFrom(start, ODD_FOLDER, "closures.mjs"));
        expect(printed).to.equal("found42 found21\ntrue\ntrue");
      });
    }

    for (const [how, start] of Object.entries({ ...ROOTS, ...PREFIXED_ROOTS })) {
      it(`loads task modules and a workerUrl that are named by ${how}`, async () => {
        const main = async (workerUrl, ...paths) => {
          configure({ workerUrl });
          for (const path of paths) console.log(await spawn(tasks(path).run, new Channel()));
        };
        const paths = ["jobs.mjs", "jobs.cjs"].map((name) => pathFrom(start, ODD_FOLDER, name));
        const workerUrl = pathFrom(start, ODD_FOLDER, "worker.js");
        expect(await printedBy(main, workerUrl, ...paths)).to.equal("found\nfound");
      });
    }

    it("runs a closure from a CommonJS file", async () => {
      expect(await node(...REGISTER, `${ODD_FOLDER}\\closures.cjs`)).to.equal("false 21");
    });

    it("names a task module that is missing", async () => {
      const main = (path) => spawn(tasks(path).run).catch((error) => console.log(error.message));
      const message = await printedBy(main, pathFrom("D:\\", ODD_FOLDER, "lost.mjs"));
      expect(message).to.include(`D:\\${ODD_FOLDER}\\lost.mjs`);
    });
  });

  describe("a program", () => {
    it("ends when only parked fibers remain, and loses no output of a fiber that nobody awaits", async () => {
      const main = () => {
        spawn(() => new Channel().receive());
        spawn(async () => {
          await new Promise((resolve) => setTimeout(resolve, 200));
          for (let line = 0; line < 100; line++) console.log(`${line} 水車`);
        });
      };
      expect(await printedBy(main)).to.equal(Array.from({ length: 100 }, (_, line) => `${line} 水車`).join("\n"));
    });

    it("gets a DeadlockError that says where each fiber waits", async () => {
      const main = async () => {
        const line = new Channel();
        spawn((line) => line.receive(), line);
        try {
          await line.receive();
        } catch (error) {
          console.log(String(error));
        }
      };
      expect(await printedBy(main))
        .to.match(/^DeadlockError/)
        .and.include("file:///D:/main.js:");
    });

    it("replaces a thread that exits, and stops one that never yields", async () => {
      const main = async () => {
        const [pool, started] = [new Parallel("pool", 1), new Channel()];
        console.log(await pool.spawn(() => process.exit(0)).catch((error) => error.name));
        const spin = (started) => {
          for (started.sendSync(); ; );
        };
        const fiber = pool.spawn(spin, started).catch((error) => error.name);
        await started.receive();
        await pool.close({ timeout: 0 });
        console.log(await fiber);
      };
      expect(await printedBy(main)).to.equal("WorkerDiedError\nWorkerDiedError");
    });
  });

  it("runs millrace bench --quick", async () => {
    const cli = "node_modules\\millrace\\dist\\cli.js";
    const report = await wine.node([cli, "bench", "--quick"], { cwd, deadline: 100_000 });
    expect(report).to.include("win32 x64");
    expect(report.match(/^ +millrace +[\d.]+\w?\/s/gm)).to.have.length(3);
  });
});
