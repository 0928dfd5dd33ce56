import { readFile } from "node:fs/promises";
import { createServer } from "node:http";
import { inspect } from "node:util";
import { expect } from "chai";
import {
  Atomic,
  CanceledError,
  Channel,
  ClosedError,
  Concurrent,
  collect,
  DataCloneError,
  ExecutionContext,
  nursery,
  shield,
  sleep,
  spawn,
  TimeoutError,
  WaitGroup,
  WorkerDiedError,
} from "millrace";
import { fails, failureOf, range, until } from "../../support/expect.js";
import { useThreads } from "../../support/matrix.js";

describe("nursery", () => {
  const threads = useThreads(2);
  const here = (body, options) => nursery({ context: threads.context, ...options }, body);

  it("waits for children and grandchildren, also those of a bare spawn after a foreign await", async () => {
    const done = new Atomic();
    const child = async (done, path) => {
      await (await import("node:fs/promises")).readFile(path);
      spawn((done) => sleep(20).then(() => done.add(1)), done);
    };
    const result = await here(async () => {
      await readFile(import.meta.filename);
      for (let i = 0; i < 4; i++) spawn(child, done, import.meta.filename);
      return "body";
    });
    expect([result, done.get()]).to.deep.equal(["body", 4]);
  });

  it("overlaps 100 sleeping fibers on one thread", async () => {
    const asleep = new WaitGroup(100);
    // Each goes on only once all have begun, which they could not do one after another.
    const nap = async (asleep) => {
      asleep.done();
      await Promise.all([sleep(10), asleep.wait()]);
      return ExecutionContext.current.size;
    };
    const sizes = await collect({ threads: 1 }, (n) => range(100).map(() => n.spawn(nap, asleep)));
    expect(sizes).to.deep.equal(Array(100).fill(1));
  });

  it("cancels a parked consumer when its producer throws, and shows both stacks", async () => {
    const [values, log] = [new Channel(), new Channel(9)];
    const consume = async (values, log) => {
      const receiving = values.receive();
      log.trySend("parked");
      try {
        log.trySend(await receiving);
      } finally {
        log.trySend("finally");
      }
    };
    async function produce(log) {
      await log.receive();
      throw new RangeError("no more");
    }
    function openIt() {
      return here((n) => void [n.spawn(consume, values, log), n.spawn({ name: "maker" }, produce, log)]);
    }
    const error = await fails(openIt(), RangeError, /^no more$/);
    expect(error.stack).to.match(/at produce [\s\S]*fiber "maker"[\s\S]*nursery opened[\s\S]*at openIt /);
    expect([error.suppressed, values.trySend(1), await log.receiveMany(9)]).to.deep.equal([[], false, ["finally"]]);
  });

  it("rethrows the first error even if somebody catches it, once, with later ones suppressed", async () => {
    const parked = new WaitGroup(1);
    const failInCleanUp = async (parked) => {
      parked.done();
      await sleep(60_000).finally(() => Promise.reject(new Error("second")));
    };
    const error = await failureOf(
      here(async (n) => {
        n.spawn(failInCleanUp, parked);
        const first = n.spawn((parked) => parked.wait().then(() => Promise.reject(new Error("first"))), parked);
        await first.catch(() => {});
        await first;
      }),
    );
    expect([error.message, error.suppressed.map(({ message }) => message)]).to.deep.equal(["first", ["second"]]);
  });

  it("rethrows the very error of its body, or of a sameThread fiber", async () => {
    const thrown = new (class Custom extends Error {})();
    expect(await failureOf(here(() => Promise.reject(thrown)))).to.equal(thrown);
    expect(await failureOf(here((n) => void n.spawn({ sameThread: true }, () => Promise.reject(thrown))))).to.equal(
      thrown,
    );
  });

  it("collects the results of the body's spawns in spawn order", async () => {
    expect(await collect(async (n) => void [n.spawn(() => 4711), n.spawn(() => 13)])).to.deep.equal([4711, 13]);
    const values = await collect({ context: threads.context }, (n) => {
      n.spawn(() => sleep(10).then(() => [spawn(() => "grandchild").id > 0]));
      spawn(() => "bare");
      n.spawn({ sameThread: true }, () => void n.spawn(() => "grandchild"));
    });
    expect(values).to.deep.equal([[true], "bare", undefined]);
  });

  it("names the fiber whose result fails check, and cancels the rest", async () => {
    const check = (value) => typeof value === "number";
    const body = (n) => void [n.spawn(() => sleep(60_000)), n.spawn({ name: "wordy" }, () => "13")];
    await fails(collect({ context: threads.context, check }, body), TypeError, /fiber "wordy".* is "13"/);
    await fails(
      collect({ context: threads.context, check }, (n) => void n.spawn(() => null)),
      TypeError,
      /is null/,
    );
  });

  it("lets the rest finish under onError", async () => {
    const body = (n) => void [n.spawn(() => JSON.parse("{")), n.spawn(() => sleep(15).then(() => "late"))];
    expect(await collect({ context: threads.context, onError: "ignore" }, body)).to.deep.equal(["late"]);
    const errors = new Channel(1);
    const handled = here((n) => body(n) ?? errors.receive(), { onError: (error) => errors.trySend(error) });
    expect(await handled).to.be.instanceOf(SyntaxError);
  });

  it("is cancelled from another thread: a hot loop, a fetch and a nested nursery, but no bystander", async () => {
    const busy = new WaitGroup(3);
    const server = createServer(() => busy.done()).listen(0, "127.0.0.1");
    await new Promise((resolve) => server.once("listening", resolve));
    const [log, bystanding] = [new Channel(9), new Channel()];
    const bystanders = range(2).map(() => threads.spawn((channel) => channel.receive(), bystanding));
    const download = (n, url, log) =>
      fetch(url, { signal: n.signal }).catch((error) => log.trySend(`fetch: ${error.name}`));
    const nest = async (busy, log) => {
      const inner = nursery((n) => void n.spawn((busy) => busy.done() ?? new Channel().receive(), busy));
      await inner.catch((error) => log.trySend(`nested: ${error.name}`));
    };
    const compute = (n, busy, log) => {
      for (busy.done(); !n.canceled; );
      log.trySend("loop");
    };
    const result = await here(async (n) => {
      const fibers = [
        n.spawn(download, n, `http://127.0.0.1:${server.address().port}/`, log),
        n.spawn(nest, busy, log),
      ];
      await until(() => busy.count === 1);
      fibers.push(n.spawn(compute, n, busy, log));
      expect(n.fibers()).to.deep.equal(fibers.map(({ id, name }) => ({ id, name })));
      ExecutionContext.default.spawn((n, busy) => busy.wait().then(() => n.cancel()), n, busy);
      await sleep(60_000);
    });
    server.closeAllConnections();
    server.close();
    expect(result).to.equal(undefined);
    expect((await log.receiveMany(9)).sort()).to.deep.equal(["fetch: CanceledError", "loop", "nested: CanceledError"]);
    await bystanding.sendMany(["untouched", "untouched"]);
    expect(await Promise.all(bystanders)).to.deep.equal(["untouched", "untouched"]);
  });

  it("shields the await of a fiber that shield's function returns, and no other await of it", async () => {
    const gate = new Channel(1);
    const receive = (gate) => gate.receive();
    const outcomes = await nursery(async (n) => {
      const outside = ExecutionContext.default.spawn({ name: "clean-up" }, receive, gate);
      const shielded = shield(() => outside);
      expect([shielded.id, shielded.name, `${shielded}`]).to.deep.equal([outside.id, "clean-up", `${outside}`]);
      expect(inspect(shielded)).to.equal("Fiber(clean-up, pending)");
      expect(() => gate.trySend(shielded)).to.throw(DataCloneError);
      const early = Promise.resolve(shielded);
      n.cancel();
      const late = [Promise.resolve(shield(() => outside)), shielded.catch(() => {}), shielded.finally(() => {})];
      await fails(outside, CanceledError);
      gate.trySend("done");
      const failing = shield(() => ExecutionContext.default.spawn(() => JSON.parse("{")));
      await fails(failing, SyntaxError);
      return Promise.all([early, ...late]);
    });
    expect(outcomes).to.deep.equal(["done", "done", "done", "done"]);
  });

  it("lets a cancelled fiber spawn under shield through a context or a new nursery, and not through its own", async () => {
    const [started, log] = [new WaitGroup(1), new Channel(1)];
    const victim = async (n, started, log) => {
      try {
        started.done();
        await sleep(Infinity);
      } finally {
        const names = [];
        const context = ExecutionContext.current;
        const ways = [n.spawn.bind(n), spawn, context.spawn.bind(context), (fn) => nursery((m) => m.spawn(fn))];
        for (const way of ways) {
          try {
            names.push(await shield(() => way(() => "ran")));
          } catch (error) {
            names.push(error.name);
          }
        }
        log.trySend(names);
      }
    };
    await nursery(async (n) => {
      n.spawn(victim, n, started, log);
      await started.wait();
      n.cancel();
    });
    expect(await log.receive()).to.deep.equal(["CanceledError", "CanceledError", "ran", "ran"]);
  });

  it("rejects every kind of wait in a cancelled fiber, blocking ones too, except under shield", async () => {
    const [started, log] = [new WaitGroup(1), new Channel(1)];
    const victim = async (started, log) => {
      const ready = new Channel(1);
      const waits = [
        () => started.done() ?? new Channel().receiveSync(),
        () => ready.send(1),
        () => new WaitGroup().wait(),
        () => new Mutex().lock(),
        () => select([after(0)]),
        () => sleep(0),
        () => nursery(() => {}),
        () => spawn(() => {}),
        () => shield(() => sleep(1).then(() => ready.send(1))),
      ];
      const names = [];
      for (const wait of waits)
        names.push(
          await (async () => wait())().then(
            () => "done",
            (error) => error.name,
          ),
        );
      log.trySend(names);
    };
    await here(async (n) => {
      n.spawn(victim, started, log);
      await started.wait();
      n.cancel();
    });
    expect(await log.receive()).to.deep.equal([...Array(8).fill("CanceledError"), "done"]);
  });

  it("never starts a fiber that was queued when it was cancelled, and refuses later spawns", async () => {
    const [ran, blocked] = [new Atomic(), new WaitGroup(1)];
    let kept;
    await nursery({ threads: 1 }, async (n) => {
      kept = n;
      n.spawn((blocked) => blocked.done() ?? new Channel().receiveSync(), blocked);
      await blocked.wait();
      const queued = n.spawn((ran) => ran.add(1), ran);
      n.cancel();
      await fails(() => n.spawn(() => {}), CanceledError);
      await fails(queued, CanceledError);
    });
    expect([ran.get(), kept.signal.aborted]).to.deep.equal([0, true]);
    await fails(() => kept.spawn(() => {}), ClosedError, /has ended/);
  });

  it("rejects with TimeoutError after its timeout, and with the reason after its signal", async () => {
    const park = (n) => void n.spawn(() => new Channel().receive());
    await fails(here(park, { timeout: 10, name: "slow" }), TimeoutError, /"slow" timed out after 10 ms/);
    const controller = new AbortController();
    const aborted = failureOf(here(park, { signal: controller.signal }));
    controller.abort("enough");
    expect([await aborted, await failureOf(here(park, { signal: controller.signal }))]).to.deep.equal([
      "enough",
      "enough",
    ]);
  });

  it("lets a bare spawn skip an ended nursery for the one around it, and context.spawn join none", async () => {
    const gate = new WaitGroup(1);
    let outsider;
    await here(async (outer) => {
      let [late, innerHasEnded] = [];
      await here(() => {
        // This callback runs in the inner nursery's async context, but only once that nursery has ended.
        late = new Promise((resolve) => (innerHasEnded = resolve)).then(() => spawn((gate) => gate.wait(), gate).id);
      });
      innerHasEnded();
      outsider = threads.spawn((gate) => gate.wait(), gate);
      const id = await late;
      expect(outer.fibers().map((fiber) => fiber.id)).to.deep.equal([id]);
      outer.cancel();
    });
    gate.done();
    await outsider;
  });

  it("recurses 1,000 deep on two threads", async () => {
    async function descend(depth) {
      return depth === 0 ? 0 : 1 + (await nursery((n) => n.spawn(descend, depth - 1)));
    }
    expect(await threads.spawn(descend, 1000)).to.equal(1000);
    expect(threads.context.size).to.equal(2);
  });

  it("hears of a fiber whose thread dies, and cancels what that fiber's own nursery left behind", async () => {
    const [started, log] = [new WaitGroup(1), new Channel(1)];
    const doomed = (context, started, log) =>
      nursery({ context }, async (n) => {
        n.spawn(
          (started, log) => started.done() ?? sleep(60_000).finally(() => log.trySend("cleaned up")),
          started,
          log,
        );
        await started.wait();
        process.exit(0);
      });
    await fails(
      nursery({ threads: 1 }, (n) => void n.spawn(doomed, threads.context, started, log)),
      WorkerDiedError,
    );
    expect(log.tryReceive()).to.deep.equal({ value: "cleaned up" });
  });

  it("times out although a hot loop or a blocking call holds the thread that opened it", async () => {
    const context = new Concurrent("opener");
    const spin = (n) => {
      while (!n.canceled);
    };
    const run = (source) => nursery({ timeout: 20 }, (n) => void n.spawn(new Function(`return ${source}`)(), n));
    for (const work of [spin, () => new Channel().receiveSync()])
      await fails(context.spawn(run, String(work)), TimeoutError);
    await context.close();
  });

  it("cancels a wait for a fiber from outside, which goes on", async () => {
    const gate = new WaitGroup(1);
    const outsider = threads.spawn((gate) => gate.wait().then(() => "went on"), gate);
    await fails(
      here(async () => await outsider, { timeout: 5 }),
      TimeoutError,
    );
    gate.done();
    expect(await outsider).to.equal("went on");
  });

  it("leaves a catch on a fiber from outside to that fiber's own error", async () => {
    const gate = new WaitGroup(1);
    let caught;
    await here((n) => {
      caught = threads.spawn((gate) => gate.wait().then(() => JSON.parse("{")), gate).catch((error) => error.name);
      n.cancel();
    });
    gate.done();
    expect(await caught).to.equal("SyntaxError");
  });

  it("reports once an error that passes up through fibers that await each other", async () => {
    const descend = async function descend(depth) {
      return depth === 0 ? JSON.parse("{") : await spawn(descend, depth - 1);
    };
    expect(
      (
        await fails(
          here((n) => n.spawn(descend, 3)),
          SyntaxError,
        )
      ).suppressed,
    ).to.deep.equal([]);
  });

  it("collects spawns that the body's listener makes on an emitter from outside", async () => {
    const { port1, port2 } = new MessageChannel();
    const body = (n) =>
      new Promise((resolve) => port1.once("message", (value) => resolve(void n.spawn((value) => value, value))));
    port2.postMessage("heard");
    expect(await collect({ context: threads.context }, body)).to.deep.equal(["heard"]);
    port1.close();
  });

  it("refuses bad options", async () => {
    await fails(
      nursery({ threads: 0 }, () => {}),
      RangeError,
    );
    await fails(
      nursery({ threads: 1, context: threads.context }, () => {}),
      TypeError,
      /not both/,
    );
    await fails(
      nursery({ onError: "log" }, () => {}),
      TypeError,
      /onError/,
    );
    await fails(
      collect({ check: true }, () => {}),
      TypeError,
      /check/,
    );
    await fails(nursery({}), TypeError, /needs a body/);
  });
});
