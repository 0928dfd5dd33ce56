import { expect } from "chai";
import fc from "fast-check";
import {
  Atomic,
  CanceledError,
  Channel,
  ClosedError,
  DataCloneError,
  ExecutionContext,
  Scheduler,
  shield,
  sleep,
  spawn,
  TimeoutError,
  WaitGroup,
  WorkerDiedError,
} from "millrace";
import { fails, range, until } from "../../support/expect.js";

const UNBOUNDED = Number.POSITIVE_INFINITY;
const drain = (channel) => (channel.length === 0 ? [] : channel.receiveManySync(UNBOUNDED));

/** A task that logs its start and end, and schedules its children between them. */
async function visit(context, node, log) {
  log.sendSync(["start", node.id]);
  for (const child of node.children) {
    await (child.exclusive ? context.scheduleExclusive(visit, child, log) : context.schedule(visit, child, log));
  }
  if (node.pause) await sleep(1);
  if (node.exclusive && node.joins) {
    log.sendSync(["join", node.id]);
    await context.join();
    log.sendSync(["joined", node.id]);
  }
  log.sendSync(["end", node.id]);
}

const { tree } = fc.letrec((tie) => ({
  tree: fc.record({
    exclusive: fc.boolean(),
    joins: fc.boolean(),
    pause: fc.boolean(),
    children: fc.oneof({ maxDepth: 3 }, fc.constant([]), fc.array(tie("tree"), { minLength: 1, maxLength: 4 })),
  }),
}));

function numbered(forest) {
  const nodes = [];
  const number = (node) => {
    const copy = { ...node, id: nodes.length };
    nodes.push(copy);
    return Object.assign(copy, { children: node.children.map(number) });
  };
  return { roots: forest.map(number), nodes };
}

function checkHistory(nodes, history, workers) {
  const at = (what, id) => history.findIndex(([event, node]) => event === what && node === id);
  const family = (node) => [node.id, ...node.children.flatMap(family)];
  const starts = history.filter(([event]) => event === "start").map(([, id]) => id);
  expect([...starts].sort((a, b) => a - b)).to.deep.equal(range(nodes.length));
  for (const node of nodes.filter(({ exclusive }) => exclusive)) {
    const members = family(node);
    const lockEnd = Math.max(...members.map((id) => at("end", id)));
    const intruders = history
      .slice(at("start", node.id), lockEnd)
      .filter(([event, id]) => event === "start" && !members.includes(id));
    expect(intruders, `inside the lock of ${node.id}`).to.deep.equal([]);
    if (node.joins) for (const id of members.slice(1)) expect(at("end", id)).to.be.below(at("joined", node.id));
  }
  let busy = 0;
  for (const [event] of history) {
    busy += event === "start" || event === "joined" ? 1 : -1;
    expect(busy).to.be.at.most(workers);
  }
  if (workers > 1) return;
  for (const { children } of nodes) {
    const ids = children.map(({ id }) => id);
    expect(starts.filter((id) => ids.includes(id))).to.deep.equal(ids);
  }
}

