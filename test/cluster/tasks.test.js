import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { inspect } from "node:util";
import { expect } from "chai";
import {
  CanceledError,
  Channel,
  ClosedError,
  DataCloneError,
  LimitError,
  nursery,
  spawn,
  TimeoutError,
  tasks,
} from "millrace";
import { drain, fails, failureOf, range, until } from "../support/expect.js";
import { Refusal, request } from "./support/jobs.js";
import { JOBS, newFolder, startProgram, startServer } from "./support/processes.js";
import { clusterAt, freshBroker, jobs, newJournal } from "./support/setting.js";

describe("a remote context", () => {
  const setting = freshBroker();
  let work;
  let journal;
  const serve = (options) => startServer(setting.address, "work", options);
  const isEmpty = async () => (await setting.raw.count("MILLRACE_TASKS_work")) === 0;
  beforeEach(async () => {
    work = await setting.cluster.context("work");
    journal = newJournal();
  });

  it("keeps tasks until a server comes, and counts them", async () => {
    const results = Promise.all(range(5).map((n) => work.spawn(jobs.square, n)));
    await until(async () => (await work.stats()).queued === 5);
    const server = await serve();
    expect(await results).to.deep.equal([0, 1, 4, 9, 16]);
    expect(await work.spawn(jobs.pid)).to.equal(server.child.pid);
    await failureOf(work.spawn(jobs.raise, 1));
    await until(isEmpty);
    expect(await work.stats()).to.deep.equal({ queued: 0, live: 0, completed: 6, failed: 1 });
  });

  it("carries values, registered classes and propagated stores", async () => {
    await serve();
    const value = { zero: -0, big: 2n ** 80n, map: new Map([[1, new Set([new Date(5)])]]), bytes: Buffer.from("a\nb") };
    expect(await work.spawn(jobs.echo, value)).to.deep.equal(value);
    const refusal = await fails(work.spawn(jobs.refuse, "no"), Refusal);
    expect([refusal.loud, refusal.status]).to.deep.equal(["NO", 422]);
    expect(refusal.stack).to.include("jobs.js");
    expect(await request.run({ id: 7 }, () => work.spawn(jobs.requestId))).to.deep.equal({ id: 7 });
    expect(await work.spawn(jobs.requestId)).to.equal(undefined);
  });

  it("runs a task that spawns fibers of its own, on one thread", async () => {
    await serve();
    expect(await work.spawn(jobs.nested, 20)).to.equal(42);
  });

  it("copies a result of withTransfer", async () => {
    await serve();
    expect(await work.spawn(jobs.moving)).to.deep.equal({ bytes: Uint8Array.of(1, 2) });
  });

  it("does not retry a task that throws", async () => {
    await serve();
    await fails(work.spawn(jobs.noteAndThrow, journal.path), RangeError, /^thrown$/);
    await until(isEmpty);
    expect(journal.lines()).to.deep.equal(["thrown"]);
  });

  it("names a task by its file's name, wherever the file is and however it ends", async () => {
    const folder = newFolder();
    writeFileSync(join(folder, "my jöbs.v2.ts"), "export const twice = (n: number): number => 2 * n;");
    writeFileSync(join(folder, "old.cjs"), "module.exports = Object.fromEntries([['half', (n) => n / 2]]);");
    await serve({ modules: [join(folder, "my jöbs.v2.ts"), join(folder, "old.cjs")] });
    expect(await work.spawn(tasks("/elsewhere/my jöbs.v2.js").twice, 4)).to.equal(8);
    expect(await work.spawn(tasks("file:///app/bundle.js#millrace=src/old.ts").half, 4)).to.equal(2);
  });

  it("calls a CommonJS module's task as a method of it, and finds a compiled default export", async () => {
    const file = join(newFolder(), "methods.cjs");
    writeFileSync(
      file,
      `exports.__esModule = true; exports.default = () => "default";
      exports.add = function () { return this.plus(1, 2); }; exports.plus = (a, b) => a + b;`,
    );
    await serve({ modules: [file] });
    expect([await work.spawn(tasks(file).add), await work.spawn(tasks(file).default)]).to.deep.equal([3, "default"]);
  });

  it("sends values above the broker's message size through its object store, and removes them", async () => {
    await serve();
    for (const length of [2 ** 20 - 600, 2 ** 20 - 300, 2 ** 20, 5_000_001]) {
      const sent = Buffer.alloc(length, `${length}`);
      expect((await work.spawn(jobs.echo, sent)).equals(sent)).to.equal(true);
    }
    const bucket = "OBJ_millrace_context_work";
    await until(async () => (await setting.raw.manager.streams.info(bucket)).state.bytes < 10_000);
  });

  it("refuses a value above maxMessageBytes, on either side", async () => {
    await serve({ flags: ["--max-message-bytes", "2000000"] });
    await fails(() => work.spawn(jobs.echo, new ArrayBuffer(2 ** 28 + 1)), LimitError, /maxMessageBytes \(268435456\)/);
    await fails(work.spawn(jobs.echo, Buffer.alloc(3e6)), LimitError, /maxMessageBytes \(2000000\)/);
    await fails(work.spawn(jobs.bytes, 3e6), LimitError, /--max-message-bytes/);
  });

  it("names the fix for what cannot cross", async () => {
    await serve();
    await fails(() => work.spawn(() => 1), TypeError, /only the exports of task modules.*Export the function/);
    await fails(() => work.map([1], (n) => n), TypeError, /only the exports of task modules/);
    await fails(() => work.spawn({ sameThread: true }, jobs.pid), TypeError, /sameThread/);
    await fails(
      () => work.spawn(jobs.echo, { to: new Channel() }),
      DataCloneError,
      /^arguments\[0\].to is a handle.*cluster.channel/,
    );
    await fails(() => work.spawn(jobs.echo, new SharedArrayBuffer(1)), DataCloneError, /shared memory.*Send a copy/);
    await fails(() => work.spawn(jobs.echo, work), DataCloneError, /a remote context.*Pass its name/);
    await fails(() => spawn(jobs.echo, work), DataCloneError, /a remote context.*Pass its name/);
    await fails(work.spawn(jobs.localChannel), DataCloneError, /^result is a handle/);
    await fails(work.spawn(jobs.generator), DataCloneError, /Generator/);
    expect(inspect([setting.cluster, work])).to.equal(`[ Cluster(${setting.address}), RemoteContext("work") ]`);
  });

  describe("when a task is cancelled", () => {
    it("never starts one that is queued", async () => {
      const controller = new AbortController();
      const canceled = work.spawn({ signal: controller.signal, name: "late" }, jobs.note, journal.path, "canceled");
      await until(async () => (await work.stats()).queued === 1);
      controller.abort("why");
      expect(await fails(canceled, CanceledError, /"late"/)).to.have.property("cause", "why");
      await fails(work.spawn({ signal: controller.signal }, jobs.note, journal.path, "aborted"), CanceledError);
      await fails(work.spawn({ timeout: 0 }, jobs.note, journal.path, "timed out"), TimeoutError, /"jobs.note"/);
      const last = work.spawn(jobs.note, journal.path, "last");
      await until(async () => (await setting.raw.manager.streams.info("MILLRACE_TASKS_work")).state.last_seq === 3);
      await until(async () => (await work.stats()).queued === 1);
      await serve();
      await last;
      expect(journal.lines()).to.deep.equal(["last"]);
    });

    const WAYS = {
      "its signal": async (start, started) => {
        const controller = new AbortController();
        const task = start({ signal: controller.signal });
        await started();
        controller.abort();
        await fails(task, CanceledError);
      },
      "its nursery": (start, started) =>
        nursery(async (n) => {
          const task = start({});
          await started();
          n.cancel();
          await fails(task, CanceledError);
        }),
      "the end of the connection": async (start, started) => {
        const failure = fails(start({}), ClosedError);
        await started();
        await setting.cluster.close();
        await failure;
        await fails(() => start({}), ClosedError);
      },
    };
    for (const [way, cancel] of Object.entries(WAYS)) {
      it(`reaches the running task from ${way}`, async () => {
        await serve();
        await cancel(
          (options) => work.spawn(options, jobs.park, journal.path),
          () => until(() => journal.lines().length === 1),
        );
        await until(() => journal.lines().length === 2);
        expect(journal.lines()).to.deep.equal(["start", "CanceledError"]);
        await until(isEmpty);
      });
    }

    it("ends one that never yields, under --kill-after", async () => {
      await serve({ flags: ["--kill-after", "50"] });
      const controller = new AbortController();
      work.spawn({ signal: controller.signal }, jobs.block, journal.path, journal.gate);
      await until(() => journal.lines().length === 1);
      controller.abort();
      expect(await work.spawn(jobs.square, 3)).to.equal(9);
      expect(journal.lines()).to.have.length(1);
    });
  });

  describe("lists", () => {
    it("give results in order, or as they come", async () => {
      await serve({ threads: 2 });
      expect(await work.map(new Set("abc"), jobs.pair)).to.deep.equal([
        ["a", 0],
        ["b", 1],
        ["c", 2],
      ]);
      expect(await work.map([], jobs.pair)).to.deep.equal([]);
      expect((await drain(work.mapStream(range(1000), jobs.square))).values).to.deep.equal(
        range(1000).map((n) => n * n),
      );
      const { values } = await drain(work.mapStream(range(1000), jobs.echo, { ordered: false }));
      expect(values.sort((a, b) => a - b)).to.deep.equal(range(1000));
    });

    it("run forEach and reduce, with further arguments and progress", async () => {
      await serve({ threads: 2 });
      const seen = [];
      const options = { args: [3], onProgress: (progress) => seen.push(progress) };
      expect(await work.reduce(range(600), jobs.scale, jobs.add, options)).to.equal(3 * 300 * 599);
      expect(seen.at(-1)).to.deep.equal({ done: 600, total: 600 });
      expect(await work.reduce([], jobs.square, jobs.add, { empty: 0 })).to.equal(0);
      await fails(work.reduce([], jobs.square, jobs.add), TypeError, /no items/);
      await fails(
        work.reduce([1, 2], jobs.square, (a, b) => a + b),
        TypeError,
        /only the exports of task modules/,
      );
      await work.forEach(Array(3).fill(journal.path), jobs.note);
      expect(journal.lines().sort()).to.deep.equal(["0", "1", "2"]);
    });

    it("have no more tasks out than the concurrency", async () => {
      const results = work.map(range(20), jobs.square, { concurrency: 3 });
      await until(async () => (await work.stats()).queued === 3);
      await work.spawn({ timeout: 50 }, jobs.pid).catch(() => {});
      await until(async () => (await work.stats()).queued === 3);
      await serve();
      expect(await results).to.deep.equal(range(20).map((n) => n * n));
    });

    it("give each outcome with settled, and count a time-out from a task's start", async () => {
      const items = [
        [0, 1],
        [0, new RangeError("second")],
        [600_000, 3],
        [0, Symbol()],
        [0, 5],
      ];
      const outcomes = work.map(items, jobs.delayed, { settled: true, timeout: 1000 });
      await fails(work.spawn({ timeout: 1100 }, jobs.pid), TimeoutError);
      await serve({ threads: 2 });
      const told = (await outcomes).map(({ value, reason }) => value ?? reason.name);
      expect(told).to.deep.equal([1, "RangeError", "TimeoutError", "DataCloneError", 5]);
    });

    it("cancel the rest at the first error", async () => {
      await serve({ threads: 2 });
      async function* items() {
        yield { journal: journal.path };
        await until(() => journal.lines().length === 1);
        yield { fail: true };
      }
      expect((await drain(work.mapStream(items(), jobs.parkOrFail, { ordered: false }))).error.message).to.equal(
        "bad item",
      );
      await until(() => journal.lines().includes("CanceledError"));
      await fails(work.map([{ journal: journal.path }, { fail: true }], jobs.parkOrFail), RangeError, /bad item/);
      await until(isEmpty);
    });

    it("give the results before an error, of a task, of an item or of the source", async () => {
      await serve({ threads: 2 });
      const error = new RangeError("third");
      function* throwing() {
        yield* [
          [20, 1],
          [0, 2],
        ];
        throw error;
      }
      expect(await drain(work.mapStream(throwing(), jobs.delayed))).to.deep.equal({ values: [1, 2], error });
      for (const [third, type] of [
        [error, RangeError],
        [Symbol(), DataCloneError],
      ]) {
        const outcome = await drain(
          work.mapStream(
            [
              [20, 1],
              [0, 2],
              [0, third],
              [0, 4],
            ],
            jobs.delayed,
          ),
        );
        expect(outcome.values).to.deep.equal([1, 2]);
        expect(outcome.error).to.be.instanceOf(type);
      }
    });

    it("read only a window ahead, and return the source on break and on a signal", async () => {
      await serve();
      const seen = { read: 0, returned: 0 };
      function* endless() {
        try {
          for (;;) yield seen.read++;
        } finally {
          seen.returned++;
        }
      }
      for await (const n of work.mapStream(endless(), jobs.echo, { window: 4 })) {
        expect(seen.read).to.be.at.most(n + 5);
        if (n === 20) break;
      }
      const controller = new AbortController();
      const stream = work.mapStream(endless(), jobs.echo, { signal: controller.signal });
      await stream.next();
      controller.abort(new Error("enough"));
      await fails(stream.next(), Error, /enough/);
      expect(seen.returned).to.equal(2);
      await until(isEmpty);
    });
  });

  describe("with several servers", () => {
    it("leaves a task in the queue until a server has a free thread", async () => {
      await Promise.all([serve(), serve()]);
      const results = Promise.all(range(3).map(() => work.spawn(jobs.block, journal.path, journal.gate)));
      await until(() => journal.lines().length === 2);
      expect(await work.stats()).to.include({ queued: 1, live: 2 });
      journal.open();
      expect(new Set(await results).size).to.equal(2);
    });

    it("hands back what it took ahead when a quick task is followed by a slow one, at no cost in attempts", async () => {
      const once = await setting.cluster.context("work", { attempts: 1 });
      await serve();
      await once.map(range(1000), jobs.square);
      const slow = once.spawn(jobs.block, journal.path, journal.gate);
      const behind = Promise.all(range(50).map(() => once.spawn(jobs.pid)));
      await until(() => journal.lines().length === 1);
      const second = await serve();
      expect([...new Set(await behind)]).to.deep.equal([second.child.pid]);
      journal.open();
      await slow;
    });

    it("gives each of several callers its own results", async () => {
      await Promise.all([serve(), serve()]);
      const other = await (await clusterAt(setting.address)).context("work");
      const [ours, theirs] = await Promise.all([work.map(range(300), jobs.echo), other.map(range(300), jobs.square)]);
      expect(ours).to.deep.equal(range(300));
      expect(theirs).to.deep.equal(range(300).map((n) => n * n));
    });
  });

  describe("cluster.serve", () => {
    it("serves from the caller's own process, and finishes what it runs when it is closed", async () => {
      const server = await setting.cluster.serve("work", { modules: [JOBS], threads: 1 });
      expect(server.tasks).to.include("jobs.square").and.not.include("jobs.notAFunction");
      const running = work.spawn(jobs.block, journal.path, journal.gate);
      await until(() => journal.lines().length === 1);
      const closed = server.close();
      journal.open();
      expect(await running).to.equal(process.pid);
      await closed;
    });

    it("hands back what still runs after the time-out of close", async () => {
      const server = await setting.cluster.serve("work", { modules: [JOBS], threads: 1 });
      const running = work.spawn(jobs.block, journal.path, journal.gate);
      await until(() => journal.lines().length === 1);
      await server.close({ timeout: 10 });
      journal.open();
      const other = await serve();
      expect(await running).to.equal(other.child.pid);
    });

    it("warns of an unknown option where that has never been an error, and goes on", async () => {
      await serve();
      const main = async (cluster, jobs, servers) => {
        const { connect } = await import("millrace/nats");
        await (await connect({ servers, outageTimout: 5 })).close();
        const work = await cluster.context("work");
        console.log("gave", await work.spawn({ timout: 5, transfer: [] }, jobs.square, 2));
        for await (const square of work.mapStream([3], jobs.square, { windw: 1 })) console.log("gave", square);
        await cluster.close();
      };
      const program = startProgram(setting.address, main, setting.address);
      expect(await program.ended).to.equal(0);
      expect(program.output.match(/(?<=no option ")\w+|(?<=nearest is )\w+/g).join(" ")).to.equal(
        "outageTimout outageTimeout timout timeout transfer timeout windw window",
      );
      expect(program.output.match(/gave \d/g)).to.deep.equal(["gave 4", "gave 9"]);
    });

    it("refuses bad options", async () => {
      const { cluster } = setting;
      await fails(cluster.serve("work", { modules: [] }), TypeError, /at least one task module/);
      await fails(cluster.serve("work", { modules: ["a/jobs.js", "b/jobs.ts"] }), TypeError, /called "jobs". Rename/);
      await fails(cluster.serve("work", { modules: [JOBS], threads: 0 }), RangeError, /^threads must be/);
      await fails(cluster.context("work", { replica: 3 }), TypeError, /no option "replica"/);
      await fails(cluster.context("work", { attempts: 0 }), RangeError, /^attempts must be/);
      await fails(cluster.context("work", { lease: 1 }), RangeError, /^lease must be/);
    });
  });
});
