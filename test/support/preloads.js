import { mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect } from "chai";
import { root, run } from "./child.js";

const NOTE = `const { threadId } = process.getBuiltinModule("node:worker_threads");
  process.getBuiltinModule("node:fs").writeSync(1, threadId === 0 ? "main\\n" : "thread\\n");`;

const FILES = {
  "agent.mjs": `${NOTE} await new Promise((resolve) => setTimeout(resolve, 20)); globalThis.agent = "ready";`,
  "user.mjs": `import { Concurrent, spawn } from "millrace"; ${NOTE}
    new Concurrent("unused");
    await new Concurrent("used").spawn(() => {});
    globalThis.agent = await spawn(() => "ready");`,
  "user.cjs": `const { Channel, spawn } = require("millrace"); ${NOTE}
    const answer = new Channel();
    spawn((answer) => answer.send("ready"), answer);
    globalThis.agent = answer.receiveSync();`,
  "jobs.mjs": `import { Channel } from "millrace";
    export const check = (channel) => [globalThis.agent, channel instanceof Channel, typeof gc].join(" ");`,
  "app.mjs": `import { Channel, Isolated, tasks } from "millrace";
    const jobs = tasks(new URL("./jobs.mjs", import.meta.url));
    console.log(await new Isolated("app", jobs.check, new Channel()).wait());`,
};

/** Each case has its flags, its `NODE_OPTIONS`, and how many pool threads its own code needs. */
const CASES = [
  [["--title", "app", "--import", "./agent.mjs"], "", 1],
  [["-r", "./user.cjs"], "", 2],
  [[], '--no-warnings --import "./agent.mjs"', 1],
  [["--import=./user.mjs"], "", 4],
];

/** Checks, for the first `count` cases, that only the main thread and each pool thread run the preload, once. */
export async function expectPreloadsToRun(node, count = CASES.length) {
  const cwd = mkdtempSync(join(tmpdir(), "millrace-"));
  try {
    mkdirSync(join(cwd, "node_modules"));
    symlinkSync(root, join(cwd, "node_modules/millrace"));
    for (const [name, text] of Object.entries(FILES)) writeFileSync(join(cwd, name), text);
    const check = async ([flags, NODE_OPTIONS, threads]) => {
      const env = { NODE_OPTIONS, MILLRACE_WORKERS: "1" };
      const ended = await run(node, ["--expose-gc", ...flags, "app.mjs"], { cwd, env });
      const stdout = ["main", "ready true function", ...Array(threads).fill("thread")];
      const sorted = { ...ended, stdout: ended.stdout.trim().split("\n").sort() };
      expect(sorted, `${flags} ${NODE_OPTIONS}`).to.deep.equal({ code: 0, stdout, stderr: "" });
    };
    await Promise.all(CASES.slice(0, count).map(check));
  } finally {
    rmSync(cwd, { recursive: true });
  }
}