describe("Scheduler", () => {
  let scheduler;
  afterEach(() => scheduler?.close({ timeout: 5000 }));

  for (const workers of [1, 2, 4]) {
    it(`keeps the exclusion rule, and runs each task once, over random trees on ${workers} workers`, async () => {
      scheduler = new Scheduler({ workers, queueSize: 2 });
      const property = fc.asyncProperty(fc.array(tree, { minLength: 1, maxLength: 5 }), async (forest) => {
        const { roots, nodes } = numbered(forest);
        const log = new Channel(UNBOUNDED);
        for (const node of roots) await scheduler[node.exclusive ? "scheduleExclusive" : "schedule"](visit, node, log);
        await scheduler.join();
        expect(scheduler.alive).to.equal(false);
        checkHistory(nodes, drain(log), workers);
      });
      await fc.assert(property, { seed: 13 + workers, numRuns: 30, endOnFailure: true });
    });
  }

  it("finishes two exclusive tasks of 1,000 children on one worker with a queue of one", async () => {
    scheduler = new Scheduler({ workers: 1, queueSize: 1 });
    const count = new Atomic();
    const thick = async (context, count) => {
      for (let i = 0; i < 1000; i++)
        await (i % 10 ? context : context.scheduler).schedule((_, count) => count.add(1), count);
      await context.join();
    };
    await Promise.all([scheduler.scheduleExclusive(thick, count), scheduler.scheduleExclusive(thick, count)]);
    await scheduler.join();
    expect(count.get()).to.equal(2000);
  });

  it("nests locks 1,000 deep on one worker", async () => {
    scheduler = new Scheduler({ workers: 1, queueSize: 1 });
    const log = new Channel(UNBOUNDED);
    async function descend(context, depth, log) {
      if (depth > 0) await context.scheduleExclusive(descend, depth - 1, log);
      await context.join();
      log.trySend(depth);
    }
    await scheduler.scheduleExclusive(descend, 999, log);
    await scheduler.join();
    expect(drain(log)).to.deep.equal(range(1000));
  });

  it("never has more than one of twenty exclusive tasks' shared buffers in use", async () => {
    scheduler = new Scheduler({ workers: 3 });
    const [inUse, sums] = [new Atomic(), new Channel(20)];
    const thick = async (context, inUse, sums) => {
      const others = inUse.add(1);
      const data = new Int32Array(new SharedArrayBuffer(8 * 2 ** 20));
      for (let part = 0; part < 8; part++)
        await context.schedule((_, data, part) => Atomics.add(data, 0, part), data, part);
      await context.join();
      sums.trySend([others, data[0], inUse.sub(1)]);
    };
    for (let i = 0; i < 20; i++) await scheduler.scheduleExclusive(thick, inUse, sums);
    await scheduler.join();
    expect(drain(sums)).to.deep.equal(Array(20).fill([0, 28, 1]));
  });

  it("starts an exclusive task beside one that is already running, even if that blocks its thread", async () => {
    scheduler = new Scheduler({ workers: 2 });
    const handshake = new Channel();
    await scheduler.schedule((_, handshake) => handshake.receiveSync(), handshake);
    await scheduler.scheduleExclusive((_, handshake) => handshake.send(1), handshake);
    await scheduler.join();
    expect(scheduler.alive).to.equal(false);
  });

  it("holds an exclusive task back for as long as an earlier one has shown no sign of having begun", async () => {
    scheduler = new Scheduler({ workers: 2 });
    const log = new Channel(UNBOUNDED);
    const warm = (_, both) => both.done() ?? both.waitSync();
    const both = new WaitGroup(2);
    await Promise.all([scheduler.schedule(warm, both), scheduler.schedule(warm, both), scheduler.join()]);
    // To every other thread, this is a worker that loses its core just as it calls the function.
    const descheduled = (_, log) => {
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 250);
      log.trySend("earlier");
    };
    await scheduler.schedule(descheduled, log);
    await scheduler.scheduleExclusive((_, log) => log.trySend("exclusive"), log);
    await scheduler.join();
    expect(drain(log)).to.deep.equal(["earlier", "exclusive"]);
  });

  it("starts an exclusive task beside one that spins on shared state until it has", async () => {
    scheduler = new Scheduler({ workers: 2 });
    const spinners = [
      [new Atomic(), (flag) => flag.get() > 0, (flag) => flag.set(1)],
      [new Channel(1), (channel) => channel.tryReceive(), (channel) => channel.trySend(1)],
      [new Channel(), (channel) => channel.closed, (channel) => channel.close()],
      [new WaitGroup(1), (group) => group.count === 0, (group) => group.done()],
      [
        new Int32Array(new SharedArrayBuffer(4)),
        (words) => Atomics.load(words, 0),
        (words) => Atomics.store(words, 0, 1),
      ],
    ];
    const spin = (_, state, text) => {
      for (const isSet = new Function(`return ${text}`)(); !isSet(state); );
    };
    for (const [state, isSet, set] of spinners) {
      await scheduler.schedule(spin, state, String(isSet));
      await scheduler.scheduleExclusive(
        (_, state, text) => new Function(`return ${text}`)()(state),
        state,
        String(set),
      );
      await scheduler.join({ timeout: 10_000 });
    }
    expect(scheduler.alive).to.equal(false);
  });

  it("reports a scope as finished only once the fiber or other thenable that it returns has", async () => {
    scheduler = new Scheduler({ workers: 2 });
    const task = async (context) => {
      await context.scope("fiber", ({ status }) =>
        spawn({ sameThread: true }, () => sleep(1).then(() => status("work"))),
      );
      await context.scope("thenable", ({ status }) => ({
        // biome-ignore lint/suspicious/noThenProperty: a thenable is what is being tested
        then: (resolve) => setTimeout(() => resolve(status("work"))),
      }));
    };
    await scheduler.schedule(task);
    const reports = [];
    for await (const { kind, name } of scheduler.reports()) reports.push(`${name} ${kind}`);
    expect(reports).to.deep.equal(["fiber status", "fiber finished", "thenable status", "thenable finished"]);
  });

  it("makes outsiders wait while the queue is full, and keeps their order with tasks scheduled at the root", async () => {
    scheduler = new Scheduler({ workers: 1, queueSize: 2 });
    const [log, go] = [new Channel(UNBOUNDED), new Channel()];
    const note = (_, log, text) => log.trySend(text);
    const first = async (context, log, go) => {
      await go.receive();
      await context.schedule((_, log) => log.trySend("inside"), log);
      await go.receive();
      await go.receive();
    };
    await scheduler.schedule(first, log, go);
    await scheduler.schedule(note, log, "before");
    await go.send();
    await go.send();
    await scheduler.schedule(note, log, "after");
    await fails(scheduler.schedule({ timeout: 20 }, note, log, "never"), TimeoutError);
    await fails(scheduler.join({ timeout: 1 }), TimeoutError);
    expect(scheduler.alive).to.equal(true);
    await go.send();
    await scheduler.join();
    expect([drain(log), scheduler.alive]).to.deep.equal([["before", "inside", "after"], false]);
  });

  it("keeps the id and the name of a fiber that a scope's function returns, shielded or not", async () => {
    scheduler = new Scheduler({ workers: 1 });
    const log = new Channel(2);
    const task = async (context, log) => {
      const fiber = spawn({ name: "part" }, () => 7);
      for (const scoped of [context.scope(() => fiber), context.scope(() => shield(() => fiber))]) {
        log.trySend([scoped.id === fiber.id, scoped.name, await scoped]);
      }
    };
    await scheduler.schedule(task, log);
    await scheduler.join();
    expect(drain(log)).to.deep.equal(range(2).map(() => [true, "part", 7]));
  });

  it("loses neither a worker nor a lock to a task that throws or whose thread dies", async () => {
    scheduler = new Scheduler({ workers: 1 });
    const count = new Atomic();
    const thrower = async (context, count) => {
      await context.schedule((_, count) => count.add(1), count);
      throw new RangeError("first");
    };
    await scheduler.scheduleExclusive({ name: "thrower" }, thrower, count);
    await scheduler.scheduleExclusive(() => process.exit(1));
    await scheduler.schedule(() => void spawn(() => Promise.reject(new Error("of a bare spawn"))));
    await scheduler.schedule((_, count) => count.add(1), count);
    const error = await fails(scheduler.join(), RangeError, /^first$/);
    expect(error.stack).to.include('fiber "thrower"');
    expect(error.suppressed[0]).to.be.instanceOf(WorkerDiedError);
    expect([error.suppressed[1].message, count.get()]).to.deep.equal(["of a bare spawn", 2]);
    await scheduler.join();
  });

  it("cancels running tasks and drops queued ones, of all or of one signal", async () => {
    scheduler = new Scheduler({ workers: 1 });
    const log = new Channel(UNBOUNDED);
    const park = async (_, log, name) => {
      log.trySend(name);
      await sleep(60_000).finally(() => log.trySend(`${name} cleans up`));
    };
    const [running, queued] = [new AbortController(), new AbortController()];
    await scheduler.schedule({ signal: running.signal }, park, log, "a");
    await scheduler.schedule({ signal: queued.signal }, park, log, "dropped");
    for (const name of ["b", "dropped"]) await scheduler.scheduleExclusive(park, log, name);
    expect(await log.receive()).to.equal("a");
    queued.abort();
    running.abort();
    expect([await log.receive(), await log.receive()]).to.deep.equal(["a cleans up", "b"]);
    scheduler.cancel();
    await scheduler.join();
    expect([drain(log), scheduler.alive]).to.deep.equal([["b cleans up"], false]);
    await fails(
      scheduler.schedule(() => {}),
      CanceledError,
    );
  });

  it("gives clear errors for bad options, an ended lock and a closed scheduler", async () => {
    for (const bad of [0, -1, 1.5, "2", Number.NaN]) {
      await fails(() => new Scheduler({ workers: bad }), RangeError, /^workers must be a whole number/);
      await fails(() => new Scheduler({ queueSize: bad }), RangeError, /^queueSize must be a whole number/);
    }
    scheduler = new Scheduler({ workers: 1 });
    const contexts = new Channel(1);
    await fails(
      scheduler.schedule(() => {}, { f() {} }),
      DataCloneError,
      /^arguments\[0\]\.f is a function/,
    );
    await scheduler.scheduleExclusive((context, contexts) => contexts.send(context), contexts);
    await scheduler.schedule((context) => context.join());
    await fails(scheduler.join(), TypeError, /Only an exclusive task/);
    await fails(
      (await contexts.receive()).schedule(() => {}),
      ClosedError,
      /lock has ended/,
    );
    await scheduler.schedule(() => JSON.parse("{"));
    await scheduler.close();
    await fails(
      scheduler.schedule(() => {}),
      ClosedError,
      /scheduler is closed/,
    );
    await fails(scheduler.join(), SyntaxError);
  });

  it("ends a task that will not stop when close's time-out passes", async () => {
    scheduler = new Scheduler({ workers: 1 });
    const started = new WaitGroup(1);
    await scheduler.schedule((_, started) => {
      for (started.done(); ; );
    }, started);
    await started.wait();
    await scheduler.close({ timeout: 5 });
    await fails(scheduler.join(), WorkerDiedError);
  });

  it("keeps no fiber while it has no work, and wakes for more", async () => {
    scheduler = new Scheduler({ workers: 1 });
    const count = new Atomic();
    for (let i = 0; i < 300; i++) {
      await scheduler.schedule((_, count) => count.add(1), count);
      if (i % 3) await scheduler.join();
    }
    expect(count.get()).to.equal(300);
    const control = ExecutionContext.all().findLast(({ name }) => name.includes("coordinator"));
    await until(() => control.stats().live === 0);
  });

  it("does not take an ended task's join for a later task's", async () => {
    scheduler = new Scheduler({ workers: 1 });
    const [contexts, go] = [new Channel(1), new Channel()];
    await scheduler.scheduleExclusive((context, contexts) => contexts.send(context), contexts);
    await scheduler.join();
    await scheduler.schedule((_, go) => go.sendMany([1, 2]), go);
    await go.receive();
    await (await contexts.receive()).join();
    expect(await go.receive()).to.equal(2);
  });

  describe("progress", () => {
    it("sums a name's scopes exactly, and merges a million calls into few reports", async () => {
      scheduler = new Scheduler({ workers: 4 });
      const count = (context) =>
        context.scope("count", (scope) => {
          for (let i = 1; i <= 125_000; i++) scope.progress(i, 125_000);
        });
      for (let i = 0; i < 8; i++) await scheduler.schedule(count);
      const reports = [];
      for await (const report of scheduler.reports()) reports.push(report);
      expect(scheduler.named("count")).to.include({ current: 1_000_000, total: 1_000_000, fraction: 1, remaining: 0 });
      expect(reports.length).to.be.below(10_000);
      expect(reports.filter(({ kind, current }) => kind === "finished" && current === 125_000)).to.have.length(8);
      expect(scheduler.named("unknown")).to.deep.equal({ current: 0, total: 0, fraction: 0, elapsed: 0, remaining: 0 });
    });

    it("gives the time left, and not the total", async () => {
      scheduler = new Scheduler({ workers: 1 });
      const step = new Channel();
      const work = (context, step) =>
        context.scope("work", async ({ progress }) => {
          progress(3, 4);
          await step.send();
          await step.send();
        });
      await scheduler.schedule(work, step);
      await step.receive();
      const { fraction, elapsed, remaining } = scheduler.named("work");
      expect([fraction, elapsed > 0]).to.deep.equal([0.75, true]);
      expect(remaining).to.be.closeTo(elapsed / 3, 1e-9);
      await step.receive();
    });

    it("loses no status while read, and otherwise keeps the newest 1,024", async () => {
      scheduler = new Scheduler({ workers: 1 });
      const go = new Channel(2);
      const talk = async (context, go) => {
        await go.receive();
        context.scope((scope) => {
          for (let i = 0; i < 5000; i++) scope.status(String(i));
        });
      };
      const read = async () => {
        const texts = [];
        for await (const { kind, text } of scheduler.reports()) texts.push(kind === "status" ? Number(text) : kind);
        return texts;
      };
      await scheduler.schedule(talk, go);
      const reading = read();
      await go.send();
      expect(await reading).to.deep.equal([...range(5000), "finished"]);
      await Promise.all([go.send(), scheduler.schedule(talk, go), scheduler.join()]);
      expect(await read()).to.deep.equal([...range(5000).slice(-1024), "finished"]);
    });
  });
});
