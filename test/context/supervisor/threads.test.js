import { spawn as start } from "node:child_process";
import { once } from "node:events";
import { expect } from "chai";
import { program, resultOf, root, run } from "../../support/child.js";
import { expectPreloadsToRun } from "../../support/preloads.js";
import { THREAD_PROGRAMS } from "../../support/thread-programs.js";

const sourceOf = (main) => `import("millrace").then((all) => (Object.assign(globalThis, all), (${main})()));`;

/** Runs a program whose standard output is a pipe that is read slowly, and gives the lines. */
async function linesThroughSlowPipe(main) {
  const options = { cwd: root, stdio: ["ignore", "pipe", "inherit"], timeout: 20_000, killSignal: "SIGKILL" };
  const child = start(process.execPath, ["-e", sourceOf(main)], options);
  const closed = once(child, "close");
  let text = "";
  for await (const part of child.stdout.setEncoding("utf8")) {
    text += part;
    await new Promise((resolve) => setTimeout(resolve, 2));
  }
  expect((await closed)[0]).to.equal(0);
  return text.trimEnd().split("\n");
}

describe("a pool thread", () => {
  const programs = {};
  before(() => {
    for (const [title, [, main]] of Object.entries(THREAD_PROGRAMS)) {
      programs[title] = run(process.execPath, ["-e", sourceOf(main)]).catch((error) => ({ stderr: error.message }));
    }
  });

  for (const [title, [printed]] of Object.entries(THREAD_PROGRAMS)) {
    it(title, async () => {
      expect(await programs[title]).to.deep.equal({ code: 0, stdout: `${printed}\n`, stderr: "" });
    });
  }

  it("does not keep the program from ending by an exit listener that throws, exits or waits for ever", async () => {
    const mains = [
      () => spawn(() => void process.on("exit", () => JSON.parse("{"))),
      () => spawn(() => void process.on("exit", () => [console.log("once"), process.exit(0)])),
      () => spawn((never) => void process.on("exit", () => never.receiveSync()), new Channel()),
    ];
    const [thrown, exited, waited] = await Promise.all(mains.map((main) => program(main)));
    expect([thrown.code, /SyntaxError/.test(thrown.stderr)], thrown.stderr).to.deep.equal([1, true]);
    expect([exited.code, exited.stdout, waited.code]).to.deep.equal([0, "once\n", 0]);
  });

  it("in a system call holds up neither a scheduler's forced close nor the program's later work", async () => {
    const main = async () => {
      const server = (await import("node:net")).createServer();
      await new Promise((resolve) => server.listen(0, "127.0.0.1", resolve));
      const connected = new Promise((resolve) => server.once("connection", resolve));
      const scheduler = new Scheduler({ workers: 1 });
      await scheduler.schedule(async (_, port) => {
        const { execFileSync } = await import("node:child_process");
        execFileSync("bash", ["-c", `read line < /dev/tcp/127.0.0.1/${port} || true`]);
      }, server.address().port);
      const socket = await connected;
      const closed = await scheduler.close({ timeout: 0 }).then(
        () => "closed",
        (error) => error.name,
      );
      const later = await spawn(() => "later");
      socket.destroy();
      server.close();
      return [closed, later];
    };
    expect(await resultOf(main)).to.deep.equal(["closed", "later"]);
  });

  it("that has been told to stop reports no rejection, since Node may no longer know which are handled", async () => {
    const main = async (workerUrl) => {
      configure({ workerUrl });
      const [context, listening] = [new Concurrent("stopped"), new WaitGroup(1)];
      const rejectWhenTold = async (listening) => {
        const line = new BroadcastChannel("stopping");
        await new Promise((resolve) => [line.addEventListener("message", resolve), listening.done()]);
        Promise.reject(new Error("looks unhandled"));
        setImmediate(() => line.postMessage("now"));
        await new Promise(() => {});
      };
      const ended = context.spawn(rejectWhenTold, listening).catch((error) => error.name);
      await listening.wait();
      await context.close({ timeout: 0 });
      return ended;
    };
    const args = [new URL("../../fixtures/slow-to-stop.js", import.meta.url).href];
    expect(await resultOf(main, { args })).to.equal("WorkerDiedError");
  });

  it("that was started ahead of time does not hold a program which turns out not to need it", async () => {
    const closed = () => new Concurrent("short").close({ timeout: 0 }).then(() => spawn(() => "later"));
    const refused = () => (async () => spawn(() => 1, Symbol()))().catch((error) => error.name);
    expect(await Promise.all([resultOf(closed), resultOf(refused)])).to.deep.equal(["later", "DataCloneError"]);
  });

  it("has the limits of its context, also if it is the program's first", async () => {
    const main = () =>
      new Parallel("small", { resourceLimits: { maxOldGenerationSizeMb: 77 } }).spawn(
        () => process.getBuiltinModule("node:worker_threads").resourceLimits.maxOldGenerationSizeMb,
      );
    expect(await resultOf(main)).to.equal(77);
  });

  it("runs the preloads before its first fiber, even those that use the package, and threads do not multiply", () =>
    expectPreloadsToRun(process.execPath, 2));

  it("writes whole lines into a slow pipe, in order, beside other threads and the main thread", async () => {
    const main = () => {
      const talk = async (ready, letter) => {
        ready.done();
        await ready.wait();
        for (let line = 0; line < 30; line++) {
          console.log(`${line} ${letter.repeat(50_000)}`);
          await sleep(1);
        }
      };
      const ready = new WaitGroup(3);
      for (const letter of "aé") new Isolated(letter, talk, ready, letter);
      talk(ready, "m");
    };
    const lines = (await linesThroughSlowPipe(main)).map((line) => line.replace(/^(\d+) (.)\2{49999}$/, "$2$1"));
    for (const letter of "aém") {
      const own = lines.filter((line) => line[0] === letter).map((line) => line.slice(0, 9));
      expect(own).to.deep.equal(Array.from({ length: 30 }, (_, line) => `${letter}${line}`));
    }
  });

  it("that is killed in the middle of a line leaves the output to the others", async () => {
    const main = async () => {
      const [context, begun] = [new Concurrent("talker"), new WaitGroup(1)];
      const talk = (begun) => {
        process.stdout.write("x".repeat(500_000));
        for (begun.done(); ; ) process.stdout.write("x".repeat(500_000));
      };
      context.spawn(talk, begun).catch(() => {});
      await begun.wait();
      await context.close({ timeout: 0 });
      await spawn(() => console.log("\nfiber"));
      console.log("main");
    };
    expect((await linesThroughSlowPipe(main)).slice(1)).to.deep.equal(["fiber", "main"]);
  });

  it("starts under a limit on address space, or its fiber rejects, and the process never aborts", async () => {
    const main = async () => {
      const outcome = (context) =>
        context.spawn(() => "ran").catch((error) => /address space/.exec(error.message)?.[0]);
      const first = await outcome(ExecutionContext.default);
      const others = await Promise.all(Array.from({ length: 20 }, () => outcome(new Parallel("one more", 1))));
      console.log(first, "|", [...new Set([...others, "ran"])].sort().join());
    };
    if (process.platform !== "linux") return;
    const command = ["-c", 'ulimit -v 3000000; exec "$@"', "sh", process.execPath, "-e", sourceOf(main)];
    expect(await run("sh", command)).to.deep.equal({ code: 0, stdout: "ran | address space,ran\n", stderr: "" });
  });
});
