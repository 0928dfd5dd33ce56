import { spawn as start } from "node:child_process";
import { once } from "node:events";
import { expect } from "chai";
import { resultOf } from "../support/child.js";
import { expectPreloadsToRun } from "../support/preloads.js";
import { writeFiles } from "../support/project.js";
import { project } from "./support/project.js";
import { NODE_VERSIONS, node, outputOf } from "./support/tools.js";

const WATCHED = `import { spawn, tasks } from "millrace";
  console.log("version", await spawn(tasks(new URL("./jobs.js", import.meta.url)).version));`;

const LIMITED = `import { spawn } from "millrace"; console.log(await spawn(() => "ran"));`;

describe("pool threads", () => {
  let cwd;
  before(async () => {
    cwd = await project({ "watched.js": WATCHED, "limited.js": LIMITED });
  });

  for (const version of NODE_VERSIONS) {
    it(`run the preloads on Node ${version}`, () => expectPreloadsToRun(node(version)));

    it(`start under ulimit -v, on Node ${version}`, async () => {
      const command = ["sh", "-c", 'ulimit -v 3000000; exec "$@"', "sh", node(version), "limited.js"];
      expect(await outputOf(command, { cwd })).to.equal("ran");
    });
  }

  it("write to a Windows console through the main thread's stream", async () => {
    const main = async () => {
      const written = [];
      const { _write } = process.stdout;
      process.stdout.isTTY = true;
      process.stdout._write = function (chunk, encoding, done) {
        written.push(String(chunk));
        _write.call(this, chunk, encoding, done);
      };
      Object.defineProperty(process, "platform", { value: "win32" });
      await spawn(() => console.log("né"));
      return written;
    };
    expect(await resultOf(main)).to.deep.equal(["né\n"]);
  });

  // Older versions watch no file that a worker has loaded.
  for (const version of NODE_VERSIONS.filter((version) => version >= 24)) {
    it(`have their task modules watched by --watch, on Node ${version}`, async () => {
      const edit = (to) => writeFiles(cwd, { "jobs.js": `export const version = () => ${to};` });
      edit(1);
      const options = { cwd, env: { ...process.env, NO_COLOR: "1" }, timeout: 15_000 };
      const child = start(node(version), ["--watch", "watched.js"], options);
      const closed = once(child, "close");
      let output = "";
      let edited = false;
      for await (const text of child.stdout.setEncoding("utf8")) {
        output += text;
        if (output.includes("version 2")) break;
        if (edited || !output.includes("Completed")) continue;
        edited = true;
        edit(2);
      }
      child.kill();
      await closed;
      expect(output).to.include("version 1").and.include("version 2");
    });
  }
});
