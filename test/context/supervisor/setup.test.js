import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect } from "chai";
import { CaptureError, Concurrent, nursery, Parallel, sleep, tasks, WaitGroup, WorkerDiedError } from "millrace";
import { fails, range, until } from "../../support/expect.js";

describe("a context's setup", () => {
  let context;
  let folder;
  let jobs;
  /** Each run of the set-up takes the next word of the plan, and acts on it. */
  const plan = (...words) => writeFileSync(join(folder, "plan"), words.join(" "));
  const runs = () => readFileSync(join(folder, "runs"), "utf8").length;

  beforeEach(() => {
    folder = mkdtempSync(join(tmpdir(), "millrace-"));
    writeFileSync(join(folder, "runs"), "");
    writeFileSync(
      join(folder, "jobs.mjs"),
      `import { appendFileSync, mkdirSync, readFileSync } from "node:fs";
      const at = (name) => new URL(name, import.meta.url);
      const claim = (run) => { try { mkdirSync(at("run" + run)); return run; } catch { return claim(run + 1); } };
      let connected = 0;
      export async function connect() {
        const words = readFileSync(at("plan"), "utf8").split(" ");
        const word = words[claim(0)] ?? words.at(-1);
        appendFileSync(at("runs"), ".");
        await new Promise((resolve) => word === "hang" || setTimeout(resolve, 5));
        if (word === "exit") process.exit(1);
        if (word === "throw") throw Object.assign(new RangeError("no database"), { code: "EDB" });
        connected++;
      }
      export const connections = () => connected;`,
    );
    jobs = tasks(join(folder, "jobs.mjs"));
  });
  afterEach(async () => {
    await context.close({ timeout: 0 });
    rmSync(folder, { recursive: true });
  });

  it("runs once on each thread, before its first fiber", async () => {
    plan("ok");
    context = new Parallel("set up", { max: 3, setup: jobs.connect });
    expect(await Promise.all(range(30).map(() => context.spawn(jobs.connections)))).to.deep.equal(Array(30).fill(1));
    await until(() => runs() === context.size);
  });

  it("runs at once on the min threads, and again on a thread that replaces one", async () => {
    plan("ok");
    context = new Parallel("set up", { min: 2, max: 2, setup: jobs.connect });
    await until(() => runs() === 2);
    await fails(
      context.spawn(() => process.exit(1)),
      WorkerDiedError,
    );
    await until(() => runs() === 3);
  });

  it("may be an inline function, whose mistakes are explained", async () => {
    context = new Concurrent("set up", { setup: () => Object.assign(globalThis, { answer: 42 }) });
    expect(await context.spawn(() => globalThis.answer)).to.equal(42);
    await context.close();
    context = new Concurrent("set up", { setup: () => folder });
    await fails(
      context.spawn(() => {}),
      CaptureError,
      /folder/,
    );
  });

  it("gives its error to the queued fibers, and the next spawn tries a fresh thread", async () => {
    plan("throw", "throw", "ok");
    context = new Parallel("set up", { max: 1, setup: jobs.connect });
    const errors = await Promise.all(
      range(3).map(() => fails(context.spawn(jobs.connections), RangeError, /no database/)),
    );
    expect(errors[2]).to.include({ code: "EDB" });
    expect(errors[2].stack).to.match(/in the setup of thread \d+ of the context "set up"/);
    await fails(
      nursery({ context }, (n) => void n.spawn(jobs.connections)),
      RangeError,
    );
    expect(await context.spawn(jobs.connections)).to.equal(1);
    expect([runs(), context.stats().failed]).to.deep.equal([3, 4]);
  });

  it("is not run again and again for min threads that fail", async () => {
    plan("throw");
    context = new Parallel("set up", { min: 2, max: 2, setup: jobs.connect });
    await until(() => runs() === 2 && context.size === 0);
    await sleep(200);
    expect([runs(), context.size]).to.deep.equal([2, 0]);
  });

  for (const word of ["throw", "exit", "hang"]) {
    it(`leaves the fibers to a thread that is sound, if another's does ${word}`, async () => {
      plan("ok", word);
      context = new Parallel("set up", { max: 2, setup: jobs.connect });
      await context.spawn(jobs.connections);
      const all = new WaitGroup(6);
      await Promise.all(range(6).map(() => context.spawn((all) => all.done() ?? all.wait(), all)));
      expect(runs()).to.be.at.most(7);
    });
  }
});
