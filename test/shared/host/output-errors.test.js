// Each program runs twice: with a fiber, and with a bare worker, whose behaviour is the rule.

import { existsSync } from "node:fs";
import { expect } from "chai";
import { run } from "../../support/child.js";

const STARTERS = [
  (task) => `(await import("millrace")).spawn(${task});`,
  (task) => `new (await import("node:worker_threads")).Worker(${JSON.stringify(`(${task})()`)}, { eval: true });`,
];

/** Runs `task` in a program whose output goes to `sink`. Gives the codes of the errors that it shows, and of its exit. */
function outcomes(sink, task, prelude = "") {
  const outcome = async (start) => {
    const shell = `{ "$0" --input-type=module -e "$1"; echo "exit $?" >&2; } ${sink}`;
    const { stderr } = await run("sh", ["-c", shell, process.execPath, prelude + start(task)]);
    return [...new Set(stderr.match(/ENOSPC|EPIPE|heard|exit \d+/g))].join(" ");
  };
  return Promise.all(STARTERS.map(outcome));
}

describe("a thread's write to stdout that fails", () => {
  const writeOnce = () => void process.stdout.write("line\n");
  const writeForEver = () => new Promise(() => setInterval(() => process.stdout.write("line\n"), 1));
  const LISTENER = 'process.stdout.on("error", (error) => { console.error("heard", error.code); process.exit(3); });';

  it("ends a program whose reader has gone", async () => {
    expect(await outcomes("| head -1", writeForEver)).to.deep.equal(Array(2).fill("EPIPE exit 1"));
  });

  it("reaches a listener of the main thread's stream", async () => {
    expect(await outcomes("| head -1", writeForEver, LISTENER)).to.deep.equal(Array(2).fill("heard EPIPE exit 3"));
  });

  if (existsSync("/dev/full")) {
    it("fails a program whose disk is full, although that was its last act", async () => {
      expect(await outcomes("> /dev/full", writeOnce)).to.deep.equal(Array(2).fill("ENOSPC exit 1"));
    });
  }
});
