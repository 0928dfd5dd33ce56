import { expect } from "chai";
import { ticker } from "millrace";
import { resultOf, run } from "../../support/child.js";

describe("under the fake timers of Jest and Vitest", () => {
  it("waits, spawns and deadlock verdicts work, whether they were installed before the import or after it", async () => {
    const main = async ({ Channel, nursery, spawn }) => {
      const channel = new Channel();
      spawn((channel) => sleep(20).then(() => channel.sendMany([1, 2])), channel);
      const values = [await channel.receive(), channel.receiveSync(), await nursery((n) => n.spawn(() => 3))];
      const name = (error) => error.name;
      values.push(await channel.receive({ timeout: 5 }).catch(name), await channel.receive().catch(name));
      process.getBuiltinModule("node:fs").writeSync(1, values.join());
    };
    const install = '(await import("@sinonjs/fake-timers")).install();';
    const load = 'const millrace = await import("millrace");';
    const sources = [install + load, load + install].map((start) => `${start} await (${main})(millrace);`);
    for (const ended of await Promise.all(
      sources.map((code) => run(process.execPath, ["--input-type=module", "-e", code])),
    )) {
      expect(ended).to.deep.equal({ code: 0, stdout: "1,2,3,TimeoutError,DeadlockError", stderr: "" });
    }
  });

  it("each kind of time-out fires when the test advances its clock that far, as under those of node:test", async () => {
    const main = async (tool) => {
      const turn = (
        (real) => () =>
          new Promise(real)
      )(setImmediate);
      let advance;
      if (tool === "sinon") advance = (await import("@sinonjs/fake-timers")).install({ toNotFake: ["nextTick"] }).tick;
      else {
        const { timers } = (await import("node:test")).mock;
        timers.enable({ apis: ["setTimeout"] });
        advance = (ms) => timers.tick(ms);
      }
      const HOUR = 3_600_000;
      const channel = new Channel();
      const waits = {
        sleep: sleep(HOUR),
        "sleep with options": sleep(HOUR, {}),
        receive: channel.receive({ timeout: HOUR }),
        select: select({ channel, late: after(HOUR) }).then(({ key }) => key),
        nursery: nursery({ timeout: HOUR }, () => channel.receive()),
      };
      const ended = {};
      const noted = Object.entries(waits).map(async ([name, wait]) => {
        ended[name] = (await wait.catch((error) => error.name)) ?? "done";
      });
      advance(HOUR - 1000);
      await turn();
      const early = { ...ended };
      advance(1000);
      await Promise.all(noted);
      return [early, ended];
    };
    const ended = {
      sleep: "done",
      "sleep with options": "done",
      receive: "TimeoutError",
      select: "late",
      nursery: "TimeoutError",
    };
    for (const result of await Promise.all(["sinon", "node:test"].map((tool) => resultOf(main, { args: [tool] })))) {
      expect(result).to.deep.equal([{}, ended]);
    }
  });
});

describe("under a stub for setTimeout", () => {
  it("time-outs go by the real clock, whether it calls back at once or never", async () => {
    const main = async () => {
      const names = [];
      for (globalThis.setTimeout of [() => {}, (task) => task()]) {
        const channel = new Channel();
        const waits = [channel.receive({ timeout: 5 }), nursery({ timeout: 5 }, () => channel.receive()), sleep(5)];
        names.push(
          ...(await Promise.allSettled(waits)).map(({ reason }) => reason?.name ?? "done"),
          channel.trySend(1),
        );
      }
      return names;
    };
    expect(await resultOf(main)).to.deep.equal(Array(2).fill(["TimeoutError", "TimeoutError", "done", false]).flat());
  });
});

describe("threads whose clocks started on either side of a step of the wall clock", () => {
  it("agree on a nursery's time-out", async () => {
    const main = async (step) => {
      Object.defineProperty(performance, "timeOrigin", { value: performance.timeOrigin - step });
      const patient = await nursery({ timeout: 60_000 }, (n) => n.spawn((n) => n.canceled, n));
      // Only the fiber's own thread can notice this one, since the opener's is blocked.
      const noticed = new Channel(1);
      const watch = (n, noticed) => {
        while (!n.canceled);
        noticed.trySend(true);
      };
      const body = (n) => {
        const fiber = shield(() => ExecutionContext.default.spawn(watch, n, noticed));
        return shield(() => noticed.receiveSync()) && fiber;
      };
      return [patient, await nursery({ timeout: 100 }, body).catch((error) => error.name)];
    };
    for (const result of await Promise.all([3.6e6, -3.6e6].map((step) => resultOf(main, { args: [step] })))) {
      expect(result).to.deep.equal([false, "TimeoutError"]);
    }
  });
});

describe("a ticker that is read late", () => {
  it("gives the time at which the tick was due", async () => {
    const before = Date.now();
    const ticks = ticker(40);
    const made = Date.now();
    await new Promise((resolve) => setTimeout(resolve, 70));
    expect(await ticks.receive()).to.be.within(before + 38, made + 42);
  });
});
