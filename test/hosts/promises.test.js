import { expect } from "chai";
import { writeFiles } from "../support/project.js";
import { BROWSERS, withPage } from "./support/browser.js";
import { project } from "./support/project.js";
import { ISOLATION, serve } from "./support/server.js";
import { node, outputOf, runtimes, tool } from "./support/tools.js";

/**
 * Gives the first thread the origin that it would have had before the wall clock stepped by an hour, and asks a new
 * thread whether a minute's time-out has passed.
 */
async function afterStep({ nursery }) {
  Object.defineProperty(performance, "timeOrigin", { value: performance.timeOrigin - 3_600_000 });
  return nursery({ timeout: 60_000 }, (n) => n.spawn((n) => `canceled: ${n.canceled}`, n));
}

/** Gives the name of a nursery's error, when an inner one with its signal has a fiber that fails in its clean-up. */
function failInCleanUp({ nursery, WaitGroup }) {
  const parked = new WaitGroup(1);
  const work = (n, parked) =>
    Promise.all([new Channel().receive({ signal: n.signal }), parked.done()]).catch(() => JSON.parse("{"));
  const outer = nursery((n) => {
    parked.wait().then(() => n.cancel());
    return nursery({ signal: n.signal }, (inner) => void inner.spawn(work, inner, parked));
  });
  return outer.catch((error) => error.name);
}

/** Gives what a channel holds after one stream's reader has let go, and another's pipe was aborted. */
async function abandonReads({ Channel, sleep }) {
  const [channel, controller] = [new Channel(1), new AbortController()];
  const reader = channel.readable().getReader();
  const ended = [reader.read(), channel.readable().pipeTo(new WritableStream(), { signal: controller.signal })];
  await sleep(1);
  reader.releaseLock();
  controller.abort();
  channel.trySend("kept");
  await Promise.allSettled(ended);
  return channel.receive({ timeout: 5000 });
}

const EXPECTED = ["canceled: false", "SyntaxError", "kept"];
const mainOf = (specifier) => `const millrace = await import("${specifier}");
  const results = [];
  for (const check of [${[afterStep, failInCleanUp, abandonReads]}]) results.push(await check(millrace));`;

describe("on hosts other than Node 20", () => {
  let cwd;
  before(async () => {
    cwd = await project({ "index.html": "<!doctype html><title>test</title>" }, { tools: ["vitest"] });
  });

  for (const name of ["Bun", "Deno", "Node 26"]) {
    it(`a stepped clock, a nested error and an abandoned read lose nothing on ${name}`, async () => {
      writeFiles(cwd, { "main.js": `${mainOf("millrace")} console.log(JSON.stringify(results));` });
      expect(JSON.parse(await outputOf([...runtimes[name](), "main.js"], { cwd }))).to.deep.equal(EXPECTED);
    });
  }

  for (const browser of BROWSERS) {
    it(`they lose nothing in ${browser} either, where a page's heap starts smaller`, async () => {
      const server = await serve(cwd, ISOLATION);
      const main = `${mainOf("/node_modules/millrace/dist/browser.js")}
      return [results, millrace.share(0).buffer.byteLength];`;
      try {
        const evaluate = (page) => page.evaluate(`(async () => {${main}})()`);
        const [results, heapBytes] = await withPage(server.url, evaluate, browser);
        expect(results).to.deep.equal(EXPECTED);
        expect(heapBytes).to.be.below(2 ** 30);
      } finally {
        await server.close();
      }
    });
  }

  it("keeps the root cause of a fiber that throws inside using, whose disposer throws too, on Node 24", async () => {
    writeFiles(cwd, {
      "using.js": `import { nursery } from "millrace";
        const work = () => {
          using resource = { [Symbol.dispose]() { throw new Error("disposer"); } };
          throw new Error("root cause");
        };
        for (const sameThread of [false, true]) {
          const error = await nursery((n) => void n.spawn({ sameThread }, work)).catch((error) => error);
          console.log(error.name, error.error.message, error.suppressed.message);
        }`,
    });
    const line = "SuppressedError disposer root cause";
    expect(await outputOf([node(24), "using.js"], { cwd })).to.equal(`${line}\n${line}`);
  });

  it("waits, and reaches a time-out by advancing the clock, under vi.useFakeTimers()", async () => {
    writeFiles(cwd, {
      "fake.test.js": `import { Channel, sleep, spawn } from "millrace";
        import { expect, test, vi } from "vitest";
        test("under fake timers", async () => {
          vi.useFakeTimers();
          const channel = new Channel();
          spawn((channel) => channel.send("value"), channel);
          expect(await channel.receive()).toBe("value");
          const waits = [sleep(3_600_000), channel.receive({ timeout: 3_600_000 }).catch((error) => error.name)];
          await vi.advanceTimersByTimeAsync(3_600_000);
          expect(await Promise.all(waits)).toEqual([undefined, "TimeoutError"]);
        });`,
    });
    const report = await outputOf([node(24), tool("vitest/vitest.mjs"), "run"], { cwd, deadline: 60_000 });
    expect(report).to.match(/Tests +1 passed/);
  });
});
