import { expect } from "chai";
import { Atomic, Channel } from "millrace";
import { range } from "../../support/expect.js";
import { importInternals } from "../../support/internals.js";
import { useThreads } from "../../support/matrix.js";

describe("fibers that wait for the host", () => {
  const threads = useThreads(2);

  it("keep their thread from taking the next fiber, while the other is busy", async () => {
    const [gate, log] = [new Channel(), new Channel(Number.POSITIVE_INFINITY)];
    const blocked = threads.spawn((gate) => gate.sendSync(0) ?? gate.receiveSync(), gate);
    await gate.receive();
    const waits = async (log, queued) => {
      while (queued.get() === 0);
      await new Promise((resolve) => setImmediate(() => setImmediate(resolve)));
      log.trySend("waited");
    };
    let heldBack = 0;
    for (const _ of range(30)) {
      const queued = new Atomic();
      const both = [threads.spawn(waits, log, queued), threads.spawn((log) => log.trySend("next"), log)];
      queued.set(1);
      await Promise.all(both);
      if ((await log.receiveMany(2))[0] === "waited") heldBack++;
    }
    await gate.send(0);
    await blocked;
    // A thread that took fibers as they came would never get this count above 0. One that loses its core may miss one.
    expect(heldBack).to.be.above(0);
  });

  it("all overlap, whether they sleep or poll", async () => {
    const meet = async (arrived, sleeps) => {
      arrived.add(1);
      while (arrived.get() < 100)
        await new Promise((resolve) => (sleeps ? setTimeout(resolve, 30) : setImmediate(resolve)));
      return arrived.get();
    };
    for (const sleeps of [true, false]) {
      const arrived = new Atomic(0);
      const seen = await Promise.all(range(100).map(() => threads.spawn(meet, arrived, sleeps)));
      expect(seen).to.deep.equal(range(100).map(() => 100));
    }
  });
});

describe("on a clock that the test moves", () => {
  let inner;
  let clock;
  const pass = (busy, idle) => {
    clock.now += busy + idle;
    clock.idle += idle;
  };

  before(async () => {
    inner = await importInternals([/^export \{$/, "$& host,"]);
    Object.assign(inner.host, { now: () => clock.now, idleTime: () => clock.idle });
  });
  beforeEach(() => {
    clock = { now: 1000, idle: 0 };
  });

  describe("a thread's intake", () => {
    const start = (intake, alone) => {
      const fiber = { over: false };
      intake.starting(alone);
      intake.suspended(fiber);
      return fiber;
    };

    it("holds back for a fiber that waits for the host, and not for one that has parked or ended", () => {
      const counts = { awaited: 0 };
      const intake = new inner.Intake(counts);
      const fiber = start(intake, true);
      expect([intake.waitsForHost(1), intake.holdMs()]).to.deep.equal([true, inner.USUAL_HOLD_MS]);
      counts.awaited = 1;
      expect(intake.waitsForHost(1)).to.equal(false);
      counts.awaited = 0;
      fiber.over = true;
      expect(intake.waitsForHost(1)).to.equal(false);
    });

    it("holds back only once for fibers that never compute, and again after one has", () => {
      const intake = new inner.Intake({ awaited: 0 });
      start(intake, true);
      pass(0, intake.holdMs());
      expect(intake.holdMs()).to.equal(0);
      start(intake, false);
      expect(intake.holdMs()).to.equal(0);
      pass(1000, 0);
      expect(intake.holdMs()).to.equal(0);
      start(intake, false);
      expect(intake.holdMs()).to.equal(inner.LONGEST_HOLD_MS);
    });
  });
});
