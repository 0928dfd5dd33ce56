import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "chai";
import { root } from "../support/child.js";
import { BROWSERS, resultAt } from "./support/browser.js";
import { project } from "./support/project.js";
import { serve } from "./support/server.js";
import { outputOf, runtimes } from "./support/tools.js";

/** This is what each part of test/fixtures/host-tour.js must see. */
const SEEN = {
  timeout: ["TimeoutError", 1],
  timeoutOfWait: ["TimeoutError", "CanceledError"],
  limits: { limits: ["LimitError", 1, [1, 1], "TimeoutError", "0123456789"], timing: [13, 13, true, true] },
  killAfter: ["CanceledError", "TimeoutError", 1],
  setup: [1, 1, "Invalid 422", "Invalid 422"],
  fail: [[1, 2, "Invalid 422"], ["ClosedError", "Invalid 422"], "RangeError"],
  stream: [1, [0, 1, 2, "Invalid 422"]],
  mapStream: [2000, true, [0, 1, 2, "RangeError"], 1],
  lists: [1_999_000, true, ["TimeoutError", 1]],
  actor: [[2, 3, 4], "Invalid 422", "abcd", "ClosedError"],
  deathOfActor: ["WorkerDiedError", "WorkerDiedError"],
  registerClass: [true, 25, "Invalid 422"],
  propagate: ["first", "second", "undefined"],
  asyncLocalStorage: "packed",
  dumpFibers: [
    "alone lone waiting receive",
    "first crowded waiting receive",
    "second crowded waiting receive",
    "spinning busy running",
    "behind busy queued",
  ],
  idleActor: 2,
};

/** Only V8 shows who awaits a call, so on other engines only a thread's sole fiber is known to. */
const WITHOUT_V8 = {
  dumpFibers: SEEN.dumpFibers.map((entry) => entry.replace("crowded waiting receive", "crowded waiting")),
};
/** Without async context, a wait does not know that its fiber has been cancelled. */
const ON_A_PAGE = { asyncLocalStorage: "absent", timeoutOfWait: ["TimeoutError", "still waiting"] };

/** These hosts see something else in some parts. */
const DIFFERENCES = { Bun: WITHOUT_V8, Chromium: ON_A_PAGE, Firefox: { ...ON_A_PAGE, ...WITHOUT_V8 } };

/** Returns the program's files in `folder`, where they import the package as `entry`. */
function filesIn(folder, entry) {
  const read = (name) => readFileSync(join(root, "test/fixtures", name), "utf8").replace('"millrace"', `"${entry}"`);
  return Object.fromEntries(["host-tour.js", "host-service.js"].map((name) => [`${folder}/${name}`, read(name)]));
}

describe("limits, streams, actors and context", () => {
  let cwd;
  before(async () => {
    cwd = await project({
      ...filesIn("app", "millrace"),
      ...filesIn("page", "/node_modules/millrace/dist/browser.js"),
      "index.html": '<!doctype html><title>test</title><script type="module" src="/page/host-tour.js"></script>',
    });
  });

  for (const [name, command] of Object.entries(runtimes)) {
    it(`work on ${name}, and the program then ends by itself`, async () => {
      const seen = JSON.parse(await outputOf([...command(), "app/host-tour.js"], { cwd, deadline: 60_000 }));
      expect(seen).to.deep.equal({ ...SEEN, ...DIFFERENCES[name] });
    });
  }

  for (const browser of BROWSERS) {
    it(`work in ${browser}`, async () => {
      const server = await serve(cwd);
      expect(await resultAt(server.url, browser).finally(server.close)).to.deep.equal({
        ...SEEN,
        ...DIFFERENCES[browser],
      });
    });
  }
});
