import { expect } from "chai";
import fc from "fast-check";
import {
  CanceledError,
  Channel,
  Concurrent,
  nursery,
  runtimeStats,
  Scheduler,
  shield,
  TimeoutError,
  tasks,
} from "millrace";
import { fails, range, until } from "../../support/expect.js";

const LARGE = "x".repeat(2 ** 20);
const blockThread = (gate) => [gate.sendSync(), gate.receiveSync()];
const note = (log, id) => void log.trySend(id);
const drain = (log) => (log.length === 0 ? [] : log.receiveManySync(Infinity));

describe("queued work that is cancelled while the only thread is busy", () => {
  let [context, gate, log] = [];
  before(() => {
    context = new Concurrent("busy");
  });
  after(() => context.close({ timeout: 5000 }));

  /** Runs `body` while the context's thread is blocked, and gives what the fibers that were left then log. */
  async function whileBusy(body) {
    [gate, log] = [new Channel(), new Channel(Infinity)];
    context.spawn(blockThread, gate);
    await gate.receive();
    await body().finally(() => gate.send());
    await context.spawn(() => {});
    return drain(log);
  }

  it("rejects at its signal, and leaves the queue and the heap", async () => {
    const ran = await whileBusy(async () => {
      const [{ heapBytesUsed }, { completed }] = [runtimeStats(), context.stats()];
      const fiber = context.spawn({ signal: AbortSignal.timeout(5), name: "late" }, note, log, LARGE);
      await fails(fiber, CanceledError, /"late".* before it started/);
      await fails(context.spawn({ signal: AbortSignal.abort() }, note, log, LARGE), CanceledError);
      expect(context.stats()).to.include({ queued: 0, completed: completed + 2 });
      expect(runtimeStats().heapBytesUsed).to.be.below(heapBytesUsed + LARGE.length / 2);
    });
    expect(ran).to.deep.equal([]);
  });

  it("rejects too while its thread waits for a module that never finishes loading", async () => {
    const { run } = tasks("data:text/javascript,await new Promise(() => {});");
    const controller = new AbortController();
    const fiber = context.spawn({ signal: controller.signal }, run, new SharedArrayBuffer(8));
    await until(() => context.stats().live === 1);
    controller.abort();
    await fails(fiber, CanceledError, /before it started/);
  });

  it("lets its nursery end at a time-out, a cancellation, or the error of a fiber elsewhere", async () => {
    const ran = await whileBusy(async () => {
      const queue = (n) => range(3).map((id) => n.spawn(id === 1 ? { signal: n.signal } : {}, note, log, id)).length;
      await fails(nursery({ context, timeout: 5 }, queue), TimeoutError);
      await nursery({ context }, (n) => queue(n) && n.cancel());
      const nested = (n) => nursery({ context }, (inner) => queue(inner) && void n.spawn(() => JSON.parse("{")));
      await fails(nursery(nested), SyntaxError);
      await fails(
        nursery({ timeout: 5 }, () => context.map([1, 2], () => {})),
        TimeoutError,
      );
      expect(context.stats().queued).to.equal(0);
    });
    expect(ran).to.deep.equal([]);
  });

  it("leaves the rest of the queue in its order, whichever fibers go, and when", async () => {
    // A number cancels that fiber among those still queued, and null spawns another.
    const steps = fc.array(fc.oneof(fc.constant(null), fc.nat(200)), { minLength: 30, maxLength: 300, size: "max" });
    const property = fc.asyncProperty(fc.nat(60), steps, async (initial, steps) => {
      const queued = [];
      const ran = await whileBusy(async () => {
        for (const [id, step] of [...Array(initial).fill(null), ...steps].entries()) {
          if (step === null || queued.length === 0) {
            const controller = new AbortController();
            queued.push({ id, controller, fiber: context.spawn({ signal: controller.signal }, note, log, id) });
          } else {
            const [{ controller, fiber }] = queued.splice(step % queued.length, 1);
            controller.abort();
            await fails(fiber, CanceledError);
          }
          expect(context.stats().queued).to.equal(queued.length);
        }
      });
      expect(ran).to.deep.equal(queued.map(({ id }) => id));
    });
    await fc.assert(property, { seed: 13, numRuns: 25, endOnFailure: true });
  });
});

describe("a scheduler's queued task that is cancelled while the only worker is busy", () => {
  let [scheduler, gate, log] = [];
  const task = (_, log, id) => void log.trySend(id);
  beforeEach(() => {
    [scheduler, gate, log] = [new Scheduler({ workers: 1, queueSize: 3 }), new Channel(), new Channel(Infinity)];
  });
  afterEach(() => scheduler.close({ timeout: 5000 }));

  it("gives up its place and its memory, and the others keep their order", async () => {
    const first = (context, gate, log) => {
      gate.sendSync();
      gate.receiveSync();
      context.schedule((_, log) => log.trySend("inside"), log);
      gate.sendSync();
      gate.receiveSync();
    };
    await scheduler.schedule(first, gate, log);
    await gate.receive();
    const { heapBytesUsed } = runtimeStats();
    const controller = new AbortController();
    await scheduler.schedule(task, log, "a");
    await scheduler.schedule({ signal: controller.signal }, task, log, LARGE);
    await scheduler.scheduleExclusive({ signal: controller.signal }, task, log, LARGE);
    const waiting = scheduler.schedule(task, log, "b");
    controller.abort();
    expect(runtimeStats().heapBytesUsed).to.be.below(heapBytesUsed + LARGE.length / 2);
    await waiting;
    await gate.send();
    await gate.receive();
    await scheduler.schedule(task, log, "c");
    await until(() => String(scheduler).includes("5 tasks"));
    await gate.send();
    await scheduler.join();
    expect(drain(log)).to.deep.equal(["a", "b", "inside", "c"]);
  });

  it("is dropped by cancel() although an exclusive task holds its level", async () => {
    await scheduler.scheduleExclusive((_, gate) => shield(() => [gate.sendSync(), gate.receiveSync()]), gate);
    await gate.receive();
    await scheduler.schedule(task, log, "never");
    scheduler.cancel();
    await until(() => String(scheduler).includes("1 tasks"));
    await gate.send();
    await scheduler.join();
    expect(drain(log)).to.deep.equal([]);
  });
});
