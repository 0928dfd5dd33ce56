import { expect } from "chai";
import { THREAD_DATA_PROGRAMS } from "../fixtures/thread-data-programs.js";
import { BROWSERS, withPage } from "./support/browser.js";
import { project } from "./support/project.js";
import { ISOLATION, serve } from "./support/server.js";

const PACKAGE = "/node_modules/millrace/dist/browser.js";
const FILES = {
  "index.html": '<!doctype html><title>test</title><script type="module" src="/app/main.js"></script>',
  "app/main.js": `import * as millrace from "${PACKAGE}";
    Object.assign(globalThis, millrace);
    globalThis.failureOf = (body) => Promise.try(body).then(() => "no error", (error) => error.name + ": " + error.message);
    globalThis.jobs = tasks(new URL("./jobs.js", import.meta.url));
    globalThis.opening = () => nursery((n) => void n.spawn(function thrower() { throw new RangeError("far"); }));
    globalThis.importing = () => spawn(async () => {
      const loader = { import: (text) => text };
      return [(await import("./half.js")).half(8), loader.import("import('x')")];
    });`,
  "app/half.js": "export const half = (n) => n / 2;",
  "app/jobs.js": `import { Channel } from "${PACKAGE}";
    import { half } from "./half.js";
    export async function halve(numbers) { return [numbers instanceof Channel, half(await numbers.receive())]; }`,
  "app/bare.js": 'import "millrace"; export function run() {}',
};

