// A thread may be held up by something that is no fiber: a module that loads, a preload, a stray timer or a child.

import { expect } from "chai";
import { Atomic, CanceledError, Channel, Parallel, sleep, WaitGroup } from "millrace";
import { resultOf } from "../../support/child.js";
import { fails, range, until } from "../../support/expect.js";
import { projectWith } from "../../support/project.js";

describe("a task module that awaits a spawn at its top level", () => {
  it("holds up its thread once, however many of its tasks are queued", async () => {
    const cwd = projectWith({
      "jobs.js": `import { spawn } from "millrace";
        const table = await spawn(() => [10, 20]);
        export const look = (n) => table[n % 2];`,
    });
    // With a pause of a second for each task, this would take five minutes.
    const main = async () => {
      const jobs = tasks(`${process.cwd()}/jobs.js`);
      const results = await Promise.all(Array.from({ length: 300 }, (_, n) => spawn(jobs.look, n)));
      return results.reduce((a, b) => a + b);
    };
    expect(await resultOf(main, { cwd, env: { MILLRACE_WORKERS: "1" } })).to.equal(4500);
  });
});

describe("a task module that is slow to load", () => {
  it("keeps its thread under killAfter, although all its fibers have timed out, so that the pool gets warm", async () => {
    const cwd = projectWith({
      "jobs.js": `while (step.get() === 0) await new Promise((resolve) => setTimeout(resolve, 2));
        for (step.set(2); step.get() === 2; );
        export const served = () => globalThis.step !== undefined;`,
    });
    const main = async () => {
      const jobs = tasks(`${process.cwd()}/jobs.js`);
      const [context, step] = [new Concurrent("cold", { killAfter: 200 }), new Atomic()];
      await context.spawn((step) => void Object.assign(globalThis, { step }), step);
      const late = () => context.spawn({ timeout: 300 }, jobs.served).catch((error) => error.name);
      const outcomes = [await late()];
      while (context.stats().live > 0) await sleep(1);
      for (step.set(1); step.get() === 1; ) await sleep(1);
      outcomes.push(await late());
      await sleep(600);
      step.set(3);
      return [...outcomes, await context.spawn(jobs.served)];
    };
    expect(await resultOf(main, { cwd })).to.deep.equal(["TimeoutError", "TimeoutError", true]);
  });
});

describe("a thread whose preload does not end", () => {
  it("keeps no fiber from a thread that is free but for a parked one", async () => {
    const cwd = projectWith({
      "preload.js": `import { existsSync } from "node:fs";
        while (existsSync("held")) await new Promise((resolve) => setTimeout(resolve, 10));`,
    });
    const main = async () => {
      const { rmSync, writeFileSync } = await import("node:fs");
      const [context, gate, parked] = [new Parallel("pair", 2), new Channel(), new WaitGroup(1)];
      const first = context.spawn((gate, parked) => Promise.all([gate.receive(), parked.done()]), gate, parked);
      await parked.wait();
      writeFileSync("held", "");
      context.resize({ min: 2, max: 2 });
      const results = [await context.spawn(() => "first"), await context.spawn(() => "second")];
      rmSync("held");
      await Promise.all([gate.send(1), first]);
      return results;
    };
    expect(await resultOf(main, { cwd, flags: ["--import", "./preload.js"] })).to.deep.equal(["first", "second"]);
  });
});

describe("a timer that an ended fiber has left behind", () => {
  it("costs its thread under killAfter, if it never yields, with one warning", async () => {
    const main = async () => {
      const warnings = [];
      process.removeAllListeners("warning").on("warning", ({ code, message }) => warnings.push(`${code} ${message}`));
      const [context, spinning] = [new Concurrent("stuck", { killAfter: 20 }), new Atomic()];
      const leaveTimer = (spinning) => {
        setTimeout(() => {
          for (spinning.set(1); ; );
        }, 20);
      };
      await context.spawn(leaveTimer, spinning);
      while (spinning.get() === 0) await sleep(1);
      const first = await context.spawn({ timeout: 20 }, () => "served").catch((error) => error.name);
      return [first, await context.spawn(() => "served"), warnings];
    };
    const [first, second, warnings] = await resultOf(main);
    expect([first, second, warnings.length]).to.deep.equal(["TimeoutError", "served", 1]);
    expect(warnings[0]).to.match(/^MILLRACE_THREAD A thread of the context "stuck" was ended by killAfter.*timer/);
  });

  it("is left to finish if no fiber has been kept waiting", async () => {
    const context = new Parallel("pair", { min: 2, max: 2, fibersPerThread: 1, killAfter: 200 });
    const [step, parked, controller] = [new Atomic(), new WaitGroup(1), new AbortController()];
    const park = (parked) => parked.done() ?? new Channel().receive();
    const canceled = fails(context.spawn({ signal: controller.signal }, park, parked), CanceledError);
    await parked.wait();
    const leaveFlush = (step) => {
      setTimeout(() => {
        for (step.set(1); step.get() === 1; );
        step.set(3);
      }, 20);
    };
    await context.spawn(leaveFlush, step);
    await until(() => step.get() === 1);
    controller.abort();
    await Promise.all([canceled, sleep(600)]);
    step.set(2);
    await until(() => step.get() === 3);
    await context.close();
  });

  it("costs nothing if it yields", async () => {
    const context = new Parallel("healthy", { min: 2, max: 2, killAfter: 500 });
    const ticks = new Atomic();
    await context.spawn((ticks) => void setInterval(() => ticks.add(1), 1), ticks);
    await until(() => context.stats().perThread.length === 2);
    const threadsOf = () => context.stats().perThread.map(({ id }) => id);
    const before = threadsOf();
    // Most of these are cancelled in the queue, which is what has the threads questioned.
    for (const _ of range(20)) {
      const controller = new AbortController();
      const fiber = context.spawn({ signal: controller.signal }, () => sleep(60_000));
      controller.abort();
      await fails(fiber, CanceledError);
    }
    await sleep(800);
    const seen = ticks.get();
    await until(() => ticks.get() > seen);
    expect(threadsOf()).to.deep.equal(before);
    await context.close({ timeout: 0 });
  });
});

describe("a child process that outlives its fiber", () => {
  it("keeps its thread from idling out until it has ended, and is then collected", async () => {
    const context = new Parallel("parent", { min: 0, max: 1, idleTimeout: 5 });
    const exits = new Atomic();
    const start = (exits) => {
      const child = process.getBuiltinModule("node:child_process").spawn("sleep", ["60"], { stdio: "ignore" });
      child.on("exit", () => exits.add(1));
      return child.pid;
    };
    const pid = await context.spawn(start, exits);
    // A context with the same setting shows that the time to idle out has passed.
    const control = new Parallel("control", { min: 0, max: 1, idleTimeout: 5 });
    await control.spawn(() => {});
    await until(() => control.size === 0);
    const { size } = context;
    process.kill(pid);
    await until(() => context.size === 0);
    expect([size, exits.get()]).to.deep.equal([1, 1]);
    await fails(() => process.kill(pid, 0), Error, /ESRCH/);
    await Promise.all([context.close(), control.close()]);
  });
});
