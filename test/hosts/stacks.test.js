import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "chai";
import { root, run } from "../support/child.js";
import { sourceFiles } from "../support/internals.js";
import { project } from "./support/project.js";
import { NODE_VERSIONS, node } from "./support/tools.js";

/** Each is the body of an async function named `usersOwn`, and the start of the error that it must end with. */
const CASES = {
  "a bad argument": ["new Channel(-1)", "RangeError"],
  "a bad option": ['new Parallel("pool", { max: -1 })', "RangeError"],
  "a bad argument that the engine finds": ["await collect(null, () => {})", "TypeError"],
  "a value that cannot be sent": ["await new Channel(1).send({ f() {} })", "DataCloneError"],
  "an argument that cannot be sent": ["await spawn(() => {}, { f() {} })", "DataCloneError"],
  "a result that cannot be sent": ["await spawn(() => ({ f() {} }))", "DataCloneError"],
  "an item of a map that cannot be sent": [
    'await new Parallel("pool", 1).map([{ f() {} }], () => 1)',
    "DataCloneError",
  ],
  "an item of a mapStream that cannot be sent": [
    'for await (const _ of new Parallel("pool", 1).mapStream([{ f() {} }], () => 1));',
    "DataCloneError",
  ],
  "a yielded value that cannot be sent": [
    'for await (const _ of new Parallel("pool", 1).stream(function* () { yield { f() {} }; }));',
    "DataCloneError",
  ],
  "a send on a closed channel": ["const line = new Channel(); line.close(); await line.send(1)", "ClosedError"],
  "a close under a waiting send": [
    "const line = new Channel(); setImmediate(() => line.close()); await line.send(1)",
    "ClosedError",
  ],
  "a close under a blocking send": [
    "const line = new Channel(); spawn((line) => line.close(), line); line.sendSync(1)",
    "ClosedError",
  ],
  "a time-out": ["await select({ quiet: new Channel() }, { timeout: 5 })", "TimeoutError"],
  "a deadlock": ["await new Channel().receive()", "DeadlockError"],
  "a deadlock under a blocking call": ["new Channel().receiveSync()", "DeadlockError"],
  "a deadlock under an awaited fiber": ["await spawn(() => new Channel().receive())", "DeadlockError"],
  "a thread's death": ["await spawn(() => process.exit(3))", "WorkerDiedError"],
  "a fiber's own error that nobody awaits": ['spawn(function usersOwn() { throw new URIError("own"); })', "URIError"],
  "a bad argument in a fiber": ["spawn(function usersOwn() { new Channel(-1); })", "RangeError"],
  "a time-out in a fiber": [
    "spawn(async function usersOwn() { await new Channel().receive({ timeout: 5 }); })",
    "TimeoutError",
  ],
};

const WORDS = new Set(sourceFiles().flatMap((file) => readFileSync(join(root, "src", file), "utf8").match(/\w+/g)));
/** A frame also names the class of its `this`, which may be the host's. */
const HOST_WORDS = new Set(["anonymous", "Timeout", "Immediate"]);
const OUR_FRAME = /^ +at (?:async |new )?(\S+) \(.*(?:millrace-worker\.js|millrace\/dist\/index\.c?js):\d+:\d+\)/gm;

function expectReadable(stderr, name) {
  const [, header] = stderr.split("\n");
  expect(header.length, stderr).to.be.below(160);
  // A minifier leaves no space after a comma or around an operator, and has names of one letter.
  expect(header.replace(/`.*|".*/, ""), stderr).not.to.match(/,\S|\w=\w|\b[a-z]\b/);
  expect(stderr).to.match(new RegExp(`^\\[?${name}: `, "m"));
  expect(stderr).to.match(/^ *at (async )?usersOwn /m);
  const names = [...stderr.matchAll(OUR_FRAME)].flatMap(([, frame]) => frame.match(/[\w$]+/g));
  const strange = names.filter((word) => !HOST_WORDS.has(word) && (word.length < 3 || !WORDS.has(word)));
  expect(strange, stderr).to.deep.equal([]);
}

describe("an uncaught error", () => {
  const NAMES = "{ Channel, Parallel, collect, select, spawn }";
  let cwd;
  before(async () => {
    const programs = Object.values(CASES).map(([body], index) => [
      `${index}.js`,
      `import ${NAMES} from "millrace";\nasync function usersOwn() {\n  ${body};\n}\nawait usersOwn();\n`,
    ]);
    cwd = await project({
      ...Object.fromEntries(programs),
      "required.cjs": `const ${NAMES} = require("millrace");\n(function usersOwn() {\n  new Channel(-1);\n})();\n`,
    });
  });

  for (const version of [NODE_VERSIONS[0], NODE_VERSIONS.at(-1)]) {
    describe(`on Node ${version}, shows readable code, the source's names and the user's frame`, () => {
      for (const [index, [title, [, name]]] of Object.entries(CASES).entries()) {
        it(`for ${title}`, async () => {
          expectReadable((await run(node(version), [`${index}.js`], { cwd })).stderr, name);
        });
      }

      it("under require()", async () => {
        expectReadable((await run(node(version), ["required.cjs"], { cwd })).stderr, "RangeError");
      });
    });
  }
});