function testsIn(browser) {
  let folder;
  before(async () => {
    folder = await project(FILES);
  });

  async function onPage(body, headers = ISOLATION) {
    const server = await serve(folder, headers);
    try {
      return await withPage(server.url, body, browser);
    } finally {
      await server.close();
    }
  }
  /** Runs `main` on the page's main thread, with the package's exports as globals. */
  const inPage = (main, headers) => onPage((page) => page.evaluate(main), headers);

  it("spreads consumers over threads, and delivers each value once", async () => {
    const result = await inPage(async () => {
      const consumers = new Parallel("consumers", 4);
      const [numbers, running, total] = [new Channel(64), new WaitGroup(32), new Atomic(0)];
      const consume = async (numbers, running, total) => {
        for await (const n of numbers) total.add(n);
        running.done();
      };
      for (let i = 0; i < 32; i++) consumers.spawn(consume, numbers, running, total);
      for (let i = 0; i < 1024; i++) await numbers.send(i);
      numbers.close();
      await running.wait();
      return [total.get(), consumers.size];
    });
    expect(result).to.deep.equal([523776, 4]);
  });

  it("selects among channels of other threads, and times out", async () => {
    const result = await inPage(async () => {
      const [quiet, words] = [new Channel(), new Channel()];
      spawn((words) => words.sendSync("hello"), words);
      return [(await select({ quiet, words })).value, (await select({ quiet, late: after(10) })).key];
    });
    expect(result).to.deep.equal(["hello", "late"]);
  });

  it("splits a range, and says why it cannot split a file", async () => {
    const [widths, failure] = await inPage(async () => [
      await ExecutionContext.default.map(splitRange(5, 3), ({ start, end }) => end - start),
      await failureOf(() => void splitFile("rows.csv")),
    ]);
    expect(widths).to.deep.equal([3, 2]);
    expect(failure).to.match(/^Error: splitFile\(\) needs a file system.*splitRange/);
  });

  it("gives back identical strings", async () => {
    const same = await inPage(() => {
      const latin1 = String.fromCharCode(...Array(256).keys());
      const texts = ["", "a", "\ufeffmark", "\ud800 alone", "日本語 🌊".repeat(9000), latin1, latin1.repeat(999)];
      return Promise.all(texts.map(async (text) => (await spawn((a, b) => a + b, "x", text)) === `x${text}`));
    });
    expect(same).to.deep.equal(Array(7).fill(true));
  });

  it("shares a SharedArrayBuffer and moves a transferable", async () => {
    const result = await inPage(async () => {
      const [shared, moved] = [new Int32Array(new SharedArrayBuffer(4)), new ArrayBuffer(16)];
      await spawn({ transfer: [moved] }, (shared, moved) => Atomics.store(shared, 0, moved.byteLength), shared, moved);
      return [shared[0], moved.byteLength];
    });
    expect(result).to.deep.equal([16, 0]);
  });

  for (const [title, [expected, main]] of Object.entries(THREAD_DATA_PROGRAMS)) {
    it(title, async () => expect(await inPage(main)).to.deep.equal(expected));
  }

  it("cancels a nursery's other fibers at its first error", async () => {
    const result = await inPage(async () => {
      const [started, cleaned] = [new Channel(), new Atomic(0)];
      const failure = await failureOf(() =>
        nursery({ threads: 2 }, (n) => {
          const wait = async (n, started, cleaned) => {
            try {
              await started.send();
              await new Channel().receive({ signal: n.signal });
            } finally {
              cleaned.add(1);
            }
          };
          n.spawn(wait, n, started, cleaned);
          n.spawn(async (started) => {
            await started.receive();
            throw new RangeError("too far");
          }, started);
        }),
      );
      return [failure, cleaned.get(), await collect((n) => void [n.spawn(() => 4711), n.spawn(() => 13)])];
    });
    expect(result).to.deep.equal(["RangeError: too far", 1, [4711, 13]]);
  });

  it("shows in an error's stack where it was thrown, in which fiber, and who opened the nursery", async () => {
    const stack = await inPage(() => opening().catch((error) => error.stack));
    expect(stack).to.match(/thrower.*\n {4}in fiber #\d+ .*\n {4}in the nursery opened\n[^\n]*\/app\/main\.js:/s);
  });

  it("explains a variable that an inline function has left behind", async () => {
    const failure = await inPage(() => {
      const outside = 1;
      return failureOf(() => spawn(() => outside));
    });
    expect(failure).to.match(/^CaptureError: The spawned function uses outside,/);
  });

  it("runs an exclusive task's descendants before the next task, and reports progress", async () => {
    const result = await inPage(async () => {
      const [scheduler, order] = [new Scheduler({ workers: 2 }), new Channel(8)];
      const note = (_context, order, word) => order.send(word);
      const parent = async (context, order) => {
        await context.scope("parent", (scope) => scope.status("working"));
        await context.schedule(async (_context, order) => {
          await sleep(20);
          await order.send("child");
        }, order);
      };
      await scheduler.scheduleExclusive(parent, order);
      const reports = Array.fromAsync(scheduler.reports());
      await scheduler.schedule(note, order, "next");
      await scheduler.join();
      return [
        await order.receiveMany(8),
        (await reports).filter(({ kind }) => kind === "status").map(({ text }) => text),
      ];
    });
    expect(result).to.deep.equal([["child", "next"], ["working"]]);
  });

  it("runs module tasks, which share the thread's copy of the package", async () => {
    const result = await inPage(async () => {
      const numbers = new Channel(1);
      await numbers.send(42);
      return spawn(jobs.halve, numbers);
    });
    expect(result).to.deep.equal([true, 21]);
  });

  it("resolves an inline function's import() from the file that spawned it", async () => {
    expect(await inPage(async () => await importing())).to.deep.equal([4, "import('x')"]);
  });

  it("says why a task module did not load", async () => {
    const [missing, bare] = await inPage(() =>
      Promise.all(["/app/missing.js", "/app/bare.js"].map((path) => failureOf(() => spawn(tasks(path).run)))),
    );
    expect(missing).to.include("/app/missing.js");
    expect(bare).to.include("/app/bare.js").and.include("no import map");
  });

  it("never blocks the main thread, and refuses the calls that would", async () => {
    const result = await inPage(async () => {
      const [numbers, stop] = [new Channel(64), new Atomic(0)];
      const flood = (numbers, stop) => {
        while (stop.get() === 0) numbers.sendSync(1);
        numbers.close();
      };
      new Isolated("flood", flood, numbers, stop);
      await numbers.receive();
      // The flood ends only if frames and timers get their turns while this thread takes values without pause.
      let frames = 0;
      const frame = () => (++frames < 10 ? requestAnimationFrame(frame) : setTimeout(() => stop.set(1), 10));
      frame();
      for await (const _ of numbers);
      return [frames, await failureOf(() => new Channel().receiveSync())];
    });
    expect(result[0]).to.equal(10);
    expect(result[1]).to.include("main thread cannot block");
  });

  it("ends idle threads, and starts new ones when work comes back", async () => {
    const result = await inPage(async () => {
      const pool = new Parallel("pool", { max: 2, idleTimeout: 20 });
      await pool.spawn(() => 1);
      while (pool.size > 0) await sleep(5);
      const again = await pool.spawn(() => 2);
      await pool.close();
      return [again, pool.size];
    });
    expect(result).to.deep.equal([2, 0]);
  });

  it("reports a forced close only when the thread has stopped for certain", async () => {
    const result = await inPage(async () => {
      const [pool, started, steps] = [new Parallel("pool", 1), new Channel(), new Atomic(0)];
      const spin = (started, steps) => {
        for (started.sendSync(); ; ) steps.add(1);
      };
      const fiber = failureOf(() => pool.spawn(spin, started, steps));
      await started.receive();
      await pool.close({ timeout: 0 });
      const atClose = steps.get();
      await sleep(100);
      return [await fiber, steps.get() - atClose];
    });
    expect(result[0]).to.match(/^WorkerDiedError: .*close\(\)/);
    expect(result[1]).to.equal(0);
  });

  it("closes by force a context whose threads have yet to start", async () => {
    const failure = await inPage(async () => {
      const pool = new Parallel("pool", 2);
      const fiber = failureOf(() => pool.spawn(() => new Channel().receive()));
      await pool.close({ timeout: 0 });
      return fiber;
    });
    expect(failure).to.match(/^WorkerDiedError/);
  });

  it("fails the fibers of a thread that closes itself or throws, and replaces it", async () => {
    const result = await inPage(async () => {
      const pool = new Parallel("pool", 1);
      const throwing = () =>
        new Promise(() =>
          setTimeout(() => {
            throw new Error("from a timer");
          }),
        );
      return [
        await failureOf(() => pool.spawn(() => new Promise(() => close()))),
        await failureOf(() => pool.spawn(throwing)),
        await pool.spawn(() => "replaced"),
      ];
    });
    expect(result[0]).to.match(/^WorkerDiedError/);
    expect(result[1]).to.match(/^WorkerDiedError.*from a timer/);
    expect(result[2]).to.equal("replaced");
  });

  it("fails the fibers of a thread whose uncaught error cannot be cloned", async () => {
    const failure = await inPage(() => {
      const throwing = () => new Promise(() => reportError(new Error("with a function", { cause() {} })));
      return failureOf(() => spawn(throwing));
    });
    expect(failure).to.match(/^WorkerDiedError.*with a function/);
  });

  // Under a driver, about one in thirty of the workers that a worker starts would freeze that one.
  if (browser === "Firefox") {
    it("starts one thread after another, while a driver watches its workers", async () => {
      const started = await inPage(async () => {
        let started = 0;
        while (started < 100) {
          const pool = new Parallel("pool", 1);
          started += await pool.spawn(() => 1);
          await pool.close();
        }
        return started;
      });
      expect(started).to.equal(100);
    });
  }

  it("ends every thread with the supervisor, and starts both again", async () => {
    const result = await inPage(async () => {
      const workers = [];
      globalThis.Worker = class extends Worker {
        constructor(...args) {
          workers.push(super(...args));
        }
      };
      const started = new Channel();
      const holdLock = (started) => navigator.locks.request("held", () => started.send().then(() => sleep(1e6)));
      const fiber = failureOf(() => spawn(holdLock, started));
      await started.receive();
      workers[0].terminate();
      return [await fiber, await navigator.locks.request("held", () => "freed"), await spawn(() => "again")];
    });
    expect(result[0]).to.match(/^WorkerDiedError: The thread that starts/);
    expect(result.slice(1)).to.deep.equal(["freed", "again"]);
  });

  it("raises a thread's stray rejection on the page", async () => {
    const message = await onPage(async (page) => {
      const raised = new Promise((resolve) => page.once("pageerror", resolve));
      await page.evaluate(async () => await spawn(() => void Promise.reject(new Error("stray"))));
      await raised;
      return page.errors.pop().message;
    });
    expect(message).to.match(/^(Error: )?stray$/);
  });

  it("lets a worker of the user's own attach to a channel, and block on it", async () => {
    const result = await inPage(async () => {
      const source = `import { attach } from "${location.origin}/node_modules/millrace/dist/browser.js";
        onmessage = ({ data }) => { const line = attach(data); line.sendSync(line.receiveSync() + 1); };`;
      const worker = new Worker(URL.createObjectURL(new Blob([source], { type: "text/javascript" })), {
        type: "module",
      });
      const line = new Channel();
      worker.postMessage(share(line));
      await line.send(41);
      return line.receive();
    });
    expect(result).to.equal(42);
  });

  describe("behind a gate", () => {
    const strict = { ...ISOLATION, "Content-Security-Policy": "script-src 'self'" };

    it("imports without COOP and COEP, and names both at first use", async () => {
      expect(await inPage(() => failureOf(() => new Channel()), {}))
        .to.include("Cross-Origin-Opener-Policy: same-origin")
        .and.include("Cross-Origin-Embedder-Policy: require-corp");
    });

    it("names Atomics.waitAsync where it is missing", async () => {
      const failure = await inPage(() => {
        delete Atomics.waitAsync;
        return failureOf(() => new Channel());
      });
      expect(failure).to.include("needs Atomics.waitAsync");
    });

    it("names worker-src and workerUrl where blob: workers are forbidden", async () => {
      expect(await inPage(() => failureOf(() => spawn(jobs.halve)), strict))
        .to.include("worker-src")
        .and.include("configure({ workerUrl })");
    });

    it("runs module tasks under script-src 'self' with workerUrl, and names the directive for an inline function", async () => {
      const [halved, failure] = await inPage(async () => {
        configure({ workerUrl: "node_modules/millrace/dist/browser-worker.js" });
        const numbers = new Channel(1);
        await numbers.send(42);
        return [await spawn(jobs.halve, numbers), await failureOf(() => spawn(() => 1))];
      }, strict);
      expect(halved).to.deep.equal([true, 21]);
      expect(failure).to.include("script-src").and.include("tasks()");
    });

    it("names a workerUrl that does not load", async () => {
      const failure = await inPage(() => {
        configure({ workerUrl: "/lost.js" });
        return failureOf(() => spawn(() => 1));
      });
      expect(failure).to.match(/^WorkerDiedError.*\/lost\.js did not load/);
    });
  });
}

for (const browser of BROWSERS) describe(`in ${browser}`, () => testsIn(browser));
