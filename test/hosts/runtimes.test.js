import { cpSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { expect } from "chai";
import { THREAD_DATA_PROGRAMS } from "../fixtures/thread-data-programs.js";
import { root } from "../support/child.js";
import { writeFiles } from "../support/project.js";
import { THREAD_PROGRAMS } from "../support/thread-programs.js";
import { project } from "./support/project.js";
import { outputOf, runtimes } from "./support/tools.js";

/** Mocha's command line needs more of Node than Deno has. */
const RUNNER = `import Mocha from "mocha";
  const mocha = new Mocha({ reporter: "json", timeout: 30_000, forbidPending: true });
  await mocha.addFile("test/channel/conformance.test.js").loadFilesAsync();
  mocha.run((failures) => { process.exitCode = failures; });`;

/** Whole programs, each of which must end by itself, and what they print. None awaits at its top level. */
const PROGRAMS = {
  "ends when only parked fibers remain": [
    "parked",
    async () => {
      const line = new Channel();
      spawn(async (line) => {
        await line.send("parked");
        await line.receive();
      }, line);
      console.log(await line.receive());
    },
  ],
  "lives until a fiber that nobody awaits has finished, and loses none of its output": [
    Array.from(Array(100).keys()).join("\n"),
    () =>
      void spawn(async () => {
        await new Promise((resolve) => setTimeout(resolve, 200));
        for (let line = 0; line < 100; line++) console.log(String(line));
      }),
  ],
  "sees no deadlock while a fiber waits for a timer, a child process or a socket": [
    "late",
    async () => {
      const { createServer } = await import("node:http");
      const server = createServer((_, response) => setTimeout(() => response.end("late"), 300).unref()).unref();
      await new Promise((resolve) =>
        server.on("connection", (socket) => socket.unref()).listen(0, "127.0.0.1", resolve),
      );
      const line = new Channel();
      const slow = async (line, port) => {
        const { execFile } = await import("node:child_process");
        await new Promise((resolve) => setTimeout(resolve, 300));
        await new Promise((resolve) => execFile("sleep", ["0.3"], resolve));
        const response = await fetch(`http://127.0.0.1:${port}/`);
        await line.send(await response.text());
      };
      spawn(slow, line, server.address().port);
      console.log(await line.receive());
      server.closeAllConnections();
      server.close();
    },
  ],
  "reports a deadlock": [
    "DeadlockError",
    async () => {
      const line = new Channel();
      spawn((line) => line.receive(), line);
      await line.receive().catch((error) => console.log(error.name));
    },
  ],
  "replaces a thread that exits": [
    "WorkerDiedError replaced",
    async () =>
      console.log(await spawn(() => process.exit(0)).catch((error) => error.name), await spawn(() => "replaced")),
  ],
  "reports a forced close only when the thread has stopped for certain": [
    "WorkerDiedError after 0 more steps",
    async () => {
      const [pool, started, steps] = [new Parallel("pool", 1), new Channel(), new Atomic(0)];
      const spin = (started, steps) => {
        for (started.sendSync(); ; ) steps.add(1);
      };
      const fiber = pool.spawn(spin, started, steps).catch((error) => error.name);
      await started.receive();
      await pool.close({ timeout: 0 });
      const atClose = steps.get();
      await sleep(100);
      console.log(`${await fiber} after ${steps.get() - atClose} more steps`);
    },
  ],
  "cancels a nursery's waits without a signal being passed": [
    "CanceledError",
    async () => {
      const line = new Channel(1);
      const waiting = async (line) => {
        await line.send("started");
        await new Channel().receive().catch((error) => line.trySend(error.name));
      };
      await nursery(async (n) => {
        n.spawn(waiting, line);
        await line.receive();
        n.cancel();
      });
      console.log(await line.receive());
    },
  ],
  "splits a file, also on a pool's thread, and refuses what is no file": [
    "true true ENOENT EISDIR",
    async () => {
      const { readFileSync } = await import("node:fs");
      const count = async (path) => {
        let parts = 0;
        for await (const _ of splitFile(path, 1)) parts++;
        return parts;
      };
      const lines = readFileSync("main.js", "utf8").split("\n").length;
      const counts = [await count(new URL(import.meta.url)), await spawn(count, "main.js")];
      const codes = await Promise.all(["lost", "."].map((path) => count(path).catch((error) => error.code)));
      console.log([...counts.map((parts) => parts === lines), ...codes].join(" "));
    },
  ],
  "reports a workerUrl that is lost": [
    "WorkerDiedError",
    async () => {
      configure({ workerUrl: new URL("./lost.js", import.meta.url) });
      console.log(await spawn(() => "started").catch((error) => error.name));
    },
  ],
};

for (const [title, [expected, main]] of Object.entries(THREAD_DATA_PROGRAMS)) {
  PROGRAMS[title] = [JSON.stringify(expected), `async () => console.log(JSON.stringify(await (${main})()))`];
}

describe("runtimes", () => {
  let cwd;
  before(async () => {
    cwd = await project({ "conformance.js": RUNNER });
    for (const name of ["mocha", "chai"])
      symlinkSync(join(root, "node_modules", name), join(cwd, "node_modules", name));
    for (const path of ["test/support", "test/channel"]) cpSync(join(root, path), join(cwd, path), { recursive: true });
  });

  for (const [name, command] of Object.entries(runtimes)) {
    describe(name, () => {
      it("passes the conformance suite", async () => {
        const { stats } = JSON.parse(await outputOf([...command(), "conformance.js"], { cwd, deadline: 100_000 }));
        expect(stats.passes).to.equal(stats.tests).and.be.above(200);
      });

      for (const [title, [printed, main]] of Object.entries({ ...PROGRAMS, ...THREAD_PROGRAMS })) {
        // Deno's own workers write past the main thread's streams.
        if (name === "Deno" && title.includes("replaced write")) continue;
        it(title, async () => {
          writeFiles(cwd, {
            "main.js": `import * as all from "millrace"; Object.assign(globalThis, all); (${main})();`,
          });
          expect(await outputOf([...command(), "main.js"], { cwd })).to.equal(printed);
        });
      }
    });
  }
});
