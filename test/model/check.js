// Checks channel.pml exhaustively with spin, and checks that each deliberate break of the protocol is caught.

import { spawnSync } from "node:child_process";
import { copyFileSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";

const SOUND = [
  [0, 0],
  [0, 1],
  [1, 0],
  [1, 1],
  [2, 0],
];
const BROKEN = {
  NO_SECOND_LOOK: [1, 0],
  NO_SLOW_PATH: [1, 0],
  NO_CLAIM: [0, 0],
  NO_WAKE_CHECK: [0, 0],
  MEET_SELF: [0, 0],
};

const folder = mkdtempSync(join(tmpdir(), "millrace-model-"));
process.on("exit", () => rmSync(folder, { recursive: true }));
copyFileSync(new URL("./channel.pml", import.meta.url), join(folder, "channel.pml"));

function run(command, ...args) {
  const { error, status, stdout, stderr } = spawnSync(command, args, { cwd: folder, encoding: "utf8" });
  if (error?.code === "ENOENT") throw new Error(`${command} is not installed. On Debian: apt-get install spin gcc`);
  if (status !== 0) throw new Error(`${command} failed\n${stdout}${stderr}`);
  return stdout;
}

function verify([first, second], ...defines) {
  run("spin", `-DCAP0=${first}`, `-DCAP1=${second}`, ...defines.map((name) => `-D${name}`), "-a", "channel.pml");
  run("gcc", "-O2", "-w", "-DSAFETY", "-DCOLLAPSE", "-DMEMLIM=6000", "-o", "pan", "pan.c");
  // The model has its own check of the states in which nothing can move.
  const output = run("./pan", "-E", "-n", "-w24");
  const violation = /assertion violated (.*) \(at depth/.exec(output)?.[1];
  const complete = /errors: 0/.test(output) && !/too small|not completed|out of memory/i.test(output);
  return { violation, complete, states: /([\d.e+]+) states, stored/.exec(output)?.[1], output };
}

let [passed, failed] = [0, 0];
function report(ok, text, output) {
  console.log(`${ok ? "ok    " : "FAILED"} ${text}${ok ? "" : `\n${output}`}`);
  if (ok) passed++;
  else failed++;
}

for (const capacities of SOUND) {
  const { complete, states, output } = verify(capacities);
  report(complete, `capacities ${capacities.join(" and ")}: no violation in all ${states} states`, output);
}
for (const [name, capacities] of Object.entries(BROKEN)) {
  const { violation, output } = verify(capacities, name);
  report(violation !== undefined, `${name} is caught: ${violation?.slice(0, 70)}`, output);
}
console.log(`${passed} passed, ${failed} failed`);
process.exitCode = failed === 0 ? 0 : 1;
